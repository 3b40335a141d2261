"""Choose the variables and the smoothing of a spline model of a default rate."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....conf.errors import RunError
from ....conf.families.macro_gam import MacroGam, SplineTerm
from ...estimators.series.equation_search import EquationForm
from ...estimators.series.factor_search import Combination, leading, of_size
from ...estimators.series.regression import Fold, Moments, reset_p_value, validation_rmse
from ...estimators.series.smoothing import Smoother, draw_penalties, spline_validation_rmse
from ...exhibits import Exhibit, Notice, Table
from ...model.family import Choice
from ...model.training import Training
from ...stored import Floats
from .candidate_terms import Candidates, folds_of, net_folds
from .linear_search import linear_search, net_candidates

_DRAWS = 71
_SHORTLIST = 5
_RESET_POOL = 30
_MOST_SCREENED = 20_000
_KNOTS = (0.05, 0.35, 0.65, 0.95)


def smoothed(
    spec: MacroGam, terms: Sequence[SplineTerm], x: Floats, y: Floats, training: Training
) -> list[SplineTerm]:
    """Return the terms, with a penalty for each spline that had none."""
    curved = [not term.linear for term in terms]
    fixed = [term.penalty for term in terms if not term.linear]
    if None not in fixed:
        return list(terms)
    smoother = Smoother.of(x, y, curved, spec.splines)
    if spec.smoothing == "reml":
        best = smoother.by_reml(fixed)
    else:
        given = np.array(fixed, float)
        draws = draw_penalties(training.random(_DRAWS), spec.draws, len(fixed))
        draws = np.where(np.isnan(given), draws, given)
        if spec.smoothing == "gcv":
            scores = smoother.gcv(draws)
        else:
            form = EquationForm(tuple(range(len(terms))), spec.most_own_lags)
            folds = net_folds(folds_of(terms, spec, training), form, spec, training)
            scores = spline_validation_rmse(folds, curved, spec.splines, draws, clamp=spec.clamps)
        # Where no score is defined, the smoothest draw is taken.
        best = draws[np.lexsort((-draws.min(axis=1), scores))[0]]
    penalties = iter(best.tolist())
    return [term if term.linear else term.replace(penalty=next(penalties)) for term in terms]


def _natural_cubic(fold: Fold, clamp: bool) -> Fold:
    """Expand each variable into three columns: a natural cubic spline with four knots."""
    knots = np.quantile(fold.x, _KNOTS, axis=0)
    width = np.maximum(knots[-1] - knots[:-1], 1e-12)

    def expand(x: Floats) -> Floats:
        cubes = np.maximum(x[None] - knots[:, None], 0) ** 3
        d = (cubes[:-1] - cubes[-1]) / width[:, None]
        return np.stack([x, d[0] - d[2], d[1] - d[2]], axis=2).reshape(len(x), -1)

    held = np.clip(fold.x_held, fold.x.min(axis=0), fold.x.max(axis=0)) if clamp else fold.x_held
    return replace(fold, x=expand(fold.x), x_held=expand(held))


def _screened(
    combinations: Sequence[Combination], offered: Candidates, clamp: bool
) -> list[Combination]:
    """Sort combinations by validation RMSE under stiff splines, which need no smoothing search."""
    folds = [_natural_cubic(fold, clamp) for fold in offered.folds]
    scores: dict[Combination, float] = {}
    for size in sorted({len(combination) for combination in combinations}):
        same = [combination for combination in combinations if len(combination) == size]
        columns = (3 * np.array(same)[:, :, None] + np.arange(3)).reshape(len(same), -1)
        scores |= zip(same, validation_rmse(folds, columns).round(13).tolist(), strict=True)
    return sorted(scores, key=scores.__getitem__)


def _failing_reset(spec: MacroGam, offered: Candidates) -> tuple[list[Combination], list[Exhibit]]:
    rules, notices = offered.rules, []
    p_values = np.array(
        [reset_p_value(x, offered.y, rules.hac_lags, rules.overlap) for x in offered.x.T]
    )
    if p_values.min() >= spec.significance:
        p_values = np.array([reset_p_value(x, offered.y, rules.hac_lags) for x in offered.x.T])
        text = (
            "No variable fails RESET once the persistence of the residuals is allowed for, so "
            "plain Newey-West tests chose them, and their bends may be spurious."
        )
        notices.append(Notice(text, "amber"))
    failing = np.flatnonzero(p_values < spec.significance).tolist()
    if not failing:
        raise RunError(
            f"None of the {len(p_values)} variables fails RESET, so there is no sign of a bend. "
            "Use another source of variables, or macro_linear."
        )
    singles = _screened([(column,) for column in failing], offered, spec.clamps)
    pool = sorted(column for (column,) in singles[:_RESET_POOL])
    moments, combinations = Moments.of(offered.x, offered.y), []
    for size in range(1, spec.max_variables + 1):
        every = of_size(pool, size)
        distinct = moments.slopes_and_vif(every)[1].max(axis=1) <= spec.max_vif + 1e-9
        combinations += map(tuple, every[distinct].tolist())
    rows = [
        (term.label, p_values[column], "yes" if column in pool else "no")
        for column, term in enumerate(offered.terms)
    ]
    note = (
        f"{len(failing)} variables fail a test of their square and cube. Up to "
        f"{_RESET_POOL} are kept: the best on their own in validation."
    )
    columns = {"Variable": "", "p-value": ".3g", "Kept": ""}
    return combinations, [Table.of("RESET", columns, rows, note, folded=True), *notices]


def _shortlist(
    spec: MacroGam, training: Training
) -> tuple[Candidates, list[Combination], list[Exhibit]]:
    if spec.variables == "reset":
        offered = net_candidates(spec, training)
        combinations, tested = _failing_reset(spec, offered)
        exhibits = [*tested, *offered.exhibits]
    else:
        search = linear_search(spec, training)
        offered, exhibits = search.candidates, search.exhibits
        combinations = search.ranked[:_MOST_SCREENED]
        if spec.variables != "significant":
            return offered, combinations[:1], exhibits
    ranked = _screened(combinations, offered, spec.clamps)
    leaders = [ranked[place] for place in leading(ranked, offered.terms, _SHORTLIST)]
    return offered, leaders, exhibits


def _shapes(size: int, mixed: bool) -> list[tuple[bool, ...]]:
    """Return the choices of which terms are straight. A mix of both kinds needs two terms."""
    mixes = [s for s in itertools.product((False, True), repeat=size) if 0 < sum(s) < size]
    return mixes if mixed and mixes else [(False,) * size]


def choose_splines(spec: MacroGam, training: Training) -> Choice:
    offered, shortlist, exhibits = _shortlist(spec, training)
    spec, tried = spec.replace(own_lags=offered.own_lags), []
    for combination in shortlist:
        columns = list(combination)
        folds = [fold.of(columns) for fold in offered.folds]
        for shape in _shapes(len(columns), spec.variables == "mixed"):
            terms = [
                SplineTerm(**dict(offered.terms[column]), linear=linear)
                for column, linear in zip(columns, shape, strict=True)
            ]
            terms = smoothed(spec, terms, offered.x[:, columns], offered.y, training)
            penalties = np.array([[term.penalty for term in terms if not term.linear]])
            curved = [not linear for linear in shape]
            rmse = spline_validation_rmse(folds, curved, spec.splines, penalties, clamp=spec.clamps)
            tried.append((float(rmse[0]), terms))
    tried.sort(key=lambda entry: entry[0])
    head = {"Terms": "", "Validation RMSE": ".5f"}
    rows = [
        (" + ".join(t.label if t.linear else f"s({t.label})" for t in terms), rmse)
        for rmse, terms in tried
    ]
    note = f"s() marks a spline, smoothed by {spec.smoothing.upper()}."
    table = Table.of("Spline models tried", head, rows, note, folded=True)
    return Choice(spec.replace(terms=tried[0][1]), [table, *exhibits], searched=True)
