"""Choose the bins of a variable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ...conf.preparation import VariableRules
from ..stored import Floats
from ..validation.discrimination import Ranking
from .distribution import Sorted
from .partition import Partitioner
from .table import Bins, assign, exact, iv_terms, weights_of_evidence

_ROW_QUANTILES = 40
_DEFAULT_QUANTILES = 16
_RARE_CATEGORY = 0.01


@dataclass(frozen=True, eq=False)
class Target:
    """The outcome and weights, prepared once for all the variables binned against them."""

    y: Floats
    weight: Floats

    @cached_property
    def defaulted(self) -> np.ndarray:
        return np.flatnonzero(self.y)

    @cached_property
    def uneven_weight(self) -> Floats | None:
        return None if (self.weight == 1).all() else self.weight

    @cached_property
    def totals(self) -> tuple[float, float]:
        return float(self.weight.sum()), float(self.weight[self.defaulted].sum())


@dataclass(frozen=True)
class Binned:
    bins: Bins
    identical_share: float
    """The share of rows that hold the commonest value."""
    auc: float
    """Of the bins or, if higher, of the values: constraints can bin a perfect variable away."""

    @property
    def missing_share(self) -> float:
        return self.bins.rows[-1] / sum(self.bins.rows)


def fit_bins(values: pl.Series, target: Target, rules: VariableRules) -> Binned:
    """Bin a series of floats or of text. Every weight must be positive."""
    if values.dtype == pl.String:
        if rules.cuts:
            raise InputError(f"'{values.name}' holds categories: give it groups, not cuts.")
        return _bin_categories(values, target, rules)
    if rules.groups:
        raise InputError(
            f"'{values.name}' holds numbers: give it cuts, or list it in data.categorical."
        )
    return _bin_numbers(values, target, rules)


def _finish(name: str, rows: Floats, defaults: Floats, rules: VariableRules, **layout: Any) -> Bins:
    woe = weights_of_evidence(rows, defaults)
    woe[rows == 0] = woe.min() if rules.unseen == "worst" else 0.0
    counts = {"rows": rows.tolist(), "defaults": defaults.tolist(), "woe": woe.tolist()}
    return Bins(name=name, unseen=rules.unseen, **counts, **layout)


def _auc(bins: Bins, rows: Floats, defaults: Floats) -> float:
    """`rows` and `defaults` count the finest ordered pre-bins, then the special and missing."""

    def by_rate(rows: Floats, defaults: Floats) -> float:
        used = rows > 0
        order = np.argsort(defaults[used] / rows[used])
        ranks = np.arange(len(order), dtype=float)
        return Ranking(ranks, defaults[used][order], (rows - defaults)[used][order]).auc

    # One cut at a time, so that noise among many pre-bins cannot add up to a high AUC.
    apart = len(rows) - len(bins.special) - 1
    below = np.cumsum(rows[:apart]), np.cumsum(defaults[:apart])
    gaps = np.abs(below[1] / defaults.sum() - (below[0] - below[1]) / (rows - defaults).sum())
    return max(by_rate(np.array(bins.rows), np.array(bins.defaults)), 0.5 + gaps.max(initial=0) / 2)


def _merge(
    rows: Floats, defaults: Floats, target: Target, rules: VariableRules
) -> tuple[list[int], str]:
    """The optimal edges, and which constraint is to blame if there are none."""
    max_bins, min_rows = rules.max_bins or 10, rules.min_share * target.totals[0]

    def edges(min_rows: float, min_defaults: float, free: bool = False) -> list[int]:
        partitioner = Partitioner(rows, defaults, target.totals, min_rows, min_defaults)
        return partitioner.best("none" if free else rules.trend, max_bins).edges

    found = edges(min_rows, rules.min_defaults)
    if found or len(rows) < 2:
        return found, ""
    if edges(min_rows, rules.min_defaults, free=True):
        blame = f"trend: {rules.trend}"
    elif edges(min_rows, 0, free=True):
        blame = f"min_defaults: {rules.min_defaults:g}"
    elif edges(0, rules.min_defaults, free=True):
        blame = f"min_share: {rules.min_share:g}"
    elif edges(0, 0, free=True):
        blame = f"min_share: {rules.min_share:g} and min_defaults: {rules.min_defaults:g}"
    else:
        return [], "One bin: the default rate is the same at every value."
    return [], f"One bin: no cut satisfies {blame}."


def _prebin_cuts(everyone: Sorted, defaulters: Sorted) -> list[float]:
    """Quantiles of all rows, and of defaults so that the risky end is cut finely."""
    if (distinct := everyone.few_distinct(_ROW_QUANTILES)) is not None:
        return everyone.cuts_beside(distinct, distinct)
    shares = np.arange(1, _ROW_QUANTILES) / _ROW_QUANTILES
    # Upper quantiles are approached from above, so that both tails can hold exactly min_share.
    low = everyone.quantiles(shares[shares <= 0.5])
    high = everyone.quantiles(shares[shares > 0.5] + 1e-10)
    both = np.concatenate([low, high])
    tied = both[everyone.weight_at(both) > everyone.total / _ROW_QUANTILES]
    if defaulters.total:
        risky = defaulters.quantiles(np.arange(1, _DEFAULT_QUANTILES) / _DEFAULT_QUANTILES)
        low = np.concatenate([low, risky])
    return everyone.cuts_beside(np.concatenate([low, tied]), np.concatenate([high, tied]))


def _quantile_cuts(everyone: Sorted, count: int) -> list[float]:
    at = everyone.quantiles(np.arange(1, count) / count)
    return everyone.cuts_beside(at, at[at == everyone.values[-1]])


def _bin_numbers(values: pl.Series, target: Target, rules: VariableRules) -> Binned:
    x, weight, defaulted = values.to_numpy(), target.uneven_weight, target.defaulted
    special = list(dict.fromkeys(c for c in rules.special if not isinstance(c, str)))
    masks = [*(x == code for code in special), np.isnan(x)]
    apart_rows = np.array([m.sum() if weight is None else weight[m].sum() for m in masks], float)
    apart_defaults = np.array([target.weight[defaulted] @ m[defaulted] for m in masks])
    if special:
        x = np.where(np.logical_or.reduce(masks), np.nan, x)
    everyone = Sorted(x, weight)
    defaulters = Sorted(x[defaulted], None if weight is None else weight[defaulted])

    def counts(cuts: list[float]) -> tuple[Floats, Floats]:
        rows = np.concatenate([everyone.counts(cuts), apart_rows])
        return rows, np.concatenate([defaulters.counts(cuts), apart_defaults])

    note, fine = "", _prebin_cuts(everyone, defaulters) if everyone.total else []
    if rules.cuts:
        cuts = list(rules.cuts)
        if (empty := np.flatnonzero(everyone.counts(cuts) == 0)).size:
            edges = ["-inf", *map(exact, cuts), "inf"]
            raise InputError(
                f"binning.variables.{values.name}.cuts: no training row lies between "
                f"{edges[empty[0]]} and {edges[empty[0] + 1]}. Move or remove a cut."
            )
    elif not everyone.total:
        cuts, note = [], "No intervals: every value is missing or special."
    elif rules.method == "quantile":
        options = [_quantile_cuts(everyone, n) for n in range(2, (rules.max_bins or 20) + 1)]
        cuts = max(options, key=lambda option: round(float(iv_terms(*counts(option)).sum()), 12))
    else:
        edges, note = _merge(everyone.counts(fine), defaulters.counts(fine), target, rules)
        cuts = [fine[edge - 1] for edge in edges]

    # Any value held by over 1% of the rows is one of the percentiles.
    common = everyone.quantiles(np.linspace(0, 1, 101)) if everyone.total else np.empty(0)
    identical = max([0.0, *everyone.weight_at(common), *apart_rows[:-1]]) / target.totals[0]
    bins = _finish(values.name, *counts(cuts), rules, cuts=cuts, special=special, note=note)
    return Binned(bins, float(identical), _auc(bins, *counts(fine)))


def _bin_categories(values: pl.Series, target: Target, rules: VariableRules) -> Binned:
    codes = (code if isinstance(code, str) else exact(code) for code in rules.special)
    special: list[float | str] = list(dict.fromkeys(codes))
    levels = (
        pl.DataFrame({"name": values, "rows": target.weight, "defaults": target.weight * target.y})
        .drop_nulls("name")
        .group_by("name")
        .sum()
        .sort("name")
    )
    identical = max(levels["rows"], default=0.0) / target.totals[0]
    levels = levels.filter(~pl.col("name").is_in([str(code) for code in special]))
    # Rare categories are pooled first: ordering them by their own rates would fit noise.
    rare = pl.col("rows") < min(_RARE_CATEGORY, rules.min_share or 1) * target.totals[0]
    rare = rare | (pl.col("rows").rank("ordinal", descending=True) >= 100)
    pools = (
        levels.group_by(pl.when(~rare).then("name").alias("pool"), maintain_order=True)
        .agg("name", pl.sum("rows"), pl.sum("defaults"))
        .sort((pl.col("defaults") / pl.col("rows")).round(12), maintain_order=True)
    )
    fine = pools["rows"].to_numpy(), pools["defaults"].to_numpy()
    note = ""
    if rules.groups:
        groups = [list(group) for group in rules.groups]
        if left := sorted(set(levels["name"]) - {name for group in groups for name in group}):
            raise InputError(
                f"binning.variables.{values.name}.groups leaves out the category '{left[0]}'. "
                "Put it into a group."
            )
    else:
        groups = pools["name"].to_list()
        if rules.method == "optimal" and groups:
            ordered = rules.replace(trend="ascending")
            edges, note = _merge(*fine, target, ordered)
            spans = zip([0, *edges], [*edges, len(groups)], strict=True)
            groups = [sorted(name for g in groups[a:b] for name in g) for a, b in spans]
    bins, size = assign(values, None, groups, special), len(groups) + len(special) + 1
    rows, defaults = (
        np.bincount(bins, w, size).astype(float) for w in (target.weight, target.weight * target.y)
    )
    layout = {"groups": groups, "special": special, "note": note}
    found = _finish(values.name, rows, defaults, rules, **layout)
    apart = slice(len(groups), None)
    auc = _auc(found, np.r_[fine[0], rows[apart]], np.r_[fine[1], defaults[apart]])
    return Binned(found, float(identical), auc)
