"""Which columns name the obligor and date the row."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from ....conf.data import Frequency
from ....conf.source import NUMBER
from ...values.storage import as_text
from ...values.types import column_type
from ..periods.calendar import to_dates
from ..periods.meanings import in_format
from ..structure.panel import PanelKeys, find_panel, is_whole
from .words import (
    EVENT,
    KEY,
    MOST_CATEGORIES,
    PARTY,
    TIME_WORDS,
    holds_periods,
    listed,
    named,
    named_like_id,
)

_NOT_THE_ROWS = (
    rf"{EVENT}|birth|\b(dob|born|found\w*|incorporat\w*|establish\w*|built|matur\w*|expir\w*|due|"
    r"clos\w*|cure\w*|paid|payoff|last|next|earliest|since|exit|terminat\w*|resol\w*)\b"
)
_OBSERVED = r"\b(as ?of|report\w*|snapshot|obs\w*|reference|statement|datadate)\b"
_STARTED = r"\b(start\w*|orig\w*|issue\w*|approv\w*|disburs\w*|grant\w*|open\w*|appl\w*|list\w*)\b"
_NUMBERED = r"^(time )?(period|time|t|wave|year|quarter|qtr|month)( (no|nr|number|id|index))?$"
_PARTY_ALONE = rf"^{PARTY}( code| name| ref)?$|^{PARTY} (no|nr|num|number)\b"
_MOST_YEARS = 80
"""A column of periods with fewer values is more likely a series' years than a list of obligors."""
_PANEL_ROWS, _NUMBERED_PANEL_ROWS = 1.2, 1.5
"""A panel has so many rows an obligor, as duplicates make fewer. Plain numbers need the second."""
_ROWS_A_NUMBER = 1.1
"""Numbered periods part an obligor's rows, so that hardly any two share one."""
_NEARLY_UNIQUE, _UNIQUE = 0.9, 0.99
"""The shares of distinct values in a key that a name supports, and in one that only rows show."""
_SAS_DAYS = (3_653, 36_525)
"""The years 1970 to 2060, in days from 1960."""
_YEARS_APART, _AGREEING = 1.5, 0.95
"""A fiscal year lies this near to its closing date, in all rows but a few mistyped ones."""
_THIN_END = 3
"""The last period has over a third of the mean number of rows, which the highest age has not."""
_ROWS_A_SNAPSHOT, _MOST_SNAPSHOTS = 3, 500
"""With fewer rows to a date, or with more dates, the rows are events and not snapshots."""
_FEWEST_IDS, _ROWS_A_KEY, _EVENTS_A_KEY = 3, 4, 20
"""An obligor has at most so many rows in a period, such as its facilities, or so many events."""
_NAMED_FIT = 2
"""`_id_fit` gives a column at least this if it is named like an id, and from 1 by its values."""


@dataclass(frozen=True, eq=False)
class KeyedTable:
    """A table whose id and time are settled."""

    table: pl.DataFrame
    id: str | None = None
    time: str | None = None
    formats: tuple[str, ...] = ()
    frequency: Frequency | None = None

    @cached_property
    def rest(self) -> list[pl.Series]:
        return [values for values in self.table if values.name not in (self.id, self.time)]

    @cached_property
    def is_panel(self) -> bool:
        """Return whether obligors are seen at several times."""
        if not (self.id and self.time):
            return False
        return (
            self.table[self.id, self.time].n_unique() > _PANEL_ROWS * self.table[self.id].n_unique()
        )

    @cached_property
    def is_series(self) -> bool:
        """Return whether there is one row for each period, which is a month at least."""
        if self.id or not self.time:
            return False
        dates = to_dates(self.table[self.time], self.frequency)[0].drop_nulls()
        return dates.dt.month_end().is_unique().all()


def _is_filled(values: pl.Series) -> bool:
    """Return whether a column may be a key. The data check counts the rows that lack it."""
    return 2 * values.null_count() < len(values)


