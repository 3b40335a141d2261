"""Maximum likelihood for probit and tobit panels, with as many nodes as the data need."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...exhibits import quote
from ...stored import Floats, Integers
from ..inference import sandwich
from .likelihood import Evaluation, Likelihood

NODES = (12, 24, 48, 96, 192)
MOST_SHIFT = 0.02
"""Twice the nodes may move no estimate by more than this many standard errors."""
_ROUGH, _EXACT = 1.0, 1e-12
_ZERO_SPREAD, _RUNAWAY_SPREAD = 1e-4, 50.0
_MAX_ITERATIONS = 60


@dataclass(frozen=True)
class NodeCheck:
    """What changes when the number of nodes is doubled."""

    nodes: int
    loglik_change: float
    shift: float
    """The largest move of any estimate, in standard errors."""
    passed: bool


@dataclass(frozen=True, eq=False)
class PanelSolution:
    estimates: Floats
    """The intercept, the coefficients, sigma_u and sigma_e."""
    covariance: Floats
    loglik: float
    converged: bool
    iterations: int
    check: NodeCheck | None
    """None for a pooled fit, which integrates nothing."""
    diverging: list[int]
    """The columns whose coefficients run to infinity."""


@dataclass(frozen=True, eq=False)
class _Point:
    parameters: Floats
    nodes: int
    evaluation: Evaluation
    objective: float
    gradient: Floats
    inverse: Floats
    """The inverse information, with the sign of any negative eigenvalue turned."""
    concave: bool

    @property
    def step(self) -> Floats:
        return self.inverse @ self.gradient

    @property
    def decrement(self) -> float:
        """Return the squared distance to the optimum, in standard errors."""
        return float(self.gradient @ self.step)


class _NewtonSearch:
    """Newton's method. One node means the pooled model, whose spread stays at zero."""

    def __init__(self, likelihood: Likelihood, ridge: Floats) -> None:
        self.likelihood, self.ridge = likelihood, ridge
        self.iterations = 0

    def point(self, parameters: Floats, nodes: int) -> _Point:
        evaluation = self.likelihood.at(parameters, nodes)
        free = slice(len(parameters) - (nodes == 1))
        information = (evaluation.information + np.diag(self.ridge))[free, free]
        values, vectors = np.linalg.eigh(np.nan_to_num(information))
        floor = 1e-15 * np.abs(values).max() + 1e-200
        inverse = np.zeros_like(evaluation.information)
        inverse[free, free] = vectors / np.maximum(np.abs(values), floor) @ vectors.T
        objective = evaluation.loglik - float(self.ridge @ parameters**2) / 2
        gradient = evaluation.gradient - self.ridge * parameters
        return _Point(parameters, nodes, evaluation, objective, gradient, inverse, values[0] > 0)

    def _advance(self, at: _Point) -> _Point | None:
        step = at.step
        if not at.concave and abs(at.parameters[-1]) < 0.1:
            # Zero spread is always stationary. Where it is a saddle, leave it at once.
            step[-1] = np.copysign(max(abs(step[-1]), 0.1), at.parameters[-1])
        step /= max(1, abs(step[-1]) / max(1, abs(at.parameters[-1])))
        for _ in range(20):
            target = at.parameters + step
            if not self.likelihood.censored or target[-2] > 0:
                trial = self.point(target, at.nodes)
                # The nodes move with the parameters, so the value and the gradient disagree by
                # the quadrature error. Near the optimum only the gradient can judge a step.
                closer = trial.gradient @ at.inverse @ trial.gradient < at.decrement / 2
                near = at.concave and at.objective - trial.objective < 1 + 1e-4 * abs(at.objective)
                if trial.objective > at.objective or (near and closer):
                    return trial
            step = step / 2
        return None

    def local_maximum(self, at: _Point, tolerance: float) -> tuple[_Point, bool]:
        for _ in range(_MAX_ITERATIONS):
            if at.decrement < tolerance and at.concave:
                return at, True
            if abs(at.parameters[-1]) > _RUNAWAY_SPREAD or (ahead := self._advance(at)) is None:
                break
            at, self.iterations = ahead, self.iterations + 1
        return at, at.concave and at.decrement < 1e-6


def _compare(coarse: _Point, fine: _Point) -> NodeCheck:
    change = fine.evaluation.loglik - coarse.evaluation.loglik
    gap = fine.gradient - coarse.gradient
    shift = float(np.sqrt(gap @ fine.inverse @ gap))
    passed = shift <= MOST_SHIFT and abs(change) <= max(0.005, 2e-6 * abs(fine.evaluation.loglik))
    return NodeCheck(coarse.nodes, change, shift, passed)


