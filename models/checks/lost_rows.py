"""Rows that the sample lost, or kept too long, without the study's asking for it."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from ...conf.study import Study
from ..data.arrears import OVER_THRESHOLD
from ..data.building.population import UNANSWERED
from ..data.columns import EXCLUDED, ID, OBLIGOR, PERIOD, TIME, WEIGHT, Y
from ..data.outcomes.labelling import IN_DEFAULT, OUTCOME_MISSING, WITHDRAWN
from ..data.outcomes.states import RATED_ON
from ..data.periods.calendar import months_between
from ..data.records.ending import MISDATED
from ..data.sample import Sample
from .findings import DataFinding

_FILTER_UNANSWERED = "a value that a filter reads is missing"
_REMEDIES = {
    "id missing": "Fill the column of data.id, or list it under data.fill_down.",
    "time missing": "Fill the column of data.time, or list it under data.fill_down.",
    "weight missing or zero": "Fill the column of data.weight, or remove that key.",
    "days past due missing": "Fill the column of outcome.days_past_due.",
    MISDATED: "Correct their dates, or set outcome.observed_until.",
    OUTCOME_MISSING: "Fill in the outcomes. If an empty cell has a meaning, write outcome.flag as "
    "a condition, such as `COALESCE(flag, 0) = 1`.",
    _FILTER_UNANSWERED: "Say under population.filters whether they belong, by adding `OR x IS "
    "NULL` or `AND x IS NOT NULL`.",
}
"""The reasons for a loss that no key of a study asks for."""
_SOME_ROWS, _MOST_ROWS = 0.1, 0.5
_SOME_BIAS, _GROSS_BIAS = 0.05, 0.2
"""The shares by which a loss may change the default rate before it is amber, and red."""
_SURE = 3.5
"""In standard errors. Chance passes it twice in ten thousand."""
_COMPARED_ROWS = 5000
_NEVER_PERFORMING = 0.2
"""Few banks have ever had this share of their obligors in default at one time."""
_JOIN_IN_DEFAULT = 0.2
"""Few obligors default between joining the book and its next snapshot."""
_OLD_ROWS, _MANY_OLD_ROWS = 0.07, 0.25
"""Rows that cannot default lower the PDs by their share."""
_NEARLY_ALL_GAPS, _MOST_GAPS = 0.99, 0.9
"""Quantiles of the gaps between actions. An action is old beyond the first. The second is advised
as a limit, since a longer one keeps more rows of the obligors that left."""


def defaults_by_likeness(lost: pl.DataFrame, kept: pl.DataFrame, names: list[str]) -> float:
    """Estimate the share of defaults among rows without an outcome, from how they resemble them.

    The result is 0 unless they are nearer to the defaults than chance would put the other rows.
    """
    groups = [kept.filter(pl.col(Y) == 0), kept.filter(pl.col(Y) == 1), lost]
    groups = [g[names].gather_every(g.height // _COMPARED_ROWS + 1) for g in groups]
    if not names or not all(group.height > 1 for group in groups):
        return 0
    ranks = pl.concat(groups).select((pl.all().rank() / pl.all().count()).fill_null(0.5))
    good, bad, own = np.split(ranks.to_numpy(), np.cumsum([g.height for g in groups[:2]]))
    direction = bad.mean(axis=0) - good.mean(axis=0)
    good, bad, own = (group @ direction for group in (good, bad, own))
    error = good.std() * np.sqrt(1 / len(own) + 1 / len(good))
    nearer = own.mean() - good.mean()
    return min(nearer / (bad.mean() - good.mean()), 1) if nearer > _SURE * error > 0 else 0


def _bias(lost: pl.DataFrame, sample: Sample) -> float:
    """Return the relative change in the default rate if the lost rows were kept, or 0 if unsure."""
    kept = sample.eligible
    rate = kept.select(pl.col(Y).dot(WEIGHT) / pl.sum(WEIGHT)).item()
    if sample.inputs.series or not rate or not 0 < rate < 1:
        return 0
    if known := lost[Y].count():
        own = lost.select(pl.mean(Y)).item()
        # The arcsine makes the variance of a share the same at any level, even with few defaults.
        gap = 2 * abs(np.arcsin(np.sqrt(own)) - np.arcsin(np.sqrt(rate)))
        own = own if gap > _SURE * np.sqrt(1 / known + 1 / kept.height) else rate
    else:
        names = [name for name in sample.candidates if kept.schema.get(name) == pl.Float64]
        own = max(defaults_by_likeness(lost, kept, names), rate)
    return (own / rate - 1) * lost.height / (lost.height + kept.height)


def unasked_losses(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find a study's rows that are left out for a reason that none of its keys asks for."""
    return losses_for(sample, _REMEDIES)


