"""Whether a scenario gives each series in the unit of its history.

A severe scenario is meant to leave its history's range, so only a change of the order of
magnitude is red, and only a leap that no shock resembles is amber.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from ..checks.findings import DataFinding
from ..data.columns import numbers
from ..data.joined.macro import MacroTable
from ..data.periods.calendar import MONTHS
from ..stored import Floats
from .scenarios import ScenarioMonths, last_months

_RECENT_MONTHS = 240
"""A series' usual size is that of its last twenty years, since an index grows."""
_FEWEST_VALUES = 4
_OTHER_MAGNITUDE = 20
"""Percent for fractions is a factor of 100, and no shock moves a series by one of 20."""
_BEYOND_RANGE = 3
"""How far the other magnitude must also lie outside all that the history has seen."""
_UNITS = np.array([100, 1000, 10**4, 10**6, 10**9])
"""Percent, thousands, basis points, millions and billions."""
_CLOSELY = 1.25
"""How well another unit must continue a history that has itself been as low as the scenario."""
_LEAP, _LEAP_RATIO, _GROSS_LEAP = 5, 2, 25
"""A first step is a break if it is 5 times the history's largest and halves or doubles a level,
or if it is 25 times. A stress test may open with several times a calm decade's largest step."""
_LARGEST_FRACTION, _LARGEST_POSSIBLE_FRACTION = 0.3, 1.5
"""Rates that are written as fractions rarely pass the first, and ratios rarely the second."""


def largest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def is_in_percent(plain: Floats, percent: Floats) -> bool | None:
    """Return whether plain numbers are in percent, given values of their series that are.

    The answer is None where the sizes leave it open.
    """
    size, known = largest(plain), largest(percent)
    if size <= _LARGEST_FRACTION or known > 10 * size:
        return False
    return True if size > _LARGEST_POSSIBLE_FRACTION or known <= 2 * size else None


def _other_magnitude(past: Floats, path: Floats) -> bool:
    sizes, peak = np.abs(past), largest(path)
    if peak > max(_OTHER_MAGNITUDE * np.quantile(sizes, 0.9), _BEYOND_RANGE * sizes.max()):
        return bool(np.median(sizes) > 0)
    if past.min() < 0 and 0 < _OTHER_MAGNITUDE * peak < np.median(sizes):
        return True
    if not 0 < _OTHER_MAGNITUDE * peak < sizes[-1]:
        return False
    if past.min() > past.max() / _BEYOND_RANGE:
        return True
    # An interest rate may well be cut to nothing, so another unit must also continue the history.
    leeway = _CLOSELY if _BEYOND_RANGE * peak > sizes.min() else _LEAP_RATIO
    ratios = abs(path[0]) * _UNITS / sizes[-1]
    return bool(((ratios < leeway) & (ratios > 1 / leeway)).any())


def _leaps(past: Floats, path: Floats, steps: int) -> bool:
    """Return whether a series that keeps well above zero leaps to its first value, `steps` on."""
    if len(past) < steps + _FEWEST_VALUES or past.min() <= past.max() / 10:
        return False
    usual, leap = np.abs(past[steps:] - past[:-steps]).max(), abs(path[0] - past[-1])
    same_size = past[-1] / _LEAP_RATIO < path[0] < past[-1] * _LEAP_RATIO
    return bool(0 < usual < leap / (_GROSS_LEAP if same_size else _LEAP))


def scale_breaks(
    history: Sequence[MacroTable], scenarios: Mapping[str, MacroTable], columns: Collection[str]
) -> Iterator[DataFinding]:
    """Find the series among `columns` that a scenario continues on another scale."""
    first = ScenarioMonths.of(scenarios).first
    homes = {c: t for t in history if not t.source.by for c in t.columns if c in columns}
    for name, scenario in scenarios.items():
        for column in (column for column in scenario.columns if column in homes):
            home = homes[column]
            past, months = numbers(home.frame, column), last_months(home)
            recent = np.isfinite(past) & (months < first) & (months >= first - _RECENT_MONTHS)
            path = numbers(scenario.frame, column)
            if recent.sum() < _FEWEST_VALUES or not (given := np.isfinite(path)).any():
                continue
            past, path = past[recent], path[given]
            apart = last_months(scenario)[given][0] - months[recent][-1]
            gross = _other_magnitude(past, path)
            if gross or _leaps(past, path, max(int(apart) // MONTHS[home.frequency], 1)):
                yield DataFinding(
                    "scale-break",
                    "red" if gross else "amber",
                    f"In the scenario '{name}', '{column}' starts at {path[0]:.4g} and lies "
                    f"between {path.min():.4g} and {path.max():.4g}. Its history ends at "
                    f"{past[-1]:.4g}, and lay between {past.min():.4g} and {past.max():.4g}.",
                    "If that is another unit or base, the model takes it for a real change, and "
                    "the projected rates are wrong.",
                    f"Write it in {scenario.source.path} in the unit of {home.source.path}.",
                )
