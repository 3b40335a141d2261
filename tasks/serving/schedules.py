"""A study's schedule as Prefect must be told it, so that it fires when the study says.

A study's cron means what it does to Debian's cron, which cronsim follows. Prefect spells the last
Friday `L5`, lacks `LW`, and fires on a day or a weekday where Debian asks for both.
"""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import islice, takewhile
from typing import Any
from zoneinfo import ZoneInfo

from cronsim import CronSim
from prefect.client.schemas.schedules import CronSchedule, RRuleSchedule
from prefect.server.schemas import schedules as server

from ...conf.errors import InputError

Translation = CronSchedule | RRuleSchedule
_FROM, _UNTIL = datetime(2024, 1, 1, tzinfo=UTC), datetime(2052, 1, 1, tzinfo=UTC)
"""The calendar repeats every 28 years."""
_COMPARED = 120
_LOOKS_BACK = (1 / 24, 1, 40, 400, 3000)
"""In days."""


def _times(schedule: Translation, start: datetime, end: datetime, n: int) -> list[datetime]:
    """Return the times at which a schedule fires, as the server's scheduler reads it."""
    kind = server.CronSchedule if isinstance(schedule, CronSchedule) else server.RRuleSchedule
    times = asyncio.run(kind(**schedule.model_dump()).get_dates(n, start, end))
    return [time.astimezone(ZoneInfo(schedule.timezone or "UTC")) for time in times]


def _listed(values: Iterable[object]) -> str:
    return ",".join(sorted(set(map(str, values)), key=lambda text: text.zfill(3)))


def _as_written(cron: str, timezone: str) -> Translation:
    return CronSchedule(cron=cron, timezone=timezone)


def _spelt_out(cron: str, timezone: str) -> Translation:
    read = CronSim(cron, _FROM)

    def weekday(day: int | tuple[int, int]) -> str:
        if isinstance(day, int):
            return str(day % 7)
        return f"L{day[0] % 7}" if day[1] == read.LAST else f"{day[0] % 7}#{day[1]}"

    days = ("L" if day == read.LAST else day for day in read.days)
    fields = (read.minutes, read.hours, days, read.months, map(weekday, read.weekdays))
    pairs = zip(cron.split(), fields, strict=True)
    text = " ".join("*" if written == "*" else _listed(values) for written, values in pairs)
    return CronSchedule(cron=text, timezone=timezone, day_or=not read.day_and)


def _last_working_day(cron: str, timezone: str) -> Translation:
    read = CronSim(cron, _FROM)
    last = range(-len(read.hours) * len(read.minutes), 0)
    rule = (
        "DTSTART:20200101T000000\nRRULE:FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;"
        f"BYMONTH={_listed(read.months)};BYHOUR={_listed(read.hours)};"
        f"BYMINUTE={_listed(read.minutes)};BYSETPOS={_listed(last)}"
    )
    return RRuleSchedule(rrule=rule, timezone=timezone)


def _agrees(translate: Callable[[str, str], Translation], cron: str) -> bool:
    meant = takewhile(lambda time: time <= _UNTIL, CronSim(cron, _FROM - timedelta(seconds=1)))
    with suppress(ValueError):
        fired = _times(translate(cron, "UTC"), _FROM, _UNTIL, _COMPARED)
        return fired == list(islice(meant, _COMPARED))
    return False


def for_prefect(cron: str, timezone: str) -> Translation:
    """Translate a cron to the plainest of Prefect's forms that fires at the same times."""
    # A schedule of many times a day would be compared over too few days.
    daily = " ".join(["0", "0", *cron.split()[2:]])
    for translate in (_as_written, _spelt_out, _last_working_day):
        if _agrees(translate, cron) and _agrees(translate, daily):
            return translate(cron, timezone)
    raise InputError(
        f"schedule.cron: Prefect cannot fire on the days of '{cron}'. Use LW, L or # alone in "
        "its field, with * in the other field of days."
    )


def latest_time(schedule: Translation, now: datetime) -> datetime | None:
    """Return when a deployed schedule was last due, in its own time zone."""
    for days in _LOOKS_BACK:
        if times := _times(schedule, now - timedelta(days), now, 1000):
            return times[-1]
    return None


def next_time(stored: dict[str, Any], now: datetime) -> datetime | None:
    """Return when a schedule from Prefect's API is next due, in its own time zone."""
    schedule = CronSchedule(**stored) if "cron" in stored else RRuleSchedule(**stored)
    return next(iter(_times(schedule, now, now + timedelta(_LOOKS_BACK[-1]), 1)), None)
