"""How the model of a projection has done on the observed rates."""

import polars as pl

from ...conf.errors import InputError, RunError
from ...models.assessment.validation.suite import at_a_glance
from ...models.data.columns import KNOWN
from ...models.exhibits import Notice, Table
from ...models.model.model import Model
from ...models.monitoring.rate_tests import rate_findings
from ...models.projection.paths import Paths
from ...models.statistics.traffic_lights import table_of_tests
from ..monitoring.champion import champion_review_of
from ..reading.portfolio import Portfolio
from .document import Part


def track_record(
    portfolio: Portfolio, model: Model, paths: Paths
) -> tuple[list[Notice | Table], list[Part]]:
    """Run the quarterly job's tests on the rates between the model's fit and the scenarios."""
    study, day = portfolio.study, paths.observed.select(pl.max(KNOWN)).item()
    untested = f"'{model.specification}' is not tested here, so see its development report:"
    group = study.registered_name(next(iter(study.specifications.values())))
    try:
        review, _ = champion_review_of(portfolio, group, model, day)
    except (InputError, RunError):
        return [Notice(f"{untested} the study's data is not laid out as its own.", "amber")], []
    if review.new.is_empty():
        return [Notice(f"{untested} no rate matured between its fit and the scenarios.")], []
    findings = rate_findings(review)
    title = f"'{model.specification}' since its fit, on {review.book.span(review.new)}"
    tests = table_of_tests("Validation tests", [*findings.portfolio_tests, *findings.inputs])
    part = Part("The model since its fit", [tests, *findings.parts["Accuracy"]])
    return [*at_a_glance(title, findings)], [part]
