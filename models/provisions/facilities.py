"""Check a table of facilities, and fill in what it may leave out."""

import polars as pl

from ...conf.errors import InputError
from ...conf.provisions import Rules
from ..checks.findings import DataFinding
from ..exhibits import Notice, first_few

Remarks = list[Notice | DataFinding]
"""What was assumed or found doubtful. A remark names no facility, since MLflow may store it."""
REQUIRED = ("facility", "obligor", "balance", "months_left", "lgd")
SCHEDULES = ("bullet", "linear", "annuity", "revolving", "table")
LONGEST = 1200
"""A term of more months than a century has is taken for days, or for a date."""
_LOWEST_RATE = -0.1
"""Rates have been negative, but never by this much."""
_HIGH_RATE, _LOW_LGD = 0.5, 0.01
"""A rate above the first, or a median LGD below the second, suggests another unit."""


def refuse(frame: pl.DataFrame, wrong: pl.Expr, fault: str, remedy: str, shown: str = "") -> None:
    """Raise an error if any row is `wrong`, and name the first few by the frame's first column."""
    if (rows := frame.filter(wrong)).height:
        key = frame.columns[0]
        rows = rows.unique(key, keep="first", maintain_order=True)
        named = [f"'{r[key]}'" + (f" ({r[shown]})" if shown else "") for r in rows[:3].to_dicts()]
        listed = first_few(named + [""] * (rows.height - len(named)), 3)
        raise InputError(f"{fault} for {key} {listed}. {remedy}")


def refuse_outside_unit(frame: pl.DataFrame, name: str, key: str, lowest: float = 0) -> None:
    """Refuse a column that is no fraction. `key` is its name under the rules' `percent`."""
    remedy = f"Write 45% as 0.45, or add `percent: [{key}]` to the rules."
    refuse(frame, pl.col(name) > 1, f"{name} is above 1", remedy, name)
    refuse(frame, pl.col(name) < lowest, f"{name} is below {lowest:g}", "Correct it.", name)


def _refuse_impossible(frame: pl.DataFrame, lgds: list[str]) -> None:
    for name in REQUIRED[1:]:
        refuse(frame, pl.col(name).is_null(), f"{name} is empty", "Every facility needs one.")
    for name in ("balance", "undrawn", "days_past_due", "months_left"):
        refuse(frame, pl.col(name).is_infinite(), f"{name} is infinite", "Correct it.")
    for name in ("balance", "undrawn", "days_past_due"):
        remedy = "Write what the obligor owes as a positive number, and a credit balance as 0."
        refuse(frame, pl.col(name) < 0, f"{name} is negative", remedy, name)
    for name in ("lgd", *lgds, "ccf", "origination_pd"):
        refuse_outside_unit(frame, name, "lgd" if name in lgds else name)
    for name in ("rate", "effective_rate"):
        refuse_outside_unit(frame, name, name, _LOWEST_RATE)
    too_long = pl.col("months_left") > LONGEST
    refuse(frame, too_long, f"months_left exceeds {LONGEST}", "Give months.", "months_left")
    unknown, known = ~pl.col("schedule").is_in(SCHEDULES), f"Choose from: {', '.join(SCHEDULES)}."
    refuse(frame, unknown, "the schedule is unknown", known, "schedule")


