"""The Brier score as miscalibration - discrimination + uncertainty."""

import numpy as np
from scipy import optimize

from ..stored import Floats
from .accuracy import brier
from .discrimination import Ranking


def brier_decomposition(y: Floats, pd: Floats, weight: Floats) -> dict[str, float]:
    """Against the isotonic regression of outcomes on PDs, so that no bins have to be chosen."""
    ranking = Ranking.of(y, pd, weight)
    rows = ranking.defaults + ranking.others
    fitted = optimize.isotonic_regression(ranking.defaults / rows, weights=rows).x
    best = float(np.average(fitted * (1 - fitted), weights=rows))
    score, rate = brier(y, pd, weight), float(np.average(y, weights=weight))
    uncertainty = rate * (1 - rate)
    return {
        "brier": score,
        "brier_miscalibration": score - best,
        "brier_discrimination": uncertainty - best,
        "brier_uncertainty": uncertainty,
    }
