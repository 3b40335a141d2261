"""Find a study and the files that it names."""

import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from ...conf.data import Data
from ...conf.errors import InputError, suggest
from ...conf.section import explain
from ...conf.source import Source, is_url
from ...conf.study import Study
from .documents import read_section
from .frames import held_frame

S = TypeVar("S", bound=Source)
_LISTS = ("missing", "not_missing", "date_format", "categorical", "fill_down", "percent")
_LISTS += ("where", "value_labels")


def ready_studies() -> dict[str, Path]:
    folder = Path(str(files("obligor.conf") / "studies"))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def located(source: S, *folders: Path) -> S:
    """Return the source with its file's absolute path, from the first folder that has it."""
    if held_frame(source) is not None:
        return source
    if in_file := re.fullmatch(r"sqlite(?:\+\w+)?:///(.+)", source.path):
        source = source.replace(path=in_file[1])
    if is_url(source.path):
        return source
    tried = [(folder / Path(source.path).expanduser()).resolve() for folder in folders]
    if existing := next((path for path in tried if path.exists()), None):
        return source.replace(path=str(existing))
    origin = f" It comes from: {source.origin}" if source.origin else ""
    raise InputError(
        f"There is no file {tried[0]}. Correct its path, or give its folder as --data-dir.{origin}"
    )


def source_from(path: str | Path, settings: Sequence[str] = (), sheet: str | None = None) -> Source:
    """Return the source of a file or database on the command line, with each `--read KEY=VALUE`."""
    keys: dict[str, Any] = {"sheet": sheet}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--read {setting}: write KEY=VALUE, such as decimal=comma.")
        keys[key] = [*keys.get(key, []), value] if key in _LISTS else value
    if len(keys.get("date_format", ())) == 1:
        keys["date_format"] = keys["date_format"][0]
    if roles := sorted(set(keys) & set(Data.model_fields) - {"categorical", *Source.model_fields}):
        raise InputError(f"--read {roles[0]}: that is a key of a study, and no way to read a file.")
    try:
        source = (Data if "categorical" in keys else Source).model_validate(
            keys | {"path": str(path)}
        )
    except ValidationError as error:
        raise InputError(f"--read: {explain(error)}") from None
    if not (is_url(source.path) or Path(source.path).expanduser().exists()):
        raise InputError(f"There is no file {path}. Correct its path.")
    return located(source, Path())


def find_study(reference: str | Path, data_dir: str | Path | None) -> tuple[Path, list[Path]]:
    """Return the file of a study or a ready study, and the folders in which its data may lie."""
    path, ready = Path(reference), ready_studies()
    if path.is_file():
        return path, [Path(data_dir), path.parent] if data_dir else [path.parent]
    if str(reference) in ready:
        return ready[str(reference)], [Path(data_dir or ".")]
    raise InputError(
        f"'{reference}' is neither a study file nor a ready study. "
        + suggest(str(reference), ready)
    )


def with_files_located(study: Study, folders: Sequence[Path]) -> Study:
    if study.accounts and study.accounts.path:
        study = study.replace(accounts=located(study.accounts, *folders))
    return study.replace(
        data=located(study.data, *folders),
        macro=[located(file, *folders) for file in study.macro],
        join=[located(file, *folders) for file in study.join],
    )


def load_study(
    reference: str | Path, data: str | Path | None = None, data_dir: str | Path | None = None
) -> Study:
    """Read a study file or a ready study, with every path in it made absolute."""
    path, folders = find_study(reference, data_dir)
    study = read_section(path, Study)
    if data:
        # A file may stand in for a database, such as an extract of the same query.
        query = None if is_url(study.data.path) else study.data.query
        study = study.replace(data=study.data.replace(path=str(Path(data).resolve()), query=query))
    return with_files_located(study, folders)
