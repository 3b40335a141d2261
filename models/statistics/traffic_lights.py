"""The one record that every statistical test returns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self

from ...conf.thresholds import Thresholds
from ..exhibits import Table
from .power import GrossError

Status = Literal["green", "amber", "red", "for information", "not evaluated"]


@dataclass(frozen=True)
class Power:
    """What a test would make of a gross error."""

    error: GrossError
    p_value: float
    """The test's p-value on the data that this error typically gives."""
    size: float
    """The p-value below which the test fails."""


@dataclass(frozen=True)
class StatisticalTest:
    name: str
    statistic: float | None
    p_value: float | None
    status: Status
    reason: str = ""
    """Why the test was not evaluated, or how to read it."""
    power: Power | None = None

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
    def by_size(
        cls,
        name: str,
        shift: float,
        bounds: tuple[float, float],
        p_value: float,
        gross_p_value: float,
        limits: Thresholds,
    ) -> Self:
        """Judge a shift between two samples by its amber and red bounds, if it is not chance.

        `gross_p_value` is the p-value that a true shift as large as the red bound typically has.
        """
        amber, red = bounds
        if shift < amber:
            test = cls(name, shift, p_value, "green", f"judged by size: under {amber:g}")
            return test.with_power(GrossError.STABILITY, gross_p_value, limits.red_p)
        test = cls(name, shift, p_value, "red" if shift >= red else "amber")
        if p_value >= limits.red_p:
            return test.undecided(f"so few rows could reach {shift:.2f} by chance")
        return test

    @classmethod
    def skipped(cls, name: str, reason: str) -> Self:
        return cls(name, None, None, "not evaluated", reason)

    @property
    def failed(self) -> bool:
        return self.status in ("amber", "red")

    @property
    def is_excused(self) -> bool:
        """Return whether the test is not evaluated, although its p-value would fail it."""
        is_small = self.power and self.p_value is not None and self.p_value < self.power.size
        return self.status == "not evaluated" and bool(is_small)

    def with_power(self, error: GrossError, p_value: float, size: float) -> Self:
        """Return the test, not evaluated if it is green and would be so under a gross error.

        A test that fails keeps its colour. The arguments are the fields of `Power`.
        """
        judged = replace(self, power=Power(error, float(p_value), size))
        if self.status != "green" or p_value < size:
            return judged
        return judged.undecided(f"it could well miss {error}")

    def undecided(self, why: str) -> Self:
        """Return the test as not evaluated, with its figures kept and the reason put first."""
        reason = f"{why} ({self.reason.rstrip('.')})" if self.reason else why
        return replace(self, status="not evaluated", reason=reason)

    def adding(self, note: str) -> Self:
        """Return the test with a note after its reason."""
        return replace(self, reason=f"{self.reason}; {note}" if self.reason else note)

    def for_information(self) -> Self:
        """Return the test without its colour, for when another suits the model better."""
        has_figures = self.status != "not evaluated" or self.p_value is not None
        return replace(self, status="for information") if has_figures else self

    def bonferroni(self, count: float, limits: Thresholds) -> Self:
        """Return the test with Bonferroni's correction for being one of `count` tests."""
        if self.p_value is None or self.statistic is None:
            return self
        p_value, power = min(self.p_value * count, 1), self.power
        if self.status == "not evaluated":
            return replace(self, p_value=p_value)
        test = self.of(self.name, self.statistic, p_value, limits, self.reason)
        return test.with_power(power.error, power.p_value * count, power.size) if power else test


def table_of_tests(title: str, tests: Iterable[StatisticalTest], note: str = "") -> Table:
    columns = {"Test": "", "Statistic": ".4g", "p-value": ".3g", "Status": "", "Note": ""}
    rows = [(test.name, test.statistic, test.p_value, test.status, test.reason) for test in tests]
    return Table.of(title, columns, rows, note)
