"""Check a study's names against its files, and plan the inputs that compute its features."""

import re
from collections.abc import Sequence

import polars as pl

from ....conf.data import Frequency, Join
from ....conf.errors import AcrossFilesError, InputError, suggest
from ....conf.features import Feature, Features
from ....conf.source import NUMBER
from ....conf.study import Study
from ...values.storage import as_text
from ...values.types import column_type, require
from ..columns import PREFIX
from ..expressions import parse, quoted
from ..features.computing import names_read, names_read_now
from ..features.inputs import Inputs, MacroInput
from ..features.supplied import completed
from ..joined.accounts import AnnualInput
from ..joined.macro import MacroTable
from ..outcomes.default_dates import DefaultDates
from ..outcomes.labelling import (
    future_columns,
    outcome_columns,
    states_of,
)
from ..outcomes.states import are_actions
from ..periods.calendar import counted_frequency, to_dates
from ..sample import ranked
from .population import population_columns


def _listed(features: Features) -> dict[str, Feature]:
    return dict(features) if isinstance(features, dict) else {n: quoted(n) for n in features}


def _candidates(table: pl.DataFrame, study: Study, macro: Sequence[MacroTable]) -> Features:
    """Return the study's features, or else every column that has no other role."""
    if study.features is not None:
        return study.features
    roles = {study.data.id, study.data.time, study.data.weight}
    # A rating predicts its own D grade; a mere flag of the state is the same on all other rows.
    states = states_of(study.outcome)
    rated = ~states.unrated(table)
    graded = {name for name in states.columns if table[name].filter(rated).n_unique() > 1}
    roles |= set(outcome_columns(study.outcome)) - graded
    if study.outcome.kind == "rate":
        own = [n for n, dtype in table.schema.items() if dtype.is_numeric() and n not in roles]
        series = [name for entry in macro for name in entry.columns]
        return series + own if study.outcome.is_series else series
    own = [name for name, dtype in table.schema.items() if column_type(dtype) != "date"]
    joined = [name for file in macro if isinstance(file.source, Join) for name in file.columns]
    roles |= {file.source.by for file in macro if isinstance(file.source, Join)}
    return [name for name in own + joined if name not in roles]


def columns_needed(study: Study) -> set[str] | None:
    """Return every name that the study may read from the portfolio file, or None for all."""
    if study.features is None:
        return None
    data = study.data
    names = {data.id, data.time, data.weight, *data.categorical, *outcome_columns(study.outcome)}
    names.update([study.outcome.flag, study.outcome.in_default, study.outcome.withdrawn])
    names.update([*population_columns(study.population), *study.subranges])
    names.update(source.by for source in study.joined)
    names.update(study.capital.columns.values() if study.capital else ())
    names.add(study.outcome.exposure)
    names.update(study.accounts.columns if study.accounts else ())
    for name, feature in _listed(study.features).items():
        names.update(names_read(name, feature))
    for spec in study.specifications.values():
        names.update([*(spec.features or ()), *spec.references()])
    return {name for name in names if name}


def _not_there(what: str, study: Study, remedy: str) -> InputError:
    """Return the error for an unknown name. Of several files, none is blamed alone."""
    if not study.joined:
        return InputError(f"{what}. {remedy}")
    files = (re.split(r"[/\\]", source.path)[-1] for source in (study.data, *study.joined))
    return AcrossFilesError(f"{what} in {' or '.join(files)}. {remedy}")


def _check_features(features: dict[str, Feature], available: list[str], study: Study) -> None:
    future = future_columns(study.outcome)
    known = list(available)
    for name, feature in features.items():
        for read in names_read(name, feature):
            if read not in known:
                what = f"features.{name}: there is no column '{read}'"
                raise _not_there(what, study, suggest(read, known))
            if read in future and read in names_read_now(name, feature):
                raise InputError(
                    f"features.{name} reads '{read}', which defines the outcome: the model would "
                    "see the answer. Remove it from the features. If it is a state on the row's "
                    "own date, such as a rating, define the outcome by outcome.in_default."
                )
        known.append(name)


