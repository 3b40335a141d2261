"""What the quarterly job found and did for one registered name."""

from datetime import date
from typing import Literal

from ...models.assessment.result import Result
from ...models.checks.findings import DataFinding, DataVerdict
from ...models.exhibits import Notice, Table
from ...models.monitoring.decision import Action
from ...models.monitoring.outlook_exhibits import outlook_in
from ...models.statistics.measures import Metrics
from ..report.document import Part
from ..steps.running import Job


class ReviewRecord:
    """A review's findings, filled in task by task so that a failure still reports the earlier."""

    def __init__(self, job: Job, day: date, name: str) -> None:
        self.job, self.day, self.name = job, day, name
        self.run_id, self.reason, self.stale = "", "", False
        self.action: Action | None = None
        self.status: Literal["green", "amber", "red"] | None = None
        """The worst finding on the champion or its data; None if no champion was validated."""
        self.red_tests: list[str] = []
        self.reviewed: int | None = None
        """The champion that was validated."""
        self.unrecorded = ""
        """The finding that the champion is not the one on record, if it is not."""
        self.repeated = False
        """Whether this date, data and study had registered a version before."""
        self.version: int | None = None
        """The version that this date, data and study gave, if any."""
        self.champion: int | None = None
        """The champion afterwards."""
        self.candidate: int | None = None
        """The version that waits for a person afterwards."""
        self.summaries: list[Notice | Table] = []
        """The outlook, the champion and any refit, at a glance."""
        self.notices: list[Notice] = []
        self.tables: list[Notice | Table] = []
        self.parts: list[Part] = []
        self.metrics: Metrics = {}
        self.tags: dict[str, str] = {}
        self.failures: list[Result] = []
        self.data_findings: list[DataFinding] = []
        """What the data check found in today's extract against the champion's."""

    @property
    def outlook(self) -> dict[str, float] | None:
        return outlook_in(self.metrics)

    @property
    def data(self) -> DataVerdict:
        return self.job.portfolio.verdict(self.data_findings)
