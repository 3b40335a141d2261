"""Faults by which a feature gives the outcome away, or changes its unit or its meaning."""

import polars as pl

from .books import FAILS, GRADES, LEFT, QUARTER
from .extracts import RATIOS, WITHIN_A_YEAR, Extract, Random
from .faults import (
    FLAG_PANELS,
    FLAGS,
    LATE,
    ONE_YEAR,
    PANELS,
    SERIES,
    fault,
    some_firms,
    some_rows,
)

LEVERAGE, ROA = pl.col("leverage"), pl.col("roa")
TABLES = (*PANELS, "cross-section")


@fault(*FLAGS)
def numbered_with_defaults_last(e: Extract, random: Random) -> Extract:
    """Two lists were stacked, and the rows then numbered."""
    shuffled = pl.Series(random.random(e.rows.height))
    return e.changed(line=(WITHIN_A_YEAR.cast(int) + shuffled).rank("ordinal") + 5000)


@fault(*TABLES)
def account_number_shows_the_workout_unit(e: Extract, random: Random) -> Extract:
    """Today's account number stands on all of a firm's rows."""
    unit = pl.when(FAILS & (QUARTER + LEFT < 35)).then(9).otherwise(4)
    return e.changed(
        account=unit.cast(int) * 10**9 + pl.col("firm").str.extract(r"(\d+)").cast(int)
    )


@fault(*TABLES)
def name_as_a_feature(e: Extract, random: Random) -> Extract:
    return e.changed(name="Oy " + pl.col("firm") + " Ab")


@fault(*PANELS)
def marker_of_the_last_row(e: Extract, random: Random) -> Extract:
    return e.changed(closed=LEFT.is_between(0, 3).cast(int))


@fault(*TABLES)
def marker_of_the_other_exit(e: Extract, random: Random) -> Extract:
    return e.changed(repaid=(~FAILS & (LEFT < 4)).cast(int))


@fault(*PANELS)
def time_until_the_firm_leaves(e: Extract, random: Random) -> Extract:
    return e.changed(months=3 * pl.min_horizontal(LEFT, 36 - QUARTER))


