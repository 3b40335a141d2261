"""The one way from a file to a frame."""

from collections.abc import Collection, Mapping
from pathlib import Path

import fastexcel
import polars as pl

from ...conf.errors import InputError
from ...conf.source import Source
from ...models.data.inputs import ColumnType, as_type
from ..files import about, sha256

_MISSING = ["", "NA", "N/A", "n/a", "NULL", "null", "NaN", "nan"]


def _read(path: Path, source: Source, text: Collection[str]) -> pl.DataFrame:
    if path.suffix.lower() == ".parquet":
        return pl.read_parquet(path, glob=False)
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls"):
        return pl.read_excel(path, sheet_name=source.sheet, infer_schema_length=None)
    header = pl.read_csv(path, n_rows=1, infer_schema=False, glob=False).columns
    as_text = {name: pl.String for name in header if name in text}
    return pl.read_csv(
        path, schema_overrides=as_text, null_values=_MISSING, infer_schema_length=None, glob=False
    )


def _is_mostly_numbers(values: pl.Series) -> bool:
    return 2 * values.cast(pl.Float64, strict=False).count() > values.count()


def read_table(
    source: Source,
    types: Mapping[str, ColumnType] | None = None,
    periods: Collection[str] = (),
    only: Collection[str] | None = None,
) -> pl.DataFrame:
    """Read CSV, Parquet or Excel.

    `types` fixes the types of some columns, `periods` names those that hold periods or dates,
    and `only` those that are needed, where that is known.
    """
    path, types = Path(source.path), types or {}
    text = [*periods, *(name for name, kind in types.items() if kind == "text")]
    with about(path):
        try:
            table = _read(path, source, text)
        except (pl.exceptions.PolarsError, fastexcel.FastExcelError, OSError, ValueError) as error:
            raise InputError(f"it cannot be read: {str(error).splitlines()[0]}.") from None
        if table.is_empty():
            raise InputError("it has no rows.")
        for values in table.get_columns():
            if values.name in periods or (only is not None and values.name not in only):
                continue
            if values.name in types:
                table = table.with_columns(as_type(values, types[values.name]))
            elif values.dtype == pl.String and _is_mostly_numbers(values):
                table = table.with_columns(as_type(values, "number"))
        return table


def fingerprint(source: Source) -> str:
    """The SHA-256 of a source's content."""
    return sha256(Path(source.path))
