"""The sample over time at a glance: its rows, its default rate and its missing values."""

import numpy as np
import polars as pl

from ..data.columns import EXCLUDED, NOTCH, PERIOD, WEIGHT, Y
from ..data.periods.calendar import period_starts
from ..data.rated import RATED
from ..data.records.ending import MISDATED
from ..data.sample import Sample
from ..exhibits import Axis, Chart, Panel, Series

_MOST_LINES = 4


def _missing_shares(rows: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Return the missing share in each period, for the features in which it varies most."""
    gaps = rows.select(PERIOD, RATED.alias(EXCLUDED), *(pl.col(name).is_null() for name in names))
    shares = gaps.filter(EXCLUDED).drop(EXCLUDED).group_by(PERIOD).mean().sort(PERIOD)
    names = sorted(names, key=lambda name: -np.ptp(shares[name].to_numpy()))
    return shares[[PERIOD, *names[:_MOST_LINES]]]


def sample_over_time(sample: Sample) -> list[Chart]:
    """Return the chart of a sample with a time column, or nothing."""
    if not sample.has_time or sample.eligible.is_empty():
        return []
    rows, used = sample.rows, pl.col(EXCLUDED).is_null()
    weight = pl.col(WEIGHT) * used
    periods = (
        rows.select(PERIOD, EXCLUDED, WEIGHT, Y)
        .filter(pl.col(PERIOD).is_not_null(), pl.col(EXCLUDED).ne_missing(MISDATED))
        .group_by(PERIOD)
        .agg(all=pl.len(), used=used.sum(), rate=pl.col(Y).dot(weight) / weight.sum())
        .sort(PERIOD)
    )

    def lines(frame: pl.DataFrame, labels: dict[str, str]) -> list[Series]:
        x = period_starts(frame[PERIOD], sample.inputs.frequency).to_list()
        kinds = ("line", "points")
        return [Series(k, x, frame[n].to_numpy(), labels[n]) for n in labels for k in kinds]

    x, panels = Axis("Period of observation"), []
    if not sample.inputs.series:
        days = period_starts(periods[PERIOD], sample.inputs.frequency).to_list()
        bars = Series("bars", days, periods["all"].to_numpy(), "All rows")
        panels.append(Panel([bars, *lines(periods, {"used": "Used"})], x, Axis("Rows")))
    rate = "PD of the ratings" if NOTCH in rows.columns else "default rate"
    panels.append(Panel(lines(periods, {"rate": ""}), x, Axis(rate[0].upper() + rate[1:], True)))
    note = f"The {rate} is that of the rows used, over the horizon."
    features = [name for name in sample.inputs.features if name in rows.columns]
    if names := [name for name in features if rows[name].has_nulls()]:
        shares = _missing_shares(rows, names)
        drawn = lines(shares, {name: name for name in shares.columns[1:]})
        panels.append(Panel(drawn, x, Axis("Share missing", percent=True)))
        if len(names) > _MOST_LINES:
            note += f" Of {len(names)} features with missing values, the least steady are drawn."
    else:
        note += " No feature has a missing value."
    return [Chart("The sample over time", panels, note)]
