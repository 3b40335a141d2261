"""Where a numeric variable may be cut. A candidate is the least value of the bin above it."""

import numpy as np

from ...statistics.quantiles import Sorted
from ...stored import Floats

FEW_VALUES = 40
"""With no more distinct values than this, every cut is tried."""
_ROW_QUANTILES = 40
_DEFAULT_QUANTILES = 16
_FINE_SHARES = np.arange(1, 1025) / 1024


def _outer_defaults(defaulters: Sorted, counts: Floats) -> Floats:
    """Return the values of the defaults that lie `counts` places from either end."""
    if not defaulters.total:
        return np.empty(0)
    shares = counts / defaulters.total
    return defaulters.quantiles(np.concatenate([shares, 1 - shares + 1e-10]))


def coarse(everyone: Sorted, defaulters: Sorted, min_rows: float, min_defaults: float) -> Floats:
    """Return quantiles of all rows and of defaults, and where an outer bin becomes allowed."""
    if (distinct := everyone.few_distinct(FEW_VALUES)) is not None:
        return distinct[1:]
    shares = np.arange(1, _ROW_QUANTILES) / _ROW_QUANTILES
    least = min_rows / everyone.total
    # Upper quantiles are approached from above, so that both tails can hold exactly min_share.
    low = everyone.quantiles(np.append(shares[shares <= 0.5], least))
    high = everyone.quantiles(np.append(shares[shares > 0.5], 1 - least) + 1e-10)
    both = np.concatenate([low, high])
    tied = both[everyone.weight_at(both) > everyone.total / _ROW_QUANTILES]
    if defaulters.total:
        risky = defaulters.quantiles(np.arange(1, _DEFAULT_QUANTILES) / _DEFAULT_QUANTILES)
        low = np.concatenate([low, risky])
    beside = np.concatenate([tied, _outer_defaults(defaulters, min_defaults + np.arange(2.0))])
    return everyone.starts_beside(np.concatenate([low, beside]), np.concatenate([high, beside]))


def refined(
    everyone: Sorted,
    defaulters: Sorted,
    chosen: Floats,
    least: tuple[float, float],
    totals: tuple[float, float],
) -> Floats:
    """Return the chosen cuts, the best places near each, and those that leave the least bin.

    The best place is always beside a default. `least` and `totals` hold rows and defaults.
    """
    at = np.unique(defaulters.quantiles(_FINE_SHARES)) if defaulters.total else np.empty(0)
    places = np.concatenate([everyone.values.searchsorted(at, side) for side in ("left", "right")])
    starts = np.unique(everyone.values.take(places, mode="clip"))
    rows, defaults = everyone.weight_below(starts), defaulters.weight_below(starts)
    edges, before_edges = (np.append(0, s.counts(chosen).cumsum()) for s in (everyone, defaulters))
    min_rows = least[0]
    # Each cut in turn moves between its neighbours, which stay where they are.
    cut, place = np.nonzero((rows > edges[:-2, None]) & (rows < edges[2:, None]))
    n = np.abs(edges[[cut, cut + 2]] - rows[place])
    d = np.abs(before_edges[[cut, cut + 2]] - defaults[place])
    good, bad = np.maximum(n - d, 1e-9) / (totals[0] - totals[1]), np.maximum(d, 1e-9) / totals[1]
    iv = ((good - bad) * np.log(good / bad)).sum(axis=0).round(12)
    # That IV may break the trend. A safer place is where the defaults below the cut fall furthest
    # behind, or run furthest ahead of, the mean of the two bins' rates.
    rates = np.diff(before_edges) / np.diff(edges)
    low, high = rates[cut], rates[cut + 1]
    lead = (np.sign(high - low) * ((low + high) / 2 * n[0] - d[0])).round(6)
    room = n.min(axis=0) * (1 + 1e-9)
    allowed = (room >= min_rows) & (d.min(axis=0) >= least[1] - 1e-9)
    near = [chosen]
    # The last place may need the neighbour to make room.
    for merit, possible in ((iv, allowed), (lead, allowed), (lead, room >= min_rows / 2)):
        if possible.any():
            table = np.full((len(chosen), len(starts)), -np.inf)
            table[cut, place] = np.where(possible, merit, -np.inf)
            near.append(starts[table.argmax(axis=1)[table.max(axis=1) > -np.inf]])
    after = everyone.quantiles((edges[1:-1] + min_rows) / everyone.total)
    before = everyone.quantiles((edges[1:-1] - min_rows) / everyone.total + 1e-10)
    return np.unique(np.concatenate([*near, everyone.starts_beside(after, before)]))


def with_tails(everyone: Sorted, defaulters: Sorted, starts: Floats) -> Floats:
    """Add candidates beside the outermost defaults, where a stretch without any ends."""
    outer = _outer_defaults(defaulters, np.array([1e-6, 2, 3]))
    return everyone.starts_beside(outer, np.concatenate([outer, starts]))
