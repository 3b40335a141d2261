"""Give a finished default-flag model the hazards of the steps after its own horizon."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import optimize, special

from ...conf.errors import InputError
from ...conf.flag import FlagSpecification
from ..data.columns import OBLIGOR, PERIOD, outcome_and_weight
from ..data.periods.calendar import MONTHS
from ..data.philosophy import macro_features
from ..data.sample import Sample
from ..estimators.forward import Forward, Spells, fit_forward
from ..estimators.inference import one_blas_thread
from ..exhibits import Notice
from ..model.calibration import calibrated, log_odds
from ..model.lifetime import Curves, Lifetime
from ..model.model import Model
from ..model.training import Training
from ..pipeline.calendar_offsets import calendar_offsets
from ..pipeline.fitting import Fit
from ..statistics.grade_curves import intercept_for
from ..statistics.hazards import at_horizon
from ..stored import Floats, Integers
from .follow_up import FollowUp, follow_up, has_default_dates, is_panel, late_default_share
from .forward_basis import ForwardBasis

LEAST_DEFAULTS = 5
"""A step is fitted only if so many obligors default in it or in a later one."""
_SCORE_WALK = (0.25, 0.25, 0.025)
_FEATURE_WALKS = (0.01, 0.03, 0.1, 0.3)
"""Prior deviations of a year's change: in the level, slope and bend of the score's effect, and
those tried for the features' effects."""
_MOST_CELLS, _LEAST_ROWS, _DRAW = 600_000, 20_000, 16
_MANY_EXITS, _MANY_LATE = 0.3, 0.1


@dataclass(frozen=True, eq=False)
class _Origins:
    """The training rows that the hazards are fitted on."""

    rows: pl.DataFrame
    raw: Floats
    basis: ForwardBasis
    x: Floats
    weight: Floats
    """Scaled so that each default counts about once in a step."""
    fate: FollowUp
    offset: Floats
    """The calendar's part in each later step's log-odds of default."""
    years: float
    """The length of a step."""

    def _fit(
        self, length: Integers, event: np.ndarray, offset: Floats, start: Floats | None
    ) -> Forward:
        order = np.argsort(-length, kind="stable")[: int((length > 0).sum())]
        obligors = self.rows[OBLIGOR].to_numpy()
        columns: tuple[Any, ...] = self.x, length, event, self.weight, offset, obligors
        features = self.x.shape[1] - len(_SCORE_WALK)
        walks = _FEATURE_WALKS if features else _FEATURE_WALKS[:1]
        priors = [np.sqrt(self.years) * np.r_[_SCORE_WALK, np.full(features, w)] for w in walks]
        return fit_forward(Spells(*(values[order] for values in columns)), priors, start)

    def fit_defaults(self, steps: int) -> Forward:
        """Fit the default hazards of the second step up to step `steps`."""
        last = np.minimum(self.fate.at_risk, steps)
        return self._fit(last - 1, self.fate.default == last, self.offset, self.basis.own)

    def fit_exits(self, steps: int) -> Forward:
        """Fit the chance of leaving after each of these steps, as far as any row shows it."""
        last = np.minimum(self.fate.free_to_leave, steps)
        return self._fit(last, self.fate.exit == last, np.zeros((len(last), last.max())), None)


def _require_follow_up(sample: Sample, competing: bool) -> None:
    dated, frequency = has_default_dates(sample), sample.inputs.frequency
    if not is_panel(sample) and (competing or not dated):
        remedy = "Set exits: censored." if dated else "Use outcome.default_date, or remove it."
        raise InputError(
            f"lifetime follows obligors from row to row, but most have only one row. {remedy}"
        )
    if not dated and sample.horizon < MONTHS[frequency]:
        raise InputError(
            f"lifetime needs every default, but {sample.horizon}-month outcomes a {frequency} "
            "apart leave months unseen. Use outcome.default_date."
        )


