"""Check a table of facilities, and fill in what it may leave out."""

import polars as pl

from ...conf.errors import InputError
from ...conf.provisions import ProvisionRules
from ..checks.findings import DataFinding
from ..exhibits import Notice

Remarks = list[Notice | DataFinding]
"""What was assumed or found doubtful. A remark names no facility, since MLflow may store it."""
REQUIRED = ("facility", "obligor", "balance", "months_left", "lgd")
SCHEDULES = ("bullet", "linear", "annuity", "revolving", "table")
LONGEST = 1200
"""A term of more months than a century has is taken for days, or for a date."""
_LOWEST_RATE, _HIGH_RATE = -0.1, 0.5
"""No rate has been below the first, and one above the second is probably in percent."""


def refuse(frame: pl.DataFrame, wrong: pl.Expr, fault: str, remedy: str, shown: str = "") -> None:
    """Raise an error if any row is `wrong`, and name the first by the frame's first column."""
    if (rows := frame.filter(wrong)).height:
        key, value = frame.columns[0], f" ({rows[shown][0]})" if shown else ""
        more = f" and {others:,} more" if (others := rows[key].n_unique() - 1) else ""
        raise InputError(f"{fault} for {key} '{rows[key][0]}'{value}{more}. {remedy}")


def refuse_outside_unit(frame: pl.DataFrame, name: str, lowest: float = 0) -> None:
    wrong, remedy = ~pl.col(name).is_between(lowest, 1), "Write 45 percent as 0.45 or as 45%."
    refuse(frame, wrong, f"{name} is no fraction between {lowest:g} and 1", remedy, name)


def counted(frame: pl.DataFrame, rows: pl.Expr, seen: str, *doubt: str) -> Remarks:
    """Count these facilities, if any: in a notice, or with an effect and a remedy in a finding."""
    count = frame.select(rows.sum()).item()
    seen = f"{count:,} of {frame.height:,} facilities {seen}."
    remark = DataFinding("facility-terms", "amber", seen, *doubt) if doubt else Notice(seen)
    return [remark] if count else []


def _refuse_impossible(frame: pl.DataFrame) -> None:
    for name in REQUIRED[1:]:
        refuse(frame, pl.col(name).is_null(), f"{name} is empty", "Every facility needs one.")
    for name in ("balance", "undrawn", "days_past_due"):
        wrong, remedy = (pl.col(name) < 0) | pl.col(name).is_infinite(), "Give 0 or more."
        refuse(frame, wrong, f"{name} is negative or infinite", remedy, name)
    for name in frame.select("^lgd.*$", "ccf", "origination_pd", "rate", "effective_rate").columns:
        refuse_outside_unit(frame, name, _LOWEST_RATE if name.endswith("rate") else 0)
    too_long = pl.col("months_left") > LONGEST
    refuse(frame, too_long, f"months_left exceeds {LONGEST}", "Give months.", "months_left")
    unknown, known = ~pl.col("schedule").is_in(SCHEDULES), f"Choose from: {', '.join(SCHEDULES)}."
    refuse(frame, unknown, "the schedule is unknown", known, "schedule")


def _assumptions(frame: pl.DataFrame) -> Remarks:
    rate, months = pl.coalesce("effective_rate", "rate"), pl.col("months_left")
    lacks = {name: pl.col(name).is_null() for name in frame.columns}
    derived = lacks["effective_rate"] & rate.is_not_null()
    unconverted = (pl.col("undrawn") > 0) & lacks["ccf"]
    high = pl.max_horizontal("rate", "effective_rate") > _HIGH_RATE
    cases = [
        (lacks["schedule"], "have no schedule, and count as bullets"),
        (lacks["days_past_due"], "have no days_past_due, and count as current"),
        (rate.is_null(), "have no rate of either kind, so their losses are not discounted"),
        (derived, "have no effective_rate, and are discounted at their rate, compounded monthly"),
        (months != months.ceil(), "end within a month, which counts in full"),
        (months <= 0, "are due or overdue", "They get one month of risk.", "Give their life."),
        (unconverted, "have no ccf", "All their undrawn amount counts.", "Give the ccf."),
        (high, f"have a rate above {_HIGH_RATE:.0%}", "It shrinks losses.", "Write 0.6% as 0.006."),
    ]
    return [remark for case in cases for remark in counted(frame, *case)]


def checked_facilities(
    table: pl.DataFrame, balances: pl.DataFrame, rules: ProvisionRules, remarks: Remarks
) -> pl.DataFrame:
    """Return the facilities that are not written off, with every empty term filled in."""
    if unnamed := table["facility"].null_count():
        raise InputError(f"{unnamed:,} rows have no facility id. Name them, or remove them.")
    remedy = "Give each facility one row, and the file one reporting date."
    refuse(table, pl.col("facility").is_duplicated(), "there are several rows", remedy)
    listed = pl.col("facility").is_in(balances["facility"].implode())
    schedule = pl.when(listed).then(pl.lit("table")).otherwise("schedule").str.to_lowercase()
    frame = table.remove(written_off=True).with_columns(schedule=schedule.str.strip_chars())
    if frame.is_empty():
        raise InputError("every facility is written off.")
    _refuse_impossible(frame)
    remedy = "Name a table that has them as `balances` in the rules."
    refuse(frame, (schedule == "table") & ~listed, "there are no future balances", remedy)
    remarks += _assumptions(frame)
    rate, effective = pl.col("rate"), pl.col("effective_rate")
    cancelled = pl.col("cancellable") & (rules.standard == "cecl")
    return frame.with_columns(
        pl.col("schedule").fill_null("bullet"),
        pl.col("months_left").ceil().clip(1).cast(pl.Int64),
        pl.col("undrawn", "days_past_due").fill_null(0),
        pl.col("^lgd_.*$").fill_null(pl.col("lgd")),
        ccf=pl.when(cancelled).then(0.0).otherwise(pl.col("ccf").fill_null(1)),
        rate=pl.coalesce(rate, 12 * ((1 + effective) ** (1 / 12) - 1), 0),
        effective_rate=pl.coalesce(effective, (1 + rate / 12) ** 12 - 1, 0),
    )


def checked_balances(table: pl.DataFrame, facilities: pl.Series) -> pl.DataFrame:
    """Return a table of future balances in the order of time."""
    months, balance = pl.col("months_ahead"), pl.col("balance")
    unknown = ~pl.col("facility").is_in(facilities.implode()).fill_null(False)
    refuse(table, unknown, "there is no row among the facilities", "Write the ids alike.")
    fit = months.is_between(0, LONGEST) & (months % 1 == 0) & balance.is_finite() & (balance >= 0)
    fit = fit.fill_null(False) & pl.struct("facility", months).is_unique()
    remedy = "Give each whole month at most one balance, of 0 or more."
    refuse(table, ~fit, "a month is repeated or impossible", remedy, "months_ahead")
    return table.with_columns(months.cast(pl.Int64)).sort("months_ahead")
