"""Let the missing bin, or a special code's, share the WoE of another bin."""

from bisect import bisect_right
from typing import Any

import numpy as np

from ....conf.errors import InputError, suggest
from ....conf.preparation import MISSING_BIN, MergeTarget, VariableRules
from .table import Bins, exact

_BY_RATE = ("nearest", "riskiest")
_BY_PLACE = ("lowest", "highest")


def _number(written: float | str) -> float | None:
    try:
        return float(written)
    except ValueError:
        return None


def _bin_of(bins: Bins, value: float | str) -> int | None:
    """Return the bin of a value or a code that a rule names."""
    text = value if isinstance(value, str) else exact(value)
    meant = text if bins.cuts is None else _number(value)
    if meant in bins.special:
        return bins.regular + bins.special.index(meant)
    if isinstance(meant, str):
        return next((i for i, group in enumerate(bins.groups or ()) if meant in group), None)
    return None if meant is None or np.isnan(meant) else bisect_right(bins.cuts or [], meant)


def _by_rate(bins: Bins, source: int, rule: str) -> int:
    """Return the bin nearest in default rate or the riskiest, or `source` if nothing tells."""
    rows, defaults = np.array(bins.rows), np.array(bins.defaults)
    filled = np.flatnonzero(rows[: bins.regular])
    if not filled.size or (rule == "nearest" and not rows[source]):
        return source
    rates = defaults[filled] / rows[filled]
    wanted = 1.0 if rule == "riskiest" else defaults[source] / rows[source]
    return int(filled[np.abs(rates - wanted).argmin()])


def _target(bins: Bins, source: int, named: MergeTarget) -> int:
    if named is not None and (holder := _bin_of(bins, named)) is not None:
        return holder
    if named is None or named == MISSING_BIN:
        return len(bins.rows) - 1
    if named in _BY_RATE:
        return _by_rate(bins, source, str(named))
    if named in _BY_PLACE and bins.cuts is not None:
        return 0 if named == "lowest" else bins.regular - 1
    values = _BY_PLACE if bins.groups is None else [n for group in bins.groups for n in group]
    raise InputError(
        f"binning.variables.{bins.name}.merge: '{named}' names no bin. Give a value that the "
        f"other bin holds, or a rule. {suggest(str(named), [MISSING_BIN, *_BY_RATE, *values])}"
    )


def merged_into(bins: Bins, rules: VariableRules) -> list[int]:
    """Return for each bin the first that it is merged with, or nothing if none is merged."""
    leaders = apart = list(range(len(bins.rows)))
    for code, named in rules.merge.items():
        source = apart[-1] if code == MISSING_BIN else _bin_of(bins, code)
        # A rule for all variables may name a code that this one cannot hold.
        if source is not None and source >= bins.regular:
            pair = leaders[source], leaders[_target(bins, source, named)]
            leaders = [min(pair) if leader in pair else leader for leader in leaders]
    return [] if leaders == apart else leaders


def _value_in(bins: Bins, position: int) -> MergeTarget:
    """Return the value by which the key `merge` names this bin."""
    if position >= bins.regular:
        return bins.special[position - bins.regular]
    if bins.cuts is None:
        return (bins.groups or [])[position][0]
    if not position:
        return "lowest"
    low = bins.cuts[position - 1]
    return float(np.nextafter(low, np.inf)) if low in bins.special else low


def as_rules(bins: Bins) -> dict[str, Any]:
    """Return the keys under `binning.variables.NAME` that give these very bins."""
    codes = [code if isinstance(code, str) else exact(code) for code in bins.special]
    apart = enumerate([*codes, MISSING_BIN], start=bins.regular)
    merge = {code: _value_in(bins, bins.leaders[i]) for i, code in apart if bins.leaders[i] != i}
    layout = {"groups": bins.groups} if bins.cuts is None else {"cuts": bins.cuts}
    optional = {"special": bins.special, "merge": merge}
    unseen = {} if bins.unseen == "neutral" else {"unseen": bins.unseen}
    return layout | {key: value for key, value in optional.items() if value} | unseen
