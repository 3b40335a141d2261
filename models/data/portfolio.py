"""Check a file against a study and build the sample to fit on."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from ...conf.data import Frequency, Join
from ...conf.errors import AcrossFilesError, InputError, RowError, suggest
from ...conf.features import Feature
from ...conf.source import NUMBER
from ...conf.study import Study
from ..values.spellings import sort_key
from ..values.storage import as_text
from ..values.types import as_type, column_type, require
from .accounts import AnnualInput
from .arrears import add_arrears_outcome
from .columns import EXCLUDED, ID, OBLIGOR, PREFIX, TIME, WEIGHT, Y, exclude
from .default_rates import add_rates, rate_sample
from .expressions import parse, quoted
from .features import names_read, names_read_now
from .inputs import Inputs, MacroInput
from .joins import with_roles_joined
from .macro import MacroTable
from .outcomes import (
    add_outcome,
    future_columns,
    outcome_columns,
    stated_end,
    states_of,
    with_columns_first,
)
from .periods import MONTHS, counted_frequency, to_dates
from .population import apply_population, population_columns
from .rated import risk_weight_columns
from .sample import Sample, add_inputs, features_only, index_rows, ranked
from .states import ACTION, are_actions, carried_forward, last_period_end
from .supplied import completed


def _candidates(
    table: pl.DataFrame, study: Study, macro: Sequence[MacroTable] = ()
) -> dict[str, Feature]:
    if isinstance(study.features, dict):
        return dict(study.features)
    if study.features is not None:
        return {name: quoted(name) for name in study.features}
    roles = {study.data.id, study.data.time, study.data.weight}
    # A rating predicts its own D grade; a mere flag of the state is the same on all other rows.
    states = states_of(study.outcome)
    rated = ~states.unrated(table)
    graded = {name for name in states.columns if table[name].filter(rated).n_unique() > 1}
    roles |= set(outcome_columns(study.outcome)) - graded
    if study.outcome.kind == "rate":
        own = [n for n, dtype in table.schema.items() if dtype.is_numeric() and n not in roles]
        series = [name for entry in macro for name in entry.columns]
        return {name: quoted(name) for name in series + own * study.outcome.is_series}
    own = [name for name, dtype in table.schema.items() if column_type(dtype) != "date"]
    joined = [name for file in macro if isinstance(file.source, Join) for name in file.columns]
    roles |= {file.source.by for file in macro if isinstance(file.source, Join)}
    return {name: quoted(name) for name in own + joined if name not in roles}


def columns_needed(study: Study) -> set[str] | None:
    """Every name that the study may read from the portfolio file; None if it takes them all."""
    if study.features is None:
        return None
    data = study.data
    names = {data.id, data.time, data.weight, *data.categorical, *outcome_columns(study.outcome)}
    names.update([study.outcome.flag, study.outcome.in_default, study.outcome.withdrawn])
    names.update(population_columns(study.population))
    names.update(source.by for source in study.joined)
    names.update(study.capital.columns.values() if study.capital else ())
    names.update(study.accounts.columns if study.accounts else ())
    for name, feature in _candidates(pl.DataFrame(), study).items():
        names.update(names_read(name, feature))
    for spec in study.specifications.values():
        names.update([*(spec.features or ()), *spec.references()])
    return {name for name in names if name}


def _not_there(what: str, study: Study, remedy: str) -> InputError:
    """With several files, none of them alone is to blame for a name that all lack."""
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
    """The columns of all the study's files."""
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
    """The candidates, then whatever else a specification names; and the candidates' names."""
    available = _available(table, macro)
    series = [name for entry in macro for name in entry.columns]
    features = completed(_candidates(table, study, macro), study, table.columns, series)
    if study.features is None and any(s.philosophy == "pit" for s in study.specifications.values()):
        features |= {name: quoted(name) for name in series}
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
    return written or counted_frequency(
        dates, ranked(as_text(table[data.id])).cast(pl.Int64) if data.id else None
    )


def plan_inputs(
    table: pl.DataFrame, study: Study, macro: Sequence[MacroTable]
) -> tuple[Inputs, tuple[str, ...]]:
    """The recipe for all the study's features, and which of them may be predictors."""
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
        carry_forward=carry_forward,
    )
    return inputs.narrowed(features).spelt_as_in(table, data, macro), candidates


def _weights(table: pl.DataFrame, column: str | None) -> pl.Series:
    if column is None:
        return pl.Series(np.ones(table.height))
    weights = as_type(table[column], "number")
    wrong = ((weights < 0) | weights.is_infinite()).arg_true()
    if len(wrong):
        raise RowError(
            f"data.weight: '{column}' holds {weights[wrong[0]]} in",
            wrong[0],
            ". Weights must be finite and not negative.",
        )
    return weights


