"""Set one column of ratings against another, as `validate --benchmark` asks."""

import polars as pl

from ....conf.errors import InputError
from ....conf.thresholds import Thresholds
from ...data.columns import NOTCH, SHADOW, WEIGHT
from ...data.features.inputs import Inputs
from ...data.outcomes.ratings import RatingScale
from ...data.sample import index_rows
from ...exhibits import Notice
from ...values.agency_scales import are_agency_grades
from ...values.types import require
from .agreement_tests import agreement_findings
from .book import Findings
from .external import group_columns, weights_of
from .layout import Layout


def benchmark_findings(
    table: pl.DataFrame, layout: Layout, limits: Thresholds
) -> tuple[Findings, list[Notice]]:
    """Return how well the grades agree with the benchmark, and what was assumed or left out."""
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
        weights_of(table, layout.obligors or layout.weight).alias(WEIGHT),
        *group_columns(table, layout),
    )
    rows = rows.drop_nulls([SHADOW, NOTCH, *filter(None, [layout.id])]).filter(pl.col(WEIGHT) > 0)
    if rows.is_empty():
        raise InputError(f"No row has a rating in both '{own.name}' and '{target.name}'.")
    findings = agreement_findings(rows, dict(enumerate(scale.names, 1)), limits)
    text = (
        f"'{own.name}' equals the benchmark '{target.name}' in {findings.metrics['exact']:.1%} of "
        f"{rows.height:,} rows, and is within two notches in {findings.metrics['within_2']:.1%}. "
        f"The scale runs from {scale.names[0]}, the best, to {scale.names[-1]}; --grades overrules "
        "that."
    )
    if lost := table.height - rows.height:
        text += (
            f" {lost:,} rows are not compared: a rating, id or weight is missing, or in default."
        )
    return findings, [Notice(text)]