def _panel(table: pl.DataFrame, obligor: str | None = None) -> PanelKeys | None:
    """Return the panel that the rows show, unless its obligors are the years of a series."""
    panel = find_panel(table, obligor=obligor)
    if panel is None or not _is_filled(ids := table[panel.id]):
        return None
    return None if not obligor and ids.n_unique() < _MOST_YEARS and holds_periods(ids) else panel


def _time_rank(values: pl.Series) -> tuple[bool, bool, bool, int]:
    """Rank a time column: a date of observation, then a plain name, a start, and the finer."""
    name = values.name
    plain = named(name, rf"^(fiscal )?({TIME_WORDS})( end)?$")
    return named(name, _OBSERVED), plain, named(name, _STARTED), values.n_unique() if plain else 0


def _dated_columns(table: pl.DataFrame, formats: Collection[str]) -> list[str]:
    """Return the filled columns of periods. Numbers must be named so, as they may be amounts."""
    full = [v for v in table if _is_filled(v) and not named(v.name, _NOT_THE_ROWS)]
    titled = [v for v in full if named(v.name, TIME_WORDS)]
    others = [v for v in full if column_type(v.dtype) in ("text", "date")]
    dated = [v for v in [*titled, *others] if v.n_unique() > 1 and holds_periods(v, formats)]
    return list(dict.fromkeys(v.name for v in sorted(dated, key=_time_rank, reverse=True)))


def is_numbered(values: pl.Series) -> bool:
    """Return whether the values may be periods that are only numbered, such as 1, 2, 3."""
    distinct = as_text(values.drop_nulls().unique()).to_list()
    return bool(distinct) and in_format(distinct, NUMBER) is not None


def year_of_sas_days(table: pl.DataFrame, time: str) -> str | None:
    """Return a column of years that shows `time` to count days from 1960, as SAS does."""
    days = table[time]
    if not (is_whole(days) and days.is_between(*_SAS_DAYS).all()):
        return None
    years = 1960 + days / 365.25
    near = {v.name: ((v - years).abs() < _YEARS_APART).sum() for v in table if is_whole(v)}
    return next((name for name, count in near.items() if count > _AGREEING * table.height), None)


def frequency_by_name(name: str) -> Frequency | None:
    """Return how long a numbered period is, if its column's name tells."""
    lengths: dict[Frequency, str] = {"month": "month", "quarter": "quarter|qtr", "year": "year"}
    return next((length for length, word in lengths.items() if named(name, word)), None)


def _counts_periods(values: pl.Series) -> bool:
    """Return whether numbers count periods. An age thins out at its end, and periods do not."""
    if not is_numbered(values):
        return False
    counts = values.drop_nulls().cast(pl.Float64).value_counts(name="__rows").sort(values.name)
    numbers, rows = counts.to_numpy().T
    return 2 < len(rows) > (numbers[-1] - numbers[0]) / 2 and _THIN_END * rows[-1] > rows.mean()


def _numbers_the_rows(table: pl.DataFrame, name: str, obligor: str | None) -> bool:
    """Return whether plain numbers are periods: they part an obligor's rows, or make a series."""
    values = table[name]
    if not named(name, _NUMBERED) or values.n_unique() < 2 or not is_numbered(values):
        return False
    obligor = obligor or guess_id(table, name)
    if obligor is None:
        return values.n_unique() == len(values)
    is_key = table.height < _ROWS_A_NUMBER * table[obligor, name].n_unique()
    return is_key and _NUMBERED_PANEL_ROWS * table[obligor].n_unique() <= table.height


def guess_time(
    table: pl.DataFrame, formats: Collection[str] = (), obligor: str | None = None
) -> str | None:
    """Return the column that dates the rows, preferring one that parts an obligor's rows."""
    dated = _dated_columns(table, formats)
    numbered = (name for name in table.columns if _numbers_the_rows(table, name, obligor))
    by_name = dated[0] if dated else next(numbered, None)
    panel = _panel(table, obligor)
    apart = [name for name in panel.times if not named(name, _NOT_THE_ROWS)] if panel else []
    periods = [name for name in dict.fromkeys([*dated, *apart]) if name in apart]
    if calendar := [name for name in periods if holds_periods(table[name], formats)]:
        return calendar[0]
    return by_name or next((name for name in periods if _counts_periods(table[name])), None)


