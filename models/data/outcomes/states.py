"""A state such as a rating, and lists of dated actions that change it."""

import shlex
from collections.abc import Collection
from datetime import date

import polars as pl

from ....conf.data import Frequency
from ....conf.errors import InputError
from ...stored import Stored
from ...values.spellings import FLAGS, without_missing
from ...values.storage import as_text
from ...values.types import as_type
from ..expressions import evaluate_sql, names_in, parse, quoted, words_compared
from ..periods.calendar import months_between, period_end, period_label, period_number, to_dates
from ..records.ending import end_of_period_near, last_usual

NEXT_DEFAULT = "__next_default"
"""On a row carried forward from an action, this is the date of the obligor's next default."""
ACTION = "__action"
"""On a row carried forward from an action, this is the action's position in the file."""
RATED_ON = "__rated_on"
"""On a row carried forward from an action, this is the action's date."""
UNRATED = "__unrated"
"""On a row to score: whether it is in default or withdrawn, and so has no PD."""
_KEY, _DAY, _END = "__key", "__day", "__end"
_FEWEST_FINAL = 5
"""Fewer obligors do not show how a file orders the actions of one day."""
_MOST_ROWS = 100_000_000


def as_expression(written: str) -> str:
    """Return an outcome key as SQL. It holds a condition, or a column's name of any spelling."""
    try:
        tree = parse(written, "")
    except InputError:
        return quoted(written)
    conditions = "eq neq gt gte lt lte is in between like ilike and or not case"
    is_condition = tree.unnest().key in conditions.split()
    return written if is_condition or written.startswith('"') else quoted(written)


def columns_of(written: str | None) -> list[str]:
    return names_in(as_expression(written), "outcome") if written else []


def worded_columns(*written: str | None) -> list[str]:
    """Return the columns compared with a word: they are text, even on a scale of 1 to 7 and D."""
    texts = [as_expression(condition) for condition in written if condition]
    return [
        name
        for name in {name for text in texts for name in columns_of(text)}
        for word in words_compared(texts, name, "outcome")
        if word.isalpha() and word.lower() not in FLAGS
    ]


def answers(rows: pl.DataFrame, written: str, what: str) -> pl.Series:
    """Return true, false or null for each row, from a column of flags or from a condition."""
    expression = as_expression(written)
    values = evaluate_sql(rows, expression, what)
    try:
        return as_type(values, "boolean")
    except InputError as error:
        if expression != written and 1 < values.n_unique() <= 30:
            rarest = as_text(values).drop_nulls().rename("value").value_counts().sort("count")[0, 0]
            name = written if written.isidentifier() else expression
            value = rarest if values.dtype.is_numeric() else f"'{rarest}'"
            condition = f"{name} = {value}"
            typed = shlex.quote(condition) if '"' in condition else f'"{condition}"'
            written_as = f"{what} {typed}" if what.startswith("--") else f"{what}: {condition}"
            hint = f" Or give a condition, such as `{written_as}`."
            error.args = (*error.args[:-1], error.args[-1] + hint)
        raise


class States(Stored):
    """The states in which an obligor has no PD."""

    in_default: str | None = None
    withdrawn: str | None = None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*columns_of(self.in_default), *columns_of(self.withdrawn)]))

    def as_feature(self, columns: Collection[str]) -> dict[str, str]:
        """Define UNRATED as a feature, by the conditions that read only these columns."""
        conditions = [
            f"({written})"
            for written in (self.in_default, self.withdrawn)
            if written and set(columns_of(written)) <= set(columns)
            if parse(as_expression(written), "outcome").unnest().key not in ("column", "case")
        ]
        either = " OR ".join(conditions)
        return {UNRATED: f"CASE WHEN {either} THEN 1 ELSE 0 END"} if conditions else {}

    def _holds(self, rows: pl.DataFrame, key: str) -> pl.Series:
        written = getattr(self, key)
        names, worded = columns_of(written), worded_columns(written)
        if not written or not all(name in rows.columns and rows[name].count() for name in names):
            return pl.repeat(False, rows.height, eager=True)
        # A frame to score has not been trimmed and typed, as a file has.
        text = (rows[name] for name in names if name in worded or rows[name].dtype == pl.String)
        rows = rows.with_columns(without_missing(as_text(values), ()) for values in text)
        return answers(rows, written, f"outcome.{key}").fill_null(False)

    def defaulted(self, rows: pl.DataFrame) -> pl.Series:
        return self._holds(rows, "in_default")

    def unstated(self, rows: pl.DataFrame) -> pl.Series:
        """Return which rows have no state. Where most rows have none, that means performing."""
        names = [name for name in columns_of(self.in_default) if name in rows.columns]
        empty = [rows[name].is_null() for name in names] or [pl.repeat(False, rows.height)]
        blank = pl.select(pl.all_horizontal(empty)).to_series()
        return blank & ~self.unrated(rows) & (2 * blank.sum() < rows.height)

    def unrated(self, rows: pl.DataFrame) -> pl.Series:
        """Mark the rows in default or withdrawn. A file to score may lack those columns."""
        return self.defaulted(rows) | self._holds(rows, "withdrawn")


