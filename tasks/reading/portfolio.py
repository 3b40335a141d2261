"""Load a study's files into samples, once in each process."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from ...conf.data import Frequency, Macro
from ...conf.study import Study
from ...models.data.macro import MacroTable, macro_table
from ...models.data.outcomes import outcome_columns
from ...models.data.period_reading import Spelling, refuse_fiscal_years
from ...models.data.periods import to_dates
from ...models.data.portfolio import build_sample, columns_needed
from ...models.data.sample import Sample
from ...models.model.family import family_of
from ...models.model.splitting import Holdout, split_sample
from ...models.values.types import ColumnType
from ..files import about
from .table import file_state, fingerprint, read_with_notes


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
    types: dict[str, ColumnType] = {source.by: "text"} if source.by else {}
    habit = (fitted, source.frequency or "year") if fitted else None
    reading = read_with_notes(source, types, [source.time], None, names, habit)
    name, spelling = Path(source.path).name, reading.periods.spelling(source.time)
    with about(source.path):
        # A model file remembers the macro file's name and spelling, but not its folder.
        table = macro_table(reading.table, source.replace(path=name, **dict(spelling)))
    steps = [] if source.frequency else _steps_guess(reading.table[source.time], table.frequency)
    guesses += [f"{name}: {guess}" for guess in (*reading.periods.guesses, *steps)]
    return table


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


def _read(study: Study) -> Portfolio:
    data = study.data
    fingerprints = {Path(s.path).name: fingerprint(s) for s in (data, *study.joined)}
    text = [data.id, *data.categorical, *(source.by for source in study.joined)]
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
    macro = [read_macro(source, absent, guesses) for source in study.joined]
    by_horizon: dict[int | None, Sample] = {}
    samples = {}
    with about(data.path):
        for name, spec in study.specifications.items():
            horizon = study.own_horizon(spec)
            if horizon not in by_horizon:
                by_horizon[horizon] = build_sample(table, as_read, macro, horizon)
            samples[name] = family_of(spec).reshape(spec, by_horizon[horizon])
    inputs = next(iter(samples.values())).inputs
    if inputs.carry_forward:
        guesses.append(
            f"The {table.height:,} rows are read as dated actions, and each obligor's latest is "
            f"carried to the end of every {inputs.frequency}. The keys `carry_forward` and "
            "`frequency` overrule that."
        )
    elif data.time and not data.frequency:
        guesses += _steps_guess(table[data.time], inputs.frequency)
    return Portfolio(study, samples, fingerprints, reading.notes, guesses)


_loaded: dict[object, Portfolio] = {}
_lock = threading.Lock()


def load_portfolio(study: Study) -> Portfolio:
    """Tasks pass the study and call this, so that no frame travels between processes."""
    key = (study.model_dump_json(), *map(file_state, (study.data, *study.joined)))
    with _lock:
        if key not in _loaded:
            _loaded.clear()
            _loaded[key] = _read(study)
        return _loaded[key]


def release_portfolio() -> None:
    with _lock:
        _loaded.clear()
