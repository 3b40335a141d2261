"""Which periods a backtest predicts, and what each refit may use."""

from typing import Literal, Self

from pydantic import Field

from .section import Period, Section


class Backtest(Section):
    start: Period | None = None
    """The first period to predict: `split.test_from` by default, or else the middle one."""
    end: Period | None = None
    """The last period to predict; by default the last whose outcomes are known."""
    window: int | None = Field(default=None, ge=1)
    """Fit on this many of the latest periods with known outcomes; on all of them by default."""
    every: int = Field(default=1, ge=1)
    """Periods from one refit to the next."""
    choose: Literal["each", "first"] = "each"
    """Select variables and tune at each origin, or keep the first origin's choices."""

    def between(self, start: str, end: str) -> Self:
        """Return the same with another range. An empty bound stays as it is."""
        return self.replace(start=start or self.start, end=end or self.end)
