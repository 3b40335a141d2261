"""What a validator must be told beside a decision, although it decides nothing."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from ..assessment.review import ChampionReview, exclusions
from ..assessment.validation.book import Findings
from ..assessment.validation.suite import unconfirmed
from .decision import Decision
from .sequential import time_to_see


@dataclass(frozen=True)
class ChampionStatus:
    """The champion's worst finding, and the decision's reason with all that qualifies it."""

    status: Literal["green", "amber", "red"]
    reason: str


def _named(findings: Findings, decision: Decision, status: str) -> list[str]:
    names = findings.named(status)
    # The decision's tests of all new outcomes repeat the suite's.
    return names + [
        f"{test.name}, {span}"
        for test, span in decision.tests
        if test.status == status and test.name not in names
    ]


def champion_status(
    review: ChampionReview, findings: Findings, decision: Decision, day: date, *, stale: bool
) -> ChampionStatus:
    """Return the champion's status. `keep` means no new level or refit, not that all is well."""
    red, amber = (_named(findings, decision, status) for status in ("red", "amber"))
    said = [decision.reason]
    if decision.action == "keep" and red:
        said.append(f"The champion needs a review, as these tests are red: {'; '.join(red)}.")
    if decision.action == "keep" and amber:
        said.append(f"These tests are amber: {'; '.join(amber)}.")
    if decision.action == "keep" and review.kind.has_obligors and not review.new.is_empty():
        said += time_to_see(review)
    untested = [] if review.new.is_empty() else unconfirmed(findings)
    if decision.action == "keep":
        said += untested
    lost = review.lost(day)
    if not lost.is_empty():
        said.append(f"The decision says nothing of {review.book.span(lost)} ({exclusions(lost)}).")
    if stale:
        said.append("The data is stale.")
    doubtful = amber or untested or stale or review.new.is_empty() or not lost.is_empty()
    return ChampionStatus("red" if red else "amber" if doubtful else "green", " ".join(said))
