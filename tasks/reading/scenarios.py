"""Find and read the scenarios that a study is projected along."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from ...conf.data import Macro
from ...conf.errors import InputError, suggest
from ...conf.projection import Scenario
from ...conf.section import explain
from ...conf.study import Study
from ...models.checks.findings import DataFinding
from ...models.data.features.inputs import Inputs
from ...models.data.joined.macro import MacroTable
from ...models.data.periods.reading import Spelling
from ...models.data.roles.keys import guess_time
from ...models.data.sample import Sample
from ...models.families.rate.forecasts import rate_predictor
from ...models.model.model import Model
from ...models.projection.scenarios import ScenarioMonths
from ...models.projection.units import is_in_percent, scale_breaks
from ...models.values.spellings import category_key
from ..storage.files import about
from .joined import read_macro
from .portfolio import Portfolio
from .selection import HISTORY, ScenarioSeries
from .study import located
from .table import read_table
from .wide import wide_columns

_SCENARIO_COLUMN = r"(?i)s[cz]enario|^(case|path|pathway)$"


def _scenarios_in(name: str, scenario: Scenario, study: Study) -> dict[str, Scenario]:
    """Return the scenario of this name in a file that holds several, or else all of them."""
    table = read_table(_source(scenario, study))
    titled = (v for v in table if v.dtype == pl.String and re.search(_SCENARIO_COLUMN, v.name))
    column = next((values for values in titled if values.drop_nulls().n_unique() > 1), None)
    if column is None:
        return {name: scenario}
    held = column.drop_nulls().unique(maintain_order=True)
    held = held.filter(~held.str.contains(HISTORY)).to_list()
    each = {v: scenario.replace(where=scenario.where | {column.name: v}) for v in held}
    if own := [v for v in held if len(held) == 1 or category_key(v) == category_key(name)]:
        return {name: each[own[0]]}
    if scenario.weight is not None:
        raise InputError(
            f"'{name}' is none of the scenarios in {Path(scenario.path).name}. Name it after one, "
            f"or add `where: {{{column.name}: {held[0]}}}` beside its path. {suggest('', held)}"
        )
    return each


@dataclass(frozen=True)
class Request:
    """What a command or a form asks for, over and above the study's `projection`."""

    scenarios: Sequence[str]
    weights: Sequence[float]
    settings: dict[str, Any]
    """Keys of `projection`; None or empty leaves the study's."""

    def _scenarios(self, study: Study, folders: Sequence[Path]) -> dict[str, Any]:
        given = study.projection.scenarios
        if self.scenarios:
            given = {Path(path).stem: Scenario(path=path) for path in self.scenarios}
            if len(given) < len(self.scenarios):
                raise InputError(
                    "Scenarios are named after their files, so give each its own name."
                )
        if not given:
            raise InputError(
                "There are no scenarios. List them under projection.scenarios in the study, or "
                "give each file as --scenario, with its --weight."
            )
        files = [_scenarios_in(name, located(s, *folders), study) for name, s in given.items()]
        given = {name: scenario for held in files for name, scenario in held.items()}
        if len(given) < sum(map(len, files)):
            raise InputError("Two files hold scenarios of the same name. Choose one with `where`.")
        if self.weights and len(self.weights) != len(given):
            counts = f"There are {len(given)} scenarios but {len(self.weights)} weights"
            raise InputError(f"{counts}. Give one for each of {', '.join(given)}.")
        weights = self.weights or [scenario.weight for scenario in given.values()]
        return {
            name: dict(scenario) | {"weight": weight}
            for (name, scenario), weight in zip(given.items(), weights, strict=True)
        }

    def applied(self, study: Study, reference: str, data_dir: str | Path | None) -> Study:
        """Return the study with these settings, and the absolute paths of the files they name."""
        if study.outcome.kind != "rate":
            raise InputError(
                f"'{study.name}' models obligors, and scenarios need a study of a default rate "
                "(outcome.rate, outcome.defaults or outcome.aggregate). Project that study, with "
                f"--obligor-model {study.name}@champion for these grades."
            )
        changes = {key: value for key, value in self.settings.items() if value not in (None, "")}
        home = Path(reference).parent if Path(reference).is_file() else Path()
        folders = [Path(data_dir), home] if data_dir else [home]
        changes["scenarios"] = self._scenarios(study, folders)
        try:
            settings = study.projection.replace(**changes)
        except ValidationError as error:
            raise InputError(explain(error)) from None
        obligors = settings.obligor_model
        if obligors and (home / obligors).is_file():
            obligors = str((home / obligors).resolve())
        if settings.obligors and not obligors:
            raise InputError("The obligors need a model to score them: add --obligor-model.")
        book = settings.obligors and located(settings.obligors, *folders)
        settings = settings.replace(obligor_model=obligors, obligors=book)
        if provisions := study.provisions:
            if not book:
                raise InputError(
                    "provisions needs each obligor's curves: set projection.obligor_model and "
                    "projection.obligors, or give --obligor-model and --obligors."
                )
            provisions = provisions.replace(
                facilities=located(provisions.facilities, *folders),
                balances=provisions.balances and located(provisions.balances, *folders),
                previous=provisions.previous and str((home / provisions.previous).resolve()),
            )
        return study.replace(projection=settings, provisions=provisions)


