"""The log-odds of a default rate as a weighted sum of macro variables."""

import numpy as np
import polars as pl

from ....conf.errors import InputError
from ....conf.families.macro_linear import MacroLinear
from ...estimators.series.regression import Moments, hac_fit
from ...exhibits import Notice
from ...model.family import Choice, Estimate
from ...model.training import Training
from ...stored import Floats
from .candidate_terms import expected_signs, hac_lags
from .linear_search import linear_search
from .rate_family import RateFamily
from .rate_predictor import RatePredictor

_SINGULAR_VIF = 1e9


class LinearRate(RatePredictor):
    kind: str = "macro_linear"
    intercept: float
    coefficients: list[float]

    def check(self) -> None:
        if len(self.coefficients) != len(self.variables):
            raise ValueError("there must be one coefficient for each variable")

    def log_odds(self, x: Floats) -> Floats:
        return self.intercept + (x * self.coefficients).sum(axis=1)


class MacroLinearFamily(RateFamily[MacroLinear]):
    def choose(self, spec: MacroLinear, training: Training) -> Choice:
        if spec.terms:
            return Choice(spec)
        search = linear_search(spec, training)
        metrics = {"combinations": float(search.survivors.tried)}
        return Choice(spec.replace(terms=search.best), search.exhibits, metrics, searched=True)

    def solve(self, spec: MacroLinear, x: Floats, y: Floats, training: Training) -> Estimate:
        from ...estimators.inference import coefficient_table  # Scoring need not import pandas.

        terms = spec.terms or ()
        labels = [term.label for term in terms]
        vif = Moments.of(x, y).slopes_and_vif(np.arange(len(terms))[None])[1][0]
        if vif.max() > _SINGULAR_VIF:
            raise InputError(f"'{labels[vif.argmax()]}' repeats the other terms. Leave it out.")
        fit = hac_fit(x, y, hac_lags(spec, training))
        estimate = fit.params
        table = coefficient_table(["intercept", *labels], estimate, fit.cov_params())
        # Terms that the study names, or a refit on other periods, may break the search's rules.
        broken = {
            "has an unexpected sign": estimate[1:] * expected_signs(terms, spec) < 0,
            f"has a VIF above {spec.max_vif:g}": vif > spec.max_vif + 1e-9,
            "is not significant": table["p_value"].to_numpy()[1:] >= spec.significance,
        }
        return Estimate(
            LinearRate(
                **LinearRate.shared(spec, terms, x),
                intercept=estimate[0],
                coefficients=estimate[1:].tolist(),
            ),
            coefficients=pl.from_pandas(table.reset_index()).with_columns(
                pl.Series("VIF", [None, *vif.tolist()])
            ),
            errors="Newey-West standard errors. They take the choice of variables as given.",
            notices=[
                Notice(f"'{labels[column]}' {fault}.", "amber")
                for fault, at_fault in broken.items()
                for column in np.flatnonzero(at_fault)
            ],
        )
