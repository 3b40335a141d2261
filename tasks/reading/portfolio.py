"""Load a study's files into samples, once in each process."""

import threading
from dataclasses import dataclass, field
from pathlib import Path

from ...conf.data import Macro
from ...conf.study import Study
from ...models.data.inputs import ColumnType
from ...models.data.macro import MacroTable, macro_table
from ...models.data.portfolio import build_sample, columns_needed
from ...models.data.sample import Sample
from ...models.families import family_of
from ...models.splitting import Holdout, split_sample
from ..files import about
from .table import fingerprint, read_table


@dataclass(frozen=True, eq=False)
class Portfolio:
    study: Study
    samples: dict[str, Sample]
    """By specification. Those with the same horizon and population share one object."""
    fingerprints: dict[str, str]
    """The SHA-256 of each file by name, the portfolio first."""
    _holdouts: dict[Sample, Holdout] = field(default_factory=dict)

    def holdout(self, name: str) -> Holdout:
        """A specification's split. Sharing it shares the draws, folds and bins made from it."""
        sample = self.samples[name]
        if sample not in self._holdouts:
            with about(self.study.data.path):
                self._holdouts[sample] = split_sample(sample, self.study)
        return self._holdouts[sample]


def read_macro(source: Macro) -> MacroTable:
    table = read_table(source, {source.by: "text"} if source.by else {}, [source.time])
    with about(source.path):
        # A model file remembers the macro file's name, but not its folder.
        return macro_table(table, source.replace(path=Path(source.path).name))


def _read(study: Study) -> Portfolio:
    data = study.data
    fingerprints = {Path(s.path).name: fingerprint(s) for s in (data, *study.macro)}
    text = [data.id, *data.categorical, *(source.by for source in study.macro)]
    types: dict[str, ColumnType] = {name: "text" for name in text if name}
    periods = [name for name in (data.time, *study.outcome.date_columns) if name]
    table = read_table(data, types, periods, columns_needed(study))
    macro = [read_macro(source) for source in study.macro]
    by_horizon: dict[int | None, Sample] = {}
    samples = {}
    with about(data.path):
        for name, spec in study.specifications.items():
            horizon = study.own_horizon(spec)
            if horizon not in by_horizon:
                by_horizon[horizon] = build_sample(table, study, macro, horizon)
            samples[name] = family_of(spec).reshape(spec, by_horizon[horizon])
    return Portfolio(study, samples, fingerprints)


_loaded: dict[object, Portfolio] = {}
_lock = threading.Lock()


def load_portfolio(study: Study) -> Portfolio:
    """Tasks pass the study and call this, so that no frame travels between processes."""
    states = [Path(source.path).stat() for source in (study.data, *study.macro)]
    key = (study.model_dump_json(), *((state.st_size, state.st_mtime_ns) for state in states))
    with _lock:
        if key not in _loaded:
            _loaded.clear()
            _loaded[key] = _read(study)
        return _loaded[key]


def release_portfolio() -> None:
    with _lock:
        _loaded.clear()
