"""Refit the smooth transition on resampled obligors."""

from dataclasses import dataclass

import numpy as np

from ...parallel import Runner
from ...stored import Floats, Integers
from ..inference import one_blas_thread
from .likelihood import Problem, local_maximum

_BATCH = 100
_STREAM = 31
# The last step is taken without being checked, which leaves an error of about 1% of a standard
# error: far below the noise in a percentile.
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Resampling:
    """Replicate i depends only on the seed and i, so batches may run anywhere, in any order."""

    problem: Problem
    estimate: Floats
    obligors: Integers | None
    """Numbered from 0 without gaps. Without them, a row stands for as many as its weight."""
    seed: int

    def counts(self, replicate: int) -> Floats | Integers:
        """Return how often each row is drawn, as a factor on its weight."""
        random, weight = np.random.default_rng([self.seed, _STREAM, replicate]), self.problem.weight
        if self.obligors is None:
            drawn = random.multinomial(max(round(weight.sum()), 1), weight / weight.sum())
            return drawn / np.where(weight > 0, weight, 1)
        size = int(self.obligors.max()) + 1
        return np.bincount(random.integers(size, size=size), minlength=size)[self.obligors]

    def refit(self, replicates: range) -> Floats:
        """Return a row of parameters for each replicate, with NaN if it has no estimate."""
        estimates = np.full((len(replicates), len(self.estimate)), np.nan)
        with one_blas_thread():
            for row, replicate in enumerate(replicates):
                maximum = local_maximum(
                    self.problem.reweighted(self.counts(replicate)), self.estimate, _TOLERANCE
                )
                if maximum.converged:
                    estimates[row] = maximum.parameters
        return estimates

    def run(self, replicates: int, runner: Runner) -> Floats:
        batches = [range(replicates)[i : i + _BATCH] for i in range(0, replicates, _BATCH)]
        return np.vstack(runner.map(self.refit, batches))