def history(portfolio: Portfolio) -> Sample:
    """Return the sample at the study's own horizon, where a specification has it."""
    horizon = portfolio.study.outcome.horizon_months
    return min(portfolio.samples.values(), key=lambda sample: sample.horizon != horizon)


def _series(scenario: Scenario, time: str) -> ScenarioSeries:
    return ScenarioSeries(**scenario.model_dump(exclude={"weight", "time"}), time=time)


def _time_column(scenario: Scenario, study: Study) -> str:
    usual = [time for source in (*study.macro, study.data) if (time := source.time)]
    table = read_table(_series(scenario, usual[0]), names=usual)
    column = next((name for name in usual if name in table.columns), None)
    across = usual[0] if wide_columns(table.columns) else None
    if column := column or across or guess_time(table, scenario.date_formats):
        return column
    with about(scenario.path):
        raise InputError(
            f"there is no column '{usual[0]}' to date the scenario. Rename its date column, or "
            f"name it as the scenario's time. {suggest('', table.columns)}"
        )


def _spelling(time: str, inputs: Inputs) -> Spelling:
    """Return the spelling of the model's file that a scenario continues, and likely shares."""
    alike = (Spelling.of(entry.source) for entry in inputs.macro if entry.source.time == time)
    return next(alike, inputs.spelling)


def _read(source: Macro, inputs: Inputs, guesses: list[str]) -> MacroTable:
    return read_macro(source, inputs.types, guesses, _spelling(source.time, inputs))


def _source(scenario: Scenario, study: Study) -> Macro:
    return _series(scenario, scenario.time or _time_column(scenario, study))


def read_scenarios(study: Study, inputs: Inputs, guesses: list[str]) -> dict[str, MacroTable]:
    """Read each scenario, matching the model's columns whatever their spaces and letter case."""
    scenarios = study.projection.scenarios
    tables = {name: _read(_source(s, study), inputs, guesses) for name, s in scenarios.items()}
    ScenarioMonths.of(tables)
    return tables


def _with_signs(source: Macro, inputs: Inputs) -> dict[str, pl.Series]:
    """Return, in percent, the series that a file writes with percent signs and no stated unit."""
    table = _read(source, inputs, [])
    every = [*table.columns, *filter(None, [table.source.value])]
    again = _read(source.replace(percent=every), inputs, []).frame
    return {c: again[c] for c in table.columns if not again[c].equals(table.frame[c])}


def _in_unit_of_history(
    table: MacroTable,
    signed: Mapping[str, pl.Series],
    past: Mapping[str, pl.Series],
    signed_past: Mapping[str, pl.Series],
    guesses: list[str],
) -> MacroTable:
    """Settle the series that have percent signs in only one of a scenario and its history."""
    for name in (c for c in table.columns if c in past and (c in signed) != (c in signed_past)):
        own = table.frame[name]
        plain, known = (past[name], signed[name]) if name in signed else (own, signed_past[name])
        sides = ("here", "in its history") if name in signed else ("in its history", "here")
        seen = f"{table.source.path}: '{name}' has percent signs {sides[0]}, and none {sides[1]}"
        remedy = "Write both files alike"
        in_percent = is_in_percent(plain.to_numpy(), known.to_numpy())
        if in_percent is None:
            raise InputError(f"{seen}, where it may be in percent or a fraction. {remedy}.")
        if in_percent:
            own = known if name in signed else own / 100
            table = replace(table, frame=table.frame.with_columns(own))
        unit = "be in percent" if in_percent else "be a fraction"
        guesses.append(f"{seen}, where it is taken to {unit}. {remedy} to overrule that.")
    return table


@dataclass(frozen=True, eq=False)
class CheckedScenarios:
    tables: dict[str, MacroTable]
    guesses: list[str]
    findings: list[DataFinding]


def checked_scenarios(study: Study, portfolio: Portfolio, model: Model | None) -> CheckedScenarios:
    """Read the scenarios in their history's units, and check the series that the model reads.

    Without a model, those are all the series that the study offers.
    """
    sample, guesses = history(portfolio), []
    inputs = model.inputs.narrowed(rate_predictor(model).macro_features) if model else sample.inputs
    tables = read_scenarios(study, sample.inputs, guesses)
    past = {c: t.frame[c] for t in sample.macro for c in t.columns if c in inputs.types}
    signed_past = {c: v for s in study.macro for c, v in _with_signs(s, sample.inputs).items()}
    for name, scenario in study.projection.scenarios.items():
        signed = _with_signs(_source(scenario, study), sample.inputs)
        tables[name] = _in_unit_of_history(tables[name], signed, past, signed_past, guesses)
    return CheckedScenarios(tables, guesses, list(scale_breaks(sample.macro, tables, inputs.types)))
