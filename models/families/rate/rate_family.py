"""The base of the families that predict a portfolio's default rate."""

from abc import abstractmethod
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ....conf.errors import InputError, RunError
from ....conf.macro_models import MacroSpecification
from ...estimators.series.equation_search import EquationForm, LeastSquares, bic_weights
from ...exhibits import Notice
from ...model.family import Choice, Estimate, Family
from ...model.outcome_kinds import RATE
from ...model.training import Training
from ...stored import Floats
from .candidate_terms import values_of
from .own_past import Dynamics, Recursion, controls_of, with_seasons_settled
from .rate_predictor import RatePredictor
from .response import response_of

M = TypeVar("M", bound=MacroSpecification)
_SHORT = 40
_EXPLOSIVE = (
    "The equation is explosive: with own lags of {}, a shock never dies away and a path runs off."
)


def _inputs(spec: MacroSpecification, training: Training) -> Floats:
    """Return the terms' training values, or raise an error if no equation can be fitted on them."""
    terms, count = spec.terms or (), training.rows.height
    x = values_of(terms, spec, training, training.rows)
    size = spec.widest_equation + controls_of(spec, training).of(spec.most_own_lags).shape[1]
    if count < size + 2:
        raise InputError(
            f"{count} training periods are too few for {size} variables. Start the test later, or "
            "use fewer."
        )
    for term, spread in zip(terms, np.ptp(x, axis=0), strict=True):
        if not spread:
            raise InputError(f"'{term.label}' is constant in training. Leave it out.")
    return x


def _without_constants(spec: M, training: Training) -> M | None:
    """Return the specification for a fold in which some term is constant, such as a crisis dummy.

    The fold does without those terms. If they were all, or are averaged over, it chooses anew.
    """
    terms = spec.terms or ()
    spreads = np.ptp(values_of(terms, spec, training, training.rows), axis=0)
    if spreads.all():
        return None
    if getattr(spec, "equations", None):
        return spec.replace(terms=None, equations=None)
    return spec.replace(terms=[t for t, s in zip(terms, spreads, strict=True) if s] or None)


def _listed(lags: Floats) -> str:
    return " and ".join(f"{lag:.3f}" for lag in lags)


def own_lags_for(spec: MacroSpecification, training: Training) -> int:
    """Return how many own lags the named terms get. An explosive equation is refused."""
    if not spec.own_lags:
        return 0
    x, controls = _inputs(spec, training), controls_of(spec, training)
    y, every = response_of(training).log_odds, tuple(range(x.shape[1]))
    fits = [
        LeastSquares.of(x, y, controls, EquationForm(every, order))
        for order in spec.own_lag_choices
    ]
    stable = [fit for fit in fits if fit.is_stable(controls.back)]
    if not stable:
        raise RunError(
            f"{_EXPLOSIVE.format(_listed(fits[0].lags))} Train on a period with a whole cycle, "
            "change the terms, or set own_lags: auto."
        )
    fits = [fit for fit in stable if fit.is_monotone(controls.back)] or stable
    return fits[bic_weights(fits).argmax()].form.own_lags


def net_of_own_past(
    spec: MacroSpecification, x: Floats, training: Training
) -> tuple[Floats, Dynamics | None]:
    """Return the log-odds that are left for splines or trees, and the own lags and seasons taken
    off.

    Those are estimated beside straight lines in `x`. A curve or a step in an own lag could trap a
    path at some level, or let it run off.
    """
    y = response_of(training).log_odds
    if not (spec.own_lags or spec.seasonal):
        return y, None
    controls = controls_of(spec, training)
    fit = LeastSquares.of(
        x, y, controls, EquationForm(tuple(range(x.shape[1])), spec.most_own_lags)
    )
    return y - fit.dynamic_part(controls), Dynamics.of([Recursion.of(fit)], training)


def _dynamics_notices(dynamics: Dynamics | None) -> list[Notice]:
    if dynamics and dynamics.explosive:
        return [Notice(_EXPLOSIVE.format(_listed(dynamics.weights @ dynamics.lags)), "red")]
    if dynamics and dynamics.overshoots:
        text = (
            "The own lags overshoot, so a worse scenario can lower a later rate. own_lags: auto "
            "avoids that."
        )
        return [Notice(text, "amber")]
    return []


class RateFamily(Family[M]):
    kind = RATE

    @abstractmethod
    def select(self, spec: M, training: Training) -> Choice:
        """Choose the terms and the number of own lags, once the seasons are settled."""

    @abstractmethod
    def solve(self, spec: M, x: Floats, training: Training) -> Estimate:
        """Fit the training log-odds on a column for each of the specification's terms."""

    def choose(self, spec: M, training: Training) -> Choice:
        seasonal, notices = with_seasons_settled(spec, training)
        choice = self.select(spec.replace(seasonal=seasonal, clamp=spec.clamps), training)
        return replace(choice, exhibits=[*choice.exhibits, *notices])

    def estimate(self, spec: M, training: Training) -> Estimate:
        if not spec.is_settled:
            return self.estimate(self.choose(spec, training).spec, training)
        if training.is_fold and (varying := _without_constants(spec, training)):
            return self.estimate(varying, training)
        solved, count = self.solve(spec, _inputs(spec, training), training), training.rows.height
        assert isinstance(solved.predictor, RatePredictor)
        dynamics = solved.predictor.dynamics
        text = f"With only {count} training periods, significance tests reject too readily."
        short = [Notice(text, "amber")] if count < _SHORT else []
        notices = [*response_of(training).notices, *short, *_dynamics_notices(dynamics)]
        # A fold or a later origin may be explosive where the choice was not. It is still scored.
        stable = not (dynamics and dynamics.explosive)
        return replace(solved, converged=stable, notices=[*notices, *solved.notices])
