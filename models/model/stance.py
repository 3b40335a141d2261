"""Whether a model's PDs are point in time or long run. Every use of a model asks here.

A study may leave the question open. Such a model's level is that of all its training rows, and
its uses then rightly differ: the methods of `Stance` name each difference.
"""

from typing import Literal, Self

from ...conf.calibration import Level
from ..stored import Stored

StatedLevel = Literal["point_in_time", "long_run"]
BY_PHILOSOPHY: dict[str | None, StatedLevel] = {"pit": "point_in_time", "ttc": "long_run"}
_YEAR = 12


class Stance(Stored):
    """What a model's PDs are meant to be with respect to the credit cycle."""

    stated: StatedLevel | None = None
    """The answer that the study gave or that validation chose; None if it was left open."""
    anchored: bool = False
    """Whether the level is a central tendency that the study gave, and not an observed rate."""

    @classmethod
    def of(cls, level: Level, philosophy: str | None, *, anchored: bool) -> Self:
        """Return the stance of a fit: its level decides, then its anchor, then its design."""
        if level != "pooled":
            return cls(stated=level, anchored=anchored)
        stated = "long_run" if anchored else BY_PHILOSOPHY.get(philosophy)
        return cls(stated=stated, anchored=anchored)

    def tested_as(self, *, cycle_seen: bool) -> StatedLevel:
        """Return what validation holds the PDs to.

        Left open, they are an average of their training years. So a bad year is no fault of
        theirs, provided that the history shows a cycle.
        """
        return self.stated or ("long_run" if cycle_seen else "point_in_time")

    @property
    def gap_within_a_cycle(self) -> Literal["amber", "not evaluated"]:
        """Return the status of a gap that a cycle could explain, if the user stated no level.

        A level that validation chose as point in time is then out of date, though the model may be
        right. An open one is an average of too few years to say whether a cycle is at work.
        """
        return "amber" if self.stated == "point_in_time" else "not evaluated"

    def maintained_as(self, horizon_months: int) -> StatedLevel:
        """Return what the quarterly job keeps the PDs at.

        Left open, a PD of up to a year follows the latest default rate, since a job that waited
        for a whole cycle would never act. A longer horizon spans much of a cycle itself.
        """
        return self.stated or ("long_run" if horizon_months > _YEAR else "point_in_time")

    @property
    def has_own_long_run(self) -> bool:
        """Return whether the model's own level is the one to which its projected PDs revert."""
        return self.stated != "point_in_time"
