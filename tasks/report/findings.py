"""One model's findings in brief, for its run in MLflow."""

from collections.abc import Sequence

from ...models.assessment.result import Result
from ...models.assessment.validation.book import Findings
from ...models.assessment.validation.suite import unconfirmed
from ...models.checks.findings import gravest
from ...models.exhibits import Exhibit, Notice


def reservations(exhibits: Sequence[Exhibit], findings: Findings | None) -> list[Notice]:
    """Return the red and amber notices and tests, the gravest first."""
    notices = []
    for level in ("red", "amber"):
        notices += [each for each in exhibits if isinstance(each, Notice) and each.level == level]
        if findings and (names := findings.named(level)):
            notices.append(Notice(f"Tests: {'; '.join(names)}.", level))
    return notices


def own_findings(result: Result) -> list[Notice]:
    assert result.model
    model = result.model
    variables = ", ".join(model.predictor.features) or "none"
    text = f"Model: {model.family}, over {model.horizon_months} months. Variables: {variables}."
    return [Notice(text), *reservations(result.exhibits, result.findings)]


def worst(notices: Sequence[Notice], findings: Findings | None) -> str:
    """Return a run's status: its gravest colour, and green only if the tests could have failed."""
    status = gravest(notice.level for notice in notices)
    return "not evaluated" if status == "green" and findings and unconfirmed(findings) else status
