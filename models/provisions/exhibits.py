"""The tables and charts of a provision, for a finance committee and for an auditor."""

import numpy as np
import polars as pl

from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ..statistics.hazards import pd_of
from .movement import CAUSES
from .provisioning import Provision

_LARGEST = 20
_IN_WORKBOOK = 5000
"""The workbook lists so many facilities and their curves. More would take minutes to write."""
_STANDARDS = {"ifrs9": "IFRS 9", "cecl": "CECL"}
_SHARES = ("Coverage", "Weight", "Against the provision", "12-month PD", "LGD")
_COVERAGE = (pl.col("ECL") / pl.col("Balance").replace(0, None)).alias("Coverage")


def _table(title: str, frame: pl.DataFrame, note: str = "", headline: bool = False) -> Table:
    floats = [name for name, kind in frame.schema.items() if kind.is_float()]
    formats = {name: ".2%" if name in _SHARES else ",.0f" for name in floats}
    return Table(title, frame, note, formats, headline=headline)


def _stage(provision: Provision) -> pl.Expr:
    if provision.book.rules.standard == "cecl":
        return pl.col("stage").replace_strict({2: "Performing", 3: "In default"}).alias("State")
    return pl.format("Stage {}", "stage").alias("Stage")


def _totals(frame: pl.DataFrame, *keys: pl.Expr) -> pl.DataFrame:
    sums = {"Balance": "balance", "Undrawn": "undrawn", "ECL": "ecl", "On undrawn": "ecl_undrawn"}
    totals = frame.group_by(keys).agg(
        pl.len().alias("Facilities"), *(pl.sum(own).alias(name) for name, own in sums.items())
    )
    return totals.with_columns(_COVERAGE).sort(totals.columns[: len(keys)])


def overview(provision: Provision) -> list[Notice | Table]:
    """Return the provision in a sentence, and its totals by stage and by scenario."""
    book, totals = provision.book, provision.metrics
    text = (
        f"The provision under {_STANDARDS[book.rules.standard]} is {totals['ecl']:,.0f}, which is "
        f"{totals['coverage']:.2%} of balances of {totals['balance']:,.0f}."
    )
    if provision.movements:
        opening = provision.movements["ecl"]["total"][0]
        text += f" It was {opening:,.0f}, and has moved by {totals['ecl'] - opening:+,.0f}."
    stages = _totals(book.facilities, _stage(provision))
    whole = _totals(book.facilities.with_columns(all=pl.lit("Total")), pl.col("all"))
    stages = stages.vstack(whole.rename({"all": stages.columns[0]}))
    note = "Coverage is the whole expected credit loss (ECL) over the drawn balance."
    exhibits = [Notice(text), _table("Totals and coverage", stages, note, headline=True)]
    if len(book.weights) == 1:
        return exhibits
    alone = [(name, weight, totals[f"ecl_in_{name}"]) for name, weight in book.weights.items()]
    frame = pl.DataFrame(alone, ["Scenario", "Weight", "ECL"], orient="row").with_columns(
        (pl.col("ECL") / totals["ecl"] - 1).alias("Against the provision")
    )
    note = "Each facility is staged once, on the weighted curve, and keeps that stage here."
    return [*exhibits, _table("Each scenario alone", frame, note, headline=True)]


def _waterfall(movement: pl.DataFrame) -> Chart:
    lines, amounts = movement["line"].to_list(), movement["total"].to_numpy()
    is_total = np.isin(lines, ["opening", "closing"])
    start = np.where(is_total, 0, amounts.cumsum() - amounts)
    kinds = {"Provision": is_total, "Rise": ~is_total & (amounts > 0)}
    kinds["Fall"] = ~is_total & (amounts < 0)
    series = [
        Series("spans", lines, None, label, start, np.where(rows, start + amounts, start))
        for label, rows in kinds.items()
    ]
    return Chart("From the opening to the closing provision", [Panel(series, y=Axis("ECL"))])


def _movement(provision: Provision) -> list[Exhibit]:
    def shown(name: str) -> pl.DataFrame:
        frame = pl.DataFrame(column for column in provision.movements[name] if column.count())
        return frame.rename(lambda column: column.replace("_", " ").capitalize())

    note = (
        "A facility's opening ECL is transferred to its closing stage, and then changes in this "
        f"order: {', '.join(CAUSES)}. Another order would split the same total otherwise."
    )
    return [
        _waterfall(provision.movements["ecl"].filter(pl.col("line") != "transfer")),
        _table("Movement of the provision", shown("ecl"), note),
        _table("Movement of the balances", shown("balance")),
    ]


def sections(provision: Provision) -> dict[str, list[Exhibit]]:
    """Return the report's exhibits after the overview, by the title of their part."""
    frame, stage = provision.book.facilities, _stage(provision)
    fired = pl.col("rules").fill_null("none").alias("Rules that fired")
    names = {"facility": "Facility", "obligor": "Obligor", "months_left": "Months left"}
    names |= {"pd_12m": "12-month PD", "lgd": "LGD", "balance": "Balance", "ecl": "ECL"}

    def largest(by: str) -> Table:
        rows = frame.sort(by, "facility", descending=[True, False]).head(_LARGEST).rename(names)
        first, second, *others = names.values()
        rows = rows.select(first, second, stage, fired, *others, _COVERAGE)
        return _table(f"The largest facilities by {'ECL' if by == 'ecl' else by}", rows)

    return ({"Movement": _movement(provision)} if provision.movements else {}) | {
        "Staging": [_table("Facilities by the rules that fired", _totals(frame, stage, fired))],
        "Largest facilities": [largest("ecl"), largest("balance")],
    }


def audit_sheets(provision: Provision) -> dict[str, list[Notice | Table]]:
    """Return the inputs and results from which an auditor can compute a facility's loss again."""
    book = provision.book
    order = book.facilities["ecl"].arg_sort(descending=True).head(_IN_WORKBOOK)
    rows = provision.results[order]
    note = f"The {rows.height:,} largest by ECL. facilities.csv has all {book.facilities.height:,}."
    amounts = rows.select("^ecl.*$", "balance", "undrawn").columns
    obligors = book.facilities[order].filter(pl.col("curve_months") > 0).unique("line").sort("line")
    months, lines = [f"Month {month}" for month in book.curves.months], obligors["line"].to_numpy()
    curves = pl.concat(
        obligors.select("obligor", scenario=pl.repeat(name, len(lines))).hstack(
            pl.DataFrame(pd_of(own[lines]), months, orient="row")
        )
        for name, own in zip(book.weights, book.curves.intensity, strict=True)
    )
    sheets: dict[str, list[Notice | Table]] = {
        "Facilities": [Table("Facilities", rows, note, dict.fromkeys(amounts, ",.2f"))],
        "Curves": [Table("Their cumulative PDs", curves, "Survival is log-linear between points.")],
    }
    tabled = book.balances.join(rows, on="facility", how="semi").sort("facility", "months_ahead")
    return sheets | ({"Balances": [Table("Their future balances", tabled)]} if len(tabled) else {})
