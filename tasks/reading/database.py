"""The result of a query, on any database that SQLAlchemy has a driver for."""

import os
import re
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from itertools import chain
from pathlib import Path, PurePath
from typing import Any

import polars as pl
import sqlalchemy
from sqlalchemy.exc import SQLAlchemyError

from ...conf.errors import InputError
from ...conf.source import PASSWORD_VARIABLE, Source, is_url
from .raw import HEAD_ROWS, Block, Raw, checked_names

_BLOCK_ROWS = 50_000


def read_only_uri(path: PurePath) -> str:
    """Return a read-only URI. SQLite refuses a host, so a Windows share's goes into the path."""
    return re.sub("^file://(?=[^/])", "file:////", path.as_uri()) + "?mode=ro"


def _engine(source: Source) -> sqlalchemy.Engine:
    if not is_url(source.path):
        address = read_only_uri(Path(source.path).resolve())
        return sqlalchemy.create_engine(
            "sqlite://", creator=lambda: sqlite3.connect(address, uri=True)
        )
    url = sqlalchemy.make_url(source.path)
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg2")
    try:
        return sqlalchemy.create_engine(url.set(password=os.environ.get(PASSWORD_VARIABLE)))
    except ImportError as error:
        raise InputError(
            f"the database driver '{error.name}' is not installed. For PostgreSQL, install "
            "obligor's `postgres` extra."
        ) from None


def _column(name: str, values: Sequence[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if Decimal in kinds or (len(kinds) > 1 and kinds != {int, float}):
        # As text, a decimal id keeps all its digits and a stray word can be named.
        return pl.Series(name, [None if v is None else str(v) for v in values], pl.String)
    if kinds == {datetime} and any(v and v.utcoffset() for v in values):
        # Polars would move them to UTC, and midnight on 1 January into the year before.
        values = [v and v.replace(tzinfo=None) for v in values]
    series = pl.Series(name, values, strict=False)
    return _column(name, [v and str(v) for v in values]) if series.dtype == pl.Object else series


@contextmanager
def query_frames(source: Source) -> Iterator[Iterator[pl.DataFrame]]:
    """Yield a query's rows in frames. Nothing is committed, and no error shows the password."""
    engine = None
    try:
        engine = _engine(source)
        with engine.connect() as connection:
            options = {"stream_results": True, "no_parameters": True, "postgresql_readonly": True}
            result = connection.execution_options(**options).exec_driver_sql(source.query or "")
            names = checked_names(list(result.keys()))
            yield (
                pl.DataFrame(list(map(_column, names, zip(*rows, strict=True))))
                for rows in result.partitions(_BLOCK_ROWS)
            )
    except SQLAlchemyError as error:
        reason = " ".join(str(getattr(error, "orig", None) or error).split())[:300]
        if password := os.environ.get(PASSWORD_VARIABLE):
            reason = reason.replace(password, "***")
        raise InputError(
            f"the query failed: {reason}. Check the URL, the query and {PASSWORD_VARIABLE}."
        ) from None
    finally:
        if engine:
            engine.dispose()


def open_query(frames: Iterator[pl.DataFrame]) -> Raw:
    start = next(frames, None)
    if start is None:
        raise InputError("the query returns no rows.")

    def blocks(columns: Sequence[str], _: Collection[str]) -> Iterator[Block]:
        first = 1
        for frame in chain([start], frames):
            yield Block.numbered(frame[list(columns)], first)
            first += frame.height

    return Raw(start.head(HEAD_ROWS), blocks, stores_numbers=True)
