"""A Prefect server for one process, which ends with it however that process ends.

Prefect's own temporary server outlives a killed parent, and each Dask worker would start
another. This one watches its standard input, which the system closes when the parent dies.
"""

import atexit
import base64
import os
import secrets
import socket
import subprocess
import sys
import threading
import time
import tomllib
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import TYPE_CHECKING

from ...conf.errors import RunError
from ..machine.urls import without_login
from .blank_stores import from_blank
from .garbage import collect_rarely, importing

if TYPE_CHECKING:
    from ..storage.workspace import Workspace

_GRACE_SECONDS = 10
# Nobody browses this server, and automations need `serve`.
_UNUSED = (
    "PREFECT_SERVER_UI_ENABLED",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START",
)
LOGIN = "PREFECT_API_AUTH_STRING"
_booting: dict[subprocess.Popen[str], Path] = {}
"""The server that has not yet said it is ready, with its log."""


def _stop(server: subprocess.Popen[str], workspace: "Workspace") -> None:
    if server in _booting:
        # It has served nobody. Unless it is migrating its database, nothing is lost.
        with suppress(OSError), workspace.lock("prefect").acquire(timeout=0):
            server.kill()
    with suppress(subprocess.TimeoutExpired):
        server.communicate(timeout=2 * _GRACE_SECONDS)
    server.kill()


def unused_profile() -> str | None:
    """Return what to tell a user whose own Prefect profile names a server.

    Following it unasked could send a bank's results to Prefect Cloud.
    """
    with suppress(OSError, RuntimeError, ValueError, KeyError, TypeError):
        saved = tomllib.loads((Path.home() / ".prefect" / "profiles.toml").read_text("utf-8"))
        name = os.environ.get("PREFECT_PROFILE") or saved["active"]
        url = without_login(saved["profiles"][name]["PREFECT_API_URL"])
        return f"your Prefect profile '{name}' is not used: set PREFECT_API_URL to run on {url}"
    return None


def start_server(workspace: "Workspace") -> None:
    """Set PREFECT_API_URL, unless it is set. The server boots while the caller goes on."""
    if os.environ.get("PREFECT_API_URL"):
        return
    if said := unused_profile():
        print(f"Note: {said}", file=sys.stderr)
    log = workspace.root / "prefect-server.log"
    # Other users of the machine can reach loopback, and so can any page in a browser.
    os.environ[LOGIN] = f"obligor:{secrets.token_hex(32)}"
    with log.open("w", encoding="utf-8") as errors:
        server = subprocess.Popen(
            # -P keeps the user's current folder, with whatever modules it holds, off the path.
            [sys.executable, "-P", "-m", __name__, str(workspace.root)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            # Ctrl-C must not reach it: the interrupted flow still has its end to report.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    # Registered before Prefect is imported, so it runs after Prefect has sent its last events.
    atexit.register(_stop, server, workspace)
    _booting[server] = log
    assert server.stdout
    os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{server.stdout.readline().strip() or 0}/api"


def await_server() -> None:
    if not _booting:
        return
    server, log = _booting.popitem()
    assert server.stdout
    if server.stdout.readline().strip() != "ready":
        del os.environ["PREFECT_API_URL"], os.environ[LOGIN]
        said = log.read_text(encoding="utf-8", errors="replace")  # Windows writes a code page.
        reason = (said.strip().splitlines() or ["it gave no reason"])[-1]
        raise RunError(f"The temporary Prefect server did not start: {reason}. See {log}.")


def _serve(root: str) -> None:
    """Run the server. The parent waits for its port, so that is printed before any slow import."""
    listener = socket.create_server(("127.0.0.1", 0))
    print(port := listener.getsockname()[1], flush=True)
    collect_rarely()
    os.environ.update(dict.fromkeys(_UNUSED, "false"))
    os.environ["PREFECT_SERVER_API_AUTH_STRING"] = os.environ[LOGIN]
    os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = "none"

    with importing():
        import uvicorn
        from prefect.server.api.server import create_app

        from ..serving.addresses import is_served
        from ..storage.workspace import Workspace
        from .block_key import block_key_settings

        app = create_app(ephemeral=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2))
    store = Path(os.environ["PREFECT_HOME"], "prefect.db")
    # Two servers that create one database at once would race.
    with (workspace := Workspace.at(root)).lock("prefect"), from_blank("prefect", store):
        # A running `serve` may have another key, and its blocks must stay as it wrote them.
        os.environ.update({} if is_served(workspace) else block_key_settings(workspace))
        serving = threading.Thread(target=server.run, args=([listener],), daemon=True)
        serving.start()
        while serving.is_alive() and not server.started:
            time.sleep(0.02)
        if not server.started:
            os._exit(1)
    with suppress(OSError), closing(HTTPConnection("127.0.0.1", port)) as connection:
        # FastAPI builds its routes at the first request, for which the flow would have to wait.
        login = base64.b64encode(os.environ[LOGIN].encode()).decode()
        connection.request("GET", "/api/admin/version", headers={"Authorization": f"Basic {login}"})
        connection.getresponse()
    with suppress(OSError):
        print("ready", flush=True)
    sys.stdin.read()
    server.should_exit = True
    serving.join(_GRACE_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    _serve(sys.argv[1])
