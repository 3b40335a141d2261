"""A table as its format holds it, before names are matched and columns typed."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from ...conf import limits
from ...conf.errors import InputError

HEAD_ROWS = 1000
BLOCK_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class Block:
    cells: pl.DataFrame
    rows: pl.Series
    """Each row's number as its reader sees it in a spreadsheet, for messages."""

    @classmethod
    def numbered(cls, cells: pl.DataFrame, first: int) -> "Block":
        return cls(cells, pl.int_range(first, first + cells.height, eager=True))

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        cells = pl.concat([block.cells for block in blocks], how="vertical_relaxed")
        return cls(cells, pl.concat([block.rows for block in blocks]))

    def filter(self, kept: pl.Series) -> "Block":
        return Block(self.cells.filter(kept), self.rows.filter(kept))


def gathered(blocks: Iterable[Block]) -> Iterator[Block]:
    """Join small blocks of one schema, since each block costs a fixed time for every column."""
    held: list[Block] = []
    for block in blocks:
        if held and block.cells.schema != held[0].cells.schema:
            yield Block.joined(held)
            held = []
        held += [block] if block.cells.height else []
        if sum(part.cells.estimated_size() for part in held) >= BLOCK_BYTES:
            yield Block.joined(held)
            held = []
    if held:
        yield Block.joined(held)


@dataclass(frozen=True, eq=False)
class Raw:
    """An opened source, before its names are matched and its columns typed."""

    head: pl.DataFrame
    """The first rows of every column."""
    blocks: Callable[[Sequence[str], Collection[str]], Iterator[Block]]
    """Yields blocks, given the columns to read and those that may come as floats, not text."""
    notes: list[str] = field(default_factory=list)
    """How it was read. Reading the blocks may add to them."""
    point_is_usual: bool = True
    """Whether the format makes 1.234 a fraction unless something speaks against it."""
    stores_numbers: bool = False
    """Whether plain numbers were stored as such, so that no decimal mark applies to them."""
    text: Collection[str] = ()
    """The columns that the format declares to be categories."""
    guesses: list[str] = field(default_factory=list)
    """Those of the notes that could move a PD, and so belong in a verdict."""
    unreadable: Mapping[str, str] = field(default_factory=dict)
    """Columns that must be refused if they are needed, each with the reason."""
    is_sheet: bool = False
    """Whether it is a sheet of a workbook, which is small enough to be searched whole."""
    days_from_1904: bool = False
    """Whether the file's day numbers count from 1904, as those of some workbooks do."""
    value_labels: list[str] | None = None
    """The columns that are read by their value labels, where the format has such labels."""
    spent: Collection[str] = ()
    """The columns that went into another, and are read only if they are asked for by name."""

    def say(self, guess: str) -> None:
        self.notes.append(guess)
        self.guesses.append(guess)

    def table(self) -> Block:
        """Return all the rows. A stream can be read only once, so go on with `holding`."""
        return Block.joined(list(self.blocks(self.head.columns, ())))

    def holding(self, table: Block) -> "Raw":
        """Return the same source with these rows and columns in place of its own."""
        whole = Raw.whole(table, [])
        return replace(self, head=whole.head, blocks=whole.blocks)

    @classmethod
    def whole(cls, block: Block, notes: list[str], text: Collection[str] = ()) -> "Raw":
        def blocks(columns: Sequence[str], _: Collection[str]) -> Iterator[Block]:
            yield Block(block.cells[list(columns)], block.rows)

        return cls(block.cells.head(HEAD_ROWS), blocks, notes, stores_numbers=True, text=text)


def tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").split())


def folded(name: str) -> str:
    """Return a name's key, in which letter case and spacing do not count, nor `a_b` for `a b`."""
    return re.sub(r"(?<=[^\W_])_(?=[^\W_])", " ", tidy(name).casefold())


def check_width(columns: int) -> None:
    if columns > limits.COLUMNS:
        raise InputError(
            f"it has {columns:,} columns, and the limit is {limits.COLUMNS:,}. Keep those you need."
        )


def checked_names(written: Sequence[str]) -> list[str]:
    """Return the tidied column names, and refuse any but the empty one that repeats."""
    check_width(len(written))
    names = [tidy(name) for name in written]
    first: dict[str, int] = {}
    for position, name in enumerate(names, start=1):
        if name and first.setdefault(name, position) != position:
            raise InputError(
                f"columns {first[name]} and {position} are both named '{name}'. Rename one of them."
            )
    return names
