"""Faults by which the outcome does not mean what the study says."""

from dataclasses import replace
from datetime import date

import polars as pl

from .books import FAILS, LEFT, QUARTER, SECTORS, quarter_end
from .extracts import WITHIN_A_YEAR, Extract, Random, period
from .faults import (
    DEFAULT,
    EARLY,
    FLAG_PANELS,
    FLAGS,
    LATE,
    ONE_YEAR,
    SERIES,
    STATES,
    fault,
    some_firms,
    some_rows,
)

RATING = pl.col("rating")
EVER = FAILS & (QUARTER + LEFT < 35)
LEAVES = ~FAILS & (LEFT < 4)
"""The firm leaves within a year, without a default."""


@fault(*FLAG_PANELS, "joined")
def flag_on_all_of_a_defaulters_rows(e: Extract, random: Random) -> Extract:
    return e.changed(default=EVER.cast(int))


@fault("quarterly flags", "joined")
def flag_of_one_quarter(e: Extract, random: Random) -> Extract:
    return e.changed(default=(FAILS & (LEFT == 0)).cast(int))


@fault(*FLAG_PANELS)
def flag_of_three_years(e: Extract, random: Random) -> Extract:
    return e.changed(default=(FAILS & (LEFT < 12)).cast(int))


@fault(*STATES, written=True)
def state_called_a_flag(e: Extract, random: Random) -> Extract:
    return e.stating(outcome={"flag": "default"})


@fault(*FLAG_PANELS, written=True, unseen=True)
def flag_called_a_state(e: Extract, random: Random) -> Extract:
    return e.stating(outcome={"in_default": "default"})


@fault(*STATES)
def todays_state_on_all_rows(e: Extract, random: Random) -> Extract:
    return e.changed(default=(FAILS & (QUARTER + LEFT < 31)).cast(int))


@fault(*STATES, written=True)
def state_called_a_final_period(e: Extract, random: Random) -> Extract:
    return e.stating(outcome={"final_period_of": "default = 1"})


@fault(*FLAG_PANELS)
def dead_firms_stay_as_survivors(e: Extract, random: Random) -> Extract:
    """A defaulter's last figures are repeated to the end of the file, with a flag of 0."""
    last = e.rows.filter(FAILS, e.step > LEFT)
    steps = range(e.step, 32, e.step)
    dead = pl.concat(last.with_columns(QUARTER + n, LEFT - n, DEFAULT * 0) for n in steps)
    return e.plus(dead.filter(QUARTER < 32).with_columns(period(e.step)))


@fault(*FLAGS, *STATES)
def one_means_healthy(e: Extract, random: Random) -> Extract:
    return e.changed(default=1 - DEFAULT)


@fault(*FLAG_PANELS, "yearly states")
def coding_flips_in_one_year(e: Extract, random: Random) -> Extract:
    return e.where(ONE_YEAR, default=1 - DEFAULT)


@fault(*FLAGS)
def flag_counts_the_defaults(e: Extract, random: Random) -> Extract:
    """A firm with two defaulted loans has a 2, and the study asks for `= 1`."""
    e = e.where((DEFAULT == 1) & some_firms(0.35, random), default=2)
    return e.stating(outcome={"flag": "default = 1"})


@fault(*FLAG_PANELS, *STATES, "joined", "arrears", *SERIES)
def no_defaults_in_one_year(e: Extract, random: Random) -> Extract:
    return e.where(ONE_YEAR, default=0)


@fault(*FLAG_PANELS, *STATES, "arrears", *SERIES)
def defaults_recorded_from_the_fourth_year(e: Extract, random: Random) -> Extract:
    return e.where(EARLY, default=0)


@fault(*FLAG_PANELS, *STATES, "arrears", *SERIES)
def defaults_no_longer_loaded(e: Extract, random: Random) -> Extract:
    return e.where(LATE, default=0)


@fault(*FLAG_PANELS, "joined")
def windows_still_open(e: Extract, random: Random) -> Extract:
    return e.where(QUARTER + LEFT >= 31, default=0)


@fault(*FLAGS, "yearly states")
def no_defaults_from_one_source(e: Extract, random: Random) -> Extract:
    """A quarter of the firms come from a subsidiary, whose defaults were never loaded."""
    e = e.changed(source=pl.when(some_firms(0.25, random)).then(pl.lit("S")).otherwise(pl.lit("P")))
    return e.where(pl.col("source") == "S", default=0)


@fault(*FLAGS, "yearly states")
def no_defaults_in_some_sectors(e: Extract, random: Random) -> Extract:
    return e.where(pl.col("sector").is_in(SECTORS[-2:]), default=0)


@fault(*FLAG_PANELS, unseen=True)
def every_exit_called_a_default(e: Extract, random: Random) -> Extract:
    return e.where(LEAVES, default=1)


@fault(*FLAG_PANELS)
def early_definition_is_wider(e: Extract, random: Random) -> Extract:
    """In the first years, any firm on the watch list counted as a default."""
    return e.where(EARLY & (pl.col("_risk") > 0.8), default=1)


@fault("cross-section", "yearly flags", unseen=True)
def some_defaults_never_recorded(e: Extract, random: Random) -> Extract:
    return e.where(WITHIN_A_YEAR & some_firms(0.3, random), default=0)


