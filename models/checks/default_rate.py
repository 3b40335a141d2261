"""Whether the sample's default rate is one that a portfolio can have."""

from collections.abc import Iterator

import numpy as np

from ...conf.study import Study
from ..data.columns import outcome_and_weight
from ..data.sample import Sample
from ..statistics.hazards import at_horizon
from .findings import DataFinding

_HIGHEST_YEARLY_RATE = 0.35
"""Even the agencies' worst grade loses fewer obligors than this in an average year."""


def implausible_rate(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find a default rate so high that the sample must be matched, or its label reversed."""
    y, weight = outcome_and_weight(sample.eligible)
    if study.outcome.kind != "flag" or not weight.sum():
        return
    rate = float(np.average(y, weights=weight))
    if at_horizon(rate, 12 / max(sample.horizon, 12)) > _HIGHEST_YEARLY_RATE:
        yield DataFinding(
            "default-rate",
            "red",
            f"{rate:.1%} of the rows default, which no portfolio does.",
            "If the label marks the survivors, the PDs are upside down; if the sample is matched, "
            "they are far too high.",
            f"Check outcome.{study.outcome.definition}, and give the population's rate as "
            "calibration.central_tendency.",
        )
