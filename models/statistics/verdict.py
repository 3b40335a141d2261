"""The one record that every statistical test returns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self

import polars as pl

from ...conf.thresholds import Thresholds
from ..exhibits import Table

Status = Literal["green", "amber", "red", "for information", "not evaluated"]


@dataclass(frozen=True)
class Verdict:
    name: str
    statistic: float | None
    p_value: float | None
    status: Status
    reason: str = ""
    """Why the test was not evaluated, or how to read it."""

    @classmethod
    def of(
        cls, name: str, statistic: float, p_value: float, limits: Thresholds, reason: str = ""
    ) -> Self:
        if not 0 <= p_value <= 1:
            return cls.skipped(name, "the statistic is undefined on these rows")
        status = (
            "red" if p_value < limits.red_p else "amber" if p_value < limits.amber_p else "green"
        )
        return cls(name, float(statistic), float(p_value), status, reason)

    @classmethod
    def skipped(cls, name: str, reason: str) -> Self:
        return cls(name, None, None, "not evaluated", reason)

    @property
    def failed(self) -> bool:
        return self.status in ("amber", "red")

    def for_information(self) -> Self:
        """Without its colour, where another test suits the model better."""
        return self if self.status == "not evaluated" else replace(self, status="for information")

    def among(self, count: float, limits: Thresholds) -> Self:
        """As one of so many tests, of which any would have been reported (Bonferroni)."""
        if self.p_value is None or self.statistic is None:
            return self
        return self.of(self.name, self.statistic, min(self.p_value * count, 1), limits, self.reason)


def verdict_table(title: str, verdicts: Iterable[Verdict], note: str = "") -> Table:
    frame = pl.DataFrame(
        [(v.name, v.statistic, v.p_value, v.status, v.reason) for v in verdicts],
        schema={
            "Test": pl.String,
            "Statistic": pl.Float64,
            "p-value": pl.Float64,
            "Status": pl.String,
            "Note": pl.String,
        },
        orient="row",
    )
    return Table(title, frame, note, {"Statistic": ".4g", "p-value": ".3g"})
