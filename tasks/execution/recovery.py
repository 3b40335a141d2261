"""Close the MLflow and Prefect runs that a killed process left open."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

from filelock import FileLock, Timeout
from mlflow.exceptions import MlflowException
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from ..machine.faults import machine_fault
from ..storage.files import write_text
from ..tracking.tracker import Tracker


def _crash(flow_run_id: str) -> None:
    state = Crashed(message="Its process was killed.")
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        run = client.read_flow_run(UUID(flow_run_id))
        if run.state and not run.state.is_final():
            client.set_flow_run_state(run.id, state, force=True)
        own = FlowRunFilter(id=FlowRunFilterId(any_=[run.id]))
        for task_run in client.read_task_runs(flow_run_filter=own):
            if task_run.state and not task_run.state.is_final():
                client.set_task_run_state(task_run.id, state, force=True)


def close_abandoned(tracker: Tracker) -> int:
    """Close each run whose note remains while nobody holds its lock, and return their number."""
    closed = 0
    for note in (tracker.workspace.root / "running").glob("[!.]*.txt"):
        with suppress(Timeout, FileNotFoundError), FileLock(note.with_suffix(".lock"), timeout=0):
            flow_run_id = note.read_text(encoding="utf-8")
            try:
                tracker.close_open_runs(note.stem)
            except MlflowException as error:
                if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                    raise
            if flow_run_id:
                _crash(flow_run_id)
            note.unlink()
            closed += 1
    return closed


@contextmanager
def watched(tracker: Tracker, run_id: str) -> Iterator[None]:
    """Leave a note of a run while it lasts. If it cannot tidy up, the next run does."""
    note = tracker.workspace.root / "running" / f"{run_id}.txt"

    def tidy() -> None:
        # A Dask worker that died has left its child run open.
        tracker.close_open_runs(run_id, itself=False)
        note.unlink()

    with FileLock(note.with_suffix(".lock")):
        write_text(note, flow_run.get_id() or "")
        try:
            yield
        except Exception as error:
            if not machine_fault(error):
                tidy()
            raise
        tidy()
    with suppress(OSError):
        note.with_suffix(".lock").unlink()
