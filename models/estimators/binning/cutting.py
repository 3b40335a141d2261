"""Choose the bins of a variable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ....conf.errors import InputError
from ....conf.preparation import Trend, VariableRules
from ...statistics.discrimination import Ranking
from ...statistics.quantiles import Sorted
from ...stored import Floats
from ...values.storage import with_nan
from .candidates import FEW_VALUES, coarse, refined, with_tails
from .evidence import BinCounts, critical, likelihood_ratio
from .merging import merged_into
from .partition import Partition, Partitioner
from .table import Bins, assign, exact, iv_terms, weights_of_evidence

RARE_CATEGORY = 0.01
# A constraint gives way only to a cut that adds this share to the likelihood ratio of the bins.
_MATERIAL_GAIN = 0.25
_MATERIAL_IV = 0.01


@dataclass(frozen=True, eq=False)
class BinningOutcome:
    """The outcome and weights, prepared once for all the variables binned against them."""

    y: Floats
    weight: Floats
    obligors: np.ndarray | None = None
    """The obligor of each defaulted row."""

    @cached_property
    def repeats(self) -> float:
        """Return how many times each independent default is counted, to discount the tests by.

        Overlapping windows show one default in several rows. Whole weights are repeated rows,
        but fractions can only be relative.
        """
        weight = self.weight[self.defaulted]
        if not weight.size:
            return 1.0
        each = 1.0 if (weight == weight.round()).all() else weight @ weight / weight.sum()
        if self.obligors is None:
            return float(each)
        rows = np.unique(self.obligors, return_counts=True)[1]
        return float(each * (rows @ rows) / rows.sum())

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
    """The higher AUC of the bins and the values, as constraints can hide a perfect variable."""
    evidence: BinCounts
    relaxed: str
    """The constraints that some bin does not meet, if any."""
    misfit: str = ""
    """How manual cuts or groups fail to suit these rows, and what to do."""

    @property
    def missing_share(self) -> float:
        return self.bins.rows[-1] / sum(self.bins.rows)


def fit_bins(
    values: pl.Series, target: BinningOutcome, rules: VariableRules, strict: bool = True
) -> Binned:
    """Bin a series of floats or of text. Every weight must be positive.

    `strict` refuses manual bins that do not suit the rows. Those of a study must also serve its
    folds and refits, whose rows are others.
    """
    is_text = values.dtype == pl.String
    if is_text and rules.cuts is not None:
        raise InputError(f"'{values.name}' holds categories: give it groups, not cuts.")
    if rules.groups and not is_text:
        raise InputError(
            f"'{values.name}' holds numbers: give it cuts, or list it in data.categorical."
        )
    binned = (_bin_categories if is_text else _bin_numbers)(values, target, rules)
    if strict and binned.misfit:
        raise InputError(binned.misfit)
    return binned


def finished_bins(
    name: str, rows: Floats, defaults: Floats, rules: VariableRules, **layout: Any
) -> Bins:
    counts = {"rows": rows.tolist(), "defaults": defaults.tolist(), "woe": [0.0] * len(rows)}
    bins = Bins(name=name, unseen=rules.unseen, **counts, **layout)
    if rules.merge:
        bins = bins.model_copy(update={"merged_into": merged_into(bins, rules)})
        rows, defaults = bins.counts
    woe = weights_of_evidence(rows, defaults)
    woe[rows == 0] = woe.min() if rules.unseen == "worst" else 0.0
    if bins.merged_into:
        woe = woe[np.unique(bins.merged_into, return_inverse=True)[1]]
    return bins.model_copy(update={"woe": woe.tolist()})


def _auc(bins: Bins, fine: BinCounts) -> float:
    rows, defaults = np.array(bins.rows), np.array(bins.defaults)
    used = rows > 0
    order = np.argsort(defaults[used] / rows[used])
    ranks = np.arange(len(order), dtype=float)
    by_rate = Ranking(ranks, defaults[used][order], (rows - defaults)[used][order]).auc
    # One cut at a time, so that noise among many pre-bins cannot add up to a high AUC.
    below = np.cumsum(fine.rows), np.cumsum(fine.defaults)
    gaps = np.abs(below[1] / defaults.sum() - (below[0] - below[1]) / (rows - defaults).sum())
    return max(by_rate, 0.5 + gaps.max(initial=0) / 2)


def _optimal(
    rows: Floats, defaults: Floats, target: BinningOutcome, rules: VariableRules
) -> Partition:
    least = rules.min_share * target.totals[0], rules.min_defaults
    partitioner = Partitioner(rows, defaults, target.totals, *least)
    return partitioner.best(rules.trend, rules.max_bins or 10)


def _relax(
    fine: BinCounts, edges: list[int], target: BinningOutcome, rules: VariableRules
) -> tuple[list[int], str]:
    """Add edges that the data prove and only a bin's size forbids, and name what gives way."""
    if not rules.relax:
        return edges, ""
    proven = fine.proven(edges, _MATERIAL_GAIN * fine.explained(edges))
    if proven == edges:
        return edges, ""
    free = rules.replace(min_share=0, min_defaults=0)
    wider = [proven[edge - 1] for edge in _optimal(*fine.merged(proven), target, free).edges]

    def iv(edges: list[int]) -> float:
        rows, defaults = fine.merged(edges)
        apart = np.append(rows, fine.apart_rows), np.append(defaults, fine.apart_defaults)
        return float(iv_terms(*apart).sum())

    rows, defaults = fine.merged(wider)
    least = {"min_share": rows.min() / target.totals[0], "min_defaults": defaults.min()}
    unmet = [
        f"{key}: {getattr(rules, key):g}"
        for key, value in least.items()
        if value < getattr(rules, key) - 1e-9
    ]
    # The trend or max_bins may have undone the proven cuts.
    if set(wider) <= set(edges) or iv(wider) < iv(edges) + _MATERIAL_IV:
        return edges, ""
    return wider, " and ".join(unmet)


