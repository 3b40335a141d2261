"""Give a model a new level or slope, and leave its ranking alone."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from ...conf.recalibration import PlutoTasche
from ..assessment.outlook import BookOutlook
from ..assessment.review import UNFLOORED, ChampionReview, as_developed, latest
from ..assessment.validation.book import PD, arrays
from ..capital.renewal import with_renewed_capital
from ..data.columns import KNOWN, WEIGHT, numbers
from ..data.periods.calendar import period_end
from ..exhibits import Exhibit, Table
from ..model.calibration import (
    RECALIBRATION,
    Adjustment,
    Affine,
    Steps,
    calibrated,
    is_recalibration,
    shift_to,
    slope_of,
)
from ..model.level import LevelRule, period_shares
from ..model.model import Model
from ..statistics.accuracy import Groups
from ..statistics.grades import pluto_tasche
from ..stored import Floats


@dataclass(frozen=True, eq=False)
class NewLevel:
    """The mean PD to reach on some rows."""

    rows: pl.DataFrame
    weight: Floats
    rate: float
    name: str
    defaults_until: date | None = None
    """The end of the last quarter that an outlook read. Its rows have no outcome yet."""

    @property
    def now(self) -> float:
        return float(np.average(numbers(self.rows, PD), weights=self.weight))


@dataclass(frozen=True, eq=False)
class Relevelled:
    model: Model
    mean_pd: float
    """The mean PD on the level's rows, which Pluto-Tasche bounds can lift above its rate."""
    bounded: bool
    exhibits: list[Exhibit]


def long_run_level(review: ChampionReview) -> NewLevel:
    """Return the average default rate of all periods as the level, each counting the same."""
    rows = review.book.matured
    target = LevelRule("long_run").target(rows, review.book.frequency)
    name = f"the long-run average default rate of {review.book.span(rows)}"
    return NewLevel(rows, target.weight, target.rate, name)


def outlook_level(outlook: BookOutlook) -> NewLevel:
    rows, last = outlook.rows, pl.lit(int(outlook.counts.quarters[-1]))
    until = pl.select(period_end(last, "quarter")).item()
    return NewLevel(rows, numbers(rows, WEIGHT), outlook.figures["pd"], "the outlook", until)


def target_level(review: ChampionReview, window: pl.DataFrame) -> NewLevel:
    """Return the level to reach: the outlook, a point-in-time window's rate, or the long run's."""
    if outlook := review.followed_outlook:
        return outlook_level(outlook)
    if review.book.level == "point_in_time":
        y, _, weight = arrays(window)
        name = f"the default rate of {review.book.span(window)}"
        return NewLevel(window, weight, float(np.average(y, weights=weight)), name)
    if anchor := review.spec.calibration.central_tendency:
        return replace(long_run_level(review), rate=anchor, name="the central tendency")
    return long_run_level(review)


def _bounded(
    review: ChampionReview, rows: pl.DataFrame, pd: Floats, settings: PlutoTasche
) -> tuple[Steps, Table] | None:
    """Return one PD for each grade, with Pluto-Tasche bounds for the thin grades, or None if even
    the best grade has enough defaults.

    The thin grades are taken as a low-default portfolio of their own: pooled with the rest, the
    best grade's bound would be the default rate of the whole book.
    """
    scale, (y, _, weight) = review.champion.scale, arrays(rows)
    size = len(scale.grades)
    groups = Groups.by(scale.position(pd), y, pd, weight / review.book.effect(rows), size)
    thin = int(np.cumprod(groups.defaults <= settings.max_defaults).sum())
    used = np.flatnonzero(groups.rows[:thin])
    if not len(used):
        return None
    bounds = np.full(size, np.nan)
    bounds[used] = pluto_tasche(
        groups.rows[used], groups.defaults[used], settings.confidence, settings.correlation
    )
    middles = (np.r_[0, scale.upper[:-1]] + scale.upper) / 2
    means = np.divide(groups.expected, groups.rows, out=middles, where=groups.rows > 0)
    rates = np.maximum.accumulate(np.fmax(means, bounds))
    # A grade includes its upper bound, and a step excludes it.
    cuts = np.nextafter(scale.upper[:-1], 1).tolist()
    steps = Steps(purpose=f"{RECALIBRATION}, Pluto-Tasche", cuts=cuts, rates=rates.tolist())
    columns = {"Rows": groups.rows, "Defaults": groups.defaults}
    shares = {"Mean PD": means, "Bound": bounds, "PD": rates}
    note = (
        f"Upper bounds at {settings.confidence:.0%} confidence. Every obligor gets its grade's PD, "
        "and no grade's PD is below a better one's. Overlapping rows count as fractions."
    )
    formats = dict.fromkeys(columns, ",.1f") | dict.fromkeys(shares, ".3%")
    frame = pl.DataFrame({"Grade before the bounds": scale.grades} | columns | shares)
    return steps, Table("Pluto-Tasche bounds", frame, note, formats)


