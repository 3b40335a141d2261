"""Try every combination, keep those whose signs and significance hold, and rank them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import TypeVar

import numpy as np
from scipy import stats

from ....conf.errors import InputError, RunError
from ....conf.flag import FlagSpecification
from ...data.columns import outcome_and_weight
from ...exhibits import Exhibit, Notice, Table, table_of
from ...model.splitting import Holdout, obligor_folds, validation_folds
from ...model.training import Training
from ...preparation.design import Design, prepare
from ...statistics.discrimination import Ranking
from ...stored import Floats
from .combinations import Combinations
from .leading import leading_figures
from .subsets import SubsetFit, Subsets, with_variables

T = TypeVar("T")
_BATCH = 200


@dataclass(frozen=True, eq=False)
class Candidate:
    names: tuple[str, ...]
    fit: SubsetFit | None = None
    """The fit on all training rows."""
    fault: str = ""
    where: str = ""
    """The rows on which the fault showed."""
    worst_p: float = 0.0
    aucs: tuple[float, ...] = ()

    @property
    def auc(self) -> float | None:
        return float(np.mean(self.aucs)) if self.aucs else None


def _fault(subsets: Subsets, fit: SubsetFit, overall: SubsetFit) -> str:
    if not fit.converged:
        return "the fit does not converge"
    if fit.collinear:
        return "collinear variables"
    judged = [name for name in fit.names if name not in subsets.rules.forced]
    for name in judged:
        if subsets.contradicts(fit, name):
            return f"wrong sign of {name}"
        flipped = fit.coefficients[name][0] * overall.coefficients[name][0] < 0
        if flipped and subsets.variable(name).kind == "capped":
            return f"unstable sign of {name}"
    weakest = max(judged, key=lambda name: fit.p_values[name], default=None)
    if weakest and fit.p_values[weakest] >= subsets.rules.significance:
        return f"{weakest} is not significant"
    return ""


def _test(subsets: Subsets, where: str, candidate: Candidate) -> Candidate:
    if absent := [name for name in candidate.names if name not in subsets.columns]:
        return replace(candidate, fault=f"{absent[0]} is constant", where=where)
    fit = subsets.fit(candidate.names, candidate.fit, test=True)
    overall = candidate.fit or fit
    judged = [p for name, p in fit.p_values.items() if name not in subsets.rules.forced]
    fault = _fault(subsets, fit, overall)
    worst = max([candidate.worst_p, *judged])
    return Candidate(candidate.names, overall, fault, where if fault else "", worst)


def _score(
    subsets: Subsets, x: Floats, y: Floats, weight: Floats, candidate: Candidate
) -> Candidate:
    fit = subsets.fit([name for name in candidate.names if name in subsets.columns], candidate.fit)
    auc = Ranking.of(y, subsets.index(fit, x), weight).auc
    return replace(candidate, aucs=(*candidate.aucs, auc))


def _each(work: Callable[[T], T], batch: Sequence[T]) -> list[T]:
    return [work(item) for item in batch]


def _advance(
    candidates: list[Candidate], work: Callable[[Candidate], Candidate], training: Training
) -> list[Candidate]:
    """Put the candidates that have not fallen through one more stage."""
    survivors = [candidate for candidate in candidates if not candidate.fault]
    batches = [survivors[i : i + _BATCH] for i in range(0, len(survivors), _BATCH)]
    done = training.runner.map(partial(_each, work), batches)
    moved = {candidate.names: candidate for batch in done for candidate in batch}
    return [moved.get(candidate.names, candidate) for candidate in candidates]


def _too_alike(subsets: Subsets, limit: float) -> dict[frozenset[str], str]:
    """Return the pairs that screening would not let into one model, each with the reason."""
    names = [name for name in subsets.columns if subsets.variable(name).kind != "dummies"]
    if len(names) < 2 or limit >= 1:
        return {}
    firsts = subsets.x[:, [subsets.columns[name][0] for name in names]]
    moments = np.cov(firsts, rowvar=False, aweights=subsets.weight, ddof=0)
    return {
        frozenset((a, b)): f"{a} and {b} correlate above {limit:g}"
        for (i, a), (j, b) in combinations(enumerate(names), 2)
        if abs(moments[i, j]) > limit * np.sqrt(moments[i, i] * moments[j, j])
        and not {a, b} <= set(subsets.rules.forced)
    }


def _sign_folds(training: Training, count: int) -> list[Holdout]:
    """Return the folds of obligors on which signs are tested. Each spans the whole cycle."""
    folds = obligor_folds(training, count)
    if len(folds) < count:
        raise InputError(
            f"selection.folds: the training rows hold too few defaults for {count} folds."
        )
    return folds


def _search(spec: FlagSpecification, design: Design, training: Training) -> list[Candidate]:
    rules, subsets = spec.selection, Subsets.of(spec, design)
    pool, features = list(subsets.columns), training.history.inputs.features
    choices = Combinations.of(pool, training.study.categories, rules, features)
    if not 0 < choices.count <= rules.limit:
        remedy = (
            f"above selection.limit of {rules.limit:,}. Lower max_variables, group features into "
            "categories, or raise the limit."
            if choices.count
            else "so check min_variables and max_variables against the categories."
        )
        raise InputError(f"The exhaustive search has {choices.count:,} candidates, {remedy}")
    training.runner.say(f"exhaustive search over {choices.count:,} candidates")

    def subsets_of(fold: Holdout) -> Subsets:
        return Subsets.of(spec, prepare(with_variables(spec, pool), fold.training))

    alike = _too_alike(subsets, spec.screening.max_correlation)
    candidates = [
        Candidate(names, fault=next((why for p, why in alike.items() if p <= set(names)), ""))
        for names in choices
    ]
    candidates = _advance(candidates, partial(_test, subsets, "all rows"), training)
    folds = _sign_folds(training, rules.folds)
    for number in range(1, rules.folds + 1):
        survivors = sum(not candidate.fault for candidate in candidates)
        training.runner.say(f"testing {survivors:,} candidates in fold {number} of {rules.folds}")
        # Taken off the list, so that only one fold's rows and bins are held at a time.
        work = partial(_test, subsets_of(folds.pop(0)), f"fold {number}")
        candidates = _advance(candidates, work, training)
    for fold in validation_folds(training):
        fitted = subsets_of(fold)
        held = (fitted.encoding.matrix(fold.rows), *outcome_and_weight(fold.rows))
        candidates = _advance(candidates, partial(_score, fitted, *held), training)
    return candidates


def _ranked(candidates: list[Candidate]) -> list[Candidate]:
    """Sort the survivors by the sum of their ranks in AIC and in AUC, and then by AIC."""
    survivors = [candidate for candidate in candidates if not candidate.fault]
    by_aic = stats.rankdata([round(c.fit.aic, 6) for c in survivors if c.fit])
    by_auc = stats.rankdata([-round(c.auc or 0, 10) for c in survivors])
    return [survivors[i] for i in np.lexsort((by_aic, by_aic + by_auc))]


def _candidate_table(ranked: list[Candidate], fallen: list[Candidate]) -> Table:
    columns = {"Rank": "", "Variables": "", "AIC": ",.2f", "Validation AUC": ".4f"}
    columns |= {"Highest p-value": ".2g", "Fell because": "", "On": ""}
    rows = []
    for rank, c in [*enumerate(ranked, start=1), *((None, c) for c in fallen)]:
        figures = (c.fit and c.fit.aic, c.auc, c.fit and c.worst_p)
        rows.append((rank, ", ".join(c.names), *figures, c.fault, c.where))
    return Table.of("All candidates", columns, rows, folded=True)


def _describe(
    spec: FlagSpecification,
    subsets: Subsets,
    ranked: list[Candidate],
    fallen: list[Candidate],
    training: Training,
) -> list[Exhibit]:
    rules, every = spec.selection, _candidate_table(ranked, fallen)
    fits = [candidate.fit for candidate in ranked[: max(rules.keep, rules.rank)] if candidate.fit]
    mobility, coefficients = leading_figures(subsets, fits, training)
    leading = every.frame[: len(fits), :5].with_columns([mobility] if mobility.count() else [])
    reasons = Counter(candidate.fault for candidate in fallen).most_common()
    note = (
        f"Ranked by the sum of the ranks in AIC and in validation AUC, both of an unpenalised "
        f"{subsets.link} and on the same rows for all. Set selection.rank to fit another of them, "
        "such as one whose mobility between deciles or whose factor weights suit the design better."
    )
    return [
        Notice(
            f"Of {every.frame.height:,} candidates, {len(ranked):,} have the expected signs and "
            f"p-values under {rules.significance:g} on all training rows and in each of "
            f"{rules.folds} folds. This model ranks {rules.rank}."
        ),
        Table("Leading models", leading, note, every.formats | {"Mobility": ".3f"}),
        coefficients,
        *table_of("Why candidates fell", ["First reason", "Candidates"], reasons),
        every,
    ]


def exhaustive(
    spec: FlagSpecification, design: Design, training: Training
) -> tuple[list[str], dict[str, str], list[Exhibit]]:
    """Return the chosen variables, why each other one is out, and the ranking."""
    rules = spec.selection
    key = spec.replace(selection=rules.replace(rank=1, keep=1)).model_dump_json()
    candidates = training.once(("exhaustive", key), lambda: _search(spec, design, training))
    ranked, fallen = _ranked(candidates), [c for c in candidates if c.fault]
    if len(ranked) < rules.rank:
        commonest = Counter(candidate.fault for candidate in fallen).most_common(3)
        why = "".join(f" {count:,} fell because: {fault}." for fault, count in commonest)
        raise RunError(
            f"Of {len(candidates):,} candidates {len(ranked)} pass, so none ranks {rules.rank}."
            f"{why} Check the signs, or lower min_variables."
        )
    chosen = list(ranked[rules.rank - 1].names)
    passing = {name for candidate in ranked for name in candidate.names}
    reasons = {
        name: "not in the chosen model" if name in passing else "every model with it fails"
        for name in design.encoding.features
    }
    return chosen, reasons, _describe(spec, Subsets.of(spec, design), ranked, fallen, training)
