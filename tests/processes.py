"""Commands and servers as processes of their own, to be killed and interrupted."""

import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.tracker import Tracker


def command(*arguments, before="pass"):
    program = f"from obligor.flows.cli import main; {before}; main()"
    return [sys.executable, "-c", program, *map(str, arguments)]


@contextmanager
def started(arguments, **options):
    """A process that ends with the block, and takes its children with it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for own in [*children(process), process]:
                    with suppress(psutil.NoSuchProcess):
                        own.kill()


def children(process):
    return psutil.Process(process.pid).children(recursive=True)


def read_until(process, text):
    seen = ""
    while text not in seen:
        line = process.stderr.readline()
        assert line, f"the command ended without saying {text!r}:\n{seen}"
        seen += line


def eventually(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def runs_in(workspace):
    """The MLflow runs of the simulated study, oldest first."""
    client = Tracker(Workspace.at(workspace)).client
    experiment = client.get_experiment_by_name("simulated")
    return client.search_runs([experiment.experiment_id], order_by=["start_time ASC"])
