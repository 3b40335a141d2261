"""Models as MLflow artifacts and as versions in the registry."""

import tempfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import mlflow.pyfunc
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from ...conf.errors import InputError, RunError, suggest
from ...models.model.model import Model
from ..faults import machine_fault
from ..files import write_text
from ..reading.model import read_model
from . import pyfunc
from .tracker import Tracker

CHAMPION, CANDIDATE = "champion", "candidate"
_ATTEMPTS = 3
_FILE = "model/data/model.json"
# obligor itself is not named: it is installed from its source, not from an index.
_REQUIREMENTS = ("numpy", "scipy", "pandas", "polars", "pydantic", "sqlglot")


class Registry:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.client = tracker.client

    def log_model(self, run_id: str, model: Model) -> None:
        """Store a model under the run's `model` artifact, as a pyfunc."""
        with tempfile.TemporaryDirectory() as scratch:
            mlflow.pyfunc.save_model(
                str(Path(scratch, "model")),
                loader_module=pyfunc.__name__,
                data_path=str(write_text(Path(scratch, "model.json"), model.to_json())),
                pip_requirements=[f"{name}=={version(name)}" for name in _REQUIREMENTS],
            )
            self.client.log_artifacts(run_id, str(Path(scratch, "model")), "model")

    def _registered(self, name: str) -> RegisteredModel | None:
        try:
            return self.client.get_registered_model(name)
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise

    def find(self, name: str, alias: str) -> ModelVersion | None:
        """The version with an alias or a number."""
        registered = self._registered(name)
        if registered is None or not (alias in registered.aliases or alias.isdigit()):
            return None
        try:
            return self.client.get_model_version(name, str(registered.aliases.get(alias, alias)))
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise

    def require(self, name: str, alias: str) -> ModelVersion:
        if version := self.find(name, alias):
            return version
        if registered := self._registered(name):
            known = ", ".join(f"{key} (version {v})" for key, v in registered.aliases.items())
            raise InputError(f"The model '{name}' has no version '{alias}'. It has: {known}.")
        names = [registered.name for registered in self.client.search_registered_models()]
        raise InputError(
            f"No model '{name}' is registered in {self.tracker.workspace.root}. "
            + (suggest(name, names) or "Run `obligor develop`, or give --workspace.")
        )

    def tagged(self, name: str, key: str, digest: str) -> ModelVersion | None:
        """The earliest version whose tag holds this hash."""
        versions = self.client.search_model_versions(f"name = '{name}' and tags.{key} = '{digest}'")
        return min(versions, key=lambda version: int(version.version), default=None)

    def settle(self, name: str, version: str) -> None:
        """Give a version the aliases that a kill during its registration has cost it."""
        with self.tracker.workspace.lock("registry"):
            if "promoted_at" not in self.require(name, version).tags:
                self._settle(name, version)

    def _settle(self, name: str, version: str) -> None:
        champion, candidate = (self.find(name, alias) for alias in (CHAMPION, CANDIDATE))
        if all(int(other.version) < int(version) for other in (champion, candidate) if other):
            self.client.set_registered_model_alias(name, CANDIDATE, version)
        if champion is None:
            self.client.set_registered_model_alias(name, CHAMPION, version)

    def load(self, entry: ModelVersion) -> Model:
        with tempfile.TemporaryDirectory() as scratch:
            return read_model(
                Path(self.client.download_artifacts(entry.run_id or "", _FILE, scratch))
            )

    def _add_version(
        self, name: str, source: str, run_id: str, tags: dict[str, str]
    ) -> ModelVersion:
        """MLflow does not repeat this request, since a lost answer would register it twice."""
        for _ in range(_ATTEMPTS - 1):
            try:
                return self.client.create_model_version(name, source, run_id, tags)
            except MlflowException as error:
                if not machine_fault(error):
                    raise
            # This one is repeated until the server is back.
            for added in self.client.search_model_versions(f"run_id = '{run_id}'"):
                if added.name == name:
                    return added
        return self.client.create_model_version(name, source, run_id, tags)

    def register(self, name: str, run_id: str, model: Model, tags: Mapping[str, str]) -> str:
        """Add a run's model as the candidate, and as the champion if there is none."""
        if not model.converged:
            raise RunError(f"'{model.specification}' did not converge and cannot be registered.")
        source = f"{self.client.get_run(run_id).info.artifact_uri}/model"
        described = {
            "specification": model.specification,
            "as_of": str(model.as_of or ""),
            "data": "simulated" if model.simulated else "real",
        }
        with self.tracker.workspace.lock("registry"):
            if self._registered(name) is None:
                self.client.create_registered_model(name)
            added = self._add_version(name, source, run_id, described | dict(tags))
            self._settle(name, str(added.version))
        return str(added.version)