def _require_roles(table: pl.DataFrame, study: Study, macro: Sequence[MacroTable]) -> None:
    data, accounts = study.data, study.accounts.columns if study.accounts else []
    outcome = outcome_columns(study.outcome)
    roles = {
        "data.id": [data.id],
        "data.time": [data.time],
        "data.weight": [data.weight],
        "data.ordered": [n for n in data.ordered if all(n not in m.columns for m in macro)],
        "data.categorical": [n for n in data.categorical if all(n not in m.columns for m in macro)],
        f"outcome.{study.outcome.definition}": outcome,
        "accounts.columns": accounts,
        "macro.by": [entry.source.by for entry in macro],
    }
    for name in set(outcome) - set(table.columns):
        if set(name) & set("=<>'"):
            # It was meant as a condition, so the fault is in its SQL.
            parse(name, f"outcome.{study.outcome.definition}")
    for key, names in roles.items():
        for name in filter(None, names):
            require(table, name, key)
    if {data.id, data.time, *outcome} & set(accounts):
        raise InputError("accounts.columns: leave out the id, the time and the outcome.")


def _available(table: pl.DataFrame, macro: Sequence[MacroTable]) -> list[str]:
    """Return the columns of all the study's files."""
    available = list(table.columns)
    for entry in macro:
        if twice := sorted(set(entry.columns) & set(available)):
            raise InputError(f"The column '{twice[0]}' stands in two files. Rename one of them.")
        available += entry.columns
    if reserved := [name for name in available if name.startswith(PREFIX)]:
        raise InputError(f"Rename '{reserved[0]}': names starting with {PREFIX} are reserved.")
    return available


def _features(
    table: pl.DataFrame, study: Study, macro: Sequence[MacroTable]
) -> tuple[dict[str, Feature], tuple[str, ...]]:
    """Return all features, with those that only specifications name, and the candidates' names."""
    available = _available(table, macro)
    series = [name for entry in macro for name in entry.columns]
    features = completed(_listed(_candidates(table, study, macro)), study, table.columns, series)
    if study.features is None and any(s.philosophy == "pit" for s in study.specifications.values()):
        features |= _listed(series)
    candidates = tuple(features)
    for label, spec in study.specifications.items():
        for name in [*(spec.features or ()), *spec.references()]:
            if name not in features and name not in available:
                what = f"specifications.{label}: there is no feature or column '{name}'"
                raise _not_there(what, study, suggest(name, [*features, *available]))
            features.setdefault(name, quoted(name))
    _check_features(features, available, study)
    return features, candidates


def _carries_forward(table: pl.DataFrame, study: Study) -> bool:
    data = study.data
    if data.carry_forward is not None or not (study.outcome.in_default and data.id and data.time):
        return bool(data.carry_forward)
    return are_actions(table[data.id], table[data.time], data.frequency or "year")


def _frequency(table: pl.DataFrame, study: Study, of_actions: bool) -> Frequency:
    data = study.data
    if data.time and not table[data.time].count():
        raise InputError(f"data.time: the column '{data.time}' is empty.")
    if data.frequency or not data.time:
        return data.frequency or "year"
    dates, written = to_dates(table[data.time], "year" if NUMBER in data.date_formats else None)
    if of_actions:
        return written or "year"
    return written or counted_frequency(dates, ranked(as_text(table[data.id])) if data.id else None)


def _default_dates(study: Study) -> DefaultDates | None:
    outcome = study.outcome
    if not outcome.default_date or outcome.kind != "flag":
        return None
    return DefaultDates(default_date=outcome.default_date, cure_date=outcome.cure_date)


def plan_inputs(
    table: pl.DataFrame, study: Study, macro: Sequence[MacroTable]
) -> tuple[Inputs, tuple[str, ...]]:
    """Return the recipe for all the study's features, and which of them may be predictors."""
    _require_roles(table, study, macro)
    features, candidates = _features(table, study, macro)
    data, accounts, annual = study.data, study.accounts, None
    if accounts and accounts.columns:
        annual = AnnualInput(columns=accounts.columns, lag_months=accounts.lag_months)
    carry_forward = _carries_forward(table, study)
    inputs = Inputs(
        id=data.id,
        time=data.time,
        frequency=_frequency(table, study, carry_forward),
        columns={
            name: "text" if name in data.categorical else column_type(dtype)
            for name, dtype in table.schema.items()
        },
        features=features,
        macro=[MacroInput.of(entry) for entry in macro],
        annual=annual,
        days_past_due=study.outcome.days_past_due,
        series=study.outcome.is_series,
        states=states_of(study.outcome),
        default_dates=_default_dates(study),
        carry_forward=carry_forward,
    )
    return inputs.narrowed(features).spelt_as_in(table, data, macro), candidates
