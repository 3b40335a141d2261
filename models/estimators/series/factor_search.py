"""The linear search: screen single factors, then try every small combination of them."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ....conf.macro_models import Term
from ...stored import Floats, Integers
from .regression import Fold, Moments, validation_rmse

Combination = tuple[int, ...]


@dataclass(frozen=True)
class Rules:
    max_variables: int
    significance: float
    max_vif: float
    hac_lags: int
    overlap: int | None = None
    """The periods in an outcome window, if tests allow for persistence beyond `hac_lags`."""


@dataclass(frozen=True, eq=False)
class Survivors:
    tried: int
    removed: dict[str, int]
    """How many combinations each rule removed, in order. Each counts under the first it breaks."""
    ranked: list[Combination]
    rmse: list[float]
    lenient: bool = False
    """None is significant once persistence is allowed for, so Newey-West alone has decided."""


def significant_folds(folds: Sequence[Fold], rules: Rules) -> Integers:
    """Count the folds in whose training periods each variable alone passes Newey-West.

    This only screens, and is lenient on purpose: the other drivers are still in the residuals.
    """
    singles = np.arange(folds[0].x.shape[1])[:, None]
    p_values = [Moments.of(f.x, f.y).p_values(singles, rules.hac_lags)[:, 0] for f in folds]
    return (np.array(p_values) < rules.significance).sum(axis=0)


def of_size(pool: Sequence[int], size: int) -> Integers:
    flat = itertools.chain.from_iterable(itertools.combinations(pool, size))
    return np.fromiter(flat, np.intp).reshape(-1, size)


def _in_one_form(combinations: Integers, terms: Sequence[Term]) -> Integers:
    if not terms:
        return combinations
    clash = np.array(
        [[a.feature == b.feature and a.transform != b.transform for b in terms] for a in terms]
    )
    return combinations[~clash[combinations[:, :, None], combinations[:, None, :]].any(axis=(1, 2))]


def search_combinations(
    x: Floats,
    y: Floats,
    folds: Sequence[Fold],
    pool: Sequence[int],
    signs: Floats,
    rules: Rules,
    terms: Sequence[Term] = (),
) -> Survivors:
    """Apply the rules to fits on all of `x`, and rank what is left by validation RMSE.

    `signs` holds 1, -1 or 0 for each column: the sign expected of it, if any. With the columns'
    `terms`, no combination holds a series in two forms: a level and a change only spell another
    lag in two variables.
    """
    moments = Moments.of(x, y)
    tried, removed = 0, np.zeros(3, int)
    left: list[Combination] = []
    errors: list[float] = []
    robust: list[bool] = []
    for size in range(1, rules.max_variables + 1):
        every = _in_one_form(of_size(pool, size), terms)
        slopes, vif = moments.slopes_and_vif(every)
        distinct = vif.max(axis=1) <= rules.max_vif + 1e-9
        signed = every[distinct & (slopes * signs[every] >= 0).all(axis=1)]
        kept = signed[moments.p_values(signed, rules.hac_lags).max(axis=1) < rules.significance]
        tried += len(every)
        removed -= np.diff([len(every), int(distinct.sum()), len(signed), len(kept)])
        left += map(tuple, kept.tolist())
        errors += validation_rmse(folds, kept).tolist()
        if rules.overlap is not None and len(kept):
            p_values = moments.persistent_p_values(kept, rules.overlap)
            robust += (p_values.max(axis=1) < rules.significance).tolist()
    # Rounded, so that equal fits are ranked by size and then by order, not by rounding noise.
    order = np.argsort(np.round(errors, 13), kind="stable").tolist()
    if any(robust):
        order = [place for place in order if robust[place]]
        removed[-1] += len(left) - len(order)
    names = (
        f"a VIF above {rules.max_vif:g}",
        "an unexpected sign",
        f"a coefficient not significant at {100 * rules.significance:g}%",
    )
    counts = dict(zip(names, removed.tolist(), strict=True))
    lenient = bool(robust) and not any(robust)
    return Survivors(tried, counts, [left[i] for i in order], [errors[i] for i in order], lenient)


def leading(ranked: Iterable[Combination], terms: Sequence[Term], count: int) -> dict[int, int]:
    """Map the places of the first `count` distinct combinations to how many each stands for.

    A combination is folded into a better one that differs only in the lag or the
    transformation of one variable.
    """
    folded: dict[int, int] = {}
    leader_of: dict[tuple[frozenset[int], str], int] = {}
    for place, combination in enumerate(ranked):
        keys = [(frozenset(combination) - {one}, terms[one].feature) for one in combination]
        if leaders := [leader_of[key] for key in keys if key in leader_of]:
            folded[min(leaders)] += 1
        elif len(folded) < count:
            folded[place] = 0
            leader_of |= dict.fromkeys(keys, place)
    return folded
