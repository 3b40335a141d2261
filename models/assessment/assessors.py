"""How each kind of outcome is judged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ...conf.outcome import OutcomeKind
from ...conf.specification import Specification
from ...conf.study import Study
from ..data.sample import Sample
from ..exhibits import Exhibit, Table
from ..model.family import Scored
from ..model.reference import Reference
from ..model.splitting import Holdout
from ..pipeline.crossvalidation import CrossValidation
from ..pipeline.fitting import Fit
from ..statistics.agreement import FIGURES
from .arrears_exhibits import arrears_sections, judge_arrears
from .comparison import compare_obligors, compare_rates, comparison_table
from .cycle.designs import through_the_cycle
from .development_reference import obligor_reference, rate_reference
from .obligors import judge_flags
from .rates.evaluation import judge_rates
from .result import Assessment, Result
from .validation.agreement_tests import agreement_findings
from .validation.suite import suite_tables


@dataclass(frozen=True)
class Assessor:
    reference: Callable[[Fit, CrossValidation | None], Reference]
    judge: Callable[[Specification, Fit, CrossValidation | None, Scored, Holdout], Assessment]
    compare: Callable[[Sequence[Result], Study], tuple[Table, list[Exhibit]]]
    """The specifications of one group: their table for the verdict, and the rest."""
    sections: Callable[[Study, Sequence[Result], Mapping[str, Sample]], dict[str, list[Exhibit]]]
    """The report's parts on the whole study, by title."""


def shadow_reference(fit: Fit, validation: CrossValidation | None) -> Reference:
    """Return the training distributions. Without defaults there is no AUC and no cycle."""
    lacking = {"auc": None, "auc_variance": 0.0, "history": None}
    return obligor_reference(fit, validation).model_copy(update=lacking)


def judge_ratings(
    spec: Specification, fit: Fit, folds: CrossValidation | None, test: Scored, holdout: Holdout
) -> Assessment:
    findings = agreement_findings(test.rows, holdout.training.study.thresholds)
    exhibits = suite_tables(findings, "On the test obligors, none of which was trained on.")
    return Assessment({}, exhibits, test, replace(findings, parts={}))


def compare_ratings(results: Sequence[Result], study: Study) -> tuple[Table, list[Exhibit]]:
    columns = {"validation_mean_notches": ("Validation notches off", ".3f")}
    for key in ("mean_notches", "within_2", "somers_d"):
        columns[f"test_{key}"] = (f"Test: {FIGURES[key][0]}", FIGURES[key][1])
    return comparison_table(results, columns | {"test_mean_pd": ("Test mean PD", ".2%")}), []


ASSESSORS: dict[OutcomeKind, Assessor] = {
    "flag": Assessor(obligor_reference, judge_flags, compare_obligors, through_the_cycle),
    "arrears": Assessor(obligor_reference, judge_arrears, compare_obligors, arrears_sections),
    "rating": Assessor(shadow_reference, judge_ratings, compare_ratings, lambda *_: {}),
    "rate": Assessor(rate_reference, judge_rates, compare_rates, lambda *_: {}),
}
