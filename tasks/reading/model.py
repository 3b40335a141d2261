"""Load a model from its file or from the registry."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from ...conf.errors import InputError
from ...models.data.expressions import quoted
from ...models.data.features import names_read
from ...models.model.model import Model
from ...models.preparation.raw import Dummies
from ..export.results import SUFFIX, Results, read_results
from ..files import about
from ..workspace import Workspace

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion

    from ..tracking.registry import Registry


def _check_names(model: Model) -> None:
    """Each part of a file may be sound while one reads a name that no other defines."""
    inputs = model.inputs
    known = {*inputs.columns, *(name for entry in inputs.macro for name in entry.columns)}
    undefined = [name for name in model.predictor.features if name not in inputs.features]
    if inputs.days_past_due and inputs.days_past_due not in inputs.columns:
        undefined.append(inputs.days_past_due)
    for name, feature in inputs.features.items():
        undefined += [read for read in names_read(name, feature) if read not in known]
        known.add(name)
    if undefined:
        raise InputError(
            f"The model file is damaged. It uses '{undefined[0]}' without defining it."
        )


def _check_types(model: Model) -> None:
    inputs = model.inputs
    for variable in getattr(getattr(model.predictor, "encoding", None), "variables", ()):
        name = variable.name
        if name in inputs.columns and inputs.features[name] in (name, quoted(name)):
            for_text = (
                isinstance(variable, Dummies) or getattr(variable, "groups", None) is not None
            )
            if for_text != (inputs.columns[name] == "text"):
                raise InputError(f"The model file is damaged. '{name}' is both text and a number.")


def read_model(path: Path) -> Model:
    with about(path):
        try:
            model = Model.from_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}.") from None
        _check_names(model)
        _check_types(model)
        return model


def _registered(model: str, workspace: str | Path | None) -> tuple["Registry", "ModelVersion"]:
    name, _, alias = model.rpartition("@")
    if not name:
        raise InputError(f"There is no model file {model}. Give a JSON file or NAME@champion.")
    place = Workspace.at(workspace)
    place.activate()
    # MLflow takes seconds to import, which scoring from a file should not pay.
    from ..tracking.registry import Registry
    from ..tracking.tracker import Tracker

    registry = Registry(Tracker(place))
    return registry, registry.require(name, alias)


def load_model(model: str | Path, workspace: str | Path | None = None) -> Model:
    """Load a JSON file, or `NAME@champion`, `NAME@candidate` or `NAME@VERSION`."""
    if Path(model).is_file():
        return read_model(Path(model))
    registry, version = _registered(str(model), workspace)
    return registry.load(version)


def load_with_results(
    model: str | Path, workspace: str | Path | None = None
) -> tuple[Model, Results | None]:
    """A model, and its validation results from beside its file or from its MLflow run."""
    if Path(model).is_file():
        loaded = read_model(Path(model))
        return loaded, read_results(Path(model).with_suffix(SUFFIX), loaded)
    registry, version = _registered(str(model), workspace)
    loaded, client, run_id = registry.load(version), registry.client, version.run_id or ""
    with tempfile.TemporaryDirectory() as scratch:
        for artifact in client.list_artifacts(run_id):
            if artifact.path.endswith(SUFFIX):
                path = Path(client.download_artifacts(run_id, artifact.path, scratch))
                return loaded, read_results(path, loaded)
    return loaded, Results(client.get_run(run_id).data.metrics)
