"""Frames in memory that stand in for a study's files, and are read by the same rules."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import polars as pl

from ...conf.errors import InputError
from ...conf.source import Source
from ...models.data.periods.frames import periods_as_text
from ...models.parallel import in_threads
from ...models.values.storage import from_pandas
from .raw import Block, Raw, checked_names

_held: ContextVar[Mapping[str, pl.DataFrame]] = ContextVar("frames")


def is_frame(given: object) -> bool:
    library = type(given).__module__.partition(".")[0]
    return hasattr(given, "columns" if library != "polars" else "collect_schema")


def as_polars(frame: Any, role: str) -> pl.DataFrame:
    """Return a pandas or polars frame as a polars frame. A named index becomes columns."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    if not hasattr(frame, "reset_index") or not is_frame(frame):
        raise InputError(f"{role} must be a pandas or polars frame; found {type(frame).__name__}.")
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    frame = frame.set_axis(checked_names([str(name) for name in frame.columns]), axis="columns")

    def converted(name: str) -> pl.Series:
        return from_pandas(periods_as_text(frame[[name]], name)[name])

    return pl.DataFrame([converted(name) for name in frame.columns if name])


@contextmanager
def holding(frames: Mapping[str, pl.DataFrame]) -> Iterator[None]:
    """Read a source whose path is one of these names from its frame, within the block."""
    token = _held.set(frames)
    try:
        yield
    finally:
        _held.reset(token)


def held_frame(source: Source) -> pl.DataFrame | None:
    return _held.get({}).get(source.path)


def open_frame(frame: pl.DataFrame) -> Raw:
    names = checked_names(frame.columns)
    cells = pl.DataFrame([v.alias(name) for v, name in zip(frame, names, strict=True) if name])
    return Raw.whole(Block.numbered(cells, 1), [])


def frame_fingerprint(frame: pl.DataFrame) -> str:
    """Return a SHA-256 of a frame's names and values, however they lie in memory."""

    def digest(values: pl.Series) -> bytes:
        if values.dtype.is_integer() or values.dtype.is_float():
            content = values.to_numpy().data
        elif values.dtype in (pl.String, pl.Categorical, pl.Boolean, pl.Date, pl.Datetime):
            content = values.to_frame().write_csv().encode()
        else:
            content = repr(values.to_physical().to_list()).encode()
        return hashlib.sha256(content).digest() + values.name.encode()

    return hashlib.sha256(b"".join(in_threads(digest, frame, frame.height))).hexdigest()
