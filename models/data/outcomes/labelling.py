"""Label each row with what happened within the horizon after it."""

from collections.abc import Collection
from datetime import date
from typing import Literal

import polars as pl

from ....conf.data import Frequency
from ....conf.errors import InputError, RowError
from ....conf.outcome import Outcome
from ...values.types import as_type, require
from ..columns import DEFAULTS_ON, EXCLUDED, ID, KNOWN, OBLIGOR, ROW, TIME, Y, exclude
from ..expressions import evaluate_sql, names_in, quoted
from ..periods.calendar import (
    MONTHS,
    add_months,
    guess_frequency,
    months_between,
    parse_period,
    require_one_calendar,
    to_dates,
)
from ..records.ending import Records, find_records
from .placeholders import without_placeholders
from .states import NEXT_DEFAULT, States, answers, columns_of

_DEFAULT = "__default"
_CURE = "__cure"
IN_DEFAULT = "already in default"
WITHDRAWN = "rating withdrawn"
WITHIN_GAP = "defaults within the gap before the horizon"
OUTCOME_MISSING = "outcome missing"


def outcome_columns(outcome: Outcome) -> list[str]:
    """Return the file's columns that define the outcome."""
    if outcome.flag:
        return columns_of(outcome.flag)
    if outcome.in_default:
        return states_of(outcome).columns
    if outcome.final_period_of:
        return names_in(outcome.final_period_of, "outcome.final_period_of")
    return [
        getattr(outcome, outcome.definition),
        *filter(None, [outcome.cure_date, outcome.performing]),
    ]


def future_columns(outcome: Outcome) -> list[str]:
    """Return the columns that tell of the future, and so may be neither features nor filters."""
    return [] if outcome.in_default or outcome.days_past_due else outcome_columns(outcome)


def states_of(outcome: Outcome) -> States:
    return States(in_default=outcome.in_default, withdrawn=outcome.withdrawn)


def with_columns_first(outcome: Outcome, columns: Collection[str]) -> Outcome:
    """Return the outcome with a column that is named like a condition, as dpd>90 is, quoted."""
    written = {key: getattr(outcome, key) for key in ("flag", "in_default", "withdrawn")}
    named = {k: quoted(w) for k, w in written.items() if w in columns and columns_of(w) != [w]}
    return outcome.model_copy(update=named)


def stated_end(outcome: Outcome, frequency: Frequency | None = None) -> date | None:
    if not outcome.observed_until:
        return None
    return parse_period(outcome.observed_until, "outcome.observed_until", frequency).last


def with_labels(
    rows: pl.DataFrame, outcome: Outcome, horizon: int, frequency: Frequency
) -> pl.DataFrame:
    """Add Y and KNOWN as if the records never ended, and exclude the rows that are in default."""
    if TIME in rows.columns:
        days = rows[TIME].unique()  # Calendar arithmetic is slow, and the dates are few.
        known = pl.select(add_months(pl.lit(days), outcome.gap_months + horizon)).to_series()
        rows = rows.with_columns(rows[TIME].replace(days, known).alias(KNOWN))
    if outcome.flag:
        return _from_flag(rows, outcome, horizon)
    if outcome.default_date:
        return _from_dates(rows, outcome, frequency)
    if outcome.in_default:
        return _from_state(rows, outcome, horizon, frequency)
    return _from_final_period(rows, outcome, horizon, frequency)


def add_outcome(
    rows: pl.DataFrame, outcome: Outcome, horizon: int, frequency: Frequency
) -> tuple[pl.DataFrame, Records | None]:
    """Add Y and KNOWN, and exclude the rows whose outcome cannot be used."""
    labelled = evidence = with_labels(rows, outcome, horizon, frequency)
    months, defaults = horizon, None
    if outcome.flag and horizon != outcome.horizon_months:
        months = outcome.horizon_months
        evidence = with_labels(rows, outcome, months, frequency)
    if _DEFAULT in labelled.columns:
        defaults = labelled.select(OBLIGOR, _DEFAULT).drop_nulls().unique()[_DEFAULT]
    if outcome.default_date or outcome.in_default:
        at_risk = ~pl.col(EXCLUDED).is_in([IN_DEFAULT, WITHDRAWN]).fill_null(False)
        evidence = labelled.with_columns(pl.when(at_risk).then(Y))
    records = find_records(
        evidence,
        outcome.definition,
        outcome.gap_months + months,
        frequency,
        stated_end(outcome, frequency),
        defaults=defaults,
        reach=_reach(outcome, frequency) if outcome.final_period_of else 0,
    )
    rows = labelled.drop(_DEFAULT, NEXT_DEFAULT, strict=False)
    rows = records.close(rows) if records else rows
    unknown = WITHIN_GAP if outcome.gap_months else OUTCOME_MISSING
    return exclude(rows, pl.col(Y).is_null(), unknown), records