def _remark_on_gaps(frame: pl.DataFrame, remarks: Remarks) -> None:
    rate, effective, months = pl.col("rate"), pl.col("effective_rate"), pl.col("months_left")
    assumed = {
        "have no schedule, and count as bullets": pl.col("schedule").is_null(),
        "have no days_past_due, and count as current": pl.col("days_past_due").is_null(),
        "have no rate of either kind, so their losses are not discounted": (
            rate.is_null() & effective.is_null()
        ),
        "have no effective_rate, and are discounted at their rate, compounded monthly": (
            rate.is_not_null() & effective.is_null()
        ),
        "are annuities without a rate, which is derived from their effective_rate": (
            rate.is_null() & effective.is_not_null() & (pl.col("schedule") == "annuity")
        ),
        "end within a month, which counts in full": (months > 0) & (months != months.ceil()),
    }
    for text, rows in assumed.items():
        if count := frame.select(rows.sum()).item():
            remarks.append(Notice(f"{count:,} of {frame.height:,} facilities {text}."))
    doubtful = {
        ("are at or past maturity", "They get one month of risk.", "Give the expected life."): (
            months <= 0
        ),
        ("have an undrawn amount and no ccf", "All of it counts as exposure.", "Give the ccf."): (
            (pl.col("undrawn") > 0) & pl.col("ccf").is_null()
        ),
        (
            f"have a rate above {_HIGH_RATE:.0%}",
            "Discounting shrinks their losses.",
            "Is it in %?",
        ): (pl.max_horizontal(rate, effective) > _HIGH_RATE),
        (f"have an LGD below {_LOW_LGD:.0%}", "They lose next to nothing.", "Check its unit."): (
            (pl.col("lgd") < _LOW_LGD) & (pl.median("lgd") < _LOW_LGD)
        ),
    }
    for (seen, effect, remedy), rows in doubtful.items():
        if count := frame.select(rows.sum()).item():
            seen = f"{count:,} of {frame.height:,} facilities {seen}."
            remarks.append(DataFinding("facility-terms", "amber", seen, effect, remedy))


def checked_facilities(
    table: pl.DataFrame, balances: pl.DataFrame, rules: Rules, remarks: Remarks
) -> pl.DataFrame:
    """Return the facilities that are not written off, with every term filled in.

    The table has every known column, which is empty where the file lacks it.
    """
    if unnamed := table["facility"].null_count():
        raise InputError(f"{unnamed:,} rows have no facility id. Name them, or remove them.")
    remedy = "Give each facility one row, and the file one reporting date."
    refuse(table, pl.col("facility").is_duplicated(), "there are several rows", remedy)
    listed = pl.col("facility").is_in(balances["facility"].implode())
    schedule = pl.col("schedule").str.strip_chars().str.to_lowercase()
    frame = table.filter(~pl.col("written_off").fill_null(False)).with_columns(
        schedule=pl.when(listed).then(pl.lit("table")).otherwise(schedule)
    )
    if frame.is_empty():
        raise InputError("every facility is written off.")
    lgds = [name for name in frame.columns if name.startswith("lgd_")]
    _refuse_impossible(frame, lgds)
    remedy = "Name a table that has them as `balances` in the rules."
    refuse(frame, (schedule == "table") & ~listed, "there are no future balances", remedy)
    _remark_on_gaps(frame, remarks)
    rate, effective = pl.col("rate"), pl.col("effective_rate")
    cancelled = pl.col("cancellable") & (rules.standard == "cecl")
    return frame.drop("written_off").with_columns(
        pl.col("schedule").fill_null("bullet"),
        pl.col("months_left").ceil().clip(1).cast(pl.Int64),
        pl.col("undrawn", "days_past_due").fill_null(0),
        *(pl.col(name).fill_null(pl.col("lgd")) for name in lgds),
        ccf=pl.when(cancelled).then(0.0).otherwise(pl.col("ccf").fill_null(1)),
        rate=pl.coalesce(rate, 12 * ((1 + effective) ** (1 / 12) - 1), 0),
        effective_rate=pl.coalesce(effective, (1 + rate / 12) ** 12 - 1, 0),
    )


def checked_balances(table: pl.DataFrame, facilities: pl.Series) -> pl.DataFrame:
    """Return a table of future balances in the order of time."""
    months, balance = pl.col("months_ahead"), pl.col("balance")
    unknown = ~pl.col("facility").is_in(facilities.implode()).fill_null(False)
    refuse(table, unknown, "there is no row among the facilities", "Write the ids alike.")
    fit = months.is_between(0, LONGEST) & (months == months.round()) & balance.is_finite()
    remedy = "Give whole months from 0, and balances of 0 or more."
    refuse(table, ~(fit & (balance >= 0)).fill_null(False), "a row is impossible", remedy)
    repeated = pl.struct("facility", "months_ahead").is_duplicated()
    refuse(table, repeated, "a month has several balances", "Keep one.", "months_ahead")
    return table.with_columns(months.cast(pl.Int64)).sort("months_ahead")
