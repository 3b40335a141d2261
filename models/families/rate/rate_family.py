"""The base of the families that predict a portfolio's default rate."""

from abc import abstractmethod
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ....conf.errors import InputError
from ....conf.macro_models import MacroSpecification
from ...exhibits import Notice
from ...model.family import Estimate, Family
from ...model.outcome_kinds import RATE
from ...model.training import Training
from ...stored import Floats
from .candidate_terms import response_of, values_of

M = TypeVar("M", bound=MacroSpecification)
_SHORT = 40


class RateFamily(Family[M]):
    kind = RATE

    @abstractmethod
    def solve(self, spec: M, x: Floats, y: Floats, training: Training) -> Estimate:
        """Fit the log-odds `y` on a column for each of the specification's terms."""

    def estimate(self, spec: M, training: Training) -> Estimate:
        if spec.terms is None:
            return self.estimate(self.choose(spec, training).spec, training)
        count = training.rows.height
        if count < len(spec.terms) + 2:
            raise InputError(
                f"{count} training periods are too few for {len(spec.terms)} variables. Start the "
                "test later, or use fewer."
            )
        x = values_of(spec.terms, spec, training, training.rows)
        for term, spread in zip(spec.terms, np.ptp(x, axis=0), strict=True):
            if not spread:
                raise InputError(f"'{term.label}' is constant in training. Leave it out.")
        response = response_of(training)
        solved = self.solve(spec, x, response.log_odds, training)
        text = f"With only {count} training periods, significance tests reject too readily."
        short = [Notice(text, "amber")] if count < _SHORT else []
        return replace(solved, notices=[*response.notices, *short, *solved.notices])
