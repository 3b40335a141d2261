"""About how many rows a file holds, without reading it."""

from contextlib import suppress
from pathlib import Path

import polars as pl

from ...conf.errors import InputError
from ...conf.source import Source
from .parquet import parquet_parts

_SAMPLE_BYTES = 2**20


def expected_rows(source: Source) -> int | None:
    """Return the row count: exact for Parquet, estimated for plain text, and otherwise None."""
    path = Path(source.path)
    if source.query or source.wide:
        return None
    with suppress(OSError, InputError, pl.exceptions.PolarsError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(_SAMPLE_BYTES)
            if not start.startswith(b"PAR1"):
                lines = 0 if b"\0" in start else start.count(b"\n")
                return lines * path.stat().st_size // len(start) if lines else None
        parts = parquet_parts(path) if path.is_dir() else [path]
        return pl.scan_parquet(parts, glob=False).select(pl.len()).collect().item()
    return None
