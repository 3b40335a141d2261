"""Prefect fires when the study's cron says, by dates read off a calendar."""

import asyncio
from datetime import UTC, datetime

import pytest

from obligor.conf import InputError
from obligor.tasks.serving.schedules import for_prefect, latest_time, next_time


@pytest.mark.parametrize(
    ("cron", "days"),
    [
        ("0 6 1 1,4,7,10 *", ["01-01", "04-01", "07-01", "10-01"]),
        ("0 6 1-7 1,4,7,10 */7", ["01-07", "04-07", "07-07", "10-06"]),  # The first Sunday.
        ("0 6 LW 3,6,9,12 *", ["03-29", "06-28", "09-30", "12-31"]),
        ("0 6 * 3,6,9,12 5L", ["03-29", "06-28", "09-27", "12-27"]),
        ("0 6 L 2,6 *", ["02-29", "06-30"]),
        ("0 6 * JAN,jul MON#2", ["01-08", "07-08"]),
        ("0 6 15 2 7", ["02-04", "02-11", "02-15", "02-18", "02-25"]),
    ],
)
def test_a_schedule_fires_on_its_days(cron, days):
    from prefect.server.schemas.actions import DeploymentScheduleCreate

    deployed = for_prefect(cron, "Europe/Warsaw")
    stored = DeploymentScheduleCreate(schedule=deployed.model_dump()).schedule
    year = datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 12, 31, 23, tzinfo=UTC)
    times = asyncio.run(stored.get_dates(50, *year))
    assert [f"{time:%m-%d %H:%M}" for time in times] == [f"{day} 06:00" for day in days]
    assert latest_time(deployed, year[1]) == times[-1]
    assert str(next_time(stored.model_dump(mode="json"), year[0]).tzinfo) == "Europe/Warsaw"
    assert next_time(stored.model_dump(mode="json"), year[0]) == times[0]


def test_days_that_prefect_cannot_express_are_refused():
    with pytest.raises(InputError, match="cannot fire on the days of '0 6 15,LW"):
        for_prefect("0 6 15,LW * *", "UTC")
