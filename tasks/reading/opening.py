"""Open a file, a query or a frame in its format, and tell when its content has changed."""

import csv
import hashlib
import traceback
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import fastexcel
import polars as pl
from python_calamine import CalamineError

from ...conf.errors import InputError
from ...conf.source import Source, is_url
from ...models.values.spellings import MISSING
from ...models.values.types import ColumnType
from ..storage.files import about, sha256
from . import arff
from .decoding import utf8_pieces
from .delimited import open_delimited
from .frames import frame_fingerprint, held_frame, open_frame
from .parquet import open_parquet, parquet_parts
from .raw import Raw
from .statistical import open_statistical, statistical_format
from .unpacking import ZIP, unpacked
from .workbook import open_workbook

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DAMAGE = (
    *(pl.exceptions.PolarsError, fastexcel.FastExcelError, CalamineError, csv.Error),
    # The last is zipfile's error for a method of compression that it lacks.
    *(OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError),
)
_READERS = ("polars", "fastexcel", "pyreadstat", "narwhals", "pyarrow", "zipfile", "gzip", "xml")
"""Whatever these libraries raise while a file is read, the file is taken to be the cause."""


@contextmanager
def opened(
    source: Source,
    expected: Collection[str],
    in_blocks: bool,
    types: Mapping[str, ColumnType] | None = None,
) -> Iterator[Raw]:
    """Open a source in the format of its content, as bank systems give text any file ending."""
    path = Path(source.path)
    if (frame := held_frame(source)) is not None:
        yield open_frame(frame)
    elif source.query:
        from .database import open_query, query_frames  # SQLAlchemy is slow to import.

        with query_frames(source) as frames:
            yield open_query(frames)
    elif path.is_dir():
        yield open_parquet(path, in_blocks)
    else:
        with unpacked(path, source.sheet) as stream:
            start, notes = stream.peek(8192), []
            pieces = utf8_pieces(stream, source.encoding, notes)
            if start.startswith(b"PAR1"):
                packed = getattr(stream, "name", None) != str(path)
                yield open_parquet(stream.read() if packed else path, in_blocks)
            elif start.startswith((ZIP, _OLD_EXCEL)):
                yield open_workbook(stream.read(), source, expected)
            elif kind := statistical_format(start):
                text = [name for name, typed in (types or {}).items() if typed == "text"]
                yield open_statistical(stream.read(), kind, source, text)
            elif start.startswith(b"SQLite format"):
                raise InputError("it is a database. Give the `query` to run on it.")
            elif arff.START.match(start) or ".arff" in path.name.lower():
                yield arff.open_arff(b"".join(pieces), notes)
            else:
                yield open_delimited(pieces, source, expected, MISSING, notes)


def _is_failure_to_read(error: BaseException) -> bool:
    """Return whether a library gave up on a file. A panic in Rust is no `Exception`."""
    if isinstance(error, _DAMAGE) or type(error).__name__ == "PanicException":
        return True
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    library = str(frame.f_globals.get("__name__")).partition(".")[0]
    return (
        isinstance(error, Exception) and not isinstance(error, MemoryError) and library in _READERS
    )


@contextmanager
def errors_explained(source: Source) -> Iterator[None]:
    """Name the source in the block's errors, and reword a library's failure to read it."""
    with about(source.path):
        try:
            yield
        except BaseException as error:
            if not _is_failure_to_read(error):
                raise
            reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
            raise InputError(f"it cannot be read: {reason}. Is it whole?") from None


def _files(source: Source) -> list[Path]:
    path = Path(source.path)
    return [] if is_url(source.path) else parquet_parts(path) if path.is_dir() else [path]


def file_state(source: Source) -> tuple[tuple[int, int], ...]:
    """Return the sizes and times of a source's files, if any, which cheaply show a change."""
    with errors_explained(source):
        return tuple((s.st_size, s.st_mtime_ns) for s in map(Path.stat, _files(source)))


def fingerprint(source: Source) -> str:
    """Return the SHA-256 of a file, a folder's names and files, or a query's or frame's rows."""
    if (frame := held_frame(source)) is not None:
        return frame_fingerprint(frame)
    digest, path = hashlib.sha256(), Path(source.path)
    with errors_explained(source):
        if source.query:
            from .database import query_frames

            with query_frames(source) as frames:
                for frame in frames:
                    digest.update(frame.write_ndjson().encode())
        elif path.is_dir():
            for part in _files(source):
                digest.update(f"{part.relative_to(path).as_posix()} {sha256(part)}\n".encode())
        else:
            return sha256(path)
    return digest.hexdigest()
