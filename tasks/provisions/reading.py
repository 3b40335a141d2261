"""Read facilities, PD curves and future balances under the names that the numerics use."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

import polars as pl

from ...conf.errors import InputError, suggest
from ...conf.provisions import FacilityColumn, Rules
from ...conf.source import Source
from ...models.exhibits import Notice, first_few
from ...models.provisions.curves import checked_curves
from ...models.provisions.facilities import REQUIRED, Remarks, checked_balances, checked_facilities
from ...models.provisions.losses import LoanBook
from ...models.values.types import ColumnType
from ..python.studies import validated
from ..reading.raw import folded
from ..reading.table import column_names, read_blocks
from ..storage.files import about

_TEXT, _FLAGS = ("facility", "obligor", "schedule", "scenario"), ("cancellable", "written_off")
_DTYPES = {"text": pl.String, "boolean": pl.Boolean, "number": pl.Float64}
_POINT = ("obligor", "months_ahead", "cumulative_pd")
_BALANCES = {"facility": pl.String, "months_ahead": pl.Int64, "balance": pl.Float64}
_ESCAPED = r"^'([=+\-@])"
"""Our own CSV files put an apostrophe before an id that a spreadsheet would run."""


def _kind(name: str) -> ColumnType:
    is_flag = name in _FLAGS or name.startswith("flag ")
    return "boolean" if is_flag else "text" if name in _TEXT else "number"


def _blocks(
    source: Source, names: Mapping[str, str], needed: list[str], rules: Rules, remarks: Remarks
) -> Iterator[pl.DataFrame]:
    """Yield the columns under our `names` for the file's. One that is not `needed` may be empty."""
    in_percent = [n for n in names if ("lgd" if n.startswith("lgd_") else n) in rules.percent]
    source = source.replace(percent=[names[name] for name in in_percent])
    types: dict[str, ColumnType] = {own: _kind(name) for name, own in names.items()}
    notes: list[str] = []
    for block in read_blocks(source, types, (), notes):
        if absent := [names[name] for name in needed if names[name] not in block.columns]:
            raise InputError(
                f"{Path(source.path).name}: there is no column '{absent[0]}'. "
                f"{suggest(absent[0], set(block.columns) - set(types))} Rename yours, or map it in "
                "the rules, under `columns` for the facilities or `curve_columns`."
            )
        given = {name: block.get_column(own, default=None) for name, own in names.items()}
        yield (
            pl.DataFrame(
                pl.repeat(None, len(block), dtype=_DTYPES[_kind(name)], eager=True).alias(name)
                if values is None
                else values.cast(_DTYPES[_kind(name)]).alias(name)
                for name, values in given.items()
            )
            .with_columns(
                pl.col(pl.String).str.replace(_ESCAPED, "${1}"),
                pl.col(pl.Float64).fill_nan(None),
            )
            .with_columns(pl.col(name) / 100 for name in in_percent)
        )
    remarks += [Notice(f"{Path(source.path).name}: {note}") for note in notes]


@contextmanager
def _reading(source: Source, role: str, rules: Rules) -> Iterator[Source]:
    """Yield the source with the rules' settings for it, and point the reader's remedies there."""
    keys = next((keys for name, keys in rules.read.items() if name == role), {})
    try:
        yield validated(Source, source.model_dump(exclude_defaults=True) | keys)
    except InputError as error:
        remedy = r"(beside its path )?in the study \(or --read [^)]*\)"
        raise InputError(re.sub(remedy, f"under read.{role} in the rules", str(error))) from None


def _read_curves(source: Source, rules: Rules, remarks: Remarks) -> pl.DataFrame:
    extra = ("conditional_pd", "marginal_pd") if rules.prepayment_rate else ()
    names = {name: name for name in (*_POINT, "scenario", *extra)} | rules.curve_columns
    # A cumulative PD may well be the sum of the two above it.
    source = source.replace(keep_subtotals=True)
    header = column_names(source, list(names.values()))
    if "obligor" not in (*header, *rules.curve_columns):
        # `forecast` and `project` write the model's id first, or `row` if it has none.
        taken = set(map(folded, names.values()))
        if (
            first := next((own for key, own in header.items() if key not in taken), "row")
        ) != "row":
            names["obligor"] = first
            text = f"The curves' obligors are taken from '{first}'."
            remarks.append(Notice(f"{text} `curve_columns` in the rules overrules that."))
    blocks = _blocks(source, names, [*_POINT, *rules.curve_columns], rules, remarks)
    single = {} if folded(names["scenario"]) in header else {"scenario": pl.lit("baseline")}
    return pl.concat(b.with_columns(**single).cast({pl.String: pl.Categorical}) for b in blocks)


def _read_facilities(
    source: Source, scenarios: list[str], rules: Rules, remarks: Remarks
) -> pl.DataFrame:
    header = column_names(source, [*REQUIRED, *rules.columns.values()])
    lgds = [f"lgd_{name}" for name in scenarios if folded(f"lgd_{name}") in header]
    flags = {f"flag {name}": name for name in (*rules.stage_3_flags, *rules.stage_2_flags)}
    names = {name: name for name in (*get_args(FacilityColumn), *lgds)} | rules.columns | flags
    table = pl.concat(_blocks(source, names, [*REQUIRED, *rules.columns, *flags], rules, remarks))
    read = set(map(folded, names.values()))
    if unread := [own for key, own in header.items() if key not in read]:
        remarks.append(
            Notice(f"These columns of the facilities are not read: {first_few(unread, 20)}.")
        )
    return table


def read_book(
    facilities: Source, curves: Source, rules: Rules, remarks: Remarks
) -> tuple[LoanBook, pl.Series]:
    """Return the checked book, which has no stages yet, and the ids of those written off."""
    with _reading(curves, "curves", rules) as source:
        points = _read_curves(source, rules, remarks)
    scenarios = points["scenario"].drop_nulls().unique(maintain_order=True).to_list()
    with _reading(facilities, "facilities", rules) as source:
        table = _read_facilities(source, scenarios, rules, remarks)
    balances = pl.DataFrame(schema=_BALANCES)
    if rules.balances:
        source, names = rules.balances.replace(keep_subtotals=True), {n: n for n in _BALANCES}
        balances = pl.concat(_blocks(source, names, list(names), rules, remarks))
        with about(source.path):
            balances = checked_balances(balances, table["facility"])
    with about(facilities.path):
        frame = checked_facilities(table, balances, rules, remarks)
    obligors = frame["obligor"].unique().sort()
    with about(curves.path):
        grid, weights, ends = checked_curves(points, obligors, rules, remarks)
    line = frame["obligor"].rank("dense").cast(pl.Int64) - 1
    frame = frame.with_columns(line=line, curve_months=ends[line.to_numpy()])
    return LoanBook(frame, balances, grid, weights, rules), table.filter("written_off")["facility"]
