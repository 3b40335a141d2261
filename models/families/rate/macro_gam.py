"""The log-odds of a default rate as a sum of smooth effects of macro variables."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ....conf.families.macro_gam import MacroGam, SplineTerm
from ...estimators.series.factor_search import Rules
from ...estimators.series.regression import term_p_values
from ...estimators.series.smoothing import Smoother
from ...estimators.splines import Spline
from ...exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ...model.family import Choice, Estimate
from ...model.training import Training
from ...statistics.discrimination import Z95
from ...stored import Floats
from .candidate_terms import expected_signs, rules_of, values_of
from .rate_family import RateFamily, net_of_own_past, own_lags_for
from .rate_predictor import RatePredictor
from .spline_search import choose_splines, smoothed

_GRID = 101
_REVERSAL = 0.1
"""How far in log-odds an effect may run against its expected sign before that is reported."""


class SplineRate(RatePredictor):
    kind: str = "macro_gam"
    intercept: float
    effects: list[Spline]

    def check(self) -> None:
        if len(self.effects) != len(self.variables):
            raise ValueError("there must be one effect for each variable")

    def log_odds(self, x: Floats) -> Floats:
        parts = [spline.effect(column) for spline, column in zip(self.effects, x.T, strict=True)]
        return self.intercept + np.sum(parts, axis=0)


def _effects(terms: Sequence[SplineTerm], splines: int, x: Floats, y: Floats) -> list[Spline]:
    """Fit with pyGAM. Each effect is centred, which leaves the mean of `y` as the intercept."""
    import pygam
    from pygam.terms import TermList

    # pyGAM drops directions when it has fewer rows than coefficients. Repeating the rows and
    # the penalties alike leaves the solution as it is.
    copies = 1 + splines * len(terms) // len(y)
    low, width = x.min(axis=0), np.ptp(x, axis=0)
    straight = [term.linear for term in terms]
    parts = [
        pygam.l(column, penalties=None)  # pyright: ignore[reportArgumentType]
        if term.linear
        else pygam.s(column, n_splines=splines, lam=copies * (term.penalty or 0))
        for column, term in enumerate(terms)
    ]
    scaled = np.where(straight, (x - low) / width, x)
    gam = pygam.LinearGAM(TermList(*parts), callbacks=[])  # pyright: ignore[reportArgumentType]
    gam.fit(np.tile(scaled, (copies, 1)), np.tile(y - y.mean(), copies))
    effects, start = [], 0
    for column, linear in enumerate(straight):
        own = gam.coef_[start : (start := start + (1 if linear else splines))]
        if linear:
            line = (0.0, own[0] / width[column], 0.0, 0.0)
            effect = Spline(breaks=[low[column]], pieces=[line, line])
        else:
            effect = Spline.from_pygam(gam.terms[column], own)  # pyright: ignore[reportIndexIssue]
        effects.append(effect.shifted(-float(effect.effect(x[:, column]).mean())))
    return effects


def _reversals(spec: MacroGam, predictor: SplineRate) -> list[Notice]:
    notices = []
    signs = expected_signs(predictor.variables, spec)
    for variable, spline, sign in zip(predictor.variables, predictor.effects, signs, strict=True):
        at = np.linspace(variable.low, variable.high, _GRID)
        rising = sign * spline.effect(at)
        drop = np.maximum.accumulate(rising) - rising
        if drop.max() > _REVERSAL:
            end = int(drop.argmax())
            text = (
                f"The effect of '{variable.label}' runs against its expected sign between "
                f"{at[rising[:end].argmax()]:.3g} and {at[end]:.3g}."
            )
            notices.append(Notice(text, "amber"))
    return notices


def _gcv(smoother: Smoother, penalties: Floats) -> float:
    return float(smoother.gcv(penalties[None])[0])


def _describe(
    terms: Sequence[SplineTerm], smoother: Smoother, penalties: Floats, x: Floats, rules: Rules
) -> list[Exhibit]:
    lags = rules.hac_lags
    residual = smoother.y - smoother.design @ smoother.coefficients(penalties)
    panels = []
    for column, term in enumerate(terms):
        at = np.linspace(x[:, column].min(), x[:, column].max(), _GRID)
        effect, error = smoother.effect(column, at, penalties, lags)
        margin = Z95 * error
        partial = smoother.effect(column, x[:, column], penalties, lags)[0] + residual
        series = [
            Series("line", at, effect, "Effect", effect - margin, effect + margin),
            Series("points", x[:, column], partial, "Partial residual"),
        ]
        panels.append(Panel(series, Axis(term.label), Axis("Log-odds")))
    frame = pl.DataFrame(
        {
            "Variable": [term.label for term in terms],
            "Shape": ["line" if term.linear else "spline" for term in terms],
            "Penalty": [None if term.linear else term.penalty for term in terms],
            "Effective degrees of freedom": smoother.degrees_of_freedom(penalties),
            "p-value": term_p_values(x, smoother.y, smoother.curved, lags, rules.overlap),
        }
    )
    note = "The 95% bands allow for autocorrelation, and take variables and penalties as given."
    formats = {"Effective degrees of freedom": ".2f", "p-value": ".2g"}
    tested = (
        f"A straight line has 1 degree of freedom. The GCV is {_gcv(smoother, penalties):.4g}. "
        "A p-value tests a cubic in the spline's place, and allows for persistent errors but not "
        "for the choice of variables. It needs five periods for each coefficient of the cubics."
    )
    return [
        Table("Smooth terms", frame, tested, formats),
        Chart("Partial dependence", panels, note),
    ]


class MacroGamFamily(RateFamily[MacroGam]):
    def select(self, spec: MacroGam, training: Training) -> Choice:
        if not spec.terms:
            return choose_splines(spec, training)
        terms, spec = spec.terms, spec.replace(own_lags=own_lags_for(spec, training))
        x = values_of(terms, spec, training, training.rows)
        y = net_of_own_past(spec, x, training)[0]
        return Choice(spec.replace(terms=smoothed(spec, terms, x, y, training)))

    def solve(self, spec: MacroGam, x: Floats, training: Training) -> Estimate:
        y, dynamics = net_of_own_past(spec, x, training)
        terms = smoothed(spec, spec.terms or (), x, y, training)
        predictor = SplineRate(
            **SplineRate.shared(spec, terms, x, dynamics),
            intercept=float(y.mean()),
            effects=_effects(terms, spec.splines, x, y),
        )
        smoother = Smoother.of(x, y, [not term.linear for term in terms], spec.splines)
        penalties = np.array([term.penalty for term in terms if not term.linear], float)
        metrics = {"edf": 1 + float(smoother.degrees_of_freedom(penalties).sum())}
        if np.isfinite(gcv := _gcv(smoother, penalties)):
            metrics["gcv"] = gcv
        return Estimate(
            predictor,
            metrics=metrics,
            notices=_reversals(spec, predictor),
            describe=lambda _: _describe(terms, smoother, penalties, x, rules_of(spec, training)),
        )
