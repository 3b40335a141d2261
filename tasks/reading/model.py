"""Load a model from its file or from the registry."""

from pathlib import Path

from ...conf.errors import InputError
from ...models.model import Model
from ..files import about
from ..workspace import Workspace


def read_model(path: Path) -> Model:
    with about(path):
        return Model.from_json(path.read_bytes())


def load_model(model: str | Path, workspace: str | Path | None = None) -> Model:
    """Load a JSON file, or `NAME@champion`, `NAME@candidate` or `NAME@VERSION`."""
    if Path(model).is_file():
        return read_model(Path(model))
    name, _, alias = str(model).rpartition("@")
    if not name:
        raise InputError(f"There is no model file {model}. Give a JSON file or NAME@champion.")
    place = Workspace.at(workspace)
    place.activate()
    # MLflow takes seconds to import, which scoring from a file should not pay.
    from ..tracking.registry import Registry
    from ..tracking.tracker import Tracker

    registry = Registry(Tracker(place))
    return registry.load(registry.require(name, alias))
