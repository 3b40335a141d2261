"""How each kind of outcome is judged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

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
from .arrears_exhibits import arrears_sections
from .comparison import compare_obligors, compare_rates
from .cycle.designs import through_the_cycle
from .development_reference import obligor_reference, rate_reference
from .obligors import judge_flags, judge_obligors
from .rates.evaluation import judge_rates
from .result import Assessment, Result
from .shadow import compare_ratings, judge_ratings, shadow_reference


@dataclass(frozen=True)
class Assessor:
    reference: Callable[[Fit, CrossValidation | None], Reference]
    judge: Callable[[Specification, Fit, CrossValidation | None, Scored, Holdout], Assessment]
    compare: Callable[[Sequence[Result], Study], tuple[Table, list[Exhibit]]]
    """The specifications of one group: their table for the verdict, and the rest."""
    sections: Callable[[Study, Sequence[Result], Mapping[str, Sample]], dict[str, list[Exhibit]]]
    """The report's parts on the whole study, by title."""


ASSESSORS: dict[OutcomeKind, Assessor] = {
    "flag": Assessor(obligor_reference, judge_flags, compare_obligors, through_the_cycle),
    "arrears": Assessor(obligor_reference, judge_obligors, compare_obligors, arrears_sections),
    "rating": Assessor(shadow_reference, judge_ratings, compare_ratings, lambda *_: {}),
    "rate": Assessor(rate_reference, judge_rates, compare_rates, lambda *_: {}),
}
