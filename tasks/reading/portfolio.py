"""Load a study's files into samples, once in each process."""

import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from ...conf.data import Frequency, Join, Macro
from ...conf.source import how_to_set
from ...conf.study import Study
from ...models.data.expressions import quoted
from ...models.data.inputs import Inputs
from ...models.data.joins import obligor_table, unmatched_ids
from ...models.data.macro import MacroTable, macro_table
from ...models.data.outcomes import outcome_columns
from ...models.data.period_reading import Spelling, refuse_fiscal_years
from ...models.data.periods import to_dates
from ...models.data.population import population_columns
from ...models.data.portfolio import build_sample, columns_needed
from ...models.data.sample import Sample
from ...models.data.states import columns_of, worded_columns
from ...models.model.family import family_of
from ...models.model.splitting import Holdout, split_sample
from ...models.values.storage import as_text
from ...models.values.types import ColumnType, column_type
from ..files import about
from .table import Reading, file_state, fingerprint, read_with_notes

_WITHDRAWN = ("NR", "WR", "WD", "WITHDRAWN", "NOT RATED", "UNRATED")


@dataclass(frozen=True, eq=False)
class Portfolio:
    study: Study
    samples: dict[str, Sample]
    """By specification. Those with the same horizon and population share one object."""
    fingerprints: dict[str, str]
    """The SHA-256 of each file by name, the portfolio first."""
    notes: list[str] = field(default_factory=list)
    """How the portfolio file was read."""
    guesses: list[str] = field(default_factory=list)
    """What was inferred about any file's periods, with the key that overrules it."""
    columns: dict[str, ColumnType] = field(default_factory=dict)
    """Those of the portfolio file that were read."""
    holdouts: dict[Sample, Holdout] = field(default_factory=dict)
    """The splits made so far. A refit supplies its own."""

    def holdout(self, name: str) -> Holdout:
        """A specification's split. Sharing it shares the draws, folds and bins made from it."""
        sample = self.samples[name]
        if sample not in self.holdouts:
            with about(self.study.data.path):
                self.holdouts[sample] = split_sample(sample, self.study)
        return self.holdouts[sample]


def _steps_guess(periods: pl.Series, frequency: Frequency) -> list[str]:
    """Dates do not show the length of their period, which lags and horizons count in."""
    if to_dates(periods.drop_nulls().head(1), frequency)[1]:
        return []
    return [
        f"The dates in '{periods.name}' are taken to be a {frequency} apart. The key `frequency` "
        "overrules that."
    ]


def read_macro(
    source: Macro, names: Collection[str], guesses: list[str], fitted: Spelling | None = None
) -> MacroTable:
    """Adds what it infers to `guesses`. `fitted` is how a model's own such file was read."""
    types: dict[str, ColumnType] = {n: "text" for n in (source.by, source.series) if n}
    habit = (fitted, source.frequency or "year") if fitted else None
    reading = read_with_notes(
        source, types, [source.time], None, [*names, *filter(None, [source.value])], habit
    )
    name, spelling = Path(source.path).name, reading.periods.spelling(source.time)
    with about(source.path, reading.rows):
        # A model file remembers the macro file's name and spelling, but not its folder.
        table = macro_table(reading.table, source.replace(path=name, **dict(spelling)), names)
    steps = [] if source.frequency else _steps_guess(reading.table[source.time], table.frequency)
    if table.source.series and not source.series:
        steps = [
            f"It is read in long form, with the series in '{table.source.series}'. The keys "
            "`series` and `value` overrule that.",
            *steps,
        ]
    guesses += [f"{name}: {guess}" for guess in (*reading.periods.guesses, *steps)]
    return table


def read_joined(
    source: Join,
    names: Collection[str] | None,
    types: Mapping[str, ColumnType],
    guesses: list[str],
    dates: Collection[str] = (),
    fitted: Spelling | None = None,
) -> MacroTable:
    """A second obligor file: the columns in `names` that it has, or with None all of them."""
    keys: dict[str, ColumnType] = {n: "text" for n in (source.id or source.by, source.series) if n}
    periods = [source.time] if source.time else list(dates)
    only = None if names is None else [*names, *filter(None, [source.value])]
    habit = (fitted, source.frequency or "year") if fitted else None
    reading = read_with_notes(source, {**types, **keys}, periods, only, fitted=habit)
    name, spelling = Path(source.path).name, reading.periods.spelling(source.time)
    with about(source.path, reading.rows):
        as_read = source.replace(path=name, **dict(spelling))
        table = obligor_table(reading.table, as_read, names or (), dates)
    said = reading.periods.guesses
    if source.time and not source.frequency:
        said += _steps_guess(reading.table[source.time], table.frequency)
    guesses += [f"{name}: {guess}" for guess in said]
    return table


def _second_file(
    source: Join, study: Study, table: pl.DataFrame, absent: set[str] | None, guesses: list[str]
) -> MacroTable:
    """Of a column that both files have, the portfolio's is read."""
    types: dict[str, ColumnType] = dict.fromkeys(study.data.categorical, "text")
    dates = [name for name in study.outcome.date_columns if name not in table.columns]
    file = read_joined(source, absent, types, guesses, dates)
    file = replace(file, columns=[name for name in file.columns if name not in table.columns])
    name, said = file.source.path, []
    with about(study.data.path):
        if unmatched := unmatched_ids(table, file):
            said.append(f"It has no '{source.by}' for {unmatched:,} of {table.height:,} rows.")
    if study.data.time and set(file.columns) - set(outcome_columns(study.outcome)):
        if not source.time:
            said.append("Its values are taken to be known in all periods. If not, set `time`.")
        elif not source.lag_months:
            said.append("Its values are taken to be known on their own date (`lag_months`).")
    guesses += [f"{name}: {' '.join(said)}"] if said else []
    return file