def _nearest(
    rows: pl.DataFrame,
    events: pl.DataFrame,
    direction: Literal["forward", "backward"],
    *,
    same_day: bool,
) -> pl.Series:
    """Return the date of the obligor's next or last event. `events` has OBLIGOR, then a date."""
    day = events.columns[1]
    joined = (
        rows.select(ROW, OBLIGOR, TIME)
        .drop_nulls()
        .sort(TIME)
        .join_asof(
            events.drop_nulls().unique().sort(day),
            left_on=TIME,
            right_on=day,
            by=OBLIGOR,
            strategy=direction,
            allow_exact_matches=same_day,
            check_sortedness=False,
        )
    )
    return rows.select(ROW).join(joined, on=ROW, how="left", maintain_order="left")[day]


def _next_row(
    rows: pl.DataFrame, marked: pl.Expr | pl.Series, *, same_day: bool, months_later: int = 0
) -> pl.Expr:
    """Return the date of the obligor's next marked row, moved by `months_later`.

    A row that is late by under half the usual step counts as on time: the review of 20 March closes
    the year from that of 15 March. Otherwise the default that it shows would fall in no window.
    """
    events = rows.filter(marked).select(OBLIGOR, pl.col(TIME).alias(_DEFAULT))
    dated = pl.lit(_nearest(rows, events, "forward", same_day=same_day))
    step = MONTHS[guess_frequency(rows[TIME], rows[OBLIGOR])]
    months = step * (months_between(pl.col(TIME), dated) / step).round().cast(pl.Int64)
    on_time = pl.when(months > 0).then(add_months(pl.col(TIME), months + months_later))
    return pl.min_horizontal(add_months(dated, months_later), on_time)


def _labelled(rows: pl.DataFrame, following: pl.Expr, gap: int) -> pl.DataFrame:
    """Add Y: 1 if the next default falls after the gap and by KNOWN, and null within the gap."""
    label = (following <= pl.col(KNOWN)).fill_null(False).cast(pl.Float64)
    if gap:
        label = pl.when(following <= add_months(pl.col(TIME), gap)).then(None).otherwise(label)
    return rows.with_columns(label.alias(Y), following.alias(DEFAULTS_ON))


def _from_flag(rows: pl.DataFrame, outcome: Outcome, horizon: int) -> pl.DataFrame:
    flag = answers(rows, outcome.flag or "", "outcome.flag")
    rows = rows.with_columns(flag.cast(pl.Float64).alias(Y))
    own = outcome.horizon_months
    if horizon == own:
        return rows
    if horizon % own or ID not in rows.columns or TIME not in rows.columns:
        raise InputError(
            f"'{outcome.flag}' flags default within {own} months. A horizon of {horizon} months "
            f"can be built from it only if it is a multiple of {own}, with data.id and data.time "
            "set. Otherwise use outcome.default_date."
        )

    # A longer window defaults if any flag whose own window lies inside it is set.
    def meets(condition: pl.Expr) -> pl.Series:
        ends = _next_row(rows, condition, same_day=True, months_later=own)
        return rows.select(ends <= pl.col(KNOWN)).to_series().fill_null(False)

    label = pl.when(meets(pl.col(Y) == 1)).then(1.0).when(~meets(pl.col(Y).is_null())).then(0.0)
    return rows.with_columns(label.alias(Y))


def _latest(rows: pl.DataFrame, column: str) -> pl.Expr:
    """Return the obligor's latest date in a column, on any of its rows, up to the row's date."""
    return pl.lit(_nearest(rows, rows.select(OBLIGOR, column), "backward", same_day=True))


def _check_cures(rows: pl.DataFrame, outcome: Outcome) -> None:
    follows = pl.col(_CURE) >= pl.col(_DEFAULT).min().over(OBLIGOR)
    stray = rows.filter(pl.col(_CURE).is_not_null() & ~follows.fill_null(False))
    if not stray.is_empty():
        raise RowError(
            "outcome.cure_date:",
            stray[ROW][0],
            f" is cured on {stray[_CURE][0]}, but its "
            f"obligor has no '{outcome.default_date}' up to that day. Correct one of the dates.",
        )


