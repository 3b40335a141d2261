"""Where an axis of a chart starts and ends, and where its ticks are."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...models.exhibits import Axis
from ...models.stored import Floats

Ticks = list[tuple[float, str]]
_EPOCH = date(1970, 1, 1).toordinal()
_MARGIN = 0.05
_LONGEST_NAME = 22


def _calendar_ticks(low: float, high: float, most: int, yearly: bool) -> Ticks:
    first, last = (date.fromordinal(int(np.clip(day, 1, 3_650_000))) for day in (low, high))
    months = range(first.year * 12 + first.month, last.year * 12 + last.month)
    steps = (*(() if yearly else (1, 3, 6)), 12, 24, 60, 120, 240, 600, 6000)
    step = next((s for s in steps if len(months) / s <= most / (1 if s >= 12 else 1.6)), steps[-1])
    days = (date(month // 12, month % 12 + 1, 1) for month in months if month % step == 0)
    return [(day.toordinal(), f"{day:%Y}" if step >= 12 else f"{day:%b %Y}") for day in days]


class AxisScale:
    """A scale that places numbers, dates or categories on an axis, as logarithms on a log axis."""

    def __init__(self, axis: Axis, layers: Sequence[Any]) -> None:
        layers = [values for values in layers if values is not None and len(values)]
        self.axis, self.low, self.high = axis, 0.0, 1.0
        names = (value for values in layers if isinstance(values[0], str) for value in values)
        self.categories = {name: place for place, name in enumerate(dict.fromkeys(names))}
        self.is_time = any(isinstance(values[0], date | np.datetime64) for values in layers)
        days = [np.array(list(values), "datetime64[D]") for values in layers if self.is_time]
        self.is_yearly = all((each == each.astype("datetime64[Y]")).all() for each in days)
        self.is_whole = all(isinstance(values[0], int | np.integer) for values in layers)

    def values(self, given: Any) -> Floats:
        """Return the values as positions, with NaN for what has none, such as 0 on a log axis."""
        if isinstance(given[0], str):
            return np.array([self.categories[name] for name in given], float)
        if self.is_time:
            return np.array(list(given), "datetime64[D]").astype(float) + _EPOCH
        numbers = np.asarray(given, float)
        if self.axis.log:
            numbers = np.log10(np.where(numbers > 0, numbers, np.nan))
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def cover(self, layers: Sequence[Floats], *, from_zero: bool = False) -> None:
        """Set the ends a little beyond these values. Bars start at zero itself."""
        values = np.concatenate([np.zeros(int(from_zero)), *layers])
        if not len(values := values[~np.isnan(values)]):
            return
        low, high = float(values.min()), float(values.max())
        margin = _MARGIN * (high - low)
        if margin <= 1e-12 * abs(high):
            margin = 45 if self.is_time else 0.5 if self.axis.log else _MARGIN * abs(high) or 0.5
        self.low = low if from_zero and low == 0 < high else low - margin
        self.high = high + margin

    def share(self, values: Any) -> Any:
        """Return the positions as shares of the axis, from 0 at its low end to 1 at its high."""
        return (values - self.low) / (self.high - self.low)

    def _label(self, value: float) -> str:
        text = f"{100 * value:.6g}%" if self.axis.percent else f"{value:,.8g}"
        return text.replace(",", "") if abs(value) < 10_000 else text

    def ticks(self, most: int) -> Ticks:
        if self.categories:
            cut = _LONGEST_NAME - 1
            names = (n if len(n) <= _LONGEST_NAME else f"{n[:cut]}…" for n in self.categories)
            return list(enumerate(names))
        if self.is_time:
            return _calendar_ticks(self.low, self.high, most, self.is_yearly)
        locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=self.is_whole)
        if not self.axis.log:
            places = locator.tick_values(self.low, self.high)
            places = np.where(np.abs(places) < 1e-9 * (self.high - self.low), 0, places)
            ticks = [(place, self._label(place)) for place in places.tolist()]
        else:
            span, first = self.high - self.low, int(np.floor(self.low))
            powers = range(first, int(self.high) + 2, int(span // most) + 1)
            marked = [
                step * 10.0**p for p in powers for step in ((1, 2, 5) if span < 2.3 else (1,))
            ]
            if span < 0.8:
                marked = [v for v in locator.tick_values(10**self.low, 10**self.high) if v > 0]
            ticks = [(float(np.log10(value)), self._label(value)) for value in marked]
        return [tick for tick in ticks if self.low <= tick[0] <= self.high]