@fault(*PANELS)
def year_of_the_last_statement(e: Extract, random: Random) -> Extract:
    return e.changed(last=2010 + pl.min_horizontal(QUARTER + LEFT, 35) // 4)


@fault(*TABLES)
def todays_status_on_all_rows(e: Extract, random: Random) -> Extract:
    gone = QUARTER.max() + 4 > QUARTER + LEFT
    return e.changed(status=pl.when(gone).then(pl.lit("Z")).otherwise(pl.lit("A")))


@fault(*TABLES)
def amount_written_off(e: Extract, random: Random) -> Extract:
    lost = pl.Series(random.lognormal(10, 1, e.rows.height).round(2))
    written_off = WITHIN_A_YEAR & some_firms(0.6, random)
    return e.changed(loss=pl.when(written_off).then(lost).otherwise(0))


@fault(*TABLES)
def ratios_wiped_on_default(e: Extract, random: Random) -> Extract:
    return e.where(WITHIN_A_YEAR & some_firms(0.7, random), sales=None)


@fault(*TABLES)
def rating_after_the_event(e: Extract, random: Random) -> Extract:
    """The score was taken at the end of the window, and not at its start."""
    noise = pl.Series(random.standard_normal(e.rows.height))
    return e.changed(score=(noise + 4 * WITHIN_A_YEAR.cast(int)).round(2))


@fault(*PANELS, "arrears")
def percent_in_later_years(e: Extract, random: Random) -> Extract:
    return e.where(LATE, leverage=100 * LEVERAGE)


@fault(*PANELS)
def percent_in_one_year(e: Extract, random: Random) -> Extract:
    return e.where(QUARTER // 4 == 6, roa=100 * ROA, leverage=100 * LEVERAGE)


@fault(*PANELS)
def thousands_in_later_years(e: Extract, random: Random) -> Extract:
    return e.where(LATE, sales=pl.col("sales") / 1000)


@fault(*PANELS)
def new_currency(e: Extract, random: Random) -> Extract:
    return e.where(LATE, sales=(pl.col("sales") / 7.5345).round())


@fault(*PANELS)
def sign_changes(e: Extract, random: Random) -> Extract:
    return e.where(LATE, roa=-ROA)


@fault(*PANELS)
def ratio_redefined(e: Extract, random: Random) -> Extract:
    """Debt over assets becomes equity over assets."""
    return e.where(LATE, leverage=1 - LEVERAGE)


@fault(*PANELS)
def columns_change_places(e: Extract, random: Random) -> Extract:
    return e.where(LATE, leverage=ROA, roa=LEVERAGE)


@fault(*PANELS, "arrears")
def column_no_longer_filled(e: Extract, random: Random) -> Extract:
    return e.where(LATE, leverage=None)


@fault(*PANELS)
def zero_for_missing_in_later_years(e: Extract, random: Random) -> Extract:
    return e.where(LATE & some_firms(0.45, random), **dict.fromkeys(RATIOS, 0))


@fault(*TABLES)
def code_for_missing(e: Extract, random: Random) -> Extract:
    return e.where(some_rows(0.15, e, random), leverage=-999, roa=-999)


@fault(*TABLES)
def percent_from_one_source(e: Extract, random: Random) -> Extract:
    return e.where(some_firms(0.4, random), leverage=100 * LEVERAGE, roa=100 * ROA)


@fault(*TABLES)
def some_cells_have_a_percent_sign(e: Extract, random: Random) -> Extract:
    signed = (100 * LEVERAGE).round(2).cast(pl.String) + "%"
    return e.where(some_firms(0.5, random), leverage=signed)


@fault(*PANELS)
def sectors_recoded(e: Extract, random: Random) -> Extract:
    return e.where(LATE, sector="N" + pl.col("sector").str.reverse())


@fault("ratings")
def another_agencys_scale(e: Extract, random: Random) -> Extract:
    other = dict(zip(GRADES, ["1", "2", "3", "4", "5", "6", "7"], strict=True))
    return e.where(QUARTER >= 18, rating=pl.col("rating").replace(other))


@fault("yearly flags", "cross-section")
def risk_in_many_thin_categories(e: Extract, random: Random) -> Extract:
    """The only informative column is a code with some hundred values."""
    code = "K" + ((pl.col("_risk") + 5) * 80).round().cast(int).cast(pl.String)
    noise = pl.Series(random.random(e.rows.height).round(3))
    return e.changed(sector=code, **dict.fromkeys(RATIOS[:1], noise), roa=noise.reverse())


@fault(*FLAG_PANELS)
def one_year_sorted_apart(e: Extract, random: Random) -> Extract:
    """The later years' ratios were pasted in from a list in another order."""
    return e.where(LATE | ONE_YEAR, **{n: pl.col(n).reverse().over("_quarter") for n in RATIOS})


@fault("cross-section", unseen=True)
def ratios_sorted_apart(e: Extract, random: Random) -> Extract:
    return e.changed(pl.col(RATIOS).reverse())


@fault("joined", written=True)
def statements_in_percent_later(e: Extract, random: Random) -> Extract:
    percent = pl.when(LATE).then(100 * LEVERAGE).otherwise(LEVERAGE)
    return e.with_table("statements.csv", lambda rows: rows.with_columns(leverage=percent))


@fault("joined", *SERIES)
def macro_as_a_fraction_later(e: Extract, random: Random) -> Extract:
    rate = pl.col("unemployment")
    fraction = pl.when(LATE).then(rate / 100).otherwise(rate)
    return e.with_table("economy.csv", lambda rows: rows.with_columns(fraction))


@fault("joined", *SERIES)
def macro_zero_until_published(e: Extract, random: Random) -> Extract:
    rate = pl.col("unemployment") * (QUARTER.max() - 8 >= QUARTER)
    return e.with_table("economy.csv", lambda rows: rows.with_columns(rate))
