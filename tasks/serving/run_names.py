"""What a flow run is called in the Prefect dashboard."""

from pathlib import Path
from zoneinfo import ZoneInfo

from prefect.runtime import flow_run

from ...conf.errors import InputError
from ..reading.study import load_study


def run_name() -> str:
    """Name a run by study and date. An unreadable study is named by its file, and fails later."""
    given = flow_run.get_parameters()
    due = flow_run.get_scheduled_start_time()
    try:
        study = load_study(given["study"], given.get("data"), given.get("data_dir"))
        name, zone = study.name, ZoneInfo(study.schedule.timezone)
    except InputError:
        name, zone = Path(given["study"]).stem, None
    if flow_run.get_flow_name() != "recalibrate":
        return f"{name} {due.astimezone():%Y-%m-%d %H:%M}"
    return f"{name} as of {given.get('as_of', '').strip() or due.astimezone(zone).date()}"
