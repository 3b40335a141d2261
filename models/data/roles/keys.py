"""Which columns name the obligor and date the row."""

import re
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
from .words import EVENT, KEY, MOST_CATEGORIES, PARTY, TIME, holds_periods, listed, named

_NOT_THE_ROWS = (
    rf"{EVENT}|birth|\b(dob|born|found\w*|incorporat\w*|establish\w*|built|matur\w*|expir\w*|due|"
    r"clos\w*|cure\w*|paid|payoff|last|next|earliest|since|exit|terminat\w*|resol\w*)\b"
)
_OBSERVED = r"\b(as ?of|report\w*|snapshot|obs\w*|reference|statement|datadate)\b"
_STARTED = r"\b(start\w*|orig\w*|issue\w*|approv\w*|disburs\w*|grant\w*|open\w*|appl\w*|list\w*)\b"
_NUMBERED = r"^(time )?(period|time|t|wave|year|quarter|qtr|month)( (no|nr|number|id|index))?$"
_PARTY_ALONE = rf"^{PARTY}( code| name| ref)?$|^{PARTY} (no|nr|num|number)\b"
_MOST_YEARS = 80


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
        return self.table[self.id, self.time].n_unique() > 1.2 * self.table[self.id].n_unique()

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
    plain = named(name, rf"^(fiscal )?({TIME})( end)?$")
    return named(name, _OBSERVED), plain, named(name, _STARTED), values.n_unique() if plain else 0


def _dated_columns(table: pl.DataFrame, formats: Collection[str]) -> list[str]:
    """Return the filled columns of periods. Numbers must be named so, as they may be amounts."""
    full = [v for v in table if _is_filled(v) and not named(v.name, _NOT_THE_ROWS)]
    titled = [v for v in full if named(v.name, TIME)]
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
    if not (is_whole(days) and days.is_between(3_653, 36_525).all()):
        return None
    years = 1960 + days / 365.25
    near = (v for v in table if is_whole(v) and ((v - years).abs() < 1.5).sum() > 0.95 * len(v))
    return next((values.name for values in near), None)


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
    return 2 < len(rows) > (numbers[-1] - numbers[0]) / 2 and 3 * rows[-1] > rows.mean()


def _numbers_the_rows(table: pl.DataFrame, name: str, obligor: str | None) -> bool:
    """Return whether plain numbers are periods: they part an obligor's rows, or make a series."""
    values = table[name]
    if not named(name, _NUMBERED) or values.n_unique() < 2 or not is_numbered(values):
        return False
    obligor = obligor or guess_id(table, name)
    if obligor is None:
        return values.n_unique() == len(values)
    return 1.5 * table[obligor].n_unique() <= table.height < 1.1 * table[obligor, name].n_unique()


def guess_time(
    table: pl.DataFrame, formats: Collection[str] = (), obligor: str | None = None
) -> str | None:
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
        if named(values.name, rf"({TIME})$|^({TIME})$")
        and not named(values.name, _NOT_THE_ROWS)
        and values.n_unique() > 1
    ]


def _id_fit(table: pl.DataFrame, name: str, time: str | None, *, rated: bool) -> float:
    if name == time or not _is_filled(table[name]):
        return 0
    table = table[[name, time] if time else [name]].drop_nulls()
    values, periods = table[name], table[time].n_unique() if time else 1
    is_text, rows = values.dtype == pl.String, table.height
    if not (is_text or is_whole(values)):
        return 0
    distinct, party = values.n_unique(), named(name, PARTY)
    titled = named(name, rf"{KEY}|{_PARTY_ALONE}") or re.search("[a-z]I[Dd]$", name) is not None
    # Beside dates that are nearly all different, any column tells the rows apart.
    snapshots = time is not None and periods <= min(rows / 3, 500)
    keys = table[name, time].n_unique() if time and snapshots else distinct
    if distinct < 3 or (20 if time and not snapshots else 4) * keys < rows:
        return 0
    repeats = snapshots and keys > 0.99 * rows and 2 * distinct <= rows
    if titled:
        return 2 + 2 * party + named(name, KEY) + repeats + distinct / (rows + 1)
    # Rating actions fall on any day, and their obligor is the most varied key that repeats.
    if rated and time and not snapshots and 1.2 * distinct <= rows and not holds_periods(values):
        return (distinct > MOST_CATEGORIES) * (1 + distinct / (rows + 1))
    names_rows = is_text and distinct > 100 and keys > 0.9 * rows and not holds_periods(values)
    return 1 + repeats + party / 2 if repeats or names_rows else 0


def guess_id(table: pl.DataFrame, time: str | None, *, rated: bool = False) -> str | None:
    """Return the column that makes a panel, or the best-named with a value for every few rows.

    `rated` says that the table has a rating with a grade of default.
    """
    fits = {name: _id_fit(table, name, time, rated=rated) for name in table.columns}
    best = max(fits, key=lambda name: fits[name])
    if rated and time and not named(best, KEY):
        # A name is spelt in many ways. A key that unites them keeps each obligor whole.
        dated = table[best, time].n_unique()
        keys = (name for name in fits if fits[name] >= 2 and named(name, KEY))
        best = next((name for name in keys if table[name, time].n_unique() >= dated), best)
    # A column that is named like an id keeps the role, unless it merely numbers the rows.
    is_settled = fits[best] >= 2 and table[best].n_unique() < 0.9 * table[best].count()
    if not is_settled and (panel := _panel(table)) and panel.id != time:
        return panel.id
    return best if fits[best] else None