def _fitted_steps(fate: FollowUp, rows: pl.DataFrame, steps: int, horizon: int) -> int:
    defaults = rows.select(OBLIGOR, step=fate.default).filter(fate.default <= fate.closed)
    latest = defaults.group_by(OBLIGOR).max()["step"].sort(descending=True)
    if len(latest) < LEAST_DEFAULTS or latest[LEAST_DEFAULTS - 1] < 2:
        raise InputError(
            f"lifetime needs {LEAST_DEFAULTS} obligors that default more than {horizon} months "
            f"after a training row, by the date of the fit; there are {(latest > 1).sum()}. Give a "
            "longer history or a later split.test_from, or remove lifetime."
        )
    return min(steps, latest[LEAST_DEFAULTS - 1])


def _thinned(fate: FollowUp, steps: int, training: Training) -> tuple[np.ndarray, Floats]:
    """Thin a large sample: return a mask of all defaults and some other rows, and their weights."""
    defaults = fate.default <= fate.closed
    share = min(1.0, max(_MOST_CELLS // steps, _LEAST_ROWS) / len(defaults))
    kept = defaults | (training.random(_DRAW).random(len(defaults)) < share)
    return kept, np.where(defaults, 1, 1 / share)[kept]


def _origins(
    model: Model, spec: FlagSpecification, training: Training, fate: FollowUp, steps: int
) -> _Origins:
    rows, sample = training.rows, training.history
    raw = model.predictor.predict(rows, sample)
    pd, (y, weight) = calibrated(raw, model.calibration, 0), outcome_and_weight(rows)
    kept, counts = _thinned(fate, steps, training)
    periods = sample.horizon / MONTHS[sample.inputs.frequency]
    starts = rows[PERIOD].to_numpy()[kept, None] + periods * np.arange(1, steps)
    offset = calendar_offsets(rows, pd, starts)
    weight = weight[kept] * counts / np.average(weight, weights=y) / max(periods, 1)
    rows, score = rows.filter(kept), log_odds(pd[kept])
    # A macro series has one value for each period: too few to tell its effect from the cycle.
    macro = macro_features(sample.inputs)
    features = [
        (rows[name], spec.binning.rules(name).numeric_codes)
        for name in model.predictor.features
        if name not in macro
    ]
    lowest = float(special.logit(max(model.scale.floor / 10, 1e-6)))
    basis = ForwardBasis.of(score, features, weight, lowest, sample.inputs.ordered)
    x = basis.matrix(score, rows)
    return _Origins(rows, raw[kept], basis, x, weight, fate[kept], offset, sample.horizon / 12)


def _extended(coefficients: Floats, origins: _Origins, steps: int) -> tuple[Floats, float]:
    """Extend the coefficients beyond the data, and return them with the share of the differences
    between obligors that each step keeps.

    Obligors go on converging as fast as they did, and the survivors' mean hazard stays.
    """
    x, own, lines = origins.x, origins.basis.own, list(coefficients)
    first, last = (np.cov(x @ c, aweights=origins.weight, ddof=0) ** 0.5 for c in (own, lines[-1]))
    reversion = min(float(last / max(first, 1e-9)) ** (1 / len(lines)), 1.0)
    present = origins.weight * special.expit(-x @ np.array([own, *lines[:-1]]).T).prod(axis=1)
    while len(lines) < steps - 1:
        hazard, line = special.expit(x @ lines[-1]), reversion * lines[-1]
        rate = float(np.average(hazard, weights=present))
        present = present * (1 - hazard)
        line[0] += intercept_for(x @ line, present, rate)
        lines.append(line)
    return np.array(lines), reversion


def _grade_curves(curves: Curves, model: Model, weight: Floats) -> dict[str, list[list[float]]]:
    """Return each grade's mean curve, pooled with a neighbour's if the worse would be safer."""
    position = model.scale.position(curves.hazards[:, 0])
    members = [position == grade for grade in np.unique(position)]
    means = [curves[own].mean(weight[own]) for own in members]
    sizes = [weight[own].sum() for own in members]
    hazards = np.vstack([mean.hazards for mean in means])
    rising = [optimize.isotonic_regression(step, weights=sizes).x for step in hazards.T]
    return {
        "grade_hazards": np.column_stack(rising).tolist(),
        "grade_exits": np.vstack([mean.exits for mean in means]).tolist(),
    }


def _notices(model: Model, sample: Sample, origins: _Origins) -> list[Notice]:
    assert model.lifetime
    lifetime, fate, texts = model.lifetime, origins.fate, []
    if lifetime.fitted_steps < lifetime.steps:
        ends = model.months_ahead
        texts.append(
            f"Lifetime PDs rest on defaults up to month {ends[lifetime.fitted_steps - 1]}. From "
            f"there to month {ends[-1]} they are extrapolated: the book's "
            f"hazard stays, and each step keeps {lifetime.reversion:.0%} of the differences "
            "between obligors. lifetime.months sets the end."
        )
    if not is_panel(sample):
        texts.append(
            "Most obligors have one row, so lifetime PDs take each to be watched until the "
            "records end. They are too low if defaults go unrecorded after an obligor leaves."
        )
    elif (free := fate.free_to_leave > 0).any():
        leaving = np.average(fate.exit[free] == 1, weights=origins.weight[free])
        if (yearly := at_horizon(leaving, 1 / origins.years)) > _MANY_EXITS:
            texts.append(
                f"{yearly:.0%} of the obligors leave the file in a year without a default. If rows "
                "were sampled, and not whole obligors, the lifetime PDs are wrong."
            )
        if not lifetime.exits and (late := late_default_share(sample)) > _MANY_LATE:
            texts.append(
                f"{late:.0%} of the defaults come over a year after the obligor's rows stop. They "
                "count, while other leavers are censored. If the records follow all who leave, "
                "the lifetime PDs are too high: set lifetime.exits to competing."
            )
    return [Notice(text, "amber") for text in texts]


def with_lifetime(fit: Fit, spec: FlagSpecification, training: Training) -> Fit:
    """Return the fit with forward hazards, which use only what was known at the time."""
    assert spec.lifetime
    model, rows, sample = fit.model, training.rows, training.history
    horizon, competing = sample.horizon, spec.lifetime.exits == "competing"
    steps = -(-(spec.lifetime.months - model.gap_months) // horizon)
    _require_follow_up(sample, competing)
    fate = follow_up(rows, sample, steps, training.as_of)
    fitted = _fitted_steps(fate, rows, steps, horizon)
    with one_blas_thread():
        origins = _origins(model, spec, training, fate, fitted)
        defaults = origins.fit_defaults(fitted)
        coefficients, reversion = _extended(defaults.coefficients, origins, steps)
        exits, converged = None, defaults.converged
        if competing:
            leaving = origins.fit_exits(steps - 1)
            held = np.minimum(np.arange(steps - 1), len(leaving.coefficients) - 1)
            exits = origins.basis.equations(leaving.coefficients[held])
            converged &= leaving.converged
        # The grades' curves are means of the rows' own, so they are filled in afterwards.
        blank = [[0.0] * steps]
        lifetime = Lifetime(
            defaults=origins.basis.equations(coefficients),
            exits=exits,
            fitted_steps=fitted,
            reversion=reversion,
            calibrated_by=len(model.calibration),
            grade_hazards=blank,
            grade_exits=blank,
        )
        curves = lifetime.curves(origins.raw, origins.rows, model.calibration, model.scale.floor)
    lifetime = lifetime.model_copy(update=_grade_curves(curves, model, origins.weight))
    fit = fit.amended(lifetime=lifetime, converged=model.converged and converged)
    failure = [] if converged else [Notice("The lifetime fit did not converge.", "red")]
    return fit.amended([*_notices(fit.model, sample, origins), *failure])
