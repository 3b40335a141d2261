"""CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import polars as pl

from .files import replacing

# A spreadsheet would run a cell that starts so. A signed number is no formula.
_FORMULA = r"^[=+\-@\t\r]"
_NUMBER = r"^[+-]?[\d.,]+([eE][+-]?\d+)?%?$"


def _inert(text: pl.Series) -> pl.Series:
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)
    return (
        ("'" + text).zip_with(risky.fill_null(False), text).alias(text.name)
        if risky.any()
        else text
    )


def as_inert_text(frame: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before any cell or header that would be taken for a formula."""
    headers = _inert(pl.Series(frame.columns, dtype=pl.String))
    return pl.DataFrame(
        [
            (_inert(column) if column.dtype == pl.String else column).alias(header)
            for column, header in zip(frame.get_columns(), headers, strict=True)
        ]
    )


def write_csv(frame: pl.DataFrame, path: Path) -> None:
    with replacing(path) as scratch:
        as_inert_text(frame).write_csv(scratch)
