"""Load a study's files into samples, once in each process."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...conf.data import Join
from ...conf.study import Study
from ...models.checks.findings import DataFinding, DataVerdict
from ...models.checks.keys import may_hide_panel
from ...models.checks.running import check_sample, check_table
from ...models.data.building.input_planning import columns_needed
from ...models.data.building.ordered import order_guesses
from ...models.data.building.portfolio import build_sample
from ...models.data.features.inputs import Inputs
from ...models.data.joined.obligor_files import with_roles_joined
from ...models.data.outcomes.labelling import future_columns, outcome_columns
from ...models.data.outcomes.states import worded_columns
from ...models.data.periods.reading import Spelling, refuse_fiscal_years
from ...models.data.sample import Sample
from ...models.model.family import family_of
from ...models.model.splitting import Holdout, split_sample
from ...models.values.types import ColumnType, column_type
from ..storage.files import about
from .guesses import portfolio_guesses
from .identity import fingerprints_of, with_distinct_paths
from .joined import read_beside, read_macro
from .opening import file_state
from .table import read_with_notes, with_unread_keys


@dataclass(frozen=True, eq=False)
class Portfolio:
    """A study's data, read into a sample for each specification."""

    study: Study
    samples: dict[str, Sample]
    """By specification. Those with the same horizon and population share one object."""
    fingerprints: dict[str, str]
    """The SHA-256 of each source: the portfolio, and then those of `study.joined`."""
    notes: list[str] = field(default_factory=list)
    """How the portfolio file was read."""
    guesses: list[str] = field(default_factory=list)
    """What was inferred about any file's periods, with the key that overrules it."""
    columns: dict[str, ColumnType] = field(default_factory=dict)
    """The columns of the portfolio file that were read."""
    holdouts: dict[Sample, Holdout] = field(default_factory=dict)
    """The splits made so far. A refit supplies its own."""
    findings: list[DataFinding] = field(default_factory=list)
    """What the data check found in the files and the samples."""

    def verdict(self, more: Iterable[DataFinding] = ()) -> DataVerdict:
        """Return the verdict on the data, with any findings that a command has added."""
        return DataVerdict.of([*self.findings, *more], self.study.checks)

    def holdout(self, name: str) -> Holdout:
        """Return a specification's split. Those that share it share its draws, folds and bins."""
        sample = self.samples[name]
        if sample not in self.holdouts:
            with about(self.study.data.path):
                self.holdouts[sample] = split_sample(sample, self.study)
        return self.holdouts[sample]


def _check_periods(study: Study, spelling: Spelling) -> None:
    written = {
        "split": (study.split.test_from, study.split.windows),
        "outcome.observed_until": study.outcome.observed_until,
        "capital.since": study.capital and study.capital.since,
        "population": [
            c for c in study.population.conditions.values() if str(study.data.time) in c
        ],
    }
    for key, setting in written.items():
        refuse_fiscal_years(str(setting), spelling, key)


def read_portfolio(
    study: Study, spelt_like: Inputs | None = None, *, check_samples: bool = True
) -> Portfolio:
    """Read a study's files, build its samples, and run the data check on both.

    The categories are `spelt_like` the inputs of a model that was fitted on another file. Without
    `check_samples`, the findings are only those on the file's columns.
    """
    data = study.data
    if study.outcome.rate and study.outcome.unit == "percent":
        data = data.replace(percent=[*data.percent, study.outcome.rate])
    if spelt_like and data.value_labels is None:
        data = data.replace(value_labels=spelt_like.value_labels)
    fingerprints = fingerprints_of([data, *study.joined])
    text = [data.id, study.outcome.rating, *data.categorical, *(s.by for s in study.joined)]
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
    data = data.replace(value_labels=reading.value_labels)
    as_read = study.model_copy(update={"data": data.replace(**dict(spelling))})
    absent = (needed or set()) - set(table.columns)
    macro = [
        read_beside(table, source, study, absent if needed else None, guesses)
        if isinstance(source, Join)
        else read_macro(source, absent, guesses)
        for source in study.joined
    ]
    macro = with_distinct_paths(macro, [data, *study.joined])
    by_horizon: dict[int | None, Sample] = {}
    samples = {}
    columns: dict[str, ColumnType] = {n: column_type(dtype) for n, dtype in table.schema.items()}
    spent = [name for name, kind in columns.items() if kind == "number" and name not in roles]
    spent = [name for name in spent if name not in (*periods, *types)]
    horizons = list(dict.fromkeys(map(study.own_horizon, study.specifications.values())))
    lacks_keys = needed and (not data.time or may_hide_panel(table, study))
    with_keys = with_unread_keys(table, data) if lacks_keys else table
    with about(data.path, reading.rows):
        with_keys = with_roles_joined(with_keys, macro, future_columns(study.outcome))[0]
        findings = check_table(with_keys, as_read)
        del with_keys  # It would keep the spent columns in memory.
        for name, spec in study.specifications.items():
            horizon = study.own_horizon(spec)
            if horizon not in by_horizon:
                last = spent if horizon == horizons[-1] else ()
                by_horizon[horizon] = build_sample(table, as_read, macro, horizon, last, spelt_like)
                findings += check_sample(by_horizon[horizon], as_read) if check_samples else []
            samples[name] = family_of(spec).reshape(spec, by_horizon[horizon])
    guesses += portfolio_guesses(reading, study, next(iter(samples.values())).inputs)
    guesses += order_guesses(next(iter(by_horizon.values())), data.ordered)
    return Portfolio(
        study, samples, fingerprints, reading.notes, guesses, columns, findings=findings
    )


_loaded: dict[object, Portfolio] = {}
_lock = threading.Lock()


def load_portfolio(study: Study) -> Portfolio:
    """Return the study's portfolio, read once in each process so that no frame travels."""
    key = (study.model_dump_json(), *map(file_state, (study.data, *study.joined)))
    with _lock:
        if key not in _loaded:
            _loaded.clear()
            _loaded[key] = read_portfolio(study)
        return _loaded[key]


def release_portfolio() -> None:
    with _lock:
        _loaded.clear()
