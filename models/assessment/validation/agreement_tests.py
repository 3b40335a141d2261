"""The tests of a shadow rating against its target, or of any rating against a benchmark."""

import numpy as np
import polars as pl
from scipy import special

from ....conf.errors import InputError
from ....conf.thresholds import Thresholds
from ...data.columns import NOTCH, RATING, SHADOW, SHADOW_GRADE, WEIGHT, group_columns
from ...data.features.inputs import Inputs
from ...data.outcomes.ratings import RatingScale, agreement_of
from ...data.sample import index_rows
from ...exhibits import Exhibit, Notice, Table
from ...statistics.agreement import FIGURES, Agreement
from ...statistics.discrimination import Z95
from ...statistics.power import GROSS_AUC_FALL, GROSS_NOTCHES, GrossError
from ...statistics.traffic_lights import StatisticalTest
from ...values.agency_scales import are_agency_grades
from ...values.types import require
from .book import Aspect, Findings
from .external import weights_of
from .layout import Layout
from .subranges import subrange_findings

FEWEST_OBLIGORS = 10
"""With fewer, their scatter says too little of a standard error."""
_WITHIN_GROUPS = 0.5
"""Obligors of one group are more alike, so its Somers' D is held to this share of the limit."""


def _tests(agreement: Agreement, least_d: float, limits: Thresholds) -> list[StatisticalTest]:
    """Return the tests of Somers' D and of the mean difference, each against its limit."""
    names = "Somers' D against its limit", "Mean difference in notches"
    if agreement.units < FEWEST_OBLIGORS:
        return [
            StatisticalTest.skipped(n, f"there are under {FEWEST_OBLIGORS} obligors") for n in names
        ]
    m, errors = agreement.metrics(), agreement.errors

    def test(name: str, key: str, limit: float, excess: float, gross: float) -> StatisticalTest:
        # A figure that is clearly within its limit has earned its green, however wide the interval.
        gaps = np.array([excess, max(gross, -excess)]) / max(errors.get(key, np.inf), 1e-9)
        p_value, if_gross = special.stdtr(agreement.units - 1, -gaps)
        said = f"{FIGURES[key][0]} {m.get(key, 0):{FIGURES[key][1]}}, with a limit of {limit:g}"
        judged = StatisticalTest.of(name, m.get(key, 0), p_value, limits, said)
        return judged.with_power(GrossError.AGREEMENT, if_gross, limits.amber_p)

    fall, most = min(2 * GROSS_AUC_FALL, least_d), limits.max_notch_bias
    return [
        test(names[0], "somers_d", least_d, least_d - m.get("somers_d", np.nan), fall),
        test(names[1], "notch_bias", most, abs(m["notch_bias"]) - most, GROSS_NOTCHES),
    ]


def _exhibits(agreement: Agreement, rows: pl.DataFrame) -> list[Exhibit]:
    m, errors, table = agreement.metrics(), agreement.errors, agreement.table
    lines = [
        (label, *(format(m[key] + z * errors.get(key, np.nan), shape) for z in (0, -Z95, Z95)))
        for key, (label, shape) in FIGURES.items()
        if key in m
    ]
    unit = "whole obligors" if agreement.is_clustered else "rows, as no column names the obligor"
    note = f"A positive difference is worse than the target. The intervals resample {unit}."
    pairs = ((NOTCH, RATING), (SHADOW, SHADOW_GRADE))
    targets, given = (dict(rows[pair].unique().sort(pair).rows()) for pair in pairs)
    counts = {name: table[np.array([*targets], int) - 1, int(n) - 1] for n, name in given.items()}
    matrix = pl.DataFrame({"Target rating": [*targets.values()]} | counts)
    return [
        Table.of("Agreement", ["Measure", "Value", "95% from", "95% to"], lines, note),
        Table("Confusion matrix", matrix, "", dict.fromkeys(counts, ",.0f")),
    ]


def agreement_findings(rows: pl.DataFrame, limits: Thresholds) -> Findings:
    """Test the rows' shadow grades (SHADOW) against their target grades (NOTCH)."""
    agreement = agreement_of(rows)
    tests = _tests(agreement, limits.min_somers_d, limits)

    def judge(own: pl.DataFrame, count: int) -> list[StatisticalTest]:
        both = _tests(agreement_of(own), _WITHIN_GROUPS * limits.min_somers_d, limits)
        return [test.bonferroni(count, limits) for test in both]

    aspects: dict[Aspect, list[StatisticalTest]] = {"Ranking": tests[:1], "Calibration": tests[1:]}
    parts = {"Agreement": _exhibits(agreement, rows)}
    whole = Findings(tests, metrics=agreement.metrics(), parts=parts, aspects=aspects)
    return Findings.joined([whole, subrange_findings(rows, judge, "ratings")])


def benchmark_findings(
    table: pl.DataFrame, layout: Layout, limits: Thresholds
) -> tuple[Findings, list[Notice], int]:
    """Return the agreement with the benchmark, what was assumed, and how many rows it is on."""
    named = {"--grade": layout.grade, "--benchmark": layout.benchmark, "--id": layout.id}
    own, target, *_ = [require(table, name, key) for key, name in named.items() if name]
    values = {*own.drop_nulls().unique(), *target.drop_nulls().unique()}
    # The grades may be listed in one agency's names, and the benchmark be written in another's.
    is_agency = are_agency_grades(values) and not set(target.drop_nulls()) <= set(layout.grades)
    scale = RatingScale.of(values, () if is_agency else layout.grades, "--grades")
    keys = Inputs(id=layout.id, time=None, frequency="year", columns={}, features={})
    rows = index_rows(table, keys).with_columns(
        scale.notches(own, "--grades").alias(SHADOW),
        scale.notches(target, "--grades").alias(NOTCH),
        own.alias(SHADOW_GRADE),
        target.alias(RATING),
        weights_of(table, layout.obligors or layout.weight).alias(WEIGHT),
        *group_columns(table, layout.by, "--by"),
    )
    rows = rows.drop_nulls([SHADOW, NOTCH, *filter(None, [layout.id])]).filter(pl.col(WEIGHT) > 0)
    if rows.is_empty():
        raise InputError(f"No row has a rating in both '{own.name}' and '{target.name}'.")
    text = f"{rows.height:,} of {table.height:,} rows have both ratings. "
    text += f"The best grade is taken to be {scale.names[0]}, which --grades overrules."
    return agreement_findings(rows, limits), [Notice(text)], rows.height
