"""Start a flow, and check its input while the servers start.

A new workspace is not created until a small file has passed that check.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..conf.source import Source
from ..tasks.execution.garbage import importing
from ..tasks.execution.temporary_server import LOGIN, await_server, start_server
from ..tasks.machine.faults import faults_explained
from ..tasks.machine.windows import check_paths
from ..tasks.reading.study import load_study
from ..tasks.report.terminal import progress
from ..tasks.serving.addresses import join_serve
from ..tasks.serving.alerts import failure_alerted
from ..tasks.serving.studies import StudyLocation, note_study
from ..tasks.storage.workspace import Workspace

if TYPE_CHECKING:
    from ..tasks.reading.portfolio import Portfolio

Location = str | Path | None
_LARGE_BYTES = 100_000_000


def _is_large(source: Source) -> bool:
    """Return whether reading a source takes about as long as starting the servers."""
    path = Path(source.path)
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file()) > _LARGE_BYTES


def _in_background(work: Callable[[], object]) -> Future[object]:
    """Run work in a thread that does not keep an interrupted command alive."""
    future: Future[object] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def launch(
    flow: str,
    study: str | Path,
    data: Location,
    data_dir: Location,
    workspace: Location,
    check: "Callable[[Portfolio], object]",
    **parameters: Any,
) -> dict[str, Any]:
    """Run the flow `module.function` of this package on a study."""
    place = Workspace.at(workspace)
    with failure_alerted(flow.partition(".")[2], study, place), faults_explained():
        return _launch(flow, study, data, data_dir, place, check, parameters)


def _start(place: Workspace) -> None:
    place.tracking()
    place.activate()
    join_serve(place)
    start_server(place)


def _launch(
    flow: str,
    study: str | Path,
    data: Location,
    data_dir: Location,
    place: Workspace,
    check: "Callable[[Portfolio], object]",
    parameters: dict[str, Any],
) -> dict[str, Any]:
    resolved = load_study(study, data, data_dir)
    if os.name == "nt":
        check_paths(place.root, resolved)
    if is_used := (place.root / "prefect").exists():
        _start(place)
    with importing():
        from ..tasks.reading.portfolio import load_portfolio, release_portfolio

    progress(f"reading {Path(resolved.data.path).name}")

    def read_and_check() -> None:
        # A refused run leaves its rows behind, and no file tells that a database has changed.
        release_portfolio()
        portfolio = load_portfolio(resolved)
        portfolio.verdict().stop_if_strict()
        check(portfolio)

    checked = _in_background(read_and_check)
    if resolved.data.query or not _is_large(resolved.data):
        checked.result()
    if not is_used:
        _start(place)
    progress("starting Prefect and MLflow")
    with importing():
        # Prefect reads its settings when it is imported, so the flow is imported only now.
        module, _, function = flow.partition(".")
        run = getattr(import_module(f"{__package__}.{module}"), function)
        from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

        from ..tasks.tracking.tracker import Tracker

        Tracker(place)
    await_server()
    checked.result()
    reference = StudyLocation.of(study, data, data_dir)
    note_study(place, resolved.name, reference)
    # A program may have imported Prefect before the server had an address and a login.
    login = {PREFECT_API_AUTH_STRING: os.environ[LOGIN]} if LOGIN in os.environ else {}
    with temporary_settings({PREFECT_API_URL: os.environ["PREFECT_API_URL"], **login}):
        return run(**asdict(reference), workspace=str(place.root), **parameters)
