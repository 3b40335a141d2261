"""Which features a default-flag specification may use, before and after screening."""

from dataclasses import replace

import polars as pl

from ...conf.errors import InputError, suggest
from ...conf.flag import FlagSpecification
from ..data.features.inputs import Inputs
from ..exhibits import Notice
from ..model.training import Training
from .screening import Screened


def _is_time(name: str, inputs: Inputs) -> bool:
    """Return whether a feature is computed from the time column alone."""
    sources = inputs.narrowed([name])
    return not sources.macro and list(sources.columns) == [inputs.time]


def _barred_times(spec: FlagSpecification, training: Training) -> list[str]:
    decided = {*spec.selection.forced, *spec.selection.excluded}
    names = [name for name in spec.features or training.history.candidates if name not in decided]
    inputs = training.history.inputs
    return [n for n in names if inputs.time in inputs.columns and _is_time(n, inputs)]


def candidate_names(spec: FlagSpecification, training: Training) -> list[str]:
    rules, available = spec.selection, training.history.inputs.features
    for key, names in (("excluded", rules.excluded), ("signs", rules.signs)):
        for name in sorted(set(names) - set(available)):
            raise InputError(
                f"selection.{key}: there is no feature '{name}'. {suggest(name, available)}"
            )
    for name in rules.signs:
        if training.rows[name].dtype == pl.String:
            raise InputError(f"selection.signs: '{name}' holds categories, which have no sign.")
    barred = {*rules.excluded, *_barred_times(spec, training)}
    listed = dict.fromkeys([*(spec.features or training.history.candidates), *rules.forced])
    if names := [name for name in listed if name not in barred]:
        return names
    raise InputError(
        "No feature is left: each is excluded, or is the time column, which is a predictor only "
        "under selection.forced."
    )


def _time_notices(spec: FlagSpecification, training: Training) -> list[Notice]:
    why = "a model cannot have learnt the effect of a period that is still to come"
    barred = [
        Notice(f"'{name}' is left out, as it only tells the time: {why}. To use it, force it.")
        for name in _barred_times(spec, training)
    ]
    return barred + [
        Notice(f"'{name}' is forced in although it only tells the time: {why}.", "amber")
        for name in spec.selection.forced
        if _is_time(name, training.history.inputs)
    ]


def shortlisted(screened: Screened, spec: FlagSpecification, training: Training) -> Screened:
    """Keep the forced variables and those of highest IV, up to `max_variables`."""
    rules = spec.selection
    screened = replace(screened, notices=[*screened.notices, *_time_notices(spec, training)])
    if rules.max_variables is None or rules.method != "none":
        return screened
    free = [name for name in screened.kept if name not in rules.forced]
    surplus = free[rules.max_variables - len(set(rules.forced)) :]
    why = f"not among the {rules.max_variables} of highest IV"
    reason = pl.lit(f"dropped: {why}")
    marked = pl.when(pl.col("Variable").is_in(surplus)).then(reason).otherwise("Screening")
    return replace(
        screened,
        kept=[name for name in screened.kept if name not in surplus],
        table=screened.table.with_columns(Screening=marked),
        notices=[*screened.notices, *screened.lost(dict.fromkeys(surplus, why))],
    )
