"""The base of the families that predict a default flag from encoded features."""

from abc import abstractmethod
from dataclasses import replace
from typing import TypeVar

from ....conf.flag import FlagSpecification
from ...exhibits import Exhibit
from ...model.family import Choice, Estimate, Family
from ...model.model import Model
from ...model.recency import with_recency
from ...model.training import Training
from ...preparation.design import Design, prepare
from ...preparation.design_exhibits import describe_design
from ...preparation.draw_stability import draw_stability

F = TypeVar("F", bound=FlagSpecification)


class FlagFamily(Family[F]):
    @abstractmethod
    def solve(self, spec: F, design: Design, training: Training) -> Estimate:
        """Estimate the model on a prepared design."""

    def choose(self, spec: F, training: Training) -> Choice:
        if spec.selection.method == "none":
            return Choice(spec)
        from ...pipeline.selection.selecting import select  # Its libraries are slow to import.

        return select(spec, training)

    def estimate(self, spec: F, training: Training) -> Estimate:
        training = with_recency(training, spec.half_life_months)
        design = prepare(spec, training)
        solved = self.solve(spec, design, training)
        design.release()

        def describe(model: Model) -> list[Exhibit]:
            # Scoring need not import pandas.
            from ...pipeline.selection.subsets import sign_notices

            return [
                *sign_notices(spec, design),
                *solved.describe(model),
                *describe_design(design, solved.predictor.features),
                *draw_stability(spec, training, lambda *given: self.solve(spec, *given).predictor),
            ]

        notices = [*design.screened.notices, *solved.notices]
        return replace(solved, kept_share=design.kept_share, notices=notices, describe=describe)
