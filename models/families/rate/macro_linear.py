"""The log-odds of a default rate as a weighted sum of macro variables, or an average of such."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ....conf.errors import InputError
from ....conf.families.macro_linear import Equation, MacroLinear
from ...estimators.series.equation_search import (
    Controls,
    EquationForm,
    LeastSquares,
    bic_weights,
    net_moments,
)
from ...estimators.series.factor_search import Rules
from ...estimators.series.regression import variances
from ...exhibits import Exhibit, Notice, Table
from ...model.family import Choice, Estimate
from ...model.training import Training
from ...stored import Floats
from .candidate_terms import expected_signs, rules_of
from .linear_search import linear_search
from .own_past import Dynamics, Recursion, controls_of
from .rate_family import RateFamily, own_lags_for
from .rate_predictor import RatePredictor
from .response import response_of

_SINGULAR_VIF = 1e9
_MOST_AVERAGED = 50


class LinearRate(RatePredictor):
    kind: str = "macro_linear"
    intercept: float
    coefficients: list[float]
    lines: list[list[float]] = []
    """Each averaged equation's intercept and coefficients. The fields above hold their mean."""

    def check(self) -> None:
        if len(self.coefficients) != len(self.variables):
            raise ValueError("there must be one coefficient for each variable")
        count = len(self.dynamics.equations) if self.dynamics else 0
        if self.lines and [len(line) for line in self.lines] != [len(self.variables) + 1] * count:
            raise ValueError("each equation must have an intercept and every coefficient")

    def log_odds(self, x: Floats) -> Floats:
        return self.intercept + (x * self.coefficients).sum(axis=1)

    def by_equation(self, x: Floats) -> Floats:
        if not self.lines:
            return super().by_equation(x)
        return np.array(self.lines) @ np.c_[np.ones(len(x)), x].T


def _averaged(spec: MacroLinear, training: Training) -> MacroLinear:
    """Return the specification with the plausible equations, and their variables as they appear."""
    search = linear_search(spec, training)
    forms = search.equations.plausible[:_MOST_AVERAGED]
    used = list(dict.fromkeys(column for form in forms for column in form.columns))
    return spec.replace(
        terms=[search.candidates.terms[column] for column in used],
        own_lags=max(form.own_lags for form in forms),
        equations=[
            Equation(terms=[used.index(c) + 1 for c in form.columns], own_lags=form.own_lags)  # pyright: ignore[reportArgumentType]
            for form in forms
        ],
    )


def _admissible(fits: list[LeastSquares], signs: Floats, back: int) -> list[LeastSquares]:
    """Keep the refitted equations that obey the search's rules, waiving any that all break."""
    for keeps in (
        lambda fit: fit.is_stable(back),
        lambda fit: (fit.slopes * signs[list(fit.form.columns)] >= 0).all(),
        lambda fit: fit.is_monotone(back),
    ):
        fits = list(filter(keeps, fits)) or fits
    return fits


def _highest_vif(fits: list[LeastSquares], x: Floats, y: Floats, controls: Controls) -> Floats:
    """Return each variable's highest variance inflation factor in the equations that hold it."""
    vif = np.zeros(x.shape[1])
    for fit in fits:
        columns = list(fit.form.columns)
        moments = net_moments(x, y, controls.of(fit.form.own_lags))[0]
        vif[columns] = np.maximum(vif[columns], moments.slopes_and_vif(np.array([columns]))[1][0])
    return vif


def _side_by_side(
    fits: list[LeastSquares], y: Floats, rules: Rules, width: int, size: int
) -> tuple[Floats, Floats]:
    """Return each equation's estimates and their variances, with zeros for the terms it lacks.

    The `size` columns are the intercept, `width` variables, the seasons and the own lags.
    """
    lines, spreads = np.zeros((2, len(fits), size))
    for row, fit in enumerate(fits):
        places = [0, *(1 + column for column in fit.form.columns)]
        places += range(1 + width, 1 + width + len(fit.estimate) - len(places))
        lines[row, places] = fit.estimate
        spreads[row, places] = variances(
            fit.design, y, rules.hac_lags, rules.overlap, fit.form.own_lags
        )
    return lines, spreads


