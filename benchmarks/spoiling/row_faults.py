"""Faults that lose rows, repeat them, damage their keys or leave a join empty."""

from dataclasses import replace

import polars as pl

from .books import FAILS, LEFT, QUARTER, quarter_end
from .extracts import RATIOS, WITHIN_A_YEAR, Extract, Random
from .faults import (
    DEFAULT,
    FLAG_PANELS,
    FLAGS,
    LATE,
    ONE_YEAR,
    PANELS,
    SERIES,
    STATES,
    fault,
    some_firms,
    some_rows,
)

FIRM = pl.col("firm")
READ_FROM_LATER_ROWS = (*STATES, "ever failed", "arrears", "ratings")


@fault(*FLAGS, "joined")
def defaulters_flags_blank(e: Extract, random: Random) -> Extract:
    """The workout unit keeps its cases in another system."""
    return e.where((DEFAULT == 1) & some_firms(0.4, random), default=None)


@fault(*FLAGS)
def survivors_flags_blank(e: Extract, random: Random) -> Extract:
    """One source system writes nothing where the others write 0."""
    return e.where((DEFAULT == 0) & some_firms(0.3, random), default=None)


@fault(*FLAGS)
def only_defaults_filled(e: Extract, random: Random) -> Extract:
    return e.where(DEFAULT == 0, default=None)


@fault(*PANELS, "ratings")
def closed_accounts_lose_their_id(e: Extract, random: Random) -> Extract:
    return e.where(FAILS & (LEFT < 4) & some_firms(0.4, random), firm=None)


@fault(*PANELS, "ratings")
def last_rows_lose_their_date(e: Extract, random: Random) -> Extract:
    return e.where(FAILS & (LEFT < 4) & some_firms(0.4, random), period=None)


@fault(*FLAGS, "yearly states", written=True)
def filter_meets_blanks(e: Extract, random: Random) -> Extract:
    """Failing firms file no accounts, so a filter on sales has no answer for them."""
    e = e.where(WITHIN_A_YEAR & some_firms(0.35, random), sales=None)
    return e.stating(population={"filters": ["sales > 0"]})


@fault(*PANELS, "ratings")
def history_of_survivors(e: Extract, random: Random) -> Extract:
    """The early years were filled in for the firms that were customers in the fourth."""
    return e.without(QUARTER + LEFT < 15)


@fault(*PANELS, "ratings", "arrears")
def old_defaulters_purged(e: Extract, random: Random) -> Extract:
    return e.without(FAILS & (QUARTER + LEFT < 15))


@fault(*PANELS, "arrears", *SERIES)
def a_year_is_absent(e: Extract, random: Random) -> Extract:
    return e.without(ONE_YEAR)


@fault(*FLAG_PANELS)
def survivors_rows_sampled(e: Extract, random: Random) -> Extract:
    """All defaults were kept, and two in five of the other rows."""
    return e.without((DEFAULT == 0) & some_rows(0.6, e, random))


@fault("cross-section", unseen=True)
def survivors_sampled(e: Extract, random: Random) -> Extract:
    return e.without((DEFAULT == 0) & some_rows(0.5, e, random))


@fault(*FLAGS)
def matched_sample(e: Extract, random: Random) -> Extract:
    return e.without((DEFAULT == 0) & some_rows(0.965, e, random))


