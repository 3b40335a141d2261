"""Read a model file, and check that it is whole."""

from pathlib import Path

from ...conf.errors import InputError
from ...models.data.expressions import quoted
from ...models.data.features.computing import names_read
from ...models.model.checksum import verify
from ...models.model.model import Model
from ...models.preparation.raw import Dummies
from ..storage.files import about


def _check_names(model: Model) -> None:
    """Refuse a model file in which one part reads a name that no other defines."""
    inputs = model.inputs
    known = set(inputs.types)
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
            text = path.read_bytes()
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}.") from None
        model = Model.from_json(text)
        _check_names(model)
        _check_types(model)
        verify(text)  # Last, as the others can say what is wrong.
        return model
