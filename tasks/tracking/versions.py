"""Where a registered version's files are, and the rescue of those that lie inside a run.

Release 1 kept a version among its run's artifacts, which `mlflow gc` removes with the run.
"""

import tempfile
from contextlib import suppress
from pathlib import Path

from mlflow import MlflowClient
from mlflow.artifacts import download_artifacts
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from ...conf.errors import InputError
from ..export.results import SUFFIX
from ..machine.faults import machine_fault
from ..reading.model import read_model
from ..storage.files import sha256
from .changes import recorded_promotions
from .descriptions import describe_version
from .logged import CONTENT, store_model
from .packaging import MODEL_FILE

LOGGED = "logged_model"
"""The tag of a version that holds its logged model's id."""


def location_of(client: MlflowClient, entry: ModelVersion) -> str:
    source = client.get_model_version_download_uri(entry.name, entry.version)
    # A shared server lets nobody change the source of a rescued version.
    if (logged := entry.tags.get(LOGGED)) and logged not in source:
        return client.get_logged_model(logged).artifact_location
    return source


def fetch(client: MlflowClient, entry: ModelVersion, file: str, folder: str) -> Path | None:
    """Download one of a version's files, or return None if it is not there."""
    try:
        uri = f"{location_of(client, entry).rstrip('/')}/{file}"
        return Path(download_artifacts(uri, dst_path=folder, tracking_uri=client.tracking_uri))
    except (MlflowException, OSError) as error:
        if machine_fault(error):
            raise
        return None


def require_unchanged(client: MlflowClient, entry: ModelVersion, file: Path) -> None:
    """Refuse a model file unless its bytes have every hash that is recorded for its version."""
    records = recorded_promotions(client.get_registered_model(entry.name))
    hashes = {r.model_sha256 for r in records if r.version == int(entry.version)}
    hashes.add(entry.tags.get(CONTENT))
    if CONTENT not in entry.tags and LOGGED in entry.tags:
        hashes.add(client.get_logged_model(entry.tags[LOGGED]).tags.get(CONTENT))
    if others := hashes - {None, found := sha256(file)}:
        raise InputError(
            f"The file of {entry.name} version {entry.version} has changed since it was "
            f"registered: its SHA-256 is {found}, not {others.pop()}. Find out who changed it, "
            f"and restore {location_of(client, entry)}/{MODEL_FILE} from a backup, or from the "
            "reports folder of the workspace that made it."
        )


def record_hash(client: MlflowClient, entry: ModelVersion, file: Path) -> None:
    """Give a version of an earlier release its hash, unless this user may only read."""
    if CONTENT not in entry.tags:
        with suppress(MlflowException):
            client.set_model_version_tag(entry.name, entry.version, CONTENT, sha256(file))


def results_in_run(client: MlflowClient, run_id: str, folder: str) -> Path | None:
    for artifact in client.list_artifacts(run_id):
        if artifact.path.endswith(SUFFIX):
            return Path(client.download_artifacts(run_id, artifact.path, folder))
    return None


def is_exposed(entry: ModelVersion) -> bool:
    """Return whether this is a version of ours whose only copy lies in its run."""
    is_ours = {"specification", "data"} <= set(entry.tags)
    in_run = (entry.source or "").endswith(f"{entry.run_id}/artifacts/model")
    return is_ours and in_run and LOGGED not in entry.tags


def rescue(client: MlflowClient, entry: ModelVersion) -> None:
    """Copy an exposed version's file, unchanged, into a logged model.

    Nothing happens if it is lost or changed already, or if this user may only read.
    """
    run_id = entry.run_id or ""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            if not (file := fetch(client, entry, MODEL_FILE, scratch)):
                return
            require_unchanged(client, entry, file)
            model, text = read_model(file), file.read_text("utf-8")
            results = results_in_run(client, run_id, scratch)
            logged = store_model(client, run_id, model, text=text, results=results)
            if not entry.description:
                said = describe_version(model, client.get_run(run_id).data.metrics, entry.tags)
                client.update_model_version(entry.name, entry.version, said)
            client.set_model_version_tag(entry.name, entry.version, LOGGED, logged.model_id)
        except InputError:
            return
        except MlflowException as error:
            if machine_fault(error) and error.error_code != "PERMISSION_DENIED":
                raise
