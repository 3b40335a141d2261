"""Where a workspace's servers are: `serve` leaves a note, and other commands follow it."""

import json
import os
import time
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Self

from filelock import Timeout

from ...conf.settings import TrackingSettings
from ..machine.urls import is_http, without_login
from ..storage.files import write_text
from ..storage.workspace import Workspace
from .access import LOOPBACK, credentials

if TYPE_CHECKING:
    import httpx

PREFECT_PORT, MLFLOW_PORT = 4200, 5000
START_SECONDS = 300


@dataclass(frozen=True)
class Addresses:
    prefect_api: str = f"http://{LOOPBACK}:{PREFECT_PORT}/api"
    dashboard: str = f"http://{LOOPBACK}:{PREFECT_PORT}"
    mlflow: str = f"http://{LOOPBACK}:{MLFLOW_PORT}"
    """Empty if runs go to a store that has no known web page."""

    def save(self, workspace: Workspace) -> None:
        note = {key: without_login(url) for key, url in asdict(self).items()}
        write_text(workspace.root / "serve.json", json.dumps(note, indent=1))

    @classmethod
    def last(cls, workspace: Workspace) -> Self:
        """Return the addresses of the latest `serve`, or those that a first one will take."""
        try:
            return cls(**json.loads((workspace.root / "serve.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return cls()


def mlflow_pages(workspace: Workspace, tracking: TrackingSettings) -> str:
    uri = tracking.tracking_uri
    return without_login(uri) if is_http(uri) else Addresses.last(workspace).mlflow


def reply_of(url: str, login: str = "", *, direct: bool = True) -> "httpx.Response | None":
    """Return a URL's reply, or None if nothing answers. `direct` bypasses any proxy."""
    import httpx

    user, _, password = login.partition(":")
    try:
        auth = (user, password) if login else None
        return httpx.get(url, auth=auth, timeout=10, trust_env=not direct)
    except (httpx.HTTPError, httpx.InvalidURL):
        return None


def http_status(url: str, login: str = "", *, direct: bool = True) -> int | None:
    reply = reply_of(url, login, direct=direct)
    return reply.status_code if reply else None


def is_served(workspace: Workspace) -> bool:
    try:
        with workspace.lock("serve").acquire(timeout=0):
            return False
    except Timeout:
        return True


def join_serve(workspace: Workspace) -> None:
    """Use a running `serve`'s Prefect server, unless another is set. Call before Prefect loads.

    A command that lacks its password is left to start a temporary server, as it would alone.
    """
    deadline = time.monotonic() + START_SECONDS
    while not os.environ.get("PREFECT_API_URL") and is_served(workspace):
        api = Addresses.last(workspace).prefect_api
        login = credentials() or os.environ.get("PREFECT_API_AUTH_STRING", "")
        status = http_status(f"{api}/hello", login)
        if status == 200:
            os.environ["PREFECT_API_URL"] = api
            os.environ.update({"PREFECT_API_AUTH_STRING": login} if login else {})
        elif status is None and time.monotonic() < deadline:
            time.sleep(0.5)  # It is starting, or stopping.
        else:
            return