def current_slope(model: Model) -> float:
    """Return the factor that recalibration has put on the developed log-odds."""
    return slope_of([step for step in model.calibration if is_recalibration(step)])


def step_to(champion: Model, level: NewLevel, slope: float | None = None) -> Affine:
    """Return the step from the developed PDs to a level. By default the slope stays as it is."""
    developed, floor = numbers(level.rows, UNFLOORED), champion.scale.floor
    # At the floor itself every PD would be the same, and the ranking lost.
    rate = min(max(level.rate, 1.1 * floor, 1e-6), 0.99)
    tilt = Affine(purpose=RECALIBRATION, intercept=0, slope=slope or current_slope(champion))
    shift = shift_to(tilt.apply(developed), level.weight, rate, floor, RECALIBRATION)
    return shift.model_copy(update={"slope": tilt.slope})


def relevel(review: ChampionReview, level: NewLevel, slope: float | None = None) -> Relevelled:
    """Shift the developed log-odds to the level, in place of any earlier recalibration.

    They are first multiplied by `slope`, which by default stays as it is.
    """
    champion, floor = review.champion, review.champion.scale.floor
    developed = numbers(level.rows, UNFLOORED)
    steps: list[Adjustment] = [step_to(champion, level, slope)]
    exhibits: list[Exhibit] = []
    settings = review.study.recalibration.pluto_tasche if review.kind.has_obligors else None
    months = review.study.recalibration.recent_months
    observed = latest(review.book.matured, months) if level.defaults_until else level.rows
    shifted = calibrated(numbers(observed, UNFLOORED), steps, floor)
    if settings and (bounded := _bounded(review, observed, shifted, settings)):
        steps, exhibits = [*steps, bounded[0]], [bounded[1]]
    rows, cutoff = review.book.rows, champion.cutoff
    pd = calibrated(numbers(rows, UNFLOORED), steps, floor)
    if cutoff is not None:
        # Moves with the PDs, so that the same obligors are flagged.
        cutoff = float(pd[numbers(rows, PD) >= cutoff].min(initial=1))
    changes = {
        "calibration": [*as_developed(champion), *steps],
        "as_of": max(filter(None, [review.new.select(pl.max(KNOWN)).item(), level.defaults_until])),
        "cutoff": cutoff,
        "scale": champion.scale.with_means(pd, numbers(rows, WEIGHT)),
    }
    if review.kind.has_obligors:
        changes["level_periods"] = period_shares(level.rows, level.weight, review.book.frequency)
    if review.kind.has_obligors and not review.book.level_key:
        changes["level"] = review.book.level
        changes["stance"] = champion.stance.model_copy(update={"stated": review.book.level})
    mean_pd = float(np.average(calibrated(developed, steps, floor), weights=level.weight))
    known = review.book.matured
    on_known = calibrated(numbers(known, UNFLOORED), steps, floor)
    model = with_renewed_capital(review, champion.model_copy(update=changes), known, on_known)
    return Relevelled(model, mean_pd, len(steps) > 1, exhibits)
