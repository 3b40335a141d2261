"""Open MLflow's store, and keep the workspace's own in step with MLflow and with obligor."""

import gc
import re
import sqlite3
from contextlib import closing, nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlparse

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from ...conf.errors import InputError, RunError
from ...conf.settings import TrackingSettings
from ..execution.blank_stores import from_blank
from ..machine.faults import STALE_SCHEMA
from ..machine.urls import is_http, without_login
from ..report.terminal import progress
from ..storage.files import replacing
from ..storage.workspace import Workspace
from .relocation import follow_move

# By an artifact root's scheme: the module that MLflow needs for it, and its package.
_STORAGE_CLIENTS = {
    "s3": ("boto3", "boto3"),
    "gs": ("google.cloud.storage", "google-cloud-storage"),
    "wasbs": ("azure.storage.blob", "azure-storage-blob"),
    "abfss": ("azure.storage.filedatalake", "azure-storage-file-datalake"),
}
_IN_RUNS = """
    SELECT name, version FROM model_versions
    WHERE source LIKE '%' || run_id || '/artifacts/model' AND run_id IN (SELECT run_uuid FROM runs)
"""


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ModuleNotFoundError:
        return False


def _require_storage_client(root: str) -> None:
    module, package = _STORAGE_CLIENTS.get(urlparse(root).scheme, ("", ""))
    if module and not _is_installed(module):
        raise InputError(
            f"MLflow needs the package {package} to keep artifacts in {without_login(root)}. "
            f"Run `pip install {package}`, or change artifact_root in mlflow.yaml."
        )


def artifact_root(workspace: Workspace, settings: TrackingSettings) -> str | None:
    """Return where a new experiment keeps its artifacts; None leaves the choice to a server."""
    uri = settings.tracking_uri
    if settings.artifact_root or is_http(uri) or uri.startswith("databricks"):
        return settings.artifact_root
    return (workspace.root / "artifacts").as_uri()


def _upgrade(store: Path, revision: str) -> None:
    """Migrate a copy, so that a failure or a kill leaves the store as it was."""
    from alembic.util import CommandError
    from mlflow.db import commands  # This is the command `mlflow db`.

    def copy(source: Path, target: Path) -> None:
        with (
            closing(sqlite3.connect(source, timeout=60)) as old,
            closing(sqlite3.connect(target, timeout=60)) as new,
        ):
            old.backup(new)

    backup, trial = (store.with_name(f"{store.name}.{end}") for end in (f"{revision}.bak", "new"))
    try:
        copy(store, trial)
        commands.main(["upgrade", f"sqlite:///{trial.as_posix()}"], standalone_mode=False)
        with replacing(backup) as scratch:
            copy(store, scratch)
        copy(trial, store)
    except CommandError as error:
        raise RunError(
            f"{store} was written by a later MLflow than the one installed. Upgrade MLflow."
        ) from error
    finally:
        gc.collect()  # The command leaves its connection open, and Windows deletes no open file.
        with suppress(OSError):
            trial.unlink()
    progress(f"upgraded MLflow's store; the old one is kept as {backup.name}")


def _rescue_versions(client: MlflowClient, store: Path) -> None:
    """Point the versions that lie inside runs at copies, which MLflow has no interface for."""
    with closing(sqlite3.connect(store, timeout=60)) as database:
        for name, number in database.execute(_IN_RUNS).fetchall():
            from .versions import LOGGED, is_exposed, location_of, rescue  # Seldom needed.

            if is_exposed(entry := client.get_model_version(name, number)):
                rescue(client, entry)
            if LOGGED in (entry := client.get_model_version(name, number)).tags:
                with database:
                    database.execute(
                        "UPDATE model_versions SET source = :at, storage_location = :at "
                        "WHERE name = :name AND version = :number",
                        {"at": location_of(client, entry), "name": name, "number": number},
                    )


def open_client(workspace: Workspace, settings: TrackingSettings) -> MlflowClient:
    uri, store = settings.tracking_uri, workspace.root / "mlflow.db"
    registry_uri = settings.registry_uri or uri
    is_own = uri == f"sqlite:///{store.as_posix()}"
    _require_storage_client(settings.artifact_root or "")
    # The first client creates the store's tables, and two at once would race.
    with workspace.lock("mlflow"):
        try:
            with from_blank("mlflow", store) if is_own else nullcontext():
                client = MlflowClient(uri, registry_uri)
        except MlflowException as error:
            if not (is_own and (stale := re.match(STALE_SCHEMA, str(error)))):
                raise
            _upgrade(store, stale[1])
            client = MlflowClient(uri, registry_uri)
        if is_own and not settings.artifact_root:
            follow_move(store)
        if is_own and registry_uri == uri and store.exists():
            _rescue_versions(client, store)
    return client
