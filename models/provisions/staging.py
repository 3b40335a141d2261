"""Put each facility in a stage, and keep its curve from origination for later quarters."""

import numpy as np
import polars as pl

from ...conf.provisions import ProvisionRules
from .curves import CurveGrid

CARRIED = ("stage", "months_on_probation", "months_kept", "kept_line", "seen_new", "given_pd")
"""The columns that a facility takes into the next quarter, where their names end in `_before`."""
_TIE = 1 - 1e-9
"""A figure of exactly its threshold meets it, however it is rounded."""


def with_origination(
    frame: pl.DataFrame, today: CurveGrid, kept: CurveGrid | None, elapsed: int
) -> tuple[pl.DataFrame, CurveGrid]:
    """Add the PDs of the remaining life, now and as first expected, and return the curves to keep.

    A facility keeps its first weighted curve. That is from its origination if it was `seen_new`,
    and else only stands in for an `origination_pd` that was never given.
    """
    earlier, has_curve = kept or today, pl.col("curve_months") > 0
    is_new = pl.col("stage_before").is_null() & has_curve & (kept is not None)
    seen_new = pl.col("seen_new_before").cast(pl.Boolean).fill_null(is_new)
    line = pl.coalesce("kept_line_before", pl.col("line") + len(earlier.intensity))
    distinct, places = np.unique(frame.select(line).to_series().to_numpy(), return_inverse=True)
    months = np.union1d(today.months, earlier.months)
    origination = CurveGrid(months, np.vstack([earlier.on(months), today.on(months)])[distinct])
    keeps = pl.col("kept_line_before").is_not_null()
    frame = frame.with_columns(
        seen_new=seen_new,
        months_kept=pl.when(keeps).then(pl.col("months_kept_before") + elapsed).otherwise(0),
        kept_line=pl.when(keeps | has_curve).then(pl.Series(places)),
        given_pd=pl.coalesce("origination_pd", pl.when(~seen_new).then("given_pd_before")),
    )
    lines, left, age = (frame[name].to_numpy() for name in ("line", "months_left", "months_kept"))
    return frame.with_columns(
        origination_pd=pl.coalesce("given_pd", pl.Series(origination.annual_pd(places, age, left))),
        origination_known=pl.col("seen_new") | pl.col("given_pd").is_not_null(),
        lifetime_pd=today.annual_pd(lines, 0, left),
        pd_12m=today.annual_pd(lines, 0, 12),
    ).fill_nan(None), origination


def with_stages(frame: pl.DataFrame, rules: ProvisionRules, elapsed: int) -> pl.DataFrame:
    """Add the `stage` and the `rules` that fired. Under CECL, stage 2 holds all that performs."""
    days, now = pl.col("days_past_due"), pl.col("lifetime_pd")
    impaired = {
        f"over {rules.stage_3_days} days past due": days > rules.stage_3_days,
        "PD of 100%": pl.col("pd_12m") >= _TIE,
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
    fired["probation"] = held
    names = (pl.when(rows).then(pl.lit(name)) for name, rows in fired.items())
    return frame.with_columns(
        stage=pl.when(held).then("stage_before").otherwise(stage).cast(pl.Int8),
        months_on_probation=pl.when(held).then(served).otherwise(0),
        rules=pl.concat_str(names, separator="; ", ignore_nulls=True).replace("", None),
    )
