"""What the quarterly job found and did for one registered name."""

from dataclasses import dataclass, field
from typing import Literal

from ...models.assessment.result import Result
from ...models.exhibits import Notice, Table
from ...models.monitoring.decision import Action
from ...models.statistics.measures import Metrics
from ..report.document import Part


@dataclass(eq=False)
class Review:
    """Filled in step by step, so that a failure still reports what was found before it."""

    name: str
    run_id: str = ""
    action: Action | None = None
    reason: str = ""
    status: Literal["green", "amber", "red"] | None = None
    """The worst finding on the champion; None if no champion was validated."""
    version: int | None = None
    """The version that this date, data and study gave, if any."""
    champion: int | None = None
    """The champion afterwards."""
    notices: list[Notice] = field(default_factory=list)
    tables: list[Notice | Table] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    metrics: Metrics = field(default_factory=dict)
    failures: list[Result] = field(default_factory=list)