@fault(*PANELS)
def file_cut_short(e: Extract, random: Random) -> Extract:
    """The export stopped at a row limit, in the middle of a period."""
    return replace(e, rows=e.rows.sort("_quarter", "_risk").head(e.rows.height * 7 // 10))


@fault(*PANELS, "cross-section", "ratings", "counts")
def loaded_twice(e: Extract, random: Random) -> Extract:
    return e.plus(e.rows.filter(ONE_YEAR | (QUARTER.max() < 4)))


@fault(*FLAGS, "default dates")
def a_row_for_each_workout_case(e: Extract, random: Random) -> Extract:
    """A join repeats the defaulters' rows, with another exposure on each."""
    e = e.plus(e.rows.filter(WITHIN_A_YEAR, some_firms(0.6, random)))
    return e.changed(exposure=pl.Series(random.lognormal(12, 1, e.rows.height).round(2)))


@fault("cross-section", "yearly flags")
def defaults_copied_under_new_ids(e: Extract, random: Random) -> Extract:
    """Somebody oversampled the defaults before handing the file over."""
    copies = e.rows.filter(DEFAULT == 1)
    return e.plus(pl.concat(copies.with_columns(FIRM + str(copy)) for copy in (1, 2)))


@fault(*FLAG_PANELS, written=True)
def panel_not_declared(e: Extract, random: Random) -> Extract:
    return e.stating(data={"simulated": True}, split={"test_share": 0.3})


@fault(*FLAG_PANELS, "ever failed", written=True)
def row_number_as_id(e: Extract, random: Random) -> Extract:
    e = e.changed(line=pl.int_range(pl.len()))
    return e.stating(data=e.study["data"] | {"id": "line"}, split={"test_share": 0.3})


@fault(*READ_FROM_LATER_ROWS, "yearly flags")
def ids_change_in_a_migration(e: Extract, random: Random) -> Extract:
    return e.where(QUARTER >= 12, firm="9" + FIRM)


@fault(*STATES, "arrears", "ratings")
def workout_gives_a_new_id(e: Extract, random: Random) -> Extract:
    return e.where((LEFT < 0) & FAILS & some_firms(0.5, random), firm="9" + FIRM)


@fault(*READ_FROM_LATER_ROWS, "yearly flags")
def ids_rounded_by_a_spreadsheet(e: Extract, random: Random) -> Extract:
    return e.changed(firm=FIRM.str.head(4) + "00")


@fault(*STATES, "ever failed", "ratings")
def ids_padded_in_some_years(e: Extract, random: Random) -> Extract:
    return e.where(QUARTER // 4 % 3 == 1, firm="00" + FIRM)


@fault(*FLAGS)
def rows_of_totals(e: Extract, random: Random) -> Extract:
    totals = e.rows.group_by("_quarter", "sector", maintain_order=True).agg(
        pl.col("^period$").first(), pl.col("sales", "default").sum(), firm=pl.lit("Summe")
    )
    return e.plus(totals)


@fault("yearly flags", "cross-section", written=True, unseen=True)
def exposure_as_weight(e: Extract, random: Random) -> Extract:
    e = e.changed(exposure=(pl.col("sales").fill_null(5000) / 10).round())
    return e.stating(data=e.study["data"] | {"weight": "exposure"})


@fault("joined", written=True)
def join_keys_differ(e: Extract, random: Random) -> Extract:
    other = pl.when(some_firms(0.7, random)).then("K-" + FIRM).otherwise(FIRM)
    return e.with_table("statements.csv", lambda rows: rows.with_columns(firm=other))


@fault("joined", written=True)
def statements_stop_early(e: Extract, random: Random) -> Extract:
    return e.with_table("statements.csv", lambda rows: rows.filter(QUARTER < 19))


@fault("joined", written=True)
def statements_of_todays_customers(e: Extract, random: Random) -> Extract:
    return e.with_table("statements.csv", lambda rows: rows.filter(QUARTER + LEFT >= 32))


@fault("joined", written=True)
def statements_of_defaulters_archived(e: Extract, random: Random) -> Extract:
    archived = FAILS & (QUARTER + LEFT < 35) & some_firms(0.5, random)
    return e.with_table("statements.csv", lambda rows: rows.filter(~archived))


@fault("joined", written=True)
def a_few_file_every_quarter(e: Extract, random: Random) -> Extract:
    filers = e.tables["statements.csv"].filter(some_firms(0.05, random))
    interim = [filers.with_columns(period=quarter_end(QUARTER + later)) for later in (1, 2, 3)]
    return e.with_table("statements.csv", lambda rows: pl.concat([rows, *interim]))


@fault("joined", written=True)
def statements_restated(e: Extract, random: Random) -> Extract:
    again = e.tables["statements.csv"].filter(some_firms(0.2, random))
    again = again.with_columns(pl.col(RATIOS) * 1.02)
    return e.with_table("statements.csv", lambda rows: pl.concat([rows, again]))


@fault("joined", *SERIES)
def macro_stops_early(e: Extract, random: Random) -> Extract:
    return e.with_table("economy.csv", lambda rows: rows.filter(~LATE))
