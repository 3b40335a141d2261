"""Features that a file to be scored may hold ready-made, as their history lies outside a row."""

from collections.abc import Collection, Mapping

from ....conf.errors import InputError, suggest
from ....conf.features import DefaultRate, Feature, MacroChange
from ....conf.study import Study
from ..expressions import quoted
from ..outcomes.labelling import outcome_columns
from .inputs import Inputs


def suppliable(features: Mapping[str, Feature]) -> list[str]:
    return [name for name, form in features.items() if isinstance(form, DefaultRate | MacroChange)]


def completed(
    features: Mapping[str, Feature], study: Study, columns: Collection[str], series: Collection[str]
) -> dict[str, Feature]:
    """Check these features, and write the study's outcome into them for the model file."""
    done = dict(features)
    for name in suppliable(features):
        form, what = features[name], f"features.{name}"
        if name in columns or name in series:
            raise InputError(
                f"{what}: a column has the same name, and would be taken for this feature when "
                "scoring. Rename the feature."
            )
        if isinstance(form, MacroChange) and form.macro_change not in series:
            raise InputError(
                f"{what}: no macro file has a series '{form.macro_change}'. "
                + (suggest(form.macro_change, series) or "Add the file under `macro`.")
            )
        if isinstance(form, DefaultRate):
            outcome = form.outcome or study.outcome
            if outcome.kind != "flag":
                raise InputError(f"{what} needs an outcome that is a flag or a default date.")
            # The end of the study's records would hide every later outcome from the stored model.
            outcome = outcome.replace(observed_until=None)
            done[name] = form.replace(outcome=outcome, weight=form.weight or study.data.weight)
    return done


def with_supplied(inputs: Inputs, columns: Collection[str]) -> Inputs:
    """Return the inputs for a file whose columns stand in for features of the same name."""
    given = [name for name in suppliable(inputs.features) if name in columns]
    for name, form in inputs.features.items():
        if isinstance(form, DefaultRate) and form.outcome and name not in given:
            for needed in sorted(set(outcome_columns(form.outcome)) - set(columns)):
                raise InputError(
                    f"The model uses a group's past default rate. Give it in a column '{name}', "
                    f"or score the whole portfolio with its history and the column '{needed}'."
                )
    if not given:
        return inputs
    features = inputs.features | {name: quoted(name) for name in given}
    types = inputs.columns | dict.fromkeys(given, "number")
    return inputs.model_copy(update={"features": features, "columns": types}).narrowed(features)
