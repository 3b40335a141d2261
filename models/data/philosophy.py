"""Which features a point-in-time or a through-the-cycle specification may use."""

from collections.abc import Callable, Collection
from dataclasses import replace

from ...conf.errors import InputError
from ...conf.features import DefaultRate, Feature, MacroChange, Merton
from ...conf.specification import Specification
from .features.computing import names_read
from .features.inputs import Inputs
from .sample import Sample


def _resting_on(
    inputs: Inputs, columns: Collection[str], is_source: Callable[[Feature], bool]
) -> set[str]:
    """Return the features that are a source, or derive from one or from one of the columns."""
    resting = set(columns)
    for name, feature in inputs.features.items():
        # The risk-free rate only discounts the debt: it makes no macro variable of a distance.
        own = feature.model_copy(update={"rate": None}) if isinstance(feature, Merton) else feature
        if is_source(feature) or resting.intersection(names_read(name, own)):
            resting.add(name)
        else:
            resting.discard(name)
    return resting.intersection(inputs.features)


def macro_features(inputs: Inputs) -> set[str]:
    """Return the features that are computed from a macro file or a group's default rate."""
    series = inputs.macro_series
    return _resting_on(inputs, series, lambda form: isinstance(form, MacroChange | DefaultRate))


def distance_features(inputs: Inputs) -> set[str]:
    return _resting_on(inputs, (), lambda form: isinstance(form, Merton))


def within_design(spec: Specification, sample: Sample) -> Sample:
    """Keep only the candidates that a specification's design allows. Naming another is an error."""
    if spec.philosophy is None and spec.distance_to_default is None:
        return sample
    macro, distances = macro_features(sample.inputs), distance_features(sample.inputs)
    named = [*(spec.features or ()), *spec.references()]
    barred: set[str] = set()
    for applies, names, rule in (
        (spec.philosophy == "ttc", macro, "philosophy: ttc refuses macro variables"),
        (spec.distance_to_default is False, distances, "distance_to_default is false"),
    ):
        if applies and (used := [name for name in named if name in names]):
            raise InputError(f"{rule}, but '{used[0]}' is one. Remove it from the specification.")
        barred |= names if applies else set()
    candidates = [name for name in sample.candidates if name not in barred]
    if spec.distance_to_default and not distances.intersection(
        [*(spec.features or candidates), *named]
    ):
        raise InputError(
            "distance_to_default is true, but no feature of the specification is one. Define a "
            "feature with `merton: solved` or `merton: naive`."
        )
    same = tuple(candidates) == sample.candidates
    return sample if same else replace(sample, candidates=tuple(candidates))