def _note(
    fine: BinCounts, edges: list[int], relaxed: str, target: BinningOutcome, rules: VariableRules
) -> str:
    """Say which constraint gave way, or which is to blame for a single bin."""
    if relaxed:
        return f"Relaxed {relaxed}."
    if edges or len(fine.rows) < 2:
        return ""
    share, defaults = f"min_share: {rules.min_share:g}", f"min_defaults: {rules.min_defaults:g}"
    below = np.cumsum(fine.rows), np.cumsum(fine.defaults)
    smaller = [np.minimum(counts, counts[-1] - counts)[:-1] for counts in below]
    large = smaller[0] >= rules.min_share * target.totals[0] * (1 - 1e-9)
    filled = smaller[1] >= rules.min_defaults - 1e-9
    if np.ptp(fine.defaults / fine.rows) < 1e-12:
        return "One bin: the default rate is the same at every value."
    if (large & filled).any():
        blame = f"trend: {rules.trend}"
    else:
        blame = defaults if large.any() else share if filled.any() else f"{share} and {defaults}"
    return f"One bin: no cut satisfies {blame}."


def _quantile_cuts(everyone: Sorted, count: int) -> list[float]:
    at = everyone.quantiles(np.arange(1, count) / count)
    return everyone.cuts_beside(at, at[at == everyone.values[-1]])


def _optimal_starts(
    everyone: Sorted,
    defaulters: Sorted,
    tried: Floats,
    target: BinningOutcome,
    rules: VariableRules,
) -> Floats:
    """Return the best of the coarse candidates, and then the best of those around them."""

    def best(starts: Floats, rules: VariableRules) -> tuple[Floats, Trend]:
        optimum = _optimal(everyone.counts(starts), defaulters.counts(starts), target, rules)
        return starts[np.array(optimum.edges, int) - 1], optimum.trend

    chosen, trend = best(tried, rules)
    if not chosen.size or everyone.few_distinct(FEW_VALUES) is not None:
        return chosen
    least = rules.min_share * target.totals[0], rules.min_defaults
    near = refined(everyone, defaulters, chosen, least, target.totals)
    return best(near, rules.model_copy(update={"trend": trend}))[0]


