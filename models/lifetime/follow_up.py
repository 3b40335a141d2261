"""What became of each row's obligor in the horizons after the first, whatever defines default."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from ..data.columns import DEFAULTS_ON, EXCLUDED, ID, KNOWN, OBLIGOR, PERIOD, ROW, TIME, Y
from ..data.outcomes.labelling import WITHDRAWN
from ..data.periods.calendar import MONTHS, add_months, period_number
from ..data.sample import Sample, known_by
from ..statistics.hazards import survival
from ..stored import Floats, Integers

NEVER = 1 << 20
_LEAST_REPEATED = 1 / 3


@dataclass(frozen=True, eq=False)
class FollowUp:
    """When each row's obligor next defaults or leaves, in steps of one horizon. Steps count from 1,
    and the first is the row's own outcome."""

    closed: Integers
    """How many steps ended within the records."""
    default: Integers
    """The step of the next default, or NEVER."""
    exit: Integers
    """The last step at whose start an obligor without a default was in the file, or NEVER."""
    watched: Integers
    """How many steps ended while rows were still written, so that an exit would show."""

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return type(self)(*(values[chosen] for values in vars(self).values()))

    @property
    def at_risk(self) -> Integers:
        """Return how many steps began with the obligor present and have a known outcome."""
        return np.minimum(self.closed, np.minimum(self.default, self.exit))

    @property
    def free_to_leave(self) -> Integers:
        """Return how many steps passed without default and would show an exit after them."""
        return np.minimum(np.minimum(self.at_risk, self.watched), self.default - 1)

    def observed(self, weight: Floats, steps: int, *, competing: bool) -> Floats:
        """Return the observed cumulative default rate by step, for rows that are all closed that
        far. It is the share that defaulted if exits compete, and otherwise the Kaplan-Meier
        estimate."""
        numbers = range(1, steps + 1)
        defaults = np.array([weight @ (self.default == step) for step in numbers])
        if competing:
            return np.cumsum(defaults) / weight.sum()
        present = np.array([weight @ (self.at_risk >= step) for step in numbers])
        return 1 - survival(defaults / np.maximum(present, 1e-300))


def is_panel(sample: Sample) -> bool:
    """Return whether obligors have rows in several periods, so that their last marks an exit."""
    if ID not in sample.rows.columns:
        return False
    placed = sample.rows.select(OBLIGOR, PERIOD).drop_nulls().unique()
    return placed[OBLIGOR].n_unique() < (1 - _LEAST_REPEATED) * placed.height


def has_default_dates(sample: Sample) -> bool:
    return DEFAULTS_ON in sample.rows.columns


def late_default_share(sample: Sample) -> float:
    """Return the share of dated defaults that come over a year after the obligor's last row."""
    if not has_default_dates(sample) or sample.records is None:
        return 0.0
    recorded = sample.rows.filter(pl.col(DEFAULTS_ON) <= sample.records.until)
    lasts = recorded.group_by(OBLIGOR, DEFAULTS_ON).agg(pl.max(TIME))
    due = add_months(pl.col(TIME), MONTHS[sample.inputs.frequency] + 12)
    return lasts.select((pl.col(DEFAULTS_ON) > due).mean()).item() or 0.0


def _horizons(months: Floats, horizon: int) -> Integers:
    """Convert months to whole horizons, rounding up. NaN becomes NEVER."""
    return np.nan_to_num(np.ceil(months / horizon), nan=NEVER).astype(np.int64)


def _next_flagged(rows: pl.DataFrame, sample: Sample) -> Floats:
    """Return the number of periods from each row to its obligor's next row that defaults."""
    flagged = sample.rows.filter(pl.col(Y) == 1).select(OBLIGOR, flagged=PERIOD).drop_nulls()
    joined = (
        rows.select(ROW, OBLIGOR, PERIOD)
        .sort(PERIOD)
        .join_asof(
            flagged.sort("flagged"),
            left_on=PERIOD,
            right_on="flagged",
            by=OBLIGOR,
            strategy="forward",
            check_sortedness=False,
        )
    )
    joined = rows.select(ROW).join(joined, on=ROW, how="left", maintain_order="left")
    return (joined["flagged"] - joined[PERIOD]).cast(pl.Float64).to_numpy()


def _last_complete(seen: pl.DataFrame, lasts: pl.DataFrame, newest: int) -> int:
    """Return the last period up to `newest` from which no more obligors are missing than usually
    leave.

    The latest accounts come in over months. Those still to come would pass for exits.
    """
    present = seen.filter(pl.col(PERIOD) < newest).group_by(PERIOD).agg(pl.n_unique(OBLIGOR))
    ends = lasts.group_by("last").len()
    table = present.join(ends, left_on=PERIOD, right_on="last", how="left").sort(PERIOD)
    leaving = (table["len"].fill_null(0) / table[OBLIGOR]).to_numpy()
    for place in range(len(leaving) - 1, 1, -1):
        # A high quantile, as obligors may leave in one season only.
        if leaving[place] <= 1.5 * np.quantile(leaving[:place], 0.9) + 0.02:
            break
        newest = table[PERIOD][place]
    return newest


def follow_up(
    rows: pl.DataFrame, sample: Sample, steps: int, as_of: date | None = None
) -> FollowUp:
    """Follow some of a sample's rows for up to `steps` horizons, as far as `as_of` allows.

    Windows that may be open are left out: no later step could be told from a calm year.
    """
    records, horizon, frequency = sample.records, sample.horizon, sample.inputs.frequency
    assert records
    until = min(records.sure_until, as_of or records.until)
    length, dated = MONTHS[frequency], has_default_dates(sample)
    closed, default = np.ones(rows.height, np.int64), np.full(rows.height, 2)
    for later in range(1, steps):
        ends = rows.with_columns(add_months(pl.col(KNOWN), later * horizon))
        closed += ends.select(known_by(until)).to_series().to_numpy()
        if dated:
            default += (ends[DEFAULTS_ON] > ends[KNOWN]).fill_null(False).to_numpy()
    if dated:
        default[~(rows[DEFAULTS_ON] <= until).fill_null(False).to_numpy()] = NEVER
    else:
        default = np.clip(1 + _horizons(length * _next_flagged(rows, sample), horizon), 2, NEVER)
    default[rows[Y].to_numpy() == 1] = 1

    if not is_panel(sample):
        return FollowUp(closed, default, np.full(rows.height, NEVER), np.zeros_like(closed))
    # A row whose outcome is blank although its window has closed shows nobody's survival.
    seen = sample.rows.filter(pl.col(Y).is_not_null() | ~known_by(until) | dated)
    seen = seen.filter(pl.col(TIME) <= (as_of or date.max), pl.col(EXCLUDED).ne_missing(WITHDRAWN))
    newest = pl.select(period_number(pl.lit(records.last_row), frequency)).item()
    newest = min(newest, seen.select(pl.max(PERIOD)).item())
    lasts = seen.group_by(OBLIGOR).agg(last=pl.max(PERIOD))
    newest = _last_complete(seen, lasts, newest)
    own = rows.select(OBLIGOR, PERIOD).join(lasts, on=OBLIGOR, how="left", maintain_order="left")
    period, last = (own[name].cast(pl.Float64).to_numpy() for name in (PERIOD, "last"))
    left = (last < newest) & (default == NEVER)
    exits = np.where(left, _horizons(length * (last - period + 1), horizon), NEVER)
    watched = length * (newest - period) // horizon
    return FollowUp(closed, default, exits, watched.astype(np.int64))
