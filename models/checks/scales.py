"""Compare two sets of one variable's values, for a break that no economy would cause."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from ...conf.features import Feature
from ..exhibits import first_few
from ..statistics.quantiles import Sorted
from ..statistics.stability import Distribution
from ..stored import Floats
from ..values.storage import with_nan
from .findings import DataFinding

BreakKind = Literal["unit", "sign", "shift", "missing", "constant", "recoded", "shuffled"]
_EFFECTS: dict[BreakKind, str] = {
    "unit": "A model takes a change of unit for a change of risk, which distorts its PDs.",
    "sign": "A model ranks these rows the wrong way round.",
    "shift": "If the definition has changed, a model takes that for a change of risk.",
    "missing": "These rows' PDs do not reflect the variable.",
    "constant": "If the value stands for a missing one, these rows' PDs are wrong.",
    "recoded": "Rows under a new code lose the risk that was learnt under the old one.",
    "shuffled": "If the values stand on other obligors' rows, those rows' PDs are wrong.",
}
_BEYOND_CHANCE = 2.7
"""Kolmogorov's statistic passes this once in a million, so thousands of comparisons are safe."""
_FEWEST_EXPECTED = 20
"""Chance does not empty a bin in which so many rows were expected."""
_PLAIN_FACTOR, _GROSS_FACTOR = 8, 30
"""Obligors' figures do not all grow by the first, and not even a macro series by the second."""
_LARGEST_FACTOR = 1e12
"""No two units of an amount lie further apart."""
_FEWEST_CUTS = 4
"""With fewer, a variable is a flag or a small count, which has no unit."""
_MORE_MISSING, _NEARLY_ALL = 0.2, 0.9
_MIRRORED, _APART = 0.38, 0.7
"""Normal distributions differ in these shares when one and two standard deviations apart."""
_SOME_RECODED, _MUCH_RECODED = 0.05, 0.3
_STEADY = 5
"""A series whose largest value is within this factor of its least does not pass through zero."""
_NAMED = 4
_BASES = {"ln": np.e, "log1p": np.e, "log10": 10.0, "log2": 2.0}


@dataclass(frozen=True)
class Break:
    kind: BreakKind
    seen: str
    """The rest of a sentence that starts with the variable's name."""
    severity: Literal["amber", "red"] = "amber"


def unit_break(factor: float) -> Break:
    """Describe a change by a factor, which is rounded to a power of ten if it is near one."""
    size = max(factor, 1 / factor)
    power = 10 ** np.round(np.log10(size))
    shown = power if 0.7 < size / power < 1.4 else float(f"{size:.2g}")
    seen = f"is about {shown:,.12g} times {'larger' if factor > 1 else 'smaller'}"
    return Break("unit", seen, "red" if size >= _PLAIN_FACTOR else "amber")


def logarithm_base(feature: Feature | None) -> float | None:
    """Return the base of a feature that is defined as a logarithm, or None for any other."""
    call = isinstance(feature, str) and re.fullmatch(r"(?s)\s*(\w+)\s*\(.*\)\s*", feature)
    return _BASES.get(call[1].lower()) if call else None


def series_factor(before: Floats, after: Floats) -> float | None:
    """Return the factor between two stretches of a series, if only a change of unit explains it."""
    sides = [abs(x[np.isfinite(x) & (x != 0)]) for x in (before, after)]
    shorter, longer = sorted(sides, key=len)
    # One or two values may be small only because the series is passing through zero.
    if not len(shorter) or (len(shorter) < 3 and longer.max() > _STEADY * longer.min()):
        return None
    factor = float(np.median(sides[1]) / np.median(sides[0]))
    return factor if max(factor, 1 / factor) >= _GROSS_FACTOR else None


def _distance(then: Floats, now: Floats) -> float:
    """Return the largest gap between the cumulative shares of two sets of counts."""
    return float(abs(np.cumsum(then / then.sum() - now / now.sum())).max())


def _is_beyond_chance(gap: float, then: Floats, now: Floats) -> bool:
    return gap >= _BEYOND_CHANCE * np.sqrt(1 / then.sum() + 1 / now.sum())


def missing_break(then: Floats, now: Floats) -> Break | None:
    """Find a rise in the share of missing values, which the last of the counts holds."""
    old, new = then[-1] / then.sum(), now[-1] / now.sum()
    if new - old < _MORE_MISSING or not _is_beyond_chance(new - old, then, now):
        return None
    seen = f"is missing in {new:.0%} of the rows, against {old:.0%}"
    return Break("missing", seen, "red" if new >= _NEARLY_ALL and old < 0.5 else "amber")


def _recoding(then: Floats, now: Floats) -> Break | None:
    """Find categories that vanish while unknown ones, counted last, take their place."""
    old, new = then / then.sum(), now / now.sum()
    share = min(old[now == 0].sum(), new[-1] - old[-1])
    if share < _SOME_RECODED or share * min(then.sum(), now.sum()) < _FEWEST_EXPECTED:
        return None
    seen = f"has new categories in place of old ones in {share:.0%} of the rows"
    return Break("recoded", seen, "red" if share >= _MUCH_RECODED else "amber")


