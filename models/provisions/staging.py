"""Put each facility in a stage, and keep its curve from origination for later quarters."""

import numpy as np
import polars as pl

from ...conf.provisions import Rules
from ..statistics.hazards import intensity_of, pd_of
from .curves import CurveGrid

GIVEN, KEPT, FIRST_SEEN = "origination_pd", "kept curve", "first seen"
"""Where a facility's expectation comes from. The curve of a first provision only stands in."""
CARRIED = {
    "stage": pl.Int8,
    "months_on_probation": pl.Int64,
    "months_kept": pl.Int64,
    "kept_line": pl.Int64,
    "kept_from": pl.String,
}
"""The columns that a facility takes into the next quarter, where their names end in `_before`."""
_CERTAIN = 1 - 1e-9
"""A curve that opens with such a PD is that of an obligor in default."""
_TIE = 1 - 1e-9
"""A ratio of exactly the threshold meets it, however it is rounded."""


def with_origination(
    frame: pl.DataFrame, today: CurveGrid, kept: CurveGrid | None, elapsed: int
) -> tuple[pl.DataFrame, CurveGrid]:
    """Add the PDs of the remaining life, now and as first expected, and return the curves to keep.

    A facility keeps the curve that it has. Else it gets a constant `origination_pd`, or else
    today's weighted curve, which is that of its origination if the previous quarter lacked it.
    """
    given, was = pl.col("origination_pd").is_not_null(), pl.col("kept_from_before")
    keeps = was.is_not_null() & ~(given & (was != KEPT))
    is_new = pl.col("stage_before").is_null() & (kept is not None)
    fresh = pl.when(is_new).then(pl.lit(KEPT)).otherwise(pl.lit(FIRST_SEEN))
    source = pl.when(keeps).then(was).when(given).then(pl.lit(GIVEN))
    frame = frame.with_columns(
        kept_from=source.when(pl.col("curve_months") > 0).then(fresh),
        months_kept=pl.when(keeps).then(pl.col("months_kept_before") + elapsed).otherwise(0),
        kept_line=pl.when(keeps).then("kept_line_before"),
    )
    old, lines, left = (frame[name].to_numpy() for name in ("kept_line", "line", "months_left"))
    stated, kept = frame["origination_pd"].to_numpy(), kept or today
    months, is_old = np.union1d(today.months, kept.months), frame["kept_line"].is_not_null()
    is_old = is_old.to_numpy()
    is_flat = ~is_old & ~np.isnan(stated)
    pieces, places = [], np.zeros(frame.height, int)
    for rows, keys, curves_of in (
        (is_old, old, lambda own: kept.at(own.astype(int), months)),
        (is_flat, stated, lambda own: intensity_of(own) * months / 12),
        (~is_old & ~is_flat, lines, lambda own: today.at(own, months)),
    ):
        distinct, place = np.unique(keys[rows], return_inverse=True)
        places[rows] = sum(map(len, pieces)) + place
        pieces.append(curves_of(distinct[:, None]))
    origination = CurveGrid(months, np.vstack(pieces))
    expected = origination.annual_pd(places, frame["months_kept"].to_numpy(), left)
    return frame.with_columns(
        kept_line=places,
        origination=pl.when(given).then(pl.lit(GIVEN)).otherwise("kept_from"),
        origination_pd=pl.col("origination_pd").fill_null(pl.Series(expected, nan_to_null=True)),
        lifetime_pd=pl.Series(today.annual_pd(lines, 0, left), nan_to_null=True),
        pd_12m=pl.Series(today.annual_pd(lines, 0, 12), nan_to_null=True),
        certain=pd_of(today.at(lines, 12)) >= _CERTAIN,
    ), origination


def with_stages(frame: pl.DataFrame, rules: Rules, elapsed: int) -> pl.DataFrame:
    """Add the `stage` and the `rules` that fired. Under CECL, stage 2 holds all that performs."""
    days, now = pl.col("days_past_due"), pl.col("lifetime_pd")
    impaired = {
        f"over {rules.stage_3_days} days past due": days > rules.stage_3_days,
        "PD of 100%": pl.col("certain"),
        **{name: pl.col(f"flag {name}") for name in rules.stage_3_flags},
    }
    risen = (now > 0) & (now >= _TIE * rules.pd_ratio * pl.col("origination_pd"))
    is_low = _TIE * pl.col("pd_12m") <= (rules.low_credit_risk or -1)
    watched = {
        f"over {rules.stage_2_days} days past due": days > rules.stage_2_days,
        **{name: pl.col(f"flag {name}") for name in rules.stage_2_flags},
        f"PD at least {rules.pd_ratio:g} times origination": risen & ~is_low,
    }
    fired = impaired | watched | {"low credit risk": risen & is_low}
    stage = pl.when(pl.any_horizontal(impaired.values())).then(3)
    if rules.standard == "cecl":
        stage, fired = stage.otherwise(2), impaired
    else:
        stage = stage.when(pl.any_horizontal(watched.values())).then(2).otherwise(1)
    served = pl.col("months_on_probation_before") + elapsed
    held = (pl.col("stage_before") > stage) & (served < rules.probation_months)
    names = (
        pl.when(rows).then(pl.lit(name)) for name, rows in (fired | {"probation": held}).items()
    )
    return frame.with_columns(
        stage=pl.when(held).then("stage_before").otherwise(stage).cast(pl.Int8),
        months_on_probation=pl.when(held).then(served).otherwise(0),
        rules=pl.concat_str(names, separator="; ", ignore_nulls=True).replace("", None),
    )