def doubts_on_time(table: pl.DataFrame, time: str | None, formats: Collection[str]) -> list[str]:
    """Return the warnings on a time column that was guessed, or on finding none."""
    if time:
        others = [name for name in _dated_columns(table, formats) if name != time]
        text = f"'{time}' is taken to date the rows. If one of {listed(others)} does, give --time."
        return [text] if others else []
    return [
        f"'{values.name}' is not taken for the periods, so the rows are split at random. If it "
        "dates them, give --time"
        + ("." if is_numbered(values) else ", with --read date_format=FORMAT.")
        for values in table
        if named(values.name, rf"({TIME_WORDS})$|^({TIME_WORDS})$")
        and not named(values.name, _NOT_THE_ROWS)
        and values.n_unique() > 1
    ]


def _id_fit(table: pl.DataFrame, name: str, time: str | None, *, rated: bool) -> float:
    """Return how well a column would serve as the obligor's id, or 0 if it cannot."""
    if name == time or not _is_filled(table[name]):
        return 0
    table = table[[name, time] if time else [name]].drop_nulls()
    values, periods = table[name], table[time].n_unique() if time else 1
    is_text, rows = values.dtype == pl.String, table.height
    if not (is_text or is_whole(values)):
        return 0
    distinct, party = values.n_unique(), named(name, PARTY)
    # Beside dates that are nearly all different, any column tells the rows apart.
    snapshots = time is not None and periods <= min(rows / _ROWS_A_SNAPSHOT, _MOST_SNAPSHOTS)
    keys = table[name, time].n_unique() if time and snapshots else distinct
    events = time and not snapshots
    if distinct < _FEWEST_IDS or (_EVENTS_A_KEY if events else _ROWS_A_KEY) * keys < rows:
        return 0
    repeats = snapshots and keys > _UNIQUE * rows and 2 * distinct <= rows
    if named_like_id(name, rf"{KEY}|{_PARTY_ALONE}"):
        return _NAMED_FIT + 2 * party + named(name, KEY) + repeats + distinct / (rows + 1)
    # Rating actions fall on any day, and their obligor is the most varied key that repeats.
    if rated and events and _PANEL_ROWS * distinct <= rows and not holds_periods(values):
        return (distinct > MOST_CATEGORIES) * (1 + distinct / (rows + 1))
    names_rows = is_text and distinct > MOST_CATEGORIES and keys > _NEARLY_UNIQUE * rows
    return 1 + repeats + party / 2 if repeats or (names_rows and not holds_periods(values)) else 0


def guess_id(table: pl.DataFrame, time: str | None, *, rated: bool = False) -> str | None:
    """Return the column that makes a panel, or the best-named with a value for every few rows.

    `rated` says that the table has a rating with a grade of default.
    """
    fits = {name: _id_fit(table, name, time, rated=rated) for name in table.columns}
    best = max(fits, key=lambda name: fits[name])
    if rated and time and not named(best, KEY):
        # A name is spelt in many ways. A key that unites them keeps each obligor whole.
        dated = table[best, time].n_unique()
        keys = (name for name in fits if fits[name] >= _NAMED_FIT and named(name, KEY))
        best = next((name for name in keys if table[name, time].n_unique() >= dated), best)
    # A column that is named like an id keeps the role, unless it merely numbers the rows.
    repeats = table[best].n_unique() < _NEARLY_UNIQUE * table[best].count()
    is_settled = fits[best] >= _NAMED_FIT and repeats
    if not is_settled and (panel := _panel(table)) and panel.id != time:
        return panel.id
    return best if fits[best] else None