def _errors_note(spec: MacroLinear, rules: Rules) -> str:
    note = "Standard errors allow for persistent residuals."
    if rules.overlap is None:
        note = "Newey-West standard errors."
    if spec.average:
        return f"{note} They include the spread among the equations, of which these are the means."
    return f"{note} They take the choice of variables as given."


def _equations_table(fits: Sequence[LeastSquares], weights: Floats, labels: list[str]) -> Table:
    frame = pl.DataFrame(
        {
            "Variables": [" + ".join(labels[c] for c in fit.form.columns) for fit in fits],
            "Own lags": [", ".join(f"{lag:.3f}" for lag in fit.lags) for fit in fits],
            "Weight": weights,
        }
    ).sort("Weight", descending=True, maintain_order=True)
    note = "Each equation runs its own path. The model's path is their weighted mean in log-odds."
    return Table("Averaged equations", frame, note, {"Weight": ".1%"}, folded=len(fits) > 12)


class MacroLinearFamily(RateFamily[MacroLinear]):
    def select(self, spec: MacroLinear, training: Training) -> Choice:
        if spec.equations:
            return Choice(spec.replace(own_lags=max(e.own_lags for e in spec.equations)))
        if spec.terms and not spec.average:
            return Choice(spec.replace(own_lags=own_lags_for(spec, training)))
        search = linear_search(spec, training)
        chosen = _averaged(spec, training) if spec.average else search.applied(spec)
        return Choice(chosen, search.exhibits, {"combinations": float(search.tried)}, searched=True)

    def solve(self, spec: MacroLinear, x: Floats, training: Training) -> Estimate:
        from ...estimators.inference import coefficient_table  # Scoring need not import pandas.

        terms, y = spec.terms or (), response_of(training).log_odds
        labels, width = [term.label for term in terms], len(terms)
        controls, rules = controls_of(spec, training), rules_of(spec, training)
        forms = [
            EquationForm(tuple(p - 1 for p in e.terms), e.own_lags) for e in spec.equations or ()
        ]
        forms = forms or [EquationForm(tuple(range(width)), spec.most_own_lags)]
        fits = [LeastSquares.of(x, y, controls, form) for form in forms]
        signs, vif = expected_signs(terms, spec), _highest_vif(fits, x, y, controls)
        if vif.max() > _SINGULAR_VIF:
            raise InputError(f"'{labels[vif.argmax()]}' repeats the other terms. Leave it out.")
        fits = _admissible(fits, signs, controls.back)
        weights = bic_weights(fits)

        others = [f"season {n + 1}" for n in range(controls.seasons.shape[1])]
        others += [f"own lag {n + 1}" for n in range(spec.most_own_lags)]
        names = ["intercept", *labels, *others]
        lines, spreads = _side_by_side(fits, y, rules, width, len(names))
        estimate = weights @ lines
        variance = weights @ (spreads + (lines - estimate) ** 2)
        table = coefficient_table(names, estimate, np.diag(variance))

        # Terms that the study names, or a refit on other periods, may break the search's rules.
        broken = {
            "has an unexpected sign": estimate[1 : 1 + width] * signs < 0,
            f"has a VIF above {spec.max_vif:g}": vif > spec.max_vif + 1e-9,
        }
        if not spec.average:
            p_values = table["p_value"].to_numpy()[1 : 1 + width]
            broken["is not significant"] = p_values >= spec.significance
        recursions = [Recursion.of(f, w) for f, w in zip(fits, weights.tolist(), strict=True)]
        dynamics = Dynamics.of(recursions, training) if others or spec.average else None
        shown: list[Exhibit] = [_equations_table(fits, weights, labels)] if spec.average else []
        return Estimate(
            LinearRate(
                **LinearRate.shared(spec, terms, x, dynamics),
                intercept=estimate[0],
                coefficients=estimate[1 : 1 + width].tolist(),
                lines=lines[:, : 1 + width].tolist() if spec.average else [],
            ),
            coefficients=pl.from_pandas(table.reset_index()).with_columns(
                pl.Series("VIF", [None, *vif.tolist(), *(None for _ in others)])
            ),
            errors=_errors_note(spec, rules),
            notices=[
                Notice(f"'{labels[column]}' {fault}.", "amber")
                for fault, at_fault in broken.items()
                for column in np.flatnonzero(at_fault)
            ],
            describe=lambda _: shown,
        )
