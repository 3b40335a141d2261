"""Run the linear search for a specification, and show how it went."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ....conf.errors import RunError
from ....conf.macro_models import MacroSpecification, Term
from ...estimators.series.factor_search import (
    Survivors,
    leading,
    search_combinations,
    significant_folds,
)
from ...exhibits import Exhibit, Table
from ...model.training import Training
from .candidate_terms import Candidates, candidates, expected_signs

_SHOWN = 10
_DECIDING = {
    *("features", "signs", "transforms", "fill", "max_lag_months"),
    *("max_variables", "significance", "max_vif", "hac_lags"),
}


@dataclass(frozen=True, eq=False)
class LinearSearch:
    candidates: Candidates
    survivors: Survivors
    exhibits: list[Exhibit]

    @property
    def best(self) -> list[Term]:
        return [self.candidates.terms[column] for column in self.survivors.ranked[0]]


def _single_factors(offered: Candidates, counts: np.ndarray, pool: list[int]) -> Table:
    frame = pl.DataFrame(
        {
            "Variable": [term.label for term in offered.terms],
            "Folds significant": counts,
            "Kept": ["yes" if column in pool else "no" for column in range(len(counts))],
        }
    )
    note = f"Kept if significant on its own in at least half of the {len(offered.folds)} folds."
    return Table("Single factors", frame, note, folded=True)


def _waterfall(survivors: Survivors, pool: int, offered: Candidates) -> Table:
    steps, left = [("Combinations tried", survivors.tried, survivors.tried)], survivors.tried
    for rule, count in survivors.removed.items():
        left -= count
        steps.append((f"Less: {rule}", -count, left))
    note = (
        f"{pool} of {len(offered.terms)} single factors were kept. A combination counts under the "
        f"first rule that it breaks. Newey-West errors use {offered.rules.hac_lags} lags."
    )
    frame = pl.DataFrame(steps, schema=["Step", "Combinations", "Left"], orient="row")
    return Table("Linear search", frame, note)


def _leaders(survivors: Survivors, offered: Candidates) -> Table:
    frame = pl.DataFrame(
        [
            (offered.label(survivors.ranked[place]), survivors.rmse[place], folded)
            for place, folded in leading(survivors.ranked, offered.terms, _SHOWN).items()
        ],
        schema=["Variables", "Validation RMSE", "Near-duplicates"],
        orient="row",
    )
    note = "Near-duplicates differ only in the lag of one variable, and rank lower."
    return Table("Leading linear models", frame, note, {"Validation RMSE": ".5f"})


def _search(spec: MacroSpecification, training: Training) -> LinearSearch:
    offered = candidates(spec, training)
    counts = significant_folds(offered.folds, offered.rules)
    pool = np.flatnonzero(2 * counts >= len(offered.folds)).tolist()
    signs = expected_signs(offered.terms, spec)
    survivors = search_combinations(offered.x, offered.y, offered.folds, pool, signs, offered.rules)
    if not survivors.ranked:
        fell = "; ".join(f"{count:,} had {rule}" for rule, count in survivors.removed.items())
        raise RunError(
            f"No linear model survives. {len(offered.terms) - len(pool)} of {len(offered.terms)} "
            f"single factors were significant in fewer than half of the {len(offered.folds)} folds."
            + (f" Of the {survivors.tried:,} combinations of the others, {fell}." if pool else "")
            + " Add series, review signs and transforms, or name the variables under terms."
        )
    exhibits = [
        _leaders(survivors, offered),
        _waterfall(survivors, len(pool), offered),
        _single_factors(offered, counts, pool),
        *offered.exhibits,
    ]
    return LinearSearch(offered, survivors, exhibits)


def linear_search(spec: MacroSpecification, training: Training) -> LinearSearch:
    """Run once for all the specifications that would find the same."""
    key = ("linear search", spec.model_dump_json(include=_DECIDING))
    return training.once(key, lambda: _search(spec, training))
