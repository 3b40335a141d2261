"""The likelihood of a probit or tobit panel, with its gradient and information.

The parameters are Olsen's, in which the pooled likelihood is concave: beta / sigma_e on the
standardised columns, then 1 / sigma_e for the tobit, then the spread sigma_u / sigma_e. The
likelihood is even in the spread, so zero is an ordinary point and no bound is needed.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...parallel import in_threads
from ...stored import Floats, Integers
from ..inference import Standardiser
from .kernels import ABOVE, BELOW, EXACT, integrate
from .quadrature import rule

_BLOCK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class _Block:
    x: Floats
    kind: Integers
    starts: Integers
    weight: Floats


@dataclass(frozen=True, eq=False)
class Evaluation:
    loglik: float
    gradient: Floats
    information: Floats
    scores: list[Floats]
    """Each group's unweighted gradient, block by block, where they were asked for."""


class Likelihood:
    """Rows sorted by group, with group g in starts[g]:starts[g + 1] and of weight[g]."""

    def __init__(
        self, x: Floats, y: Floats, starts: Integers, weight: Floats, *, censored: bool
    ) -> None:
        row_weight = np.repeat(weight, np.diff(starts))
        self.censored, self.weight = censored, weight
        self.repeated = bool((np.diff(starts)[weight > 0] > 1).any())
        self.columns = Standardiser.of(x, row_weight)
        self.share_above = float(row_weight @ (y > 0) / row_weight.sum())
        self.unit = 1.0
        """What y is divided by, so that the parameters are of order one."""
        if censored:
            self.unit = float(np.sqrt(row_weight @ y**2 / (row_weight @ (y > 0))))
        self.width = 1 + len(self.columns.kept) + censored
        self._exact = np.add.reduceat(((y > 0) & censored).astype(float), starts[:-1])
        kind = np.where(y > 0, EXACT if censored else ABOVE, BELOW).astype(np.int8)

        def block(groups: tuple[int, int]) -> _Block:
            low, high = groups
            rows = slice(starts[low], starts[high])
            design = np.empty((rows.stop - rows.start, self.width))
            design[:, : self.width - censored] = self.columns.design(x[rows])
            if censored:
                design[:, -1] = -y[rows] / self.unit
            own = (starts[low : high + 1] - starts[low]).astype(np.int64)
            return _Block(design, kind[rows], own, weight[low:high].astype(float))

        edges = np.searchsorted(starts, np.r_[np.arange(0, len(y), _BLOCK_ROWS), len(y)])
        self._blocks = in_threads(block, list(pairwise(np.unique(edges).tolist())))

    def at(self, parameters: Floats, nodes: int, *, scores: bool = False) -> Evaluation:
        slopes, spread = parameters[:-1], float(parameters[-1])

        def part(block: _Block) -> Evaluation:
            x, kind, starts, weight = block.x, block.kind, block.starts, block.weight
            loglik, own, moments, of_x, of_v = integrate(
                x, x @ slopes, kind, starts, weight, spread, *rule(nodes)
            )
            scaled = x * np.sqrt(moments[0])[:, None]
            information = np.empty((self.width + 1, self.width + 1))
            information[:-1, :-1] = scaled.T @ scaled - of_x.T @ of_x
            information[-1, :-1] = information[:-1, -1] = moments[1] @ x - of_v @ of_x
            information[-1, -1] = moments[2].sum() - of_v @ of_v
            return Evaluation(loglik, weight @ own, information, [own] if scores else [])

        parts = in_threads(part, self._blocks)
        loglik = sum(each.loglik for each in parts)
        gradient = np.sum([each.gradient for each in parts], axis=0)
        information = np.sum([each.information for each in parts], axis=0)
        by_group = [own for each in parts for own in each.scores]
        if self.censored:
            # The density of an uncensored y carries the factor 1 / sigma_e.
            exact, precision = float(self.weight @ self._exact), parameters[-2]
            loglik += exact * float(np.log(precision / self.unit))
            gradient[-2] += exact / precision
            information[-2, -2] += exact / precision**2
            if scores:
                by_group = [np.concatenate(by_group)]
                by_group[0][:, -2] += self._exact / precision
        return Evaluation(loglik, gradient, information, by_group)

    def natural(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return (intercept, coefficients, sigma_u, sigma_e), and their Jacobian."""
        back = self.columns.to_original()
        linear = np.zeros((len(back) + 2, len(parameters)))
        linear[:-2, : back.shape[1]] = back
        linear[-2, -1] = -1 if parameters[-1] < 0 else 1
        sigma_e = self.unit / parameters[-2] if self.censored else 1.0
        values, jacobian = sigma_e * (linear @ parameters), sigma_e * linear
        values[-1] = sigma_e
        if self.censored:
            jacobian[:, -2] = -values / parameters[-2]
        return values, jacobian

    def parameters(self, natural: Floats) -> Floats:
        """Convert (intercept, coefficients, sigma_u, sigma_e) to Olsen's parameters."""
        columns, beta, sigma_e = self.columns, natural[1:-2], natural[-1]
        slopes = np.r_[natural[0] + columns.mean @ beta, (beta * columns.scale)[columns.kept]]
        unit = [self.unit] if self.censored else []
        return np.r_[slopes, unit, natural[-2]] / sigma_e
