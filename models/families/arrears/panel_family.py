"""Probit, tobit and transition PD on a panel of days past due."""

from dataclasses import replace

import polars as pl

from ....conf.families.panel import PanelSpecification
from ...data.arrears import NO_LATER_RECORD, OVER_THRESHOLD
from ...data.columns import EXCLUDED, exclude
from ...data.outcomes.labelling import IN_DEFAULT
from ...data.records.ending import OPEN_WINDOW
from ...data.sample import Sample
from ...exhibits import Exhibit
from ...model.family import Estimate, Family, Scored
from ...model.model import Model
from ...model.training import Training
from ...statistics.measures import Metrics
from .panel_predictor import PanelPredictor
from .signals import signal_metrics


class PanelFamily(Family[PanelSpecification]):
    def reshape(self, spec: PanelSpecification, sample: Sample) -> Sample:
        if spec.model != "transition_pd":
            return sample
        # Rows without an outcome are still monitored, so defaulted ones must not keep that reason.
        unknown = pl.col(EXCLUDED).is_in([OPEN_WINDOW, NO_LATER_RECORD])
        awaited = pl.col(OVER_THRESHOLD).fill_null(False) & unknown
        rows = sample.rows.with_columns(pl.when(~awaited).then(pl.col(EXCLUDED)).alias(EXCLUDED))
        return replace(sample, rows=exclude(rows, pl.col(OVER_THRESHOLD), IN_DEFAULT))

    def estimate(self, spec: PanelSpecification, training: Training) -> Estimate:
        from .panel_estimate import fit_panel  # Scoring need not import scikit-learn.

        return fit_panel(spec, training)

    def measure(self, model: Model, scored: Scored, sample: Sample, *, fitted: bool) -> Metrics:
        assert isinstance(model.predictor, PanelPredictor)
        shared = super().measure(model, scored, sample, fitted=fitted)
        return shared | signal_metrics(model.predictor, scored)

    def assess(self, model: Model, parts: dict[str, Scored], sample: Sample) -> list[Exhibit]:
        from .signal_exhibits import assess_panel

        assert isinstance(model.predictor, PanelPredictor)
        return assess_panel(model.predictor, parts, sample, pooled=model.level == "pooled")
