"""`serve`: check the input, start what is missing, and keep it running until Ctrl-C."""

import json
import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict

from filelock import Timeout

from ..conf.errors import InputError, RunError
from ..tasks.machine.urls import is_http, without_login
from ..tasks.reading.portfolio import load_portfolio, release_portfolio
from ..tasks.report.terminal import progress
from ..tasks.serving.access import Access
from ..tasks.serving.addresses import Addresses, http_status
from ..tasks.serving.alerts import destinations
from ..tasks.serving.children import child
from ..tasks.serving.servers import Server, mlflow_server, prefect_server
from ..tasks.serving.studies import StudyLocation, note_study, noted_studies, read_note
from ..tasks.storage.workspace import Workspace


def _given(references: Sequence[StudyLocation]) -> dict[str, StudyLocation]:
    studies: dict[str, StudyLocation] = {}
    for reference in references:
        study = reference.load()
        if studies.setdefault(study.name, reference) != reference:
            raise InputError(
                f"{studies[study.name].study} and {reference.study} are both named "
                f"'{study.name}'. Give one of them another name."
            )
        load_portfolio(study)
        release_portfolio()
    return studies


def _already_run(workspace: Workspace) -> dict[str, StudyLocation]:
    """Return the studies that were run in the workspace, skipping any that no longer loads."""
    studies = {}
    for note in noted_studies(workspace):
        try:
            reference = read_note(workspace, note)
            studies[reference.load().name] = reference
        except InputError as error:
            print(f"Not serving {note.stem}: {error}", file=sys.stderr)
    if not studies:
        raise InputError(
            f"There is no study to serve in {workspace.root}. Name one, as in `obligor serve "
            "study.yaml`, or run `obligor demo` first."
        )
    return studies


def _require_shared_prefect(api: str) -> None:
    login = os.environ.get("PREFECT_API_AUTH_STRING", "")
    # Prefect Cloud takes a key, which only Prefect's own client sends.
    if (
        not os.environ.get("PREFECT_API_KEY")
        and http_status(f"{api}/hello", login, direct=False) == 401
    ):
        raise InputError(
            f"The Prefect server at {without_login(api)} asks for a login. Set "
            "PREFECT_API_AUTH_STRING to USER:PASSWORD."
        )


def _plan(
    workspace: Workspace, access: Access, prefect_port: int, mlflow_port: int
) -> tuple[Addresses, bool, bool]:
    """Return the addresses, and whether `serve` must start Prefect and MLflow itself."""
    api, store = (
        os.environ.get("PREFECT_API_URL", "").rstrip("/"),
        workspace.tracking().tracking_uri,
    )
    own_prefect, own_mlflow = not api, not (os.environ.get("MLFLOW_TRACKING_URI") or is_http(store))
    if own_prefect and own_mlflow and prefect_port == mlflow_port:
        raise InputError(f"--prefect-port and --mlflow-port are both {mlflow_port}. Change one.")
    if own_prefect:
        access.require_free(prefect_port, "--prefect-port")
        api, dashboard = f"{access.local_url(prefect_port)}/api", access.shown_url(prefect_port)
    else:
        _require_shared_prefect(api)
        dashboard = os.environ.get("PREFECT_UI_URL") or api.removesuffix("/api")
    pages = store if is_http(store) else ""
    if own_mlflow:
        access.require_free(mlflow_port, "--mlflow-port")
        pages = access.shown_url(mlflow_port)
    return Addresses(api, dashboard, pages), own_prefect, own_mlflow


def _supervise(
    workspace: Workspace, studies: dict[str, StudyLocation], access: Access, ports: tuple[int, int]
) -> int:
    addresses, own_prefect, own_mlflow = _plan(workspace, access, *ports)
    addresses.save(workspace)
    environment = os.environ | {"PREFECT_API_URL": addresses.prefect_api}
    if own_prefect and access.credentials:
        environment["PREFECT_API_AUTH_STRING"] = access.credentials
    with ExitStack() as running:
        servers: list[Server] = []
        # A server creates its tables as it starts, and another command must not race it.
        with workspace.lock("prefect"), workspace.lock("mlflow"):
            for own, start, port in zip(
                (own_prefect, own_mlflow), (prefect_server, mlflow_server), ports, strict=True
            ):
                if own:
                    servers.append(running.enter_context(start(workspace, access, port)))
                    progress(f"starting {servers[-1].name}")
            for server in servers:
                server.wait_until_up()
        progress(f"deploying {', '.join(studies)}")
        references = json.dumps([asdict(reference) for reference in studies.values()])
        command = [f"{__package__}.deployments", str(workspace.root), references]
        runner = running.enter_context(child(command, environment))
        try:
            while runner.poll() is None:
                for server in servers:
                    server.require_running()
                time.sleep(0.5)
        except KeyboardInterrupt:
            progress("stopping")
            raise
    if runner.returncode not in (1, 2):
        raise RunError("The runner has stopped, so no deployment would run.")
    return runner.returncode  # It has said why.


def serve(
    references: Sequence[StudyLocation],
    workspace: Workspace,
    access: Access,
    ports: tuple[int, int],
) -> int:
    """Serve until stopped, and return the exit code. `ports` are Prefect's and MLflow's."""
    destinations()
    studies = _given(references) if references else _already_run(workspace)
    workspace.activate()
    try:
        held = workspace.lock("serve").acquire(timeout=2)
    except Timeout:
        raise InputError(
            f"{workspace.root} is already being served, at {Addresses.last(workspace).dashboard}. "
            "Stop that `obligor serve` first."
        ) from None
    with held:
        for name, reference in studies.items():
            note_study(workspace, name, reference)
        # A service manager stops it with SIGTERM, and a shell's background job ignores SIGINT.
        stops = (signal.SIGINT, signal.SIGTERM)
        handlers = [signal.signal(stop, signal.default_int_handler) for stop in stops]
        try:
            return _supervise(workspace, studies, access, ports)
        except KeyboardInterrupt:
            return 0
        finally:
            for stop, handler in zip(stops, handlers, strict=True):
                signal.signal(stop, handler)
