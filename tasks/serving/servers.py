"""Start the Prefect server and the MLflow UI of a workspace, and notice when one stops."""

import os
import secrets
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...conf.errors import RunError
from ..execution.block_key import block_key_settings
from ..storage.workspace import Workspace
from .access import Access
from .addresses import START_SECONDS, http_status
from .children import child

_MLFLOW_AUTH = """[mlflow]
default_permission = NO_PERMISSIONS
database_uri = sqlite:///{users}
auth_cache_ttl_seconds = 600
"""


@dataclass(frozen=True)
class Server:
    name: str
    health: str
    log: Path
    process: subprocess.Popen[bytes]

    def require_running(self) -> None:
        if self.process.poll() is not None:
            raise RunError(f"The {self.name} server has stopped. Its log is {self.log}.")

    def wait_until_up(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while http_status(self.health) != 200:
            self.require_running()
            if time.monotonic() > deadline:
                raise RunError(f"The {self.name} server does not answer. Its log is {self.log}.")
            time.sleep(0.5)


@contextmanager
def _server(
    name: str,
    workspace: Workspace,
    command: Sequence[str],
    settings: Mapping[str, str],
    health: str,
) -> Iterator[Server]:
    log = workspace.root / "logs" / f"{name.lower()}.log"
    log.parent.mkdir(exist_ok=True)
    with log.open("wb") as output, child(command, {**os.environ, **settings}, output) as process:
        yield Server(name, health, log, process)


@contextmanager
def prefect_server(workspace: Workspace, access: Access, port: int) -> Iterator[Server]:
    command = ["prefect", "server", "start", "--host", access.host, "--port", str(port)]
    settings = {
        "PREFECT_API_URL": f"{access.local_url(port)}/api",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
        # Relative, so that the dashboard works under any of the machine's names.
        "PREFECT_SERVER_UI_API_URL": "/api",
        # By default any site open in the user's browser may call the API, and so start runs.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": access.shown_url(port),
    } | block_key_settings(workspace)
    if access.credentials:
        settings["PREFECT_SERVER_API_AUTH_STRING"] = access.credentials
    health = f"{access.local_url(port)}/api/health"
    with _server("Prefect", workspace, command, settings, health) as server:
        yield server


def _mlflow_login(access: Access, port: int, folder: Path) -> dict[str, str]:
    """Configure a new store of users, as MLflow reads the password only into an empty one."""
    config = folder / "auth.ini"
    users = (folder / "users.db").as_posix().replace("%", "%%")
    config.write_text(_MLFLOW_AUTH.format(users=users))
    user, _, password = access.credentials.partition(":")
    reachable = {
        "MLFLOW_SERVER_ALLOWED_HOSTS": "*",
        "MLFLOW_SERVER_CORS_ALLOWED_ORIGINS": access.shown_url(port),
    }
    return {
        "MLFLOW_AUTH_CONFIG_PATH": str(config),
        "MLFLOW_AUTH_ADMIN_USERNAME": user,
        "MLFLOW_AUTH_ADMIN_PASSWORD": password,
        "MLFLOW_FLASK_SERVER_SECRET_KEY": secrets.token_hex(32),
    } | {key: os.environ.get(key, value) for key, value in reachable.items() if access.allow_remote}


@contextmanager
def mlflow_server(workspace: Workspace, access: Access, port: int) -> Iterator[Server]:
    """Run MLflow's UI on the workspace's store. Runs write to the store itself, not through it."""
    tracking = workspace.tracking()
    command = ["mlflow", "server", "--host", access.host, "--port", str(port), "--workers", "1"]
    command += ["--no-serve-artifacts", "--default-artifact-root"]
    command += [tracking.artifact_root or (workspace.root / "artifacts").as_uri()]
    settings = {
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
        # In the environment, as a database's address may hold its password.
        "MLFLOW_BACKEND_STORE_URI": tracking.tracking_uri,
        "MLFLOW_REGISTRY_STORE_URI": tracking.registry_uri or tracking.tracking_uri,
    }
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if access.credentials:
            command += ["--app-name", "basic-auth"]
            settings |= _mlflow_login(access, port, Path(folder))
        health = f"{access.local_url(port)}/health"
        with _server("MLflow", workspace, command, settings, health) as server:
            yield server
