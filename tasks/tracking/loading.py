"""Load a model by its file's path or its registered name."""

from pathlib import Path
from typing import TYPE_CHECKING

from ...conf.errors import InputError
from ...models.export.results import Results
from ...models.model.model import Model
from ..export.results import SUFFIX, read_results
from ..reading.model import read_model
from ..storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion

    from .registry import Registry


def open_registry(workspace: str | Path | None) -> "Registry":
    """Activate a workspace, and return its registry."""
    place = Workspace.at(workspace)
    place.activate()
    # MLflow reads its settings as it is imported, which scoring from a file should not wait for.
    from .registry import Registry
    from .tracker import Tracker

    return Registry(Tracker(place))


def _registered(model: str, workspace: str | Path | None) -> tuple["Registry", "ModelVersion"]:
    name, _, alias = model.rpartition("@")
    if not name:
        raise InputError(f"There is no model file {model}. Give a JSON file or NAME@champion.")
    registry = open_registry(workspace)
    return registry, registry.require(name, alias)


def load_model(model: str | Path, workspace: str | Path | None = None) -> Model:
    """Load a JSON file, or `NAME@champion`, `NAME@candidate` or `NAME@VERSION`."""
    if Path(model).is_file():
        return read_model(Path(model))
    registry, version = _registered(str(model), workspace)
    return registry.load(version)


def pinned(model: str, workspace: str | Path | None = None) -> str:
    """Return a registered name with its version's number in place of an alias, which may move."""
    _, version = _registered(model, workspace)
    return f"{version.name}@{version.version}"


def load_with_results(
    model: str | Path, workspace: str | Path | None = None
) -> tuple[Model, Results | None]:
    """Load a model, and its validation results from beside its file or from MLflow."""
    if Path(model).is_file():
        loaded = read_model(Path(model))
        return loaded, read_results(Path(model).with_suffix(SUFFIX), loaded)
    registry, version = _registered(str(model), workspace)
    loaded = registry.load(version)
    return loaded, registry.results(version, loaded)
