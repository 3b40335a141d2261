"""CSV and TSV, piece by piece.

Polars parses a regular piece straight into floats. Only a piece with empty, short or oddly quoted
rows goes through Python's reader, which can name the row at fault.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import polars as pl

from ...conf import limits
from ...conf.errors import InputError
from ...conf.source import Source, how_to_set
from .layout import FOOTER_ROWS, filled, find_header, footer_length
from .raw import HEAD_ROWS, Block, Raw, check_width

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_TAIL_BYTES = 2**16
_CACHED_BYTES = 2**18


def _lines(piece: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(piece), "utf-8", newline="")


def _records(lines: Iterator[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(piece: bytes) -> str:
    """Return the separator that splits the most rows into the same number of fields."""
    if declared := re.match(rb'"?sep=([\t;|,])', piece):
        return declared[1].decode()

    def agreement(separator: str) -> int:
        rows = islice(_records(_lines(piece), separator), 100)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else ","


@dataclass(frozen=True)
class _Layout:
    separator: str
    width: int
    names: dict[int, str]
    missing: Sequence[str]

    def _separators(self, piece: bytes) -> int:
        """Count the separators that stand outside quotes."""
        data, separator = np.frombuffer(piece, np.uint8), ord(self.separator)
        if b'"' in piece:
            quoted = np.logical_xor.accumulate(data == ord('"'))
            return int(np.count_nonzero((data == separator) & ~quoted))
        parts = np.array_split(data, len(data) // _CACHED_BYTES + 1)
        return int(sum(np.count_nonzero(part == separator) for part in parts))

    def regular(
        self, piece: bytes, columns: Sequence[str], numeric: Collection[str]
    ) -> pl.DataFrame | None:
        """Parse a piece quickly, or return None if a row is empty or not as wide as the header."""
        if b'"' in piece and f'{self.separator} "'.encode() in piece:
            return None
        keys = {name: f"c{position}" for position, name in self.names.items()}
        floats = {keys[name] for name in numeric}
        every = [f"c{position}" for position in range(self.width)]
        for as_float in (floats, set()) if floats else (floats,):
            with suppress(pl.exceptions.PolarsError):
                cells = pl.scan_csv(
                    piece,
                    has_header=False,
                    separator=self.separator,
                    schema={key: pl.Float64 if key in as_float else pl.String for key in every},
                    null_values=self._nulls(piece, as_float),
                ).select(keys[name] for name in columns)
                cells = cells.collect()
                if self._separators(piece) != (self.width - 1) * cells.height or _has_gap(cells):
                    return None
                return cells.rename({keys[name]: name for name in columns})
        return None

    def _nulls(self, piece: bytes, floats: Collection[str]) -> dict[str, str] | None:
        """Return the first spelling of missing in use, as any other costs a second pass."""
        if not floats:
            return None
        cells = set(re.split(rf"[{self.separator}\r\n]".encode(), piece[:_TAIL_BYTES]))
        used = next((word for word in self.missing if word and word.encode() in cells), None)
        return dict.fromkeys(floats, used) if used else None

    def frame(self, rows: Sequence[Sequence[str]], columns: Collection[str]) -> pl.DataFrame:
        series = [
            pl.Series(name, [row[p] if p < len(row) else None for row in rows], pl.String)
            for p, name in self.names.items()
            if name in columns
        ]
        return pl.DataFrame(series)

    def irregular(self, piece: bytes, first: int) -> list[list[str]]:
        rows: list[list[str]] = []
        try:
            rows.extend(_records(_lines(piece), self.separator, strict=True))
        except csv.Error:
            raise InputError(
                f"row {first + len(rows)} has a quotation mark that is not closed, or text after "
                'one. Inside quotes, write a quotation mark as "".'
            ) from None
        return rows

    def check(self, row: Sequence[str], number: int) -> None:
        if len(row) <= max(self.names) or filled(row[self.width :]):
            raise InputError(
                f"row {number} has {len(row)} fields, but the header has {self.width}. Look for a "
                f"cut-off row, or for {_SEPARATORS[self.separator]} in a value without quotes. If "
                f"the names are in another row, {how_to_set('header_row', 'N')}."
            )


def _has_gap(cells: pl.DataFrame) -> bool:
    """Return whether some row may be empty."""
    if any(values.dtype == pl.Float64 and not values.has_nulls() for values in cells):
        return False
    empty = [
        pl.nth(n).is_null() if dtype == pl.Float64 else pl.nth(n).str.strip_chars().eq("")
        for n, dtype in enumerate(cells.dtypes)
    ]
    return cells.select(pl.all_horizontal(e.fill_null(True) for e in empty).any()).item()


def _has_footer(piece: bytes, layout: _Layout) -> bool:
    tail = piece[-_TAIL_BYTES:].decode(errors="ignore").splitlines()[-FOOTER_ROWS:]
    return footer_length(list(_records(iter(tail), layout.separator)), len(layout.names), []) > 0


def open_delimited(
    pieces: Iterator[bytes],
    source: Source,
    expected: Collection[str],
    missing: Sequence[str],
    notes: list[str],
) -> Raw:
    start = next(pieces)
    separator = _separator(start)
    if separator != ",":
        notes.append(f"Fields are separated by {_SEPARATORS[separator]}.")
    top = []
    for row in islice(_records(_lines(start), separator), HEAD_ROWS + 1):
        check_width(len(row))
        top.append([] if not top and row and row[0].startswith("sep=") else row)
    header, names = find_header(top, source, expected, notes)
    layout = _Layout(separator, max(len(top[header]), max(names) + 1), names, missing)
    consumed: list[str] = []
    counted = (consumed.append(line) or line for line in _lines(start))
    list(islice(_records(counted, separator), header + 1))
    pieces = chain([start[len("".join(consumed).encode()) :]], pieces)

    def blocks(columns: Sequence[str], numeric: Collection[str]) -> Iterator[Block]:
        first, empty, piece = header + 2, 0, next(pieces)
        for following in chain(pieces, [None]):
            footer = following is None and _has_footer(piece, layout)
            if not footer and (cells := layout.regular(piece, columns, numeric)) is not None:
                yield Block.numbered(cells, first)
                first += cells.height
            else:
                rows = layout.irregular(piece, first)
                if footer:
                    del rows[len(rows) - footer_length(rows[-FOOTER_ROWS:], len(names), notes) :]
                kept = {n: row for n, row in enumerate(rows, first) if "".join(row).strip()}
                for number, row in kept.items():
                    layout.check(row, number)
                cells = layout.frame(list(kept.values()), set(columns))
                yield Block(cells, pl.Series(list(kept), dtype=pl.Int64))
                first, empty = first + len(rows), empty + len(rows) - len(kept)
            piece = following or b""
        if empty:
            notes.append(f"Empty rows are left out: {empty:,}.")

    head = layout.frame(top[header + 1 :], set(names.values()))
    return Raw(head, blocks, notes, point_is_usual=separator == ",")
