"""Bin ordered categories, such as ratings: only neighbours share a bin, and risk never falls."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from scipy import special

from ....conf.preparation import VariableRules
from ...stored import Floats
from ..newton import maximise
from .cutting import Binned, BinningOutcome, finished_bins, fit_bins, text_codes
from .table import Bins, assign

Ranks = Mapping[str, int]
"""The place of each grade on its scale, the best first. Spellings of one grade share it."""
_OUTSIDE = -1
_LINE_DEFAULTS = 5
"""The line through all grades counts for as much as this many defaults of a grade's own."""
_SLOPE_DEVIATION = 10.0
"""A whole scale spans about this many log-odds. It keeps the line finite under separation."""


def nearest_ranks(ranks: Ranks, met: Collection[str]) -> dict[str, int]:
    """Return each grade's nearest rank among the grades met; of two as near, the worse."""
    seen = {ranks[grade] for grade in met if grade in ranks}
    return {
        grade: min(seen, key=lambda other: (abs(other - rank), -other))
        for grade, rank in (ranks.items() if seen else ())
    }


def _bins(
    values: pl.Series, target: BinningOutcome, rules: VariableRules, groups: list[list[str]]
) -> Bins:
    """Return the bins of these groups, and one more for any values that are in none."""
    codes = text_codes(rules)
    outside = values.filter(pl.Series(assign(values, None, groups, codes) == _OUTSIDE))
    groups = [*groups, sorted(outside.unique())] if len(outside) else groups
    place, size = assign(values, None, groups, codes), len(groups) + len(codes) + 1
    rows, defaults = (
        np.bincount(place, w, size).astype(float) for w in (target.weight, target.weight * target.y)
    )
    return finished_bins(values.name, rows, defaults, rules, groups=groups, special=codes)


def bin_grades(
    values: pl.Series, target: BinningOutcome, rules: VariableRules, ranks: Ranks
) -> Binned:
    """Bin the ranks under a rising trend. A grade without rows joins its nearest neighbour."""
    apart = {str(code): _OUTSIDE - 1 - i for i, code in enumerate(text_codes(rules))}
    ranks = {grade: rank for grade, rank in ranks.items() if grade not in apart}
    nearest = nearest_ranks(ranks, values.drop_nulls().unique().to_list())
    if rules.groups or rules.cuts is not None or not nearest:
        return _with_neighbours(fit_bins(values, target, rules, strict=False), ranks)
    numbers = values.replace_strict(ranks | apart, default=_OUTSIDE, return_dtype=pl.Float64)
    rising = rules.replace(trend="ascending", special=[_OUTSIDE, *apart.values()], merge={})
    binned = fit_bins(numbers.set(values.is_null(), None), target, rising)
    place = np.searchsorted(binned.bins.cuts or [], list(nearest.values()), "right")
    groups = [np.array(list(nearest))[place == i].tolist() for i in np.unique(place)]
    bins = _bins(values, target, rules, groups).model_copy(update={"note": binned.bins.note})
    return replace(binned, bins=bins)


def _with_neighbours(binned: Binned, ranks: Ranks) -> Binned:
    """Return manual groups in which each grade that they leave out has joined its neighbour."""
    groups = [list(group) for group in binned.bins.groups or ()]
    home = {grade: group for group in groups for grade in group if grade in ranks}
    by_rank = {ranks[grade]: group for grade, group in home.items()}
    for grade, rank in nearest_ranks(ranks, home).items():
        if grade not in home:
            by_rank[rank].append(grade)
    return replace(binned, bins=binned.bins.model_copy(update={"groups": groups}))


def _line(ranks: Floats, rows: Floats, defaults: Floats) -> Floats:
    """Return the default rates of a logit that is straight in the rank."""
    centred = (ranks - np.average(ranks, weights=rows)) / max(np.ptp(ranks), 1)
    x, penalty = np.column_stack([np.ones(len(ranks)), centred]), np.diag([0, _SLOPE_DEVIATION**-2])

    def derivatives(beta: Floats) -> tuple[float, Floats, Floats]:
        index, pull = x @ beta, penalty @ beta
        rate = special.expit(index)
        value = defaults @ index - rows @ np.logaddexp(0, index) - beta @ pull / 2
        information = x.T * (rows * rate * (1 - rate)) @ x + penalty
        return float(value), x.T @ (defaults - rows * rate) - pull, information

    start = np.array([special.logit(defaults.sum() / rows.sum()), 0])
    return special.expit(x @ maximise(derivatives, start).parameters)


def smoothed_grades(
    values: pl.Series, target: BinningOutcome, rules: VariableRules, ranks: Ranks
) -> Bins:
    """Return a bin for each grade with rows, whose WoE never rises along the scale.

    A grade's default rate is drawn towards a line through all grades, the more the fewer defaults
    it can expect. Neighbours that are still out of order are then pooled. Missing values, codes and
    values outside the scale are drawn towards the rate of all rows.
    """
    from scipy.optimize import isotonic_regression  # Scoring need not import it.

    ranks = {grade: rank for grade, rank in ranks.items() if grade not in text_codes(rules)}
    nearest = nearest_ranks(ranks, values.drop_nulls().unique().to_list())
    seen = sorted(set(nearest.values()))
    groups = [[grade for grade in nearest if nearest[grade] == rank] for rank in seen]
    bins = _bins(values, target, rules.replace(merge={}), groups)
    rows, defaults = (np.array(counts) / target.repeats for counts in (bins.rows, bins.defaults))
    overall, graded = defaults.sum() / rows.sum(), slice(len(seen))
    expected = np.full(len(rows), overall)
    if 0 < defaults[graded].sum() < rows[graded].sum():
        expected[graded] = _line(np.array(seen, float), rows[graded], defaults[graded])
    rows = rows + _LINE_DEFAULTS / expected
    rates = (defaults + _LINE_DEFAULTS) / rows
    if seen:
        rates[graded] = isotonic_regression(rates[graded], weights=rows[graded]).x
    woe = special.logit(overall) - special.logit(rates)
    if rules.unseen == "worst":
        woe[~bins.seen] = woe[bins.seen].min()
    return bins.model_copy(update={"woe": woe.tolist()})