def _bin_numbers(values: pl.Series, target: BinningOutcome, rules: VariableRules) -> Binned:
    x, weight, defaulted = with_nan(values), target.uneven_weight, target.defaulted
    special = rules.numeric_codes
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

    placed = everyone.few_distinct(FEW_VALUES) is None

    def evidence(starts: Floats) -> BinCounts:
        size = len(starts) + 1 if everyone.total else 0
        inner = everyone.counts(starts)[:size], defaulters.counts(starts)[:size]
        return BinCounts(*inner, apart_rows, apart_defaults, target.repeats, placed=placed)

    min_rows = rules.min_share * target.totals[0]
    tried = coarse(everyone, defaulters, min_rows, rules.min_defaults)
    searched = rules.method == "optimal" and rules.cuts is None and everyone.total > 0
    chosen = _optimal_starts(everyone, defaulters, tried, target, rules) if searched else tried[:0]
    starts = with_tails(everyone, defaulters, np.concatenate([tried, chosen]))
    note, relaxed, misfit, fine = "", "", "", evidence(starts)
    if rules.cuts is not None:
        cuts = list(rules.cuts)
        if (empty := np.flatnonzero(everyone.counts(cuts) == 0)).size:
            edges = ["-inf", *map(exact, cuts), "inf"]
            misfit = (
                f"binning.variables.{values.name}.cuts: no training row lies between "
                f"{edges[empty[0]]} and {edges[empty[0] + 1]}. Move or remove a cut."
            )
    elif not everyone.total:
        cuts, note = [], "No intervals: every value is missing or special."
    elif rules.method == "quantile":
        options = [_quantile_cuts(everyone, n) for n in range(2, (rules.max_bins or 20) + 1)]
        cuts = max(options, key=lambda option: round(float(iv_terms(*counts(option)).sum()), 12))
    else:
        edges, relaxed = _relax(fine, (starts.searchsorted(chosen) + 1).tolist(), target, rules)
        note = _note(fine, edges, relaxed, target, rules)
        cuts = everyone.cuts_before(starts[np.array(edges, int) - 1])

    # Any value held by over 1% of the rows is one of the percentiles.
    common = everyone.quantiles(np.linspace(0, 1, 101)) if everyone.total else np.empty(0)
    identical = max([0.0, *everyone.weight_at(common), *apart_rows[:-1]]) / target.totals[0]
    bins = finished_bins(values.name, *counts(cuts), rules, cuts=cuts, special=special, note=note)
    return Binned(bins, float(identical), _auc(bins, fine), fine, relaxed, misfit)


def text_codes(rules: VariableRules) -> list[float | str]:
    """Return the special codes as a column of categories spells them."""
    codes = (code if isinstance(code, str) else exact(code) for code in rules.special)
    return list(dict.fromkeys(codes))


def _bin_categories(values: pl.Series, target: BinningOutcome, rules: VariableRules) -> Binned:
    special = text_codes(rules)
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
    rare = pl.col("rows") < min(RARE_CATEGORY, rules.min_share or 1) * target.totals[0]
    rare = rare | (pl.col("rows").rank("ordinal", descending=True) >= 100)
    if rules.relax:
        counts = levels["rows"].to_numpy(), levels["defaults"].to_numpy()
        gains = likelihood_ratio(*counts, counts[0].sum(), counts[1].sum()) / target.repeats
        proven = pl.Series(gains > critical(levels.height))
        rare = rare & ~(proven & (pl.Series(-gains.round(9)).rank("ordinal") <= 50))
    pools = (
        levels.group_by(pl.when(~rare).then("name").alias("pool"), maintain_order=True)
        .agg("name", pl.sum("rows"), pl.sum("defaults"))
        .sort((pl.col("defaults") / pl.col("rows")).round(12), maintain_order=True)
    )
    counts = pools["rows"].to_numpy(), pools["defaults"].to_numpy()
    apart = assign(values, None, [], special)
    apart_counts = (
        np.bincount(apart + 1, w, len(special) + 2)[1:].astype(float)
        for w in (target.weight, target.weight * target.y)
    )
    fine = BinCounts(*counts, *apart_counts, repeats=target.repeats, categories=levels.height)
    note, relaxed, misfit = "", "", ""
    if rules.groups:
        groups = [list(group) for group in rules.groups]
        if left := sorted(set(levels["name"]) - {name for group in groups for name in group}):
            misfit = (
                f"binning.variables.{values.name}.groups leaves out the category '{left[0]}'. "
                "Put it into a group."
            )
            groups, note = [*groups, left], "The categories in no group share a bin."
    else:
        groups = pools["name"].to_list()
        if rules.method == "optimal" and groups:
            ordered = rules.replace(trend="ascending")
            edges, relaxed = _relax(fine, _optimal(*counts, target, ordered).edges, target, ordered)
            note = _note(fine, edges, relaxed, target, ordered)
            spans = zip([0, *edges], [*edges, len(groups)], strict=True)
            groups = [sorted(name for g in groups[a:b] for name in g) for a, b in spans]
    bins = assign(levels["name"], None, groups, [])
    rows, defaults = (
        np.append(np.bincount(bins, levels[column].to_numpy(), len(groups)), others).astype(float)
        for column, others in (("rows", fine.apart_rows), ("defaults", fine.apart_defaults))
    )
    layout = {"groups": groups, "special": special, "note": note}
    binned = finished_bins(values.name, rows, defaults, rules, **layout)
    return Binned(binned, float(identical), _auc(binned, fine), fine, relaxed, misfit)