def in_default_by_dates(
    rows: pl.DataFrame, defaults: pl.Series, cures: pl.Series | None
) -> pl.Series:
    """Return whether each row's obligor has defaulted by the row's date, and not been cured."""
    rows = rows.select(ROW, OBLIGOR, TIME, defaults.alias(_DEFAULT))
    in_default = pl.col(_DEFAULT).min().over(OBLIGOR) <= pl.col(TIME)
    if cures is not None and cures.count():
        rows = rows.with_columns(cures.alias(_CURE))
        in_default &= ~(_latest(rows, _CURE) >= _latest(rows, _DEFAULT)).fill_null(False)
    return rows.select(in_default.fill_null(False)).to_series()


def _from_dates(rows: pl.DataFrame, outcome: Outcome, frequency: Frequency) -> pl.DataFrame:
    """Label by dates. A default lasts from its date up to, but not on, the next cure date."""
    dates, _ = to_dates(
        require(rows, outcome.default_date or "", "outcome.default_date"), frequency
    )
    rows = rows.with_columns(without_placeholders(dates, rows[TIME]).alias(_DEFAULT))
    require_one_calendar(rows[_DEFAULT], rows[TIME], "outcome.default_date")
    if outcome.cure_date:
        cures, _ = to_dates(require(rows, outcome.cure_date, "outcome.cure_date"), frequency)
        rows = rows.with_columns(without_placeholders(cures, rows[TIME]).alias(_CURE))
        _check_cures(rows, outcome)
    in_default = pl.lit(
        in_default_by_dates(rows, rows[_DEFAULT], rows.get_column(_CURE, default=None))
    )
    following = pl.lit(_nearest(rows, rows.select(OBLIGOR, _DEFAULT), "forward", same_day=False))
    rows = _labelled(exclude(rows, in_default, IN_DEFAULT), following, outcome.gap_months)
    return rows.drop(_CURE, strict=False)


def _from_state(
    rows: pl.DataFrame, outcome: Outcome, horizon: int, frequency: Frequency
) -> pl.DataFrame:
    """Label by a state. An obligor that leaves the state is cured, and its rows count again."""
    states = states_of(outcome)
    defaulted = states.defaulted(rows)
    # A period with several rows, such as one for each facility, is in default if any of them is.
    worst = rows.select(OBLIGOR, TIME, now=defaulted).select(
        pl.col("now").any().over(OBLIGOR, TIME)
    )
    if (unstated := states.unstated(rows)).any():  # An empty state is no cure.
        stated = pl.when(~pl.col("unstated") | pl.col("now")).then("now").forward_fill()
        worst = worst.with_columns(*rows[OBLIGOR, TIME], unstated=unstated)
        worst = worst.select(stated.over(OBLIGOR, order_by=[TIME, "unstated"]))
    rows = exclude(rows, pl.lit(worst.to_series()), IN_DEFAULT)
    rows = exclude(rows, pl.lit(states.unrated(rows)), WITHDRAWN)
    if NEXT_DEFAULT in rows.columns:
        rows = rows.with_columns(pl.col(NEXT_DEFAULT).alias(_DEFAULT))
        return _labelled(rows, pl.col(_DEFAULT), outcome.gap_months)
    if horizon % MONTHS[frequency] or outcome.gap_months % MONTHS[frequency]:
        raise InputError(
            f"outcome.in_default is seen once a {frequency}, so the horizon and the gap must be "
            f"multiples of {MONTHS[frequency]} months. Change them, or set data.frequency; or if "
            "the rows are dated actions, set data.carry_forward: true."
        )
    return _labelled(rows, _next_row(rows, defaulted, same_day=False), outcome.gap_months)


def _reach(outcome: Outcome, frequency: Frequency) -> int:
    """Return how many months after an obligor's last row its final label reports on."""
    return min(MONTHS[frequency], outcome.horizon_months)


def _from_final_period(
    rows: pl.DataFrame, outcome: Outcome, horizon: int, frequency: Frequency
) -> pl.DataFrame:
    months = _reach(outcome, frequency)
    if horizon != months and horizon % MONTHS[frequency]:
        raise InputError(
            f"outcome.final_period_of dates a default only to the {frequency}, so it cannot tell "
            f"who defaults within {horizon} months. Choose a multiple of {MONTHS[frequency]}, or "
            "use outcome.default_date."
        )
    marks = evaluate_sql(rows, outcome.final_period_of or "", "outcome.final_period_of")
    failed = as_type(marks, "boolean").fill_null(False)
    last = pl.col(TIME) == pl.col(TIME).max().over(OBLIGOR)
    following = _next_row(rows, last & failed, same_day=True, months_later=months)
    return _labelled(rows, following, outcome.gap_months)
