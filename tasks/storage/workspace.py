"""The folder that holds MLflow's store, Prefect's home, models and reports."""

import os
import re
import secrets
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from filelock import FileLock

from ...conf.errors import InputError
from ...conf.settings import TrackingSettings
from ..reading.documents import read_section

# Both libraries read these when they are first imported.
_OFFLINE = {
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_DEFAULTS = {
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # A server that is away is tried for about half a minute.
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "5",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_SERVER_API_HOST": "127.0.0.1",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}


def stay_offline() -> None:
    """Turn telemetry and library noise off. Call before Prefect or MLflow is imported."""
    os.environ.update(_OFFLINE)
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    # A company's proxy must not be asked for our own servers.
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if "127.0.0.1" not in direct and direct != "*":
        os.environ["no_proxy"] = f"{direct},127.0.0.1".lstrip(",")


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def at(cls, folder: str | Path | None = None) -> Self:
        folder = folder or os.environ.get("OBLIGOR_WORKSPACE") or "obligor-workspace"
        return cls(Path(folder).expanduser().resolve())

    def activate(self) -> None:
        """Create the folder and point Prefect at it. Call before Prefect or MLflow is imported."""
        # MLflow, Prefect and Optuna name their databases by URL, and would open another path.
        if special := re.search(r"\?|%[0-9A-Fa-f]{2}", str(self.root)):
            raise InputError(
                f"Cannot use {self.root} as the workspace: '{special[0]}' has another meaning in "
                "a database's address. Choose another folder with --workspace."
            )
        try:
            self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use {self.root} as the workspace: {error.strerror}. Choose another "
                "folder with --workspace."
            ) from None
        stay_offline()
        os.environ.setdefault("PREFECT_HOME", str(self.root / "prefect"))
        os.environ.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", str(self.root / "ui"))

    def lock(self, name: str) -> FileLock:
        """Return a lock across processes, which the system releases if its holder is killed."""
        return FileLock(self.root / "locks" / f"{name}.lock")

    def tracking(self) -> TrackingSettings:
        """Read mlflow.yaml from the workspace or current folder. The environment overrides it."""
        files = (folder / "mlflow.yaml" for folder in (self.root, Path.cwd()))
        file = next((file for file in files if file.is_file()), None)
        settings = read_section(file, TrackingSettings) if file else TrackingSettings()
        values = {
            key: value and value.replace("{workspace}", self.root.as_posix())
            for key, value in settings
        }
        for key in ("tracking_uri", "registry_uri"):
            values[key] = os.environ.get(f"MLFLOW_{key.upper()}") or values[key]
        return TrackingSettings(**values)

    def new_run_folder(self, study: str, command: str) -> Path:
        """Return the folder for one run's files, which is created with the first of them."""
        stamp = datetime.now().strftime("%Y%m%d-%H%M%S")
        return self.root / "reports" / study / f"{stamp}-{command}-{secrets.token_hex(2)}"
