"""When `obligor serve` recalibrates a study."""

from datetime import datetime

from cronsim import CronSim, CronSimError
from pydantic import field_validator

from .section import Section, TimeZone


class Schedule(Section):
    cron: str | None = "0 6 1 1,4,7,10 *"
    """Minute, hour, day, month and weekday of the recalibration: by default 06:00 on the first
    day of each quarter. Null leaves it to be started by hand."""
    timezone: TimeZone = "UTC"
    """The time zone of the schedule and of the date it stands for, such as Europe/Warsaw."""

    @field_validator("cron")
    @classmethod
    def _can_fire(cls, cron: str | None) -> str | None:
        try:
            if cron is not None:
                if len(cron.split()) != 5:
                    raise CronSimError("Wrong number of fields")
                next(CronSim(cron, datetime(2000, 1, 1)))
        except (CronSimError, StopIteration) as error:
            raise ValueError(
                "expected minute, hour, day, month and weekday, such as '0 6 1 1,4,7,10 *'; "
                f"found {cron!r}. {str(error) or 'No date matches'}."
            ) from None
        return cron
