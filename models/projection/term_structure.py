"""An obligor model's curves carried along default-rate paths into PD term structures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ...conf.projection import Projection
from ..families.rate.rate_predictor import RatePredictor
from ..families.rate.response import corrected_rates
from ..model.calibration import EDGE, is_recalibration
from ..model.lifetime import Curves, uncrossed
from ..model.model import Model
from ..statistics.hazards import at_horizon, intensity_of, pd_of
from ..stored import Floats, Integers
from .factor import Shift, implied_correlation, implied_persistence, reverting_rates
from .paths import Paths, weighted_mean
from .reference_rate import level_rate

WEIGHTED = "weighted"
_MOST_IN_BOOK = 20_000
"""The factor of a larger book is solved on so many obligors, evenly spaced by PD."""


def grade_curves(model: Model) -> Curves:
    """Return the hazard and exit curves of each grade's average obligor."""
    pds = model.scale.typical_pds()
    if model.lifetime:
        return model.lifetime.typical(pds, model.calibration, model.scale.floor)
    return Curves(pds[:, None], np.zeros((len(pds), 1)))


@dataclass(frozen=True, eq=False)
class BookCurves:
    """The obligors, or grades, whose mean PD is to meet the scenarios' rates."""

    curves: Curves
    weight: Floats

    @classmethod
    def of_grades(cls, model: Model) -> Self:
        counts = model.scale.shares or (model.reference and model.reference.grades)
        return cls(grade_curves(model), np.array(counts or [1.0] * len(model.scale.grades)))

    @classmethod
    def of_obligors(cls, curves: Curves) -> Self:
        """Return a book of the obligors not in default, thinned evenly by PD if it is large."""
        pds = curves.hazards[:, 0]
        order = np.argsort(pds, kind="stable")[: int((pds < 1 - EDGE).sum())]
        if not len(order):
            raise InputError("Every obligor of the file is in default, so no book is left.")
        count = min(len(order), _MOST_IN_BOOK)
        spaced = ((np.arange(count) + 0.5) * len(order) / count).astype(int)
        return cls(curves[order[spaced]], np.ones(count))