@fault(*STATES, "ratings")
def default_gets_a_new_code(e: Extract, random: Random) -> Extract:
    if "rating" in e.rows.columns:
        return e.where((QUARTER >= 12) & (RATING == "D"), rating="SD")
    e = e.where((QUARTER >= 12) & (DEFAULT == 1), default=2)
    return e.stating(outcome={"in_default": "default = 1"})


@fault("ratings")
def a_second_code_for_default(e: Extract, random: Random) -> Extract:
    return e.where(some_firms(0.4, random) & (RATING == "D"), rating="SD")


@fault(*STATES)
def state_blank_in_default(e: Extract, random: Random) -> Extract:
    return e.where((DEFAULT == 1) & some_firms(0.4, random), default=None)


@fault("default dates")
def zero_date_for_no_default(e: Extract, random: Random) -> Extract:
    zero = date(int(random.choice([1900, 1970])), 1, 1)
    return e.changed(DEFAULT.fill_null(zero))


@fault("default dates")
def zero_date_in_one_system(e: Extract, random: Random) -> Extract:
    return e.where(DEFAULT.is_null() & some_firms(0.3, random), default=date(1899, 12, 30))


@fault("default dates")
def far_date_for_no_default(e: Extract, random: Random) -> Extract:
    return e.changed(DEFAULT.fill_null(date(9999, 12, 31)))


@fault("default dates")
def day_of_extraction_for_no_default(e: Extract, random: Random) -> Extract:
    return e.changed(DEFAULT.fill_null(date(2018, 3, 15)))


@fault("default dates", unseen=True)
def closing_date_as_default_date(e: Extract, random: Random) -> Extract:
    return e.where(~FAILS & (QUARTER + LEFT < 31), default=quarter_end(QUARTER + LEFT + 1))


@fault("default dates")
def default_date_only_once_in_default(e: Extract, random: Random) -> Extract:
    return e.where(LEFT >= 0, default=None)


@fault("default dates")
def register_of_defaults_starts_late(e: Extract, random: Random) -> Extract:
    return e.where(QUARTER + LEFT < 15, default=None)


@fault("ratings")
def withdrawals_not_recorded(e: Extract, random: Random) -> Extract:
    return e.without(RATING == "NR")


@fault("ratings")
def blank_rating_after_default(e: Extract, random: Random) -> Extract:
    later = pl.col("period") + pl.duration(days=40)
    return e.plus(e.rows.filter(RATING == "D").with_columns(later, rating=None))


@fault("ratings")
def newest_action_first(e: Extract, random: Random) -> Extract:
    """A downgrade on the day of the default is listed after it."""
    return e.plus(e.rows.filter(RATING == "D").with_columns(rating=pl.lit("CCC")))


@fault("ratings", written=True)
def withdrawals_not_declared(e: Extract, random: Random) -> Extract:
    return e.stating(outcome={"in_default": "rating = 'D'"})


@fault("ratings", written=True)
def actions_called_a_panel(e: Extract, random: Random) -> Extract:
    return e.stating(data=e.study["data"] | {"carry_forward": False})


@fault("arrears")
def arrears_in_months_from_some_date(e: Extract, random: Random) -> Extract:
    return e.where(QUARTER >= 12, default=DEFAULT // 30)


@fault("arrears")
def arrears_blank_when_none(e: Extract, random: Random) -> Extract:
    return e.where((DEFAULT == 0) & some_firms(0.5, random), default=None)


@fault("arrears")
def arrears_code_for_unknown(e: Extract, random: Random) -> Extract:
    return e.where(some_rows(0.02, e, random), default=9999)


@fault("rates")
def rate_in_percent_from_some_date(e: Extract, random: Random) -> Extract:
    e = e.stating(outcome={"rate": "default", "unit": "percent"})
    return e.where(QUARTER >= 20, default=100 * DEFAULT)


@fault("rates", written=True)
def fraction_called_percent(e: Extract, random: Random) -> Extract:
    return e.stating(outcome={"rate": "default", "unit": "percent"})


@fault("rates")
def percent_signs_called_percent(e: Extract, random: Random) -> Extract:
    e = e.changed(default=(100 * DEFAULT).round(2).cast(pl.String) + "%")
    return e.stating(outcome={"rate": "default", "unit": "percent"})


@fault(*SERIES)
def defaults_summed_over_the_year(e: Extract, random: Random) -> Extract:
    """Each quarter's own defaults are added up from January."""
    summed = (DEFAULT / 4).cum_sum().over(QUARTER // 4)
    return e.changed(default=summed.cast(e.rows["default"].dtype))


@fault("rates", unseen=True)
def rate_of_one_quarter(e: Extract, random: Random) -> Extract:
    return e.changed(default=DEFAULT / 4)


@fault("counts")
def performing_in_other_units_from_some_date(e: Extract, random: Random) -> Extract:
    """The denominator counts facilities at first, and firms later."""
    return e.where(QUARTER < 24, performing=6 * pl.col("performing"))


@fault(*SERIES)
def rows_in_reverse(e: Extract, random: Random) -> Extract:
    return replace(e, rows=e.rows.reverse())
