"""A study whose tables are frames in memory: given as keys or as a file, or guessed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import polars as pl
import yaml
from pydantic import ValidationError

from ...conf.data import Data
from ...conf.errors import InputError, suggest
from ...conf.section import explain
from ...conf.source import Source, is_url
from ...conf.study import Study
from ...models.data.roles.outcome import guess_outcome
from ...models.exhibits import Notice
from ..reading.documents import read_section
from ..reading.frames import as_polars, holding, is_frame
from ..reading.portfolio import Portfolio, read_portfolio
from ..reading.study import find_study, located, with_files_located
from ..starter.inspection import inspect, macro_entry
from ..starter.planning import plan_study
from ..starter.writing import path_from, summary
from ..storage.files import replacing, write_text

PORTFOLIO = "frame"
"""What messages call the frame of the portfolio, where they would name its file."""
Keys = dict[str, Any]


def _entries(keys: Keys) -> Iterator[tuple[str, Keys]]:
    """Yield the keys of each table that is joined to the portfolio, with a name for its file."""
    for section in ("macro", "join"):
        listed = keys.get(section)
        for number, entry in enumerate(listed if isinstance(listed, list) else [], start=1):
            if isinstance(entry, dict):
                yield f"{section}_{number}.parquet", entry
    if isinstance(keys.get("accounts"), dict):
        yield "accounts.parquet", keys["accounts"]


def _copied(value: Any) -> Any:
    """Return nested keys that can be changed freely. The frames among them are not copied."""
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def validated(schema: Any, keys: Mapping[str, Any]) -> Any:
    """Return the keys as an instance of a schema, or say what is wrong with them."""
    try:
        return schema.model_validate(dict(keys))
    except ValidationError as error:
        raise InputError(explain(error)) from None


def _holds(path: Path, frame: pl.DataFrame) -> bool:
    with suppress(OSError, pl.exceptions.PolarsError):
        return pl.read_parquet(path, glob=False).equals(frame)
    return False


@dataclass(frozen=True, eq=False)
class FrameStudy:
    """A study's keys, with the frames that stand in for its files."""

    keys: Keys
    """The study as it would be written, with the frames' names for their paths."""
    frames: dict[str, pl.DataFrame]
    folders: Sequence[Path] = (Path(),)
    """Where the tables that are files are looked for."""
    guesses: list[Notice] = field(default_factory=list)
    planned: Portfolio | None = None
    """The portfolio that was read to guess the study."""

    @classmethod
    def given(
        cls, frame: Any, study: Mapping[str, Any] | str | Path, tables: Mapping[str, Any]
    ) -> Self:
        """Return a written study, with `frame` for its data and `tables` for its other files."""
        folders = [Path()]
        if not isinstance(study, Mapping):
            path, folders = find_study(study, None)
            study = read_section(path, Study).model_dump(mode="json", exclude_unset=True)
        keys, frames = {"name": "study", **_copied(study)}, {PORTFOLIO: as_polars(frame, "frame")}
        if not isinstance(data := keys.get("data") or {}, dict):
            raise InputError("data: expected keys and values, such as {'id': 'firm'}.")
        keys["data"] = data | {"path": PORTFOLIO}
        paths = [str(e.get("path")) for _, e in _entries(keys) if not is_frame(e.get("path"))]
        if unknown := [name for name in tables if name not in paths]:
            raise InputError(
                f"tables: the study has no '{unknown[0]}'. {suggest(unknown[0], paths)}"
            )
        for name, entry in _entries(keys):
            given = entry.get("path")
            if is_frame(given) or str(given) in tables:
                frames[name] = as_polars(given if is_frame(given) else tables[str(given)], name)
                entry["path"] = name
        for entry in (keys["data"], *(entry for _, entry in _entries(keys))):
            if entry.get("path") in frames:
                entry.pop("query", None)
        return cls(keys, frames, [folder.resolve() for folder in folders])

    @classmethod
    def guessed(cls, frame: Any, data: Keys, outcome: str | None, macro: Sequence[Any]) -> Self:
        """Return the study that `obligor init` would write. `data` holds the given keys."""
        names = [f"macro_{number}.parquet" for number in range(1, len(macro) + 1)]
        frames = {name: as_polars(table, "macro") for name, table in zip(names, macro, strict=True)}
        frames[PORTFOLIO] = as_polars(frame, "frame")
        with holding(frames):
            given = validated(Data, data | {"path": PORTFOLIO})
            inspection = inspect(given, outcome, reshape="wide" not in data)
            series = [macro_entry(Source(path=name)) for name in names]
            plan = plan_study(inspection, guess_outcome(inspection.keyed, outcome), series)
        if plan.fault:
            raise InputError(f"{plan.fault} To set such keys, give a study: fit(frame, study).")
        lines = summary(plan)
        roles = "; ".join(line.text.rstrip(".") for line in lines if line.level == "info")
        said = Notice(f"The study is a guess, which `save_study` writes for you to check. {roles}.")
        warnings = [line for line in lines if line.level != "info"]
        return cls(
            plan.keys | {"name": "study"}, frames, guesses=[said, *warnings], planned=plan.portfolio
        )

    @property
    def study(self) -> Study:
        with holding(self.frames):
            return with_files_located(validated(Study, self.keys), self.folders)

    def portfolio(self) -> Portfolio:
        """Return the study's samples and the findings of the data check."""
        if self.planned:
            return replace(self.planned, study=self.study)
        with holding(self.frames):
            return read_portfolio(self.study)

    def save(self, out: Path) -> Path:
        if out.exists():
            raise InputError(f"{out} exists, and would be lost. Remove it, or give another path.")
        keys = validated(Study, self.keys).model_dump(mode="json", exclude_unset=True)
        names = {name: f"{out.stem}.parquet" if name == PORTFOLIO else name for name in self.frames}
        files = {out.with_name(names[name]): frame for name, frame in self.frames.items()}
        for file, frame in files.items():
            if file.exists() and not _holds(file, frame):
                raise InputError(f"{file} holds other data, which would be lost. Move it away.")
        scenarios = keys.get("projection", {}).get("scenarios", {}).values()
        for entry in (keys["data"], *(entry for _, entry in _entries(keys)), *scenarios):
            if (path := entry.get("path")) in names:
                entry["path"] = names[path]
            elif path and not is_url(path):
                with suppress(InputError):  # A scenario's file may not be there yet.
                    entry["path"] = path_from(located(Source(path=path), *self.folders).path, out)
        for file, frame in files.items():
            with replacing(file) as scratch:
                frame.write_parquet(scratch)
        return write_text(out, yaml.safe_dump(keys, allow_unicode=True, sort_keys=False))
