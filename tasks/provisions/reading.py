"""Read facilities, PD curves and future balances under the names that the numerics use."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import polars as pl

from ...conf.errors import InputError, suggest
from ...conf.provisions import FacilityColumn, ProvisionRules
from ...conf.source import Source
from ...models.exhibits import Notice, first_few
from ...models.provisions.curves import checked_curves
from ...models.provisions.facilities import REQUIRED, Remarks, checked_balances, checked_facilities
from ...models.provisions.losses import LoanBook
from ..reading.raw import folded
from ..reading.table import read_blocks, read_header
from ..storage.files import about

_KINDS = {
    "text": "facility|obligor|schedule|scenario",
    "boolean": "cancellable|written_off|flag .*",
}
_DTYPES = {"text": pl.String, "boolean": pl.Boolean, "number": pl.Float64}
_POINT = ("obligor", "months_ahead", "cumulative_pd")
_BALANCES = {"facility": pl.String, "months_ahead": pl.Int64, "balance": pl.Float64}


def _blocks(
    source: Source, names: Mapping[str, str], needed: list[str], remarks: Remarks
) -> Iterator[pl.DataFrame]:
    """Yield the columns under our `names` for the file's. One that is not `needed` may be empty."""
    kinds = {n: next((k for k in _KINDS if re.fullmatch(_KINDS[k], n)), "number") for n in names}
    types: dict[str, Any] = {own: kinds[name] for name, own in names.items()}
    file, notes = Path(source.path).name, []
    for block in read_blocks(source, types, (), notes):
        if absent := [names[name] for name in needed if names[name] not in block.columns]:
            nearest = suggest(absent[0], [name for name in block.columns if name not in types])
            remedy = "Rename yours, or map it under the rules' `columns` or `curve_columns`."
            raise InputError(f"{file}: there is no column '{absent[0]}'. {nearest} {remedy}")
        given = {n: pl.col(own) if own in block else pl.lit(None) for n, own in names.items()}
        block = block.select(own.cast(_DTYPES[kinds[n]]).alias(n) for n, own in given.items())
        # Our own CSV files put an apostrophe before an id that a spreadsheet would run.
        escaped = (v for v in block if v.dtype == pl.String and v.str.starts_with("'").any())
        block = block.with_columns(v.str.replace(r"^'([=+\-@])", "${1}") for v in escaped)
        yield block.fill_nan(None)
    remarks += [Notice(f"{file}: {note}") for note in notes]


def _read_curves(source: Source, rules: ProvisionRules, remarks: Remarks) -> pl.DataFrame:
    extra = ("conditional_pd", "marginal_pd") if rules.prepayment_rate else ()
    names = {name: name for name in (*_POINT, "scenario", *extra)} | rules.curve_columns
    header = read_header(source, list(names.values()))
    # `forecast` and `project` write the model's id first, or `row` if it has none.
    first = next((own for key, own in header.items() if key not in map(folded, names.values())), "")
    if "obligor" not in (*header, *rules.curve_columns) and first not in ("", "row"):
        names["obligor"] = first
        remarks.append(Notice(f"The curves' id is '{first}'. `curve_columns` overrules that."))
    # A cumulative PD may well be the sum of the two above it.
    source = source.replace(keep_subtotals=True)
    blocks = _blocks(source, names, [*_POINT, *rules.curve_columns], remarks)
    single = {} if folded(names["scenario"]) in header else {"scenario": pl.lit("baseline")}
    return pl.concat(b.with_columns(**single).cast({pl.String: pl.Categorical}) for b in blocks)


def read_book(
    facilities: Source, curves: Source, rules: ProvisionRules, remarks: Remarks
) -> tuple[LoanBook, pl.Series]:
    """Return the checked book, which has no stages yet, and the ids of those written off."""
    points = _read_curves(curves, rules, remarks)
    header = read_header(facilities, [*REQUIRED, *rules.columns.values()])
    lgds = [n for s in points["scenario"].unique().sort() if folded(n := f"lgd_{s}") in header]
    flags = {f"flag {name}": name for name in (*rules.stage_3_flags, *rules.stage_2_flags)}
    names = {name: name for name in (*get_args(FacilityColumn), *lgds)} | rules.columns | flags
    table = pl.concat(_blocks(facilities, names, [*REQUIRED, *rules.columns, *flags], remarks))
    if unread := [own for key, own in header.items() if key not in map(folded, names.values())]:
        remarks.append(Notice(f"These columns are not read: {first_few(unread, 20)}."))
    balances = pl.DataFrame(schema=_BALANCES)
    if source := rules.balances and rules.balances.replace(keep_subtotals=True):
        balances = pl.concat(_blocks(source, {n: n for n in _BALANCES}, list(_BALANCES), remarks))
        with about(source.path):
            balances = checked_balances(balances, table["facility"])
    with about(facilities.path):
        frame = checked_facilities(table, balances, rules, remarks)
    obligors = frame["obligor"].unique().sort()
    with about(curves.path):
        grid, weights, ends = checked_curves(points, obligors, rules, remarks)
    line = frame["obligor"].cast(pl.Enum(obligors)).to_physical().cast(pl.Int64)
    frame = frame.with_columns(line=line, curve_months=ends[line.to_numpy()])
    return LoanBook(frame, balances, grid, weights, rules), table.filter("written_off")["facility"]
