"""Load a study's files into samples, once in each process."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from ...conf.data import Macro
from ...conf.study import Study
from ...models.data.inputs import ColumnType
from ...models.data.macro import MacroTable, macro_table
from ...models.data.outcomes import outcome_columns
from ...models.data.portfolio import build_sample, columns_needed
from ...models.data.sample import Sample
from ...models.families import family_of
from ...models.splitting import Holdout, split_sample
from ..files import about
from .table import file_state, fingerprint, read_table, read_with_notes


@dataclass(frozen=True, eq=False)
class Portfolio:
    study: Study
    samples: dict[str, Sample]
    """By specification. Those with the same horizon and population share one object."""
    fingerprints: dict[str, str]
    """The SHA-256 of each file by name, the portfolio first."""
    notes: list[str] = field(default_factory=list)
    """How the portfolio file was read."""
    _holdouts: dict[Sample, Holdout] = field(default_factory=dict)

    def holdout(self, name: str) -> Holdout:
        """A specification's split. Sharing it shares the draws, folds and bins made from it."""
        sample = self.samples[name]
        if sample not in self._holdouts:
            with about(self.study.data.path):
                self._holdouts[sample] = split_sample(sample, self.study)
        return self._holdouts[sample]


def read_macro(source: Macro, names: Collection[str] = ()) -> MacroTable:
    table = read_table(source, {source.by: "text"} if source.by else {}, [source.time], None, names)
    with about(source.path):
        # A model file remembers the macro file's name, but not its folder.
        return macro_table(table, source.replace(path=Path(source.path).name))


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
    macro = [read_macro(source, (needed or set()) - set(table.columns)) for source in study.joined]
    by_horizon: dict[int | None, Sample] = {}
    samples = {}
    with about(data.path):
        for name, spec in study.specifications.items():
            horizon = study.own_horizon(spec)
            if horizon not in by_horizon:
                by_horizon[horizon] = build_sample(table, study, macro, horizon)
            samples[name] = family_of(spec).reshape(spec, by_horizon[horizon])
    return Portfolio(study, samples, fingerprints, reading.notes)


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
