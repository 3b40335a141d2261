"""Write a file whole or not at all, and name the file in errors about it."""

import hashlib
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...conf.errors import AcrossFilesError, InputError, MixedColumnError, RowError, RunError

_PAUSES = (0.05, 0.2, 0.75)


def _move(scratch: Path, path: Path) -> None:
    """Move a file, retrying: Windows refuses while a virus scanner, say, holds either open."""
    for seconds in _PAUSES:
        try:
            scratch.replace(path)
            return
        except PermissionError:
            time.sleep(seconds)
    scratch.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        _move(scratch, path)
    except OSError as error:
        held = isinstance(error, PermissionError) and scratch.exists()
        hint = " If another program has it open, close it there." if held else ""
        raise RunError(f"Could not write {path}: {error.strerror or error}.{hint}") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: Path, text: str) -> Path:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
    return path


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def about(name: str | Path, rows: Any = None) -> Iterator[None]:
    """Put the file's name before any complaint about its content.

    `rows` has the number of each of the table's rows in the file.
    """
    try:
        yield
    except AcrossFilesError:
        raise
    except MixedColumnError as error:
        raise MixedColumnError(f"{Path(name).name}: {error}", error.column) from None
    except InputError as error:
        said = error.renumbered(rows) if isinstance(error, RowError) and rows is not None else error
        raise InputError(f"{Path(name).name}: {said}") from None