def _with_enough_nodes(
    search: _NewtonSearch, start: Floats, nodes: int
) -> tuple[_Point, NodeCheck]:
    """Return a point near the optimum, at the fewest nodes that pass the check from any start."""
    at = search.local_maximum(search.point(start, nodes), _ROUGH)[0]
    while True:
        fine = search.point(at.parameters, 2 * at.nodes)
        check = _compare(at, fine)
        if check.passed or at.nodes == NODES[-1]:
            break
        at = search.local_maximum(fine, _ROUGH)[0]
    while check.passed and NODES[0] < at.nodes <= nodes:
        coarse = search.point(at.parameters, at.nodes // 2)
        if not (fewer := _compare(coarse, at)).passed:
            break
        at, check = coarse, fewer
    return at, check


def _checked_optimum(
    search: _NewtonSearch, start: Floats, nodes: int
) -> tuple[_Point, bool, NodeCheck]:
    at, check = _with_enough_nodes(search, start, nodes)
    for _ in NODES:
        checked = abs(at.parameters[-1])
        at, converged = search.local_maximum(at, _EXACT)
        # On a flat likelihood the last steps are long, and a wider spread needs more nodes.
        if not 1.02 * checked < abs(at.parameters[-1]) < _RUNAWAY_SPREAD:
            return at, converged, check
        at, check = _with_enough_nodes(search, at.parameters, at.nodes)
    return at, False, check


def _covariance(likelihood: Likelihood, at: _Point, clusters: Integers | None) -> Floats:
    if clusters is None:
        return at.inverse
    scores = np.concatenate(likelihood.at(at.parameters, at.nodes, scores=True).scores)
    return sandwich(at.inverse, scores, likelihood.weight, clusters)


def estimate(
    likelihood: Likelihood,
    *,
    pooled: bool = False,
    nodes: int | None = None,
    clusters: Integers | None = None,
    precision: Floats | None = None,
    start: tuple[Floats, int] | None = None,
) -> PanelSolution:
    """Fit by Newton's method.

    `nodes` fixes their number. `clusters` numbers each group's cluster for sandwich errors.
    `precision` is that of a normal prior on each column's coefficient over sigma_e. `start` holds
    the estimates and the nodes of a similar fit.
    """
    columns, pooled = likelihood.columns, pooled or not likelihood.repeated
    ridge = np.zeros(likelihood.width + 1)
    if precision is not None:
        ridge[1 : 1 + len(columns.kept)] = (precision / columns.scale**2)[columns.kept]
    search = _NewtonSearch(likelihood, ridge)
    first = np.zeros(len(ridge))
    first[0] = special.ndtri(min(likelihood.share_above, 0.99))
    if likelihood.censored:
        first[-2] = 1
    check = None
    if pooled:
        at, converged = search.local_maximum(search.point(first, 1), _EXACT)
    else:
        if start is None:
            plain = search.local_maximum(search.point(first, 1), 1e-2)[0]
            # Pooled coefficients are smaller by the factor sqrt(1 + spread^2).
            first = np.r_[plain.parameters[:-1] * 1.25, 0.75]
        else:
            first = likelihood.parameters(start[0])
            first[-1] = max(first[-1], 0.05)
        if nodes is None:
            begin = start[1] if start and start[1] in NODES else NODES[0]
            at, converged, check = _checked_optimum(search, first, begin)
        else:
            at, converged = search.local_maximum(search.point(first, nodes), _EXACT)
            check = _compare(at, search.point(at.parameters, 2 * nodes))

    moves = np.abs(at.step[: 1 + len(columns.kept)])
    diverging = []
    if at.decrement < 1e-6 and moves.max() > 1e-2:
        converged = False
        diverging = [columns.kept[j] for j in np.flatnonzero(moves[1:] > 0.05 * moves.max())]
    on_boundary = abs(at.parameters[-1]) < _ZERO_SPREAD
    if on_boundary:
        at = replace(at, parameters=np.r_[at.parameters[:-1], 0.0])
    estimates, jacobian = likelihood.natural(at.parameters)
    if on_boundary:
        jacobian[-2] = 0
    covariance = jacobian @ _covariance(likelihood, at, clusters) @ jacobian.T
    # With a fixed number of nodes a failed check is the caller's choice, and only reported.
    converged = bool(converged and (check is None or check.passed or nodes is not None))
    return PanelSolution(
        estimates, covariance, at.evaluation.loglik, converged, search.iterations, check, diverging
    )


def problems(solution: PanelSolution, names: list[str]) -> list[str]:
    """Return a sentence for each reason why the estimates cannot be trusted."""
    texts, check = [], solution.check
    if solution.diverging:
        culprits = quote(names[j] for j in solution.diverging)
        texts.append(
            f"Separation: {culprits} predict the outcome perfectly for some rows, so the "
            "coefficients have no finite estimate. Remove them, or merge rare categories."
        )
    elif not solution.converged and solution.estimates[-2] > 10 * solution.estimates[-1]:
        texts.append(
            "sigma_u grows without bound: the outcome hardly varies within obligors. Use pooled "
            "estimation."
        )
    elif not solution.converged:
        texts.append(f"The fit did not converge in {solution.iterations} iterations.")
    if check and not check.passed:
        texts.append(
            f"{check.nodes} quadrature nodes are too few: twice as many change the log-likelihood "
            f"by {check.loglik_change:.3g} and move the estimates by up to {check.shift:.2g} "
            "standard errors. Use more nodes, or pooled estimation."
        )
    return texts
