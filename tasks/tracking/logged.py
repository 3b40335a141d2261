"""MLflow's logged models. Their files lie outside every run, and outlive it."""

import hashlib
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import LoggedModel
from mlflow.models import Model as Manifest

from ...models.model.model import Model
from ..storage.files import write_text
from .packaging import MODEL_FILE, RESULTS_FILE, write_package
from .tracker import flattened

CONTENT = "model_sha256"


def content_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def tags_of(model: Model) -> dict[str, str]:
    return {
        "specification": model.specification,
        "as_of": str(model.as_of or ""),
        "data": "simulated" if model.simulated else "real",
    }


def store_model(
    client: MlflowClient,
    run_id: str,
    model: Model,
    *,
    text: str | None = None,
    name: str | None = None,
    params: Mapping[str, Any] | None = None,
    results: Path | None = None,
    bundled: bool = True,
    experiment: str | None = None,
) -> LoggedModel:
    """Log a run's model. `text` is its file, where that must stay as it was written.

    It is listed in the run's experiment, unless the id of another is given.
    """
    text = text or model.to_json()
    facts = {"model": model.family, "horizon_months": str(model.horizon_months)}
    logged = client.create_logged_model(
        experiment or client.get_run(run_id).info.experiment_id,
        re.sub(r"""[/:.%"']""", "-", name or model.specification),  # MLflow refuses these.
        source_run_id=run_id,
        tags=tags_of(model) | {CONTENT: content_of(text)},
        params=facts | flattened(params or {}),
    )
    manifest = Manifest(logged.artifact_location, run_id, model_id=logged.model_id)
    with tempfile.TemporaryDirectory() as scratch:
        write_text(Path(scratch, MODEL_FILE), text)
        if results:
            shutil.copyfile(results, Path(scratch, RESULTS_FILE))
        write_package(Path(scratch), model, manifest, bundled)
        client.log_model_artifacts(logged.model_id, scratch)
    return client.finalize_logged_model(logged.model_id, "READY")


def store_results(client: MlflowClient, model_id: str, results: Path) -> None:
    """Store validation results in place of those that the model was logged with."""
    with tempfile.TemporaryDirectory() as scratch:
        (copy := Path(scratch, RESULTS_FILE)).parent.mkdir()
        shutil.copyfile(results, copy)
        client.log_model_artifacts(model_id, scratch)
