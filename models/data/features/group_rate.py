"""A group's recent default rate as a feature, from the outcomes known by each row's date."""

from datetime import date

import polars as pl

from ....conf.data import Frequency
from ....conf.errors import InputError
from ....conf.features import DefaultRate
from ..columns import EXCLUDED, ID, KNOWN, OBLIGOR, PERIOD, ROW, TIME, WEIGHT, Y
from ..expressions import evaluate_sql
from ..outcomes.labelling import add_outcome, outcome_columns
from ..outcomes.states import NEXT_DEFAULT
from ..periods.calendar import add_months

_GROUP = "__group"


def _known_outcomes(
    rows: pl.DataFrame, form: DefaultRate, frequency: Frequency
) -> tuple[pl.DataFrame, date]:
    """Return each group's running totals of outcomes by the day known, and the records' end."""
    assert form.outcome
    keys = (ROW, ID, OBLIGOR, TIME, PERIOD, _GROUP, NEXT_DEFAULT)
    weight = pl.col(form.weight).cast(pl.Float64) if form.weight else pl.lit(1.0)
    slim = rows.select(
        *(name for name in keys if name in rows.columns),
        *outcome_columns(form.outcome),
        weight.alias(WEIGHT),
        pl.lit(None, pl.String).alias(EXCLUDED),
    )
    labelled, records = add_outcome(slim, form.outcome, form.outcome.horizon_months, frequency)
    totals = (
        labelled.filter(pl.col(EXCLUDED).is_null(), pl.col(WEIGHT) > 0)
        .drop_nulls([OBLIGOR, KNOWN, Y, _GROUP])
        .group_by(_GROUP, KNOWN)
        .agg(rows=pl.sum(WEIGHT), defaults=(pl.col(Y) * pl.col(WEIGHT)).sum())
        .sort(KNOWN)
        .with_columns(pl.col("rows", "defaults").cum_sum().over(_GROUP))
    )
    return totals, records.sure_until if records else date.max


def group_default_rate(
    rows: pl.DataFrame, name: str, form: DefaultRate, frequency: Frequency
) -> tuple[pl.Series, dict[str, int]]:
    """Return each row's group rate, and counts of the rows with none or after the records end."""
    what = f"features.{name}"
    if TIME not in rows.columns:
        raise InputError(f"{what} looks at earlier outcomes, so it needs data.time.")
    rows = rows.with_columns(evaluate_sql(rows, form.default_rate, what).alias(_GROUP))
    totals, end = _known_outcomes(rows, form, frequency)
    later = int((rows[TIME] > end).sum())
    rows = rows.with_columns(pl.col(TIME).clip(upper_bound=end))
    wanted = rows.select(_GROUP, TIME).drop_nulls().unique()
    wanted = wanted.with_columns(start=add_months(pl.col(TIME), -form.months))
    for edge, suffix in ((TIME, ""), ("start", "_before")):
        wanted = wanted.sort(edge).join_asof(
            totals.select(_GROUP, pl.col(KNOWN, "rows", "defaults").name.suffix(suffix)),
            left_on=edge,
            right_on=KNOWN + suffix,
            by=_GROUP,
            check_sortedness=False,
        )
    count, defaults = (pl.col(c) - pl.col(f"{c}_before").fill_null(0) for c in ("rows", "defaults"))
    rates = wanted.select(_GROUP, TIME, rate=pl.when(count >= form.min_rows).then(defaults / count))
    latest = rates.filter(pl.col(TIME) == pl.max(TIME))["rate"]
    # A file of one period, or of survivors only, would score as if there had been no defaults.
    if not latest.count() or not (rates["rate"] > 0).any():
        lacks = "holds no earlier defaults" if latest.count() else "has too few earlier outcomes"
        raise InputError(
            f"{what} is a group's past default rate, but this file {lacks}. Use the whole "
            f"portfolio with its history, or, to score, give the rate in a column '{name}'."
        )
    keys = [_GROUP, TIME]
    values = rows.select(keys).join(rates, on=keys, how="left", maintain_order="left")["rate"]
    rule = f"no group, or under {form.min_rows} known outcomes in it: treated as missing"
    held = f"dated after {end}, where the records seem to end: given the rate of that day"
    return values, {rule: values.null_count(), held: later}