def losses_for(sample: Sample, remedies: Mapping[str, str]) -> Iterator[DataFinding]:
    """Find rows left out for one of these reasons, if they are many or differ in their outcome."""
    rows, kept = sample.rows, sample.eligible
    if kept.is_empty():
        return
    reason = pl.col(EXCLUDED)
    if UNANSWERED in rows.columns:
        reason = pl.when(UNANSWERED).then(pl.lit(_FILTER_UNANSWERED)).otherwise(reason)
    if sample.has_time:
        # The newest rows have no outcome yet, and a series' first rows have no lags.
        first, last = kept[PERIOD].min(), kept[PERIOD].max()
        awaited = (pl.col(PERIOD) > last) & (reason == OUTCOME_MISSING)
        early = (pl.col(PERIOD) < first) & sample.inputs.series
        reason = pl.when(~(awaited | early).fill_null(False)).then(reason)
    reasons = rows.select(reason).to_series()
    for why in reasons.drop_nulls().unique().sort():
        if why not in remedies and not why.endswith("or its lags missing"):
            continue
        lost = rows.filter(reasons == why)
        share, bias = lost.height / (lost.height + kept.height), _bias(lost, sample)
        # Blank keys as such are for the check of keys, and here only if they bias the rate.
        is_many = share >= _SOME_ROWS and why not in ("id missing", "time missing")
        if not is_many and abs(bias) < _SOME_BIAS:
            continue
        effect = "If they are unlike the other rows, the PDs do not hold for the whole book."
        if abs(bias) >= _SOME_BIAS:
            evidence = "outcomes" if lost[Y].count() else "features"
            effect = (
                f"Their {evidence} show that the loss is tied to default: with them, the default "
                f"rate and the PDs would be about {abs(bias):.0%} "
                f"{'higher' if bias > 0 else 'lower'}."
            )
        yield DataFinding(
            "rows-lost",
            "red" if share >= _MOST_ROWS or abs(bias) >= _GROSS_BIAS else "amber",
            f"{lost.height:,} rows ({share:.1%}) are left out for this reason: {why}.",
            effect,
            remedies.get(why, "Extend the series, or list `features` without it."),
        )


def never_performing(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find a study whose outcome takes too many obligors to be in default throughout."""
    remedy = (
        "If a date stands for no default, list it under data.missing."
        if study.outcome.default_date
        else "Check that outcome.in_default holds only while an obligor is in default. For a "
        "label of those that ever fail, use outcome.final_period_of."
    )
    return always_in_default(sample.rows, remedy)


def always_in_default(rows: pl.DataFrame, remedy: str) -> Iterator[DataFinding]:
    """Find a book in which too many obligors are in default from their first row to their last."""
    in_default = pl.col(EXCLUDED).eq_missing(IN_DEFAULT)
    if OVER_THRESHOLD in rows.columns:
        in_default = pl.col(OVER_THRESHOLD).cast(pl.Boolean).fill_null(False)
    if not rows.select(in_default.any()).item():
        return
    obligors = rows.group_by(OBLIGOR).agg(
        always=in_default.all(), ever=in_default.any(), start=pl.min(PERIOD)
    )
    always = obligors["always"]
    joins = obligors.filter("always", pl.col("start") > pl.min("start")).height
    defaulters = joins + obligors.filter("ever", ~pl.col("always")).height
    if (share := always.sum() / len(always)) >= _NEVER_PERFORMING:
        yield DataFinding(
            "rows-lost",
            "red" if share >= _MOST_ROWS else "amber",
            f"{always.sum():,} of {len(always):,} obligors are in default in all their rows, and "
            "are left out.",
            "If they are not really in default, the PDs come from the wrong obligors.",
            remedy,
        )
    elif joins >= _JOIN_IN_DEFAULT * defaulters + np.sqrt(defaulters):
        yield DataFinding(
            "rows-lost",
            "amber",
            f"{joins:,} of {defaulters:,} defaulters are in default when they first appear.",
            "If they had another id before, their defaults are lost and the PDs are too low.",
            "Give each obligor one id in the column of data.id.",
        )


def endless_actions(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find ratings that are carried long after any obligor that is still there gets a new one."""
    if not {RATED_ON, ID} <= set(sample.rows.columns) or study.data.max_age_months:
        return
    actions = sample.rows.select(OBLIGOR, RATED_ON).drop_nulls().unique().sort(OBLIGOR, RATED_ON)
    gaps = months_between(pl.col(RATED_ON).shift().over(OBLIGOR), pl.col(RATED_ON))
    if (usual := actions.select(gaps.quantile(_NEARLY_ALL_GAPS)).item()) is None:
        return
    limit = int(np.ceil(usual))
    advised = int(np.ceil(actions.select(gaps.quantile(_MOST_GAPS)).item()))
    is_old = months_between(pl.col(RATED_ON), pl.col(TIME)) > limit
    old, rest = (sample.eligible.filter(side)[Y] for side in (is_old, ~is_old))
    share = len(old) / max(len(old) + len(rest), 1)
    # Where a file records withdrawals, its other ratings are believed unless very many are old.
    least = _MANY_OLD_ROWS if (sample.rows[EXCLUDED] == WITHDRAWN).any() else _OLD_ROWS
    if share >= least and 2 * old.sum() * len(rest) <= rest.sum() * len(old):
        yield DataFinding(
            "rows-lost",
            "red" if share >= _MANY_OLD_ROWS else "amber",
            f"{len(old):,} rows ({share:.0%}) carry an action that is over {limit} months old, "
            f"although {_NEARLY_ALL_GAPS:.0%} of new actions come sooner. Of those rows, "
            f"{old.sum():,.0f} default.",
            f"If those obligors had left, they dilute the default rate and the PDs by {share:.0%}.",
            f"Add the exits to the file and name them in outcome.withdrawn, or set "
            f"data.max_age_months: {advised}.",
        )
