"""Run the linear search for a specification, and show how it went."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ....conf.errors import RunError
from ....conf.macro_models import MacroSpecification
from ...estimators.series.equation_search import (
    EquationForm,
    RankedEquations,
    net_moments,
    rank_equations,
)
from ...estimators.series.factor_search import (
    Combination,
    Survivors,
    leading,
    of_size,
    search_combinations,
    significant_folds,
)
from ...exhibits import Exhibit, Notice, Table, waterfall
from ...model.training import Training
from .candidate_terms import Candidates, candidates, expected_signs
from .own_past import controls_of

M = TypeVar("M", bound=MacroSpecification)
_SHOWN = 10
_DYNAMIC_POOL = 70
_DECIDING = {
    *("features", "terms", "signs", "transforms", "fill", "max_lag_months", "own_lags"),
    *("seasonal", "max_variables", "significance", "max_vif", "hac_lags"),
}
_REMEDY = " Add series, review signs and transforms, or name the variables under terms."


@dataclass(frozen=True, eq=False)
class LinearSearch:
    candidates: Candidates
    """Net of the best equation's own lags, and of the seasons."""
    tried: int
    ranked: list[Combination]
    """The survivors with that many own lags, best first."""
    equations: RankedEquations
    """All survivors by BIC."""
    exhibits: list[Exhibit]

    def applied(self, spec: M) -> M:
        """Return the specification with the best equation's variables and own lags."""
        terms = [self.candidates.terms[column] for column in self.ranked[0]]
        return spec.replace(terms=terms, own_lags=self.candidates.own_lags)


def _single_factors(offered: Candidates, counts: np.ndarray, pool: list[int]) -> Table:
    rows = [
        (term.label, counts[column], "yes" if column in pool else "no")
        for column, term in enumerate(offered.terms)
    ]
    note = (
        "A lenient screen: kept if plain Newey-West errors find it significant on its own in at "
        f"least half of the {len(offered.folds)} folds."
    )
    columns = ["Variable", "Folds significant", "Kept"]
    return Table.of("Single factors", columns, rows, note, folded=True)


def _waterfall(tried: int, removed: Mapping[str, int], note: str) -> Table:
    table = waterfall("Linear search", "Combinations", ("Combinations tried", tried), removed)
    return replace(table, note=f"{note} A combination counts under the first rule that it breaks.")


def _fallen(removed: Mapping[str, int]) -> str:
    return "; ".join(f"{count:,} had {rule}" for rule, count in removed.items())


def _leaders(survivors: Survivors, offered: Candidates) -> Table:
    columns = {"Variables": "", "Validation RMSE": ".5f", "Near-duplicates": ""}
    rows = [
        (offered.label(survivors.ranked[place]), survivors.rmse[place], folded)
        for place, folded in leading(survivors.ranked, offered.terms, _SHOWN).items()
    ]
    note = "Near-duplicates differ only in the lag or form of one variable, and rank lower."
    return Table.of("Leading linear models", columns, rows, note, folded=True)


def _static_search(spec: MacroSpecification, training: Training) -> LinearSearch:
    offered = net_candidates(spec, training)
    counts = significant_folds(offered.folds, offered.rules)
    pool = np.flatnonzero(2 * counts >= len(offered.folds)).tolist()
    signs, rules = expected_signs(offered.terms, spec), offered.rules
    survivors = search_combinations(
        offered.x, offered.y, offered.folds, pool, signs, rules, offered.terms
    )
    if not survivors.ranked:
        fell = f" Of the {survivors.tried:,} combinations of the others, "
        raise RunError(
            f"No linear model survives. {len(offered.terms) - len(pool)} of {len(offered.terms)} "
            f"single factors were significant in fewer than half of the {len(offered.folds)} folds."
            + (f"{fell}{_fallen(survivors.removed)}." if pool else "")
            + _REMEDY
        )
    sizes = sorted({len(combination) for combination in survivors.ranked})
    by_size = [np.array([c for c in survivors.ranked if len(c) == size]) for size in sizes]
    controls = controls_of(spec, training)
    equations = rank_equations(offered.x, offered.y, controls, by_size, [0], signs, rules)
    note = (
        f"{len(pool)} of {len(offered.terms)} single factors were kept. Newey-West errors use "
        f"{rules.hac_lags} lags."
    )
    exhibits = [
        _leaders(survivors, offered),
        _waterfall(survivors.tried, survivors.removed, note),
        _single_factors(offered, counts, pool),
        *offered.exhibits,
    ]
    if survivors.lenient:
        text = (
            "No combination is significant once the persistence of its residuals is allowed for, "
            "so the variables passed only plain Newey-West tests and may be spurious. Try own_lags."
        )
        exhibits.append(Notice(text, "amber"))
    return LinearSearch(offered, survivors.tried, survivors.ranked, equations, exhibits)


def _leading_equations(equations: RankedEquations, offered: Candidates) -> Table:
    columns = {"Variables": "", "Own lags": "", "BIC above the best": ".2f"}
    leaders = zip(equations.forms[:_SHOWN], equations.bic[:_SHOWN], strict=True)
    rows = [(offered.label(form.columns), form.own_lags, bic) for form, bic in leaders]
    return Table.of("Leading linear models", columns, rows, folded=True)


def _dynamic_search(spec: MacroSpecification, training: Training) -> LinearSearch:
    offered, controls = candidates(spec, training), controls_of(spec, training)
    signs = expected_signs(offered.terms, spec)
    moments = net_moments(offered.x, offered.y, controls.of(spec.most_own_lags))[0]
    link = moments.z @ moments.y
    strength = np.where(signs == 0, np.abs(link), signs * link)
    pool = sorted(np.argsort(-strength, kind="stable")[:_DYNAMIC_POOL].tolist())
    every = [of_size(pool, size) for size in range(1, spec.max_variables + 1)]
    equations = rank_equations(
        offered.x, offered.y, controls, every, spec.own_lag_choices, signs, offered.rules
    )
    if not equations.forms:
        raise RunError(
            f"No linear model survives. Of {equations.tried:,} equations, "
            f"{_fallen(equations.removed)}.{_REMEDY}"
        )
    best = equations.forms[0]
    note = (
        f"Combinations of {len(pool)} of {len(offered.terms)} variables, with each number of own "
        "lags, are ranked by BIC."
    )
    exhibits = [
        _leading_equations(equations, offered),
        _waterfall(equations.tried, equations.removed, note),
        *offered.exhibits,
    ]
    ranked = [form.columns for form in equations.forms if form.own_lags == best.own_lags]
    net = offered.net_of(best, spec, training)
    return LinearSearch(net, equations.tried, ranked, equations, exhibits)


def linear_search(spec: MacroSpecification, training: Training) -> LinearSearch:
    """Run once for all the specifications that would find the same."""
    key = ("linear search", spec.model_dump_json(include=_DECIDING))
    search = _dynamic_search if spec.own_lags else _static_search
    return training.once(key, lambda: search(spec, training))


def net_candidates(spec: MacroSpecification, training: Training) -> Candidates:
    """Return the candidates for splines or trees, net of the linear own lags and the seasons."""
    if spec.own_lags:
        return linear_search(spec, training).candidates
    offered = candidates(spec, training)
    return offered.net_of(EquationForm((), 0), spec, training) if spec.seasonal else offered
