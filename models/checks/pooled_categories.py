"""Whether a feature's categories are so thin that many rows cannot be told apart."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ...conf.flag import FlagSpecification
from ...conf.preparation import VariableRules
from ...conf.study import Study
from ..data.columns import outcome_and_weight
from ..data.outcomes.ratings import as_ranks
from ..data.sample import Sample
from ..estimators.binning.cutting import RARE_CATEGORY, BinningOutcome, fit_bins
from ..preparation.raw import fit_dummies
from .findings import DataFinding

_MANY_ROWS = 0.3
_STRONG_IV = 0.5
"""Few defaults leave any sector thin, at little cost. A feature this strong acts like a rating."""
_FEWEST_DEFAULTS = 30
"""With fewer, chance alone gives a sector such an information value."""


def _pooled_share(values: pl.Series, target: BinningOutcome, *, dummies: bool) -> float:
    """Return the share of rows whose category gets no effect of its own, where that matters."""
    rows = pl.DataFrame({"level": values, "rows": target.weight}).drop_nulls()
    shares = rows.group_by("level").sum()["rows"].to_numpy() / target.totals[0]
    share = float(shares[shares < RARE_CATEGORY].sum())
    if dummies and share < _MANY_ROWS and target.totals[1] >= _FEWEST_DEFAULTS:
        thin = fit_dummies(values, target, without_defaults=True).without_term(values)
        share = float(np.average(thin, weights=target.weight))
        if (
            share >= _MANY_ROWS
            and fit_bins(values, target, VariableRules()).evidence.iv < _STRONG_IV
        ):
            return 0.0
    return share


def pooled_categories(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find unordered categories that are pooled, or scored as the commonest, over many rows."""
    rows = sample.eligible
    rows = as_ranks(rows) if study.outcome.rating and rows.height else rows
    specs = [spec for spec in study.specifications.values() if isinstance(spec, FlagSpecification)]
    for name in sample.inputs.features:
        if rows.schema.get(name) != pl.String or name in sample.inputs.ordered:
            continue
        encodings = {
            spec.encoding
            for spec in specs
            if name in (spec.features or sample.candidates) and name not in spec.selection.excluded
            if not (spec.encoding == "woe" and spec.binning.rules(name).groups)
        }
        target = BinningOutcome(*outcome_and_weight(rows))
        if not encodings or not 0 < target.totals[1] < target.totals[0]:
            continue
        if (share := _pooled_share(rows[name], target, dummies="raw" in encodings)) >= _MANY_ROWS:
            yield DataFinding(
                "pooled-categories",
                "amber",
                f"{share:.0%} of the rows are in categories of '{name}' that are too thin for an "
                "effect of their own.",
                "They are pooled, so the safest of them get PDs that are too high and the "
                "riskiest too low.",
                "If the categories have an order, list it in data.ordered, the best first. "
                "Otherwise group them into a coarser feature.",
            )
