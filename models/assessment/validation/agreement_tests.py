"""The tests of a rating against a target rating. They need no defaults."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from scipy import special

from ....conf.thresholds import Thresholds
from ...data.outcomes.ratings import agreement_of
from ...exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ...statistics.agreement import FIGURES, Agreement
from ...statistics.discrimination import Z95
from ...statistics.power import GROSS_AUC_FALL, GROSS_NOTCHES, GrossError
from ...statistics.verdict import Verdict
from .book import Findings
from .subranges import subrange_findings

FEWEST_OBLIGORS = 10
"""With fewer, their scatter says too little of a standard error."""
_WITHIN_GROUPS = 0.5
"""Obligors of one group are more alike, so its Somers' D is held to this share of the limit."""


def _tests(agreement: Agreement, least_d: float, limits: Thresholds) -> list[Verdict]:
    """Return the tests of Somers' D and of the mean difference, each against its limit."""
    names = "Somers' D against its limit", "Mean difference in notches"
    if agreement.units < FEWEST_OBLIGORS:
        return [Verdict.skipped(n, f"there are under {FEWEST_OBLIGORS} obligors") for n in names]
    m, errors = agreement.metrics(), agreement.errors

    def test(name: str, key: str, excess: float, gross: float, error: GrossError) -> Verdict:
        # A figure that is clearly within its limit has earned its green, however wide the interval.
        gaps = np.array([excess, max(gross, -excess)]) / max(errors.get(key, np.inf), 1e-9)
        p_value, if_gross = special.stdtr(agreement.units - 1, -gaps)
        verdict = Verdict.of(name, m.get(key, np.nan), p_value, limits)
        return verdict.with_power(error, if_gross, limits.amber_p)

    d, bias, most = m.get("somers_d", np.nan), m["notch_bias"], limits.max_notch_bias
    fall = min(2 * GROSS_AUC_FALL, least_d)
    ranking = test(names[0], "somers_d", least_d - d, fall, GrossError.AGREEMENT)
    level = test(names[1], "notch_bias", abs(bias) - most, GROSS_NOTCHES, GrossError.NOTCHES)
    said = (
        f"Somers' D {d:.3f}, with a limit of {least_d:g}",
        f"{abs(bias):.2f} notches {'worse' if bias > 0 else 'better'}, with a limit of {most:g}",
    )
    return [
        replace(v, reason="; ".join(filter(None, [v.reason, text]))) if v.p_value is not None else v
        for v, text in zip((ranking, level), said, strict=True)
    ]


def _exhibits(agreement: Agreement, names: Mapping[int, str]) -> list[Exhibit]:
    m, errors, table = agreement.metrics(), agreement.errors, agreement.table
    lines = [
        (label, *(format(m[key] + z * errors.get(key, np.nan), shape) for z in (0, -Z95, Z95)))
        for key, (label, shape) in FIGURES.items()
        if key in m
    ]
    frame = pl.DataFrame(lines, ["Measure", "Value", "95% from", "95% to"], orient="row")
    unit = "whole obligors" if agreement.is_clustered else "rows, as no column names the obligor"
    note = f"A positive difference is worse than the target. The intervals resample {unit}."
    targets, given = (np.flatnonzero(table.sum(axis=axis)) for axis in (1, 0))
    counts = {names[j + 1]: table[targets, j] for j in given}
    matrix = pl.DataFrame({"Target rating": [names[i + 1] for i in targets]} | counts)
    gaps = np.arange(given[0] - targets[-1], given[-1] - targets[0] + 1)
    bars = Series("bars", gaps, np.array([np.trace(table, gap) for gap in gaps]) / table.sum())
    panel = Panel([bars], Axis("Notches worse than the target"), Axis("Share", percent=True))
    shapes = dict.fromkeys(counts, ",.0f")
    return [
        Table("Agreement with the target", frame, note),
        Chart("Differences from the target", [panel]),
        Table("Confusion matrix", matrix, "Each column is a grade that was given.", shapes),
    ]


def agreement_findings(
    rows: pl.DataFrame, names: Mapping[int, str], limits: Thresholds
) -> Findings:
    """Hold the rows' SHADOW against their NOTCH. `names` gives the grade of each notch."""
    agreement = agreement_of(rows)
    ranking, level = _tests(agreement, limits.min_somers_d, limits)

    def judge(own: pl.DataFrame, count: int) -> tuple[dict[str, float | None], Verdict, Verdict]:
        group = agreement_of(own)
        m, tests = group.metrics(), _tests(group, _WITHIN_GROUPS * limits.min_somers_d, limits)
        figures = {FIGURES[key][0]: m.get(key) for key in ("within_2", "notch_bias", "somers_d")}
        first, second = (test.among(count, limits) for test in tests)
        return {"Rows": group.table.sum(), **figures}, first, second

    whole = Findings(
        [ranking, level],
        metrics=agreement.metrics(),
        parts={"Agreement": _exhibits(agreement, names)},
        aspects={"Ranking": [ranking], "Calibration": [level]},
    )
    note = (
        "Somers' D is held to half of its limit, and the mean difference to the whole of its own."
    )
    return Findings.joined([whole, subrange_findings(rows, judge, "ratings", note)])