def _withdrawals_guess(table: pl.DataFrame, study: Study) -> list[str]:
    """Unless it is named, the agencies' mark of a withdrawal would count as a safe grade."""
    outcome, filtered = study.outcome, population_columns(study.population)
    states = columns_of(None if outcome.withdrawn else outcome.in_default)
    for name in (name for name in states if name in table.columns):
        marks = [v for v in as_text(table[name]).drop_nulls().unique() if v.upper() in _WITHDRAWN]
        if marks and name not in filtered:
            written = name if name.isidentifier() else quoted(name)
            return [
                f"In '{name}', {min(marks)} counts as a grade. If it marks a withdrawn rating, "
                f"set outcome.withdrawn: {written} = '{min(marks)}'."
            ]
    return []


def _blank_ids_guess(table: pl.DataFrame, obligor: str | None) -> list[str]:
    """An export of merged cells names each obligor on its first row alone."""
    if not obligor or not table[obligor].count():
        return []
    ids = table[obligor]
    if 4 * ids.null_count() < len(ids) or ids.drop_nulls().is_duplicated().any():
        return []
    return [
        f"{ids.null_count():,} rows have no '{obligor}', and are left out. If they belong to the "
        f"one above them, {how_to_set('fill_down', obligor)}."
    ]


def _reshaped_guess(reading: Reading, study: Study) -> list[str]:
    """A flag that had no period of its own would count one default in each of them."""
    if not reading.rows.is_duplicated().any():
        return []
    said = f"Columns with a period in their names are read as rows, dated in '{study.data.time}'."
    flags = [name for name in columns_of(study.outcome.flag) if name in reading.table.columns]
    by_line = reading.table.select(flags).with_columns(__line=reading.rows)
    if flags and by_line.n_unique() == reading.rows.n_unique():
        said += (
            f" '{flags[0]}' is the same in all of an obligor's periods, and counts in each. If it "
            "marks those that ever fail, use outcome.final_period_of."
        )
    return [said]


def _check_periods(study: Study, spelling: Spelling) -> None:
    written = {
        "split": (study.split.test_from, study.split.windows),
        "outcome.observed_until": study.outcome.observed_until,
        "population": [
            c for c in study.population.conditions.values() if str(study.data.time) in c
        ],
    }
    for key, setting in written.items():
        refuse_fiscal_years(str(setting), spelling, key)


def read_portfolio(study: Study, spelt_like: Inputs | None = None) -> Portfolio:
    data = study.data
    fingerprints = {Path(s.path).name: fingerprint(s) for s in (data, *study.joined)}
    text = [data.id, *data.categorical, *(source.by for source in study.joined)]
    text += worded_columns(study.outcome.flag, study.outcome.in_default, study.outcome.withdrawn)
    types: dict[str, ColumnType] = {name: "text" for name in text if name}
    periods = [name for name in (data.time, *study.outcome.date_columns) if name]
    needed = columns_needed(study)
    roles = [*outcome_columns(study.outcome), *filter(None, [data.weight])]
    reading = read_with_notes(data, types, periods, needed, roles)
    table = reading.table
    spelling, guesses = reading.periods.spelling(data.time), reading.periods.guesses
    _check_periods(study, spelling)
    # The model takes the spelling from its study, whether that was given or inferred.
    as_read = study.model_copy(update={"data": data.replace(**dict(spelling))})
    absent = (needed or set()) - set(table.columns)
    macro = [
        _second_file(source, study, table, absent if needed else None, guesses)
        if isinstance(source, Join)
        else read_macro(source, absent, guesses)
        for source in study.joined
    ]
    by_horizon: dict[int | None, Sample] = {}
    samples = {}
    columns: dict[str, ColumnType] = {n: column_type(dtype) for n, dtype in table.schema.items()}
    spent = [name for name, kind in columns.items() if kind == "number" and name not in roles]
    spent = [name for name in spent if name not in (*periods, *types)]
    horizons = list(dict.fromkeys(map(study.own_horizon, study.specifications.values())))
    with about(data.path, reading.rows):
        for name, spec in study.specifications.items():
            horizon = study.own_horizon(spec)
            if horizon not in by_horizon:
                last = spent if horizon == horizons[-1] else ()
                by_horizon[horizon] = build_sample(table, as_read, macro, horizon, last, spelt_like)
            samples[name] = family_of(spec).reshape(spec, by_horizon[horizon])
    guesses += _reshaped_guess(reading, study)
    guesses += _withdrawals_guess(table, study) + _blank_ids_guess(table, data.id)
    inputs = next(iter(samples.values())).inputs
    if inputs.carry_forward:
        guesses.append(
            f"The {table.height:,} rows are read as dated actions, and each obligor's latest is "
            f"carried to the end of every {inputs.frequency}. The keys `carry_forward` and "
            "`frequency` overrule that."
        )
    elif data.time and not data.frequency:
        guesses += _steps_guess(table[data.time], inputs.frequency)
    return Portfolio(study, samples, fingerprints, reading.notes, guesses, columns)


_loaded: dict[object, Portfolio] = {}
_lock = threading.Lock()


def load_portfolio(study: Study) -> Portfolio:
    """Tasks pass the study and call this, so that no frame travels between processes."""
    key = (study.model_dump_json(), *map(file_state, (study.data, *study.joined)))
    with _lock:
        if key not in _loaded:
            _loaded.clear()
            _loaded[key] = read_portfolio(study)
        return _loaded[key]


def release_portfolio() -> None:
    with _lock:
        _loaded.clear()
