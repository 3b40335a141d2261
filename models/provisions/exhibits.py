"""The tables and charts of a provision, for a finance committee and for an auditor."""

import numpy as np
import polars as pl

from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from .movement import CAUSES
from .provisioning import Provision

_LARGEST, _IN_WORKBOOK = 20, 10_000
"""The report and the workbook list so many facilities. A whole book could take minutes to write."""
_STANDARDS = {"ifrs9": "IFRS 9", "cecl": "CECL"}
_SHARES = ("Coverage", "Weight", "12-month PD", "LGD")
_COVERAGE = (pl.col("ECL") / pl.col("Balance").replace(0, None)).alias("Coverage")


def _table(title: str, frame: pl.DataFrame, note: str = "") -> Table:
    floats = [name for name, kind in frame.schema.items() if kind.is_float()]
    formats = {name: ".2%" if name in _SHARES else ",.0f" for name in floats}
    return Table(title, frame, note, formats)


def _stage(provision: Provision) -> pl.Expr:
    names = {2: "Performing", 3: "In default"} if provision.book.rules.standard == "cecl" else {}
    numbered = pl.format("Stage {}", "stage")
    return pl.col("stage").replace_strict(names, default=numbered).alias("Stage")


def _totals(frame: pl.DataFrame, *keys: pl.Expr) -> pl.DataFrame:
    sums = {"Balance": "balance", "Undrawn": "undrawn", "ECL": "ecl", "On undrawn": "ecl_undrawn"}
    totals = frame.group_by(keys).agg(
        pl.len().alias("Facilities"), *(pl.sum(own).alias(name) for name, own in sums.items())
    )
    return totals.with_columns(_COVERAGE).sort(totals.columns[: len(keys)])


def overview(provision: Provision) -> list[Notice | Table]:
    """Return the provision in a sentence, and its totals by stage and by scenario."""
    book, totals = provision.book, provision.metrics
    text = f"The provision under {_STANDARDS[book.rules.standard]} is {totals['ecl']:,.0f}."
    if provision.movements:
        opening = provision.movements["ecl"]["total"][0]
        text += f" It was {opening:,.0f}, and has moved by {totals['ecl'] - opening:+,.0f}."
    whole = _totals(book.facilities.with_columns(Stage=pl.lit("Total")), pl.col("Stage"))
    stages = _totals(book.facilities, _stage(provision)).vstack(whole)
    note = "Coverage is the whole expected credit loss (ECL) over the drawn balance."
    exhibits = [Notice(text), _table("Totals and coverage", stages, note)]
    if len(book.weights) == 1:
        return exhibits
    alone = [(name, weight, totals[f"ecl_in_{name}"]) for name, weight in book.weights.items()]
    frame = pl.DataFrame(alone, ["Scenario", "Weight", "ECL"], orient="row")
    note = "Each facility is staged once, on the weighted curve, and keeps that stage here."
    return [*exhibits, _table("Each scenario alone", frame, note)]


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
    names = {"pd_12m": "12-month PD", "lgd": "LGD", "balance": "Balance", "ecl": "ECL"}
    rows = frame.top_k(_LARGEST, by="ecl").sort("ecl", descending=True).rename(names)
    ids = pl.col("facility", "obligor").name.map(str.title)
    largest = rows.select(ids, stage, fired, *names.values(), _COVERAGE)
    return {
        **({"Movement": _movement(provision)} if provision.movements else {}),
        "Staging": [_table("Facilities by the rules that fired", _totals(frame, stage, fired))],
        "Largest facilities": [_table("The largest facilities by ECL", largest)],
    }


def audit_table(provision: Provision) -> Table:
    """Return the largest losses with the terms and the PDs behind them."""
    rows = provision.results.sort("ecl", "facility", descending=[True, False])
    note = f"The largest {min(len(rows), _IN_WORKBOOK):,}. facilities.csv has all {len(rows):,}."
    formats = dict.fromkeys(rows.select("^ecl.*$", "balance", "undrawn").columns, ",.2f")
    return Table("Facilities by ECL", rows.head(_IN_WORKBOOK), note, formats)
