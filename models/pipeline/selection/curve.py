"""Add variables in IV order, and stop where the validation AUC levels off."""

import numpy as np
import polars as pl

from ....conf.errors import InputError
from ....conf.flag import FlagSpecification
from ...exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ...model.splitting import Holdout, validation_folds
from ...model.training import Training
from ...preparation.design import prepare
from ...statistics.discrimination import Ranking
from ..crossvalidation import fit_fold
from .subsets import Subsets, with_variables

_LONGEST = 30
COUNT, AUC = "Variables", "Validation AUC"


def _order(spec: FlagSpecification, training: Training) -> tuple[list[str], dict[str, str]]:
    """Order forced variables first, then the rest by IV, passing over any that spoils a sign."""
    subsets = Subsets.of(spec, prepare(spec, training))
    longest = spec.selection.max_variables or len(subsets.forced) + _LONGEST
    order, reasons = subsets.forced, {}
    for name in subsets.free:
        if len(order) >= longest:
            reasons[name] = f"not among the first {longest} by IV"
        elif spec.selection.signs and (wrong := subsets.wrong_signs(subsets.fit([*order, name]))):
            reasons[name] = f"gives {wrong[0]} the wrong sign"
        else:
            order.append(name)
    return order, reasons


def _fold_curve(spec: FlagSpecification, fold: Holdout, counts: list[int]) -> list[float]:
    """Return a fold's AUC at each count of variables, ranked by the IV of its training rows."""
    order, _ = _order(spec, fold.training)
    aucs = {0: 0.5}
    for count in {min(count, len(order)) for count in counts} - {0}:
        _, scored = fit_fold(with_variables(spec, order[:count]), fold)
        aucs[count] = Ranking.of(*scored.arrays).auc
    return [aucs[min(count, len(order))] for count in counts]


def levels_off(aucs: np.ndarray, tolerance: float) -> int:
    """Return the first position whose AUC is within `tolerance` of the highest."""
    return int(np.argmax(aucs >= aucs.max() - tolerance - 1e-12))


def by_information_value(
    spec: FlagSpecification, training: Training
) -> tuple[list[str], dict[str, str], list[Exhibit], dict[int, float]]:
    """Return the chosen variables, why each other one is out, the exhibits and the curve."""
    folds, rules = validation_folds(training), spec.selection
    if not folds:
        raise InputError(
            "selection: iv needs a validation fold, and the training rows are too few for one. "
            "Use forward or backward."
        )
    order, reasons = _order(spec, training)
    if not order:
        return [], reasons, [], {}
    counts = list(range(max(len(set(rules.forced) & set(order)), 1), len(order) + 1))
    training.runner.say(f"fitting {counts[0]} to {counts[-1]} variables on {len(folds)} folds")
    by_fold = np.array([_fold_curve(spec, fold, counts) for fold in folds])
    aucs = by_fold.mean(axis=0)
    stop = levels_off(aucs, rules.tolerance)
    chosen = counts[stop]
    note = (
        f"The choice is {chosen}: the fewest variables whose mean AUC over {len(folds)} folds is "
        f"within {rules.tolerance:g} of the highest. Each fold orders them by its own IV."
    )
    series = [
        Series("line", counts, aucs, "Mean and range of folds", by_fold.min(0), by_fold.max(0)),
        Series("points", [chosen], [aucs[stop]], "Chosen"),
    ]
    frame = pl.DataFrame({COUNT: counts, "Adds": [order[n - 1] for n in counts], AUC: aucs})
    exhibits: list[Exhibit] = [
        Chart("AUC by number of variables", [Panel(series, Axis(COUNT), Axis(AUC))], note),
        Table("Variables in IV order", frame, note, {AUC: ".4f"}, folded=True),
    ]
    reasons |= dict.fromkeys(order[chosen:], "the validation AUC has levelled off")
    return order[:chosen], reasons, exhibits, dict(zip(counts, aucs.tolist(), strict=True))