def only_rated(scores: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Blank the scores of rows in default or withdrawn: the model never saw such a row."""
    if UNRATED not in rows.columns:
        return scores
    return scores.select(pl.when(pl.lit(~rows[UNRATED])).then(pl.all()).name.keep())


def of_actions(scores: pl.DataFrame, periods: pl.DataFrame, actions: pl.DataFrame) -> pl.DataFrame:
    """Return each action's scores in its first period, or nulls if it was replaced by its end."""
    first = scores.with_columns(periods[ACTION]).unique(ACTION, keep="first")
    every = pl.DataFrame(pl.int_range(actions.height, dtype=pl.UInt32, eager=True).alias(ACTION))
    keys = [actions[name] for name in scores.columns[:2]]
    return every.join(first, ACTION, "left", maintain_order="left").drop(ACTION).with_columns(keys)


def are_actions(ids: pl.Series, times: pl.Series, frequency: Frequency | None = None) -> bool:
    """Return whether obligors' rows come at uneven steps, as actions do and snapshots do not."""
    dates, written = to_dates(times, frequency)
    if written:
        return False
    days = pl.DataFrame({_KEY: ids, _DAY: dates}).drop_nulls().unique().sort(_KEY, _DAY)
    months = months_between(pl.col(_DAY).shift(), pl.col(_DAY)).round()
    steps = days.select(months.filter(pl.col(_KEY) == pl.col(_KEY).shift())).to_series()
    return len(steps) > 0 and steps.value_counts()["count"].sort()[-1] < 0.6 * len(steps)


def last_period_end(times: pl.Series, frequency: Frequency, stated: date | None) -> date:
    """Return the day up to which actions are taken to be listed, ignoring a few misdated ones."""
    last = last_usual(to_dates(times, frequency)[0].drop_nulls(), frequency)
    return max(end_of_period_near(last, frequency), stated or date.min)


def _in_order(actions: pl.DataFrame) -> pl.DataFrame:
    """Return the actions in the order in which they took effect, without those that took none."""
    steps = pl.col(_DAY).diff().over(_KEY).dt.total_days().sign().sum()
    is_newest_first = actions.select(steps < 0).item()
    # A cured obligor is rated again later. Where most that seem cured on the day of their default
    # never are, the file does not show the order of a day's actions, and the default comes last.
    shared = pl.col("default") & ~pl.col("default").all().over(_KEY, _DAY)
    final = shared & (pl.col(_DAY) == pl.col(_DAY).max().over(_KEY))
    is_final = final & (final.sum() >= _FEWEST_FINAL) & (2 * final.sum() > shared.sum())
    actions = actions.sort(
        _KEY, _DAY, is_final, ACTION, descending=[False, False, False, is_newest_first]
    )
    was_unrated = pl.when(~pl.col("unstated")).then("unrated").forward_fill().over(_KEY)
    return actions.filter(~(pl.col("unstated") & was_unrated.fill_null(False)))


def carried_forward(
    actions: pl.DataFrame,
    obligor: str,
    time: str,
    frequency: Frequency,
    states: States,
    until: date | None = None,
) -> pl.DataFrame:
    """Return a row for each obligor and period: its last action by the period's last day.

    Of one day's actions the latest in the file's own order stands, but a default counts even if it
    is cured at once. A default or a withdrawal gives one row, and no more until the obligor is
    rated again: an action without a state does not bring it back.
    Periods end by `until`, or else with that of the last action. Rows without id or date stay.
    """
    dates, written = to_dates(actions[time], frequency)
    keyed = pl.DataFrame(
        {
            _KEY: as_text(actions[obligor]),
            _DAY: dates,
            "default": states.defaulted(actions),
            "unrated": states.unrated(actions),
            "unstated": states.unstated(actions),
        }
    ).with_row_index(ACTION)
    placed = _in_order(keyed.drop_nulls([_KEY, _DAY]))
    if placed.is_empty():
        raise InputError(f"No row has both '{obligor}' and '{time}'.")
    if until:
        stop = period_number(pl.lit(until).dt.offset_by("1d"), frequency)
    else:
        stop = period_number(pl.lit(last_usual(placed[_DAY], frequency)), frequency) + 1
    first = period_number(pl.col(_DAY), frequency)
    after = pl.min_horizontal(first.shift(-1).over(_KEY), stop, pl.when("unrated").then(first + 1))
    spells = placed.select(ACTION, _KEY, first=first, after=after)
    spells = spells.filter(pl.col("after") > pl.col("first"))
    if (count := (spells["after"] - spells["first"]).cast(pl.Int64).sum()) > _MOST_ROWS:
        raise InputError(
            f"Carried to each {frequency}, the actions would make {count:,} rows. Check the dates "
            f"in '{time}', or choose a longer data.frequency."
        )
    periods = spells.select(ACTION, _KEY, period=pl.int_ranges("first", "after")).explode("period")
    ends = periods.select(
        ACTION, _KEY, "period", period_end(pl.col("period"), frequency).alias(_END)
    )
    defaults = placed.filter("default").select(_KEY, pl.col(_DAY).alias(NEXT_DEFAULT))
    ends = ends.join_asof(
        defaults,
        left_on=_END,
        right_on=NEXT_DEFAULT,
        by=_KEY,
        strategy="forward",
        allow_exact_matches=False,
        check_sortedness=False,
    )
    unplaced = keyed.filter(pl.col(_KEY).is_null() | pl.col(_DAY).is_null()).select(ACTION)
    ends = pl.concat([ends, unplaced], how="diagonal")
    times = ends[_END]
    if written:
        labels = {n: period_label(n, frequency) for n in ends["period"].drop_nulls().unique()}
        times = ends["period"].replace_strict(labels, default=None, return_dtype=pl.String)
    added = [times.alias(time), dates[ends[ACTION]].alias(RATED_ON), *ends[ACTION, NEXT_DEFAULT]]
    return actions[ends[ACTION]].with_columns(added)