@dataclass(frozen=True)
class Clock:
    """Three lengths in months: of a period, of an obligor model's step and of a rate's window."""

    period: int
    step: int
    window: int

    def periods(self, curves: Curves, count: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield each period's PDs over a rate's window, and the shares that stay at its end.

        The hazard is constant within a step, and the last step's goes on.
        """
        intensity = intensity_of(curves.hazards)
        ends = self.step * np.arange(1.0, intensity.shape[1] + 1)
        starts, ends[-1] = ends - self.step, np.inf
        for start in range(0, count * self.period, self.period):
            end = start + self.period
            months = np.maximum(np.minimum(ends, end) - np.maximum(starts, start), 0)
            pds = pd_of(intensity @ months / self.period * self.window / self.step)
            yield pds, (1 - curves.exits[:, (ends > start) & (ends <= end)]).prod(axis=1)

    def in_period(self, pds: Floats) -> Floats:
        return at_horizon(pds, self.period / self.window)


@dataclass(frozen=True)
class RateCycle:
    """The reference rate and the cycle that link the scenarios' rates to the book's PDs."""

    reference: Literal["level", "average", "latest", "book"]
    rate: float
    """The default rate at which the model's own PDs hold."""
    long_run: float
    correlation: float
    persistence: float
    """The factor's autocorrelation over a year."""


@dataclass(frozen=True, eq=False)
class Stress:
    """Each scenario's factor in each period."""

    clock: Clock
    shifts: list[Shift]
    factors: dict[str, Floats]
    weights: Mapping[str, float]

    def cumulative(self, curves: Curves, ends: Integers | None = None) -> dict[str, Floats]:
        """Return each scenario's cumulative PDs after every period, or after `ends` (from 1)."""
        lines, count = len(curves.hazards), len(self.shifts)
        kept: dict[str, list[Floats]] = {name: [] for name in self.factors}
        present = {name: np.ones(lines) for name in kept}
        total = {name: np.zeros(lines) for name in kept}
        for place, (pds, stays) in enumerate(self.clock.periods(curves, count)):
            for name, factors in self.factors.items():
                hazard = self.clock.in_period(self.shifts[place].apply(pds, factors[place]))
                hazard[curves.hazards[:, 0] >= 1 - EDGE] = 1
                total[name] = np.minimum(total[name] + present[name] * hazard, 1)
                present[name] *= (1 - hazard) * stays
                if ends is None or place + 1 in ends:
                    kept[name].append(total[name])
        return {name: np.column_stack(columns) for name, columns in kept.items()}

    def with_weighted(self, cumulative: dict[str, Floats]) -> dict[str, Floats]:
        return cumulative | {WEIGHTED: weighted_mean(cumulative, self.weights)}


def _long(
    keys: pl.DataFrame, steps: pl.DataFrame, cumulative: Mapping[str, Floats]
) -> pl.DataFrame:
    """Return the curves as a long table. A marginal PD is seen from the start, unconditionally."""
    grid = keys.join(steps, how="cross", maintain_order="left_right")
    return pl.concat(
        grid.select(
            pl.lit(name).alias("scenario"),
            pl.all(),
            marginal_pd=np.diff(values, prepend=0).ravel(),
            cumulative_pd=values.ravel(),
        )
        for name, values in cumulative.items()
    )


@dataclass(frozen=True, eq=False)
class TermStructure:
    grades: list[str]
    pds: Floats
    cumulative: dict[str, Floats]
    """By scenario, and weighted: a row for each grade and a column for each period."""
    book: dict[str, Floats]
    """The same for the whole book, as one line."""
    unstressed: Floats
    """The book's line under the model's own curves."""
    rates: dict[str, Floats]
    """The rate that each period meets, in the scenario and after it."""
    scenario_periods: int
    cycle: RateCycle
    stress: Stress

    @property
    def step(self) -> int:
        """Return the number of months in a period."""
        return self.stress.clock.period

    @property
    def months(self) -> Integers:
        return self.step * np.arange(1, len(self.unstressed) + 1)

    def table(self, labels: list[str]) -> pl.DataFrame:
        steps = pl.DataFrame({"period": labels, "months": self.months})
        return _long(pl.DataFrame({"grade": self.grades}), steps, self.cumulative)

    def obligor_table(self, keys: pl.DataFrame, curves: Curves) -> pl.DataFrame:
        """Return obligors' curves after each of the model's steps, or yearly if they are longer."""
        every = min(self.stress.clock.step, 12)
        ends = np.flatnonzero((self.months % every == 0) | (self.months == self.months[-1]))
        steps = pl.DataFrame({"months_ahead": self.months[ends]})
        if clash := {"scenario", "months_ahead", "marginal_pd", "cumulative_pd"} & {*keys.columns}:
            raise InputError(f"The curves have a column '{min(clash)}' of their own. Rename yours.")
        cumulative = self.stress.cumulative(curves, ends + 1)
        return _long(keys, steps, self.stress.with_weighted(cumulative))


def require_obligor_model(model: Model) -> None:
    if isinstance(model.predictor, RatePredictor):
        raise InputError(
            f"The obligor model must have grades, but '{model.specification}' of {model.study} "
            "predicts a portfolio's default rate. Give a scorecard or another model of obligors."
        )


def _cycle(
    model: Model, observed: pl.DataFrame, own_pd: float, clock: Clock, settings: Projection
) -> RateCycle:
    """Return the reference rate and the cycle. `own_pd` is the book's PD over a rate's window."""
    reference, history = settings.reference, corrected_rates(observed)
    assert reference != "auto"
    stance = model.stance
    if any(map(is_recalibration, model.calibration)):
        # An open level is no longer that of the training rows, once the quarterly job has moved it.
        stance = stance.model_copy(update={"stated": stance.maintained_as(model.horizon_months)})
    rates = {"average": history.mean(), "latest": history[-1], "book": own_pd}
    if reference == "level" and (found := level_rate(model, observed, history, clock.period)):
        rates["level"] = found
    elif reference == "level":
        reference = "latest" if stance.stated == "point_in_time" else "average"
    rate = float(rates[reference])
    own_long_run = reference in ("level", "latest") and stance.has_own_long_run
    persistence = settings.persistence
    if persistence is None:
        persistence = implied_persistence(history, clock.period, clock.window)
    long_run = settings.long_run_rate or (rate if own_long_run else float(history.mean()))
    correlation = settings.correlation or implied_correlation(history)
    return RateCycle(reference, rate, long_run, correlation, persistence)


def _factors(
    book: BookCurves, rates: Floats, shifts: list[Shift], clock: Clock, cycle: RateCycle
) -> Floats:
    """Return each period's factor, at which the survivors' mean PD meets the rate.

    Unless the rate is the book's own, the book moves from its own level as the rate does from the
    reference.
    """
    factors, present, unstressed = [], book.weight + EDGE, book.weight + EDGE
    periods = clock.periods(book.curves, len(rates))
    for (pds, stays), rate, shift in zip(periods, rates, shifts, strict=True):
        if cycle.reference != "book":
            rate = shift.shifted_pd(float(np.average(pds, weights=unstressed)), cycle.rate, rate)
        factors.append(shift.solve(pds, present, rate))
        present = present * (1 - clock.in_period(shift.apply(pds, factors[-1]))) * stays
        unstressed = unstressed * (1 - clock.in_period(pds)) * stays
    return np.array(factors)


def term_structure(
    model: Model,
    paths: Paths,
    step: int,
    settings: Projection,
    book: BookCurves | None = None,
    *,
    window: int = 12,
    own_rate: bool = False,
) -> TermStructure:
    """Return PD curves in periods of `step` months, to the end of the scenarios or of the model's
    lifetime.

    The book is the model's grades unless one is given. `window` is the months that a rate covers,
    and `own_rate` says that it was computed from obligors like the model's.
    """
    require_obligor_model(model)
    reads_cycle = model.philosophy == "pit" or (model.reference and model.reference.cyclical)
    otherwise = "latest" if book and reads_cycle else "level"
    book, clock = book or BookCurves.of_grades(model), Clock(step, model.horizon_months, window)
    own_pd = float(np.average(next(clock.periods(book.curves, 1))[0], weights=book.weight))
    history = corrected_rates(paths.observed)
    own = "book" if own_rate and history.min() <= own_pd <= history.max() else otherwise
    if settings.reference == "auto":
        settings = settings.replace(reference="average" if settings.correlation else own)
    cycle = _cycle(model, paths.observed, own_pd, clock, settings)
    given = len(paths.periods)
    after = max(-(-model.lifetime.steps * clock.step // step) - given, 0) if model.lifetime else 0
    kept = cycle.persistence ** (np.arange(1, after + 1) * step / 12)
    rates = {
        name: np.r_[path, reverting_rates(path[-1], cycle.long_run, cycle.correlation, kept)]
        for name, path in paths.centred.items()
    }
    conditioned = cycle.reference == "average" and settings.shift == "one_factor"
    known = np.r_[np.ones(given), kept**2] * (cycle.correlation if conditioned else 0)
    floor = float(at_horizon(model.scale.floor, window / clock.step))
    shifts = [Shift(settings.shift, float(np.sqrt(1 - share)), floor) for share in known]
    factors = {name: _factors(book, path, shifts, clock, cycle) for name, path in rates.items()}
    stress = Stress(clock, shifts, factors, paths.weights)
    calm = Stress(clock, [Shift("logit")] * len(shifts), {"": np.zeros(len(shifts))}, {})

    def of_book(under: Stress) -> dict[str, Floats]:
        lines = under.cumulative(book.curves).items()
        return {name: np.average(values, axis=0, weights=book.weight) for name, values in lines}

    by_grade = {name: uncrossed(c) for name, c in stress.cumulative(grade_curves(model)).items()}
    return TermStructure(
        grades=model.scale.grades,
        pds=model.scale.typical_pds(),
        cumulative=stress.with_weighted(by_grade),
        book=stress.with_weighted(of_book(stress)),
        unstressed=of_book(calm)[""],
        rates=rates,
        scenario_periods=given,
        cycle=cycle,
        stress=stress,
    )
