"""Whether a feature restates the rating that is modelled, and whether its PDs are plausible."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from ...conf.study import Study
from ..data.columns import RATING, Y
from ..data.structure.telltales import Telltale
from ..statistics.agreement import Agreement
from ..values.agency_scales import are_agency_grades, notch_of
from .findings import DataFinding

_SUSPECT, _CERTAIN = 0.9, 0.97
"""Somers' D. Two agencies reach about 0.8 with each other, and all ratios together about 0.5."""
_STEPS, _FEWEST_ROWS = 50, 30
_LEAST_VARIED = 0.1
"""A feature that tells a smaller share of all pairs apart may be right on them all by chance."""
_INVESTMENT_GRADE, _MOST_INVESTMENT_PD = 10, 0.02
"""The long-run yearly default rate of BBB-, the worst investment grade, is far below this."""


def restated_target(values: pl.Series, notch: pl.Series) -> Telltale | None:
    """Find that a feature is another agency rating, or orders the rows just as the target does."""
    both = pl.DataFrame({"x": values, "notch": notch}).drop_nulls()
    if values.dtype == pl.String:
        if are_agency_grades(both["x"].unique().to_list()):
            return Telltale(values.name, "target", "is itself a rating", certain=True)
        if both["x"].n_unique() > min(_STEPS, both.height / 10):
            return None
        both = both.with_columns(x=pl.mean("notch").over("x"))
    if both.height < _FEWEST_ROWS:
        return None
    step, target = np.ceil(both["x"].rank().to_numpy() * _STEPS / both.height), both["notch"]
    shares, ones = np.unique(step, return_counts=True)[1] / both.height, np.ones(both.height)
    pairs = ((step, target.to_numpy()), (target.to_numpy(), step))
    d = max(abs(Agreement.of(*pair, ones).metrics().get("somers_d", 0)) for pair in pairs)
    if d < _SUSPECT or 1 - shares @ shares < _LEAST_VARIED:
        return None
    evidence = f"restates the target: Somers' D is {d:.2f}"
    return Telltale(values.name, "target", evidence, certain=d >= _CERTAIN)


def implausible_pds(rows: pl.DataFrame, study: Study) -> Iterator[DataFinding]:
    """Find a table of PDs by agency grade that must be in percent."""
    pds = dict(rows.select(RATING, Y).unique().sort(Y).rows())
    most = _MOST_INVESTMENT_PD * max(study.outcome.horizon_months / 12, 1)
    safe = [grade for grade in pds if (notch_of(grade) or np.inf) <= _INVESTMENT_GRADE]
    if not study.outcome.grades and safe and pds[safe[-1]] > most:
        yield DataFinding(
            "default-rate",
            "red",
            f"outcome.pds gives the investment grade {safe[-1]} a PD of {pds[safe[-1]]:.2%}.",
            "If the table is in percent, the PDs are a hundred times too high.",
            "Write fractions: 0.002 is 0.2%.",
        )