def new_categories(before: pl.Series, after: pl.Series) -> Break | None:
    """Find that many later rows are in categories that no earlier row had."""
    known, after = before.drop_nulls().unique(), after.drop_nulls()
    if _FEWEST_EXPECTED * len(known) > before.count() or len(after) < _FEWEST_EXPECTED:
        return None
    share = (~after.is_in(known.implode())).sum() / len(after)
    seen = f"has new categories in {share:.0%} of the rows"
    return Break("recoded", seen) if share >= _MUCH_RECODED else None


def _rescaling(
    before: Distribution, after: pl.Series, least_factor: float, base: float | None
) -> Break | None:
    """Find a factor or a change of sign which, once undone, gives the earlier shape back."""
    then, now = np.array(before.counts[:-1]), before.count(after)[:-1]
    if not _is_beyond_chance(gap := _distance(then, now), then, now) or not any(before.cuts):
        return None
    quantiles = Sorted(with_nan(after), None).quantiles(np.cumsum(then)[:-1] / then.sum())
    factor = sum(map(abs, quantiles.tolist())) / sum(map(abs, before.cuts))
    least = least_factor if len(before.cuts) >= _FEWEST_CUTS else _GROSS_FACTOR
    if base:
        # The logarithm of an amount moves by a constant when the amount changes its unit.
        step = float(np.median(quantiles - np.array(before.cuts)))
        is_large = np.log(least) <= abs(step) * np.log(base) <= np.log(_LARGEST_FACTOR)
        if is_large and _distance(then, before.count(after - step)[:-1]) <= gap / 2:
            found = unit_break(base**step)
            return replace(found, seen=f"is the logarithm of a figure that {found.seen}")
    is_large = 0 < factor < np.inf and max(factor, 1 / factor) >= least
    if is_large and _distance(then, before.count(after / factor)[:-1]) <= gap / 2:
        return unit_break(factor)
    if gap >= _MIRRORED and _distance(then, before.count(-after)[:-1]) <= gap / 4:
        return Break("sign", "has changed its sign", "red" if gap >= _APART else "amber")
    return None


def scale_break(
    before: Distribution, after: pl.Series, least_factor: float, *, moves: bool, base: float | None
) -> Break | None:
    """Compare values with an earlier distribution, and return the break between them, if any.

    A change of unit counts from `least_factor`. Of a variable that `moves` much from period to
    period by its nature, only a gross one counts, and no shift does. A variable with a `base`
    is a logarithm, whose argument's unit is checked.
    """
    then, now = np.array(before.counts), before.count(after)
    if not len(after) or not then.sum():
        return None
    if (lost := missing_break(then, now)) or not (then[:-1].any() and now[:-1].any()):
        return lost
    then, now, is_numeric = then[:-1], now[:-1], before.categories is None
    least = _GROSS_FACTOR if moves else least_factor
    found = _rescaling(before, after, least, base) if is_numeric else _recoding(then, now)
    if moves or found:
        return found if not moves or (found and found.kind == "unit") else None
    others = (1 - then[now.argmax()] / then.sum()) * min(then.sum(), now.sum())
    values = after.drop_nulls()
    if others >= _FEWEST_EXPECTED and values.min() == values.max():
        severity = "red" if len(before.cuts) >= 2 * _FEWEST_CUTS else "amber"
        return Break("constant", f"is {values[0]!r} in every row", severity)
    if len(before.cuts) >= 2 * _FEWEST_CUTS:
        commonest = values.mode().sort()[:1]
        share = (values == commonest[0]).sum() / len(values)
        rise = share - then[before.positions(commonest)[0]] / then.sum()
        if rise >= _MORE_MISSING and _is_beyond_chance(rise, then, now):
            return Break("constant", f"is {commonest[0]!r} in {share:.0%} of the rows")
    apart = float(abs(then / then.sum() - now / now.sum()).sum() / 2)
    if apart >= _APART and _is_beyond_chance(apart, then, now):
        return Break("shift", f"has moved so far that only {1 - apart:.0%} of its values overlap")
    return None


def break_findings(where: str, breaks: Mapping[str, Break], remedy: str) -> Iterator[DataFinding]:
    """Yield one finding for each kind among the breaks of some variables, which are by name."""
    for kind, effect in _EFFECTS.items():
        if own := {name: found for name, found in breaks.items() if found.kind == kind}:
            listed = first_few([f"'{name}' {b.seen}" for name, b in own.items()], _NAMED, "; ")
            severity = "red" if any(b.severity == "red" for b in own.values()) else "amber"
            yield DataFinding("scale-break", severity, f"{where}: {listed}.", effect, remedy)