def _in_canonical_order(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """Sort by content, so that no random draw depends on the order of the file.

    Eligible rows come first and in time order: a training window is then a slice, not a copy.
    The frame is sorted in place, a column at a time, so that it is never held twice.
    """
    keys = [
        name for name in (TIME, OBLIGOR if ID in rows.columns else None) if name in rows.columns
    ]
    if OBLIGOR not in keys or rows.select(keys).hash_rows().n_unique() < rows.height:
        keys += [Y, WEIGHT, *sorted(inputs.features)]
    content = (sort_key(rows[key]) if rows[key].dtype == pl.String else key for key in keys)
    order = rows.select(pl.arg_sort_by([pl.col(EXCLUDED).is_not_null(), *content])).to_series()
    for position in range(rows.width):
        rows.replace_column(position, rows.to_series(position).gather(order))
    if ID not in rows.columns:
        rows = rows.with_columns(pl.int_range(pl.len(), dtype=pl.UInt32).alias(OBLIGOR))
    return rows


def _population(
    table: pl.DataFrame, study: Study, inputs: Inputs, macro: Sequence[MacroTable]
) -> pl.DataFrame:
    """Every row with its keys and weight, marked if it is not part of the population."""
    rows = index_rows(table, inputs).with_columns(
        _weights(table, study.data.weight).alias(WEIGHT),
        pl.lit(None, pl.String).alias(EXCLUDED),
        *risk_weight_columns(table, study.capital),
        *(as_text(table[name]) for name in study.data.categorical if name in table.columns),
    )
    for column, reason in ((ID, "id missing"), (TIME, "time missing")):
        if column in rows.columns:
            rows = exclude(rows, pl.col(column).is_null(), reason)
    rows = exclude(rows, pl.col(WEIGHT).fill_null(0) == 0, "weight missing or zero")
    future = [] if study.outcome.in_default else outcome_columns(study.outcome)
    return apply_population(rows, study.population, inputs, macro, future)


def build_sample(
    table: pl.DataFrame,
    study: Study,
    macro: Sequence[MacroTable] = (),
    horizon: int | None = None,
    spent: Collection[str] = (),
    spelt_like: Inputs | None = None,
) -> Sample:
    """Features and outcomes for one horizon (the study's by default). No row is dropped.

    The `spent` columns may be taken out of the caller's table, to free their memory. A model that
    was fitted on another file needs the categories `spelt_like` its own inputs.
    """
    study = study.model_copy(update={"outcome": with_columns_first(study.outcome, table.columns)})
    table, macro = with_roles_joined(table, macro, future_columns(study.outcome))
    inputs, candidates = plan_inputs(table, study, macro)
    inputs = inputs.spelt_like(spelt_like) if spelt_like else inputs
    if not (inputs.carry_forward and inputs.id and inputs.time):
        return _sample(table, study, macro, horizon, inputs, candidates, spent)
    frequency = inputs.frequency
    until = last_period_end(table[inputs.time], frequency, stated_end(study.outcome, frequency))
    carried = carried_forward(table, inputs.id, inputs.time, frequency, inputs.states, until)
    try:
        return _sample(carried.drop(ACTION), study, macro, horizon, inputs, candidates)
    except RowError as error:
        raise error.renumbered(carried[ACTION] + 1) from None


def _sample(
    table: pl.DataFrame,
    study: Study,
    macro: Sequence[MacroTable],
    horizon: int | None,
    inputs: Inputs,
    candidates: tuple[str, ...],
    spent: Collection[str] = (),
) -> Sample:
    rows = _population(table, study, inputs, macro)
    outcome, frequency = study.outcome, inputs.frequency
    horizon = horizon or outcome.horizon_months
    if outcome.is_series:
        rows, records = add_rates(rows, outcome, frequency)
        return rate_sample(rows, records, study, inputs, macro, candidates, horizon)
    if outcome.aggregate:
        rows, records = add_outcome(rows, outcome, horizon, frequency)
        return rate_sample(rows, records, study, inputs, macro, candidates, horizon)
    if outcome.kind == "arrears":
        # The outcome follows from each period's worst row, which `add_inputs` picks.
        horizon = horizon or MONTHS[frequency]
        rows, counts = add_inputs(rows, inputs, macro)
        rows, records = add_arrears_outcome(rows, outcome, horizon, frequency)
    else:
        rows, records = add_outcome(rows, outcome, horizon, frequency)
        rows, counts = add_inputs(rows, inputs, macro)
    rows = features_only(rows, inputs)
    for name in spent:
        table.drop_in_place(name)
    rows = _in_canonical_order(rows, inputs)
    return Sample(rows, inputs, tuple(macro), counts, candidates, horizon, records=records)
