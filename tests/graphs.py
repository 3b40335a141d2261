"""The graph of a flow run, as Prefect's server holds it."""

from itertools import pairwise

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter

from tests.processes import eventually


def graph_of(tracker_client, run_id, last):
    """For each task run by name, the names of those that it takes results from.

    Task runs reach the server a moment after they end, so this waits for the one named `last`.
    """
    flow_run = tracker_client.get_run(run_id).data.tags["prefect.flow_run_id"]
    own = FlowRunFilter.model_validate({"id": {"any_": [flow_run]}})

    def task_runs():
        with get_client(sync_client=True) as client:
            runs = client.read_task_runs(flow_run_filter=own)
        return any(r.name == last for r in runs) and all(r.state.is_final() for r in runs) and runs

    runs = eventually(task_runs, 60)
    names = {run.id: run.name for run in runs}
    return {
        run.name: {names[given.id] for inputs in run.task_inputs.values() for given in inputs}
        for run in runs
    }


def chain(*names):
    """The edges of tasks that each take the result of the one before, and nothing else."""
    return {after: {before} for before, after in pairwise(names)}
