"""The list of the checks that every study's data goes through."""

import polars as pl

from ...conf.study import Study
from ..data.sample import Sample
from .default_rate import implausible_rate
from .empty_joins import empty_joins
from .findings import DataFinding
from .histories import broken_histories, coded_arrears, uncounted_outcomes
from .keys import faulty_keys, unplaced_defaults, unseen_panel
from .lost_rows import endless_actions, never_performing, unasked_losses
from .outcome_shape import misread_marks
from .period_breaks import feature_breaks, sales_unit, series_breaks
from .pooled_categories import pooled_categories
from .unfit_features import unfit_features
from .vanishing_defaults import vanishing_defaults

_OF_THE_TABLE = [unseen_panel, unplaced_defaults, misread_marks, uncounted_outcomes, coded_arrears]
_OF_THE_SAMPLE = [
    faulty_keys,
    implausible_rate,
    vanishing_defaults,
    unfit_features,
    pooled_categories,
    unasked_losses,
    never_performing,
    broken_histories,
    endless_actions,
    empty_joins,
    feature_breaks,
    series_breaks,
    sales_unit,
]
_OF_THE_OBLIGORS = [
    faulty_keys,
    unasked_losses,
    never_performing,
    broken_histories,
    endless_actions,
]
"""These also look at the obligor rows behind an aggregated rate, which hides their faults."""


def check_table(table: pl.DataFrame, study: Study) -> list[DataFinding]:
    """Check the portfolio's columns as they were read, for what the sample no longer shows."""
    return [finding for check in _OF_THE_TABLE for finding in check(table, study)]


def check_sample(sample: Sample, study: Study) -> list[DataFinding]:
    """Check the rows, outcomes and features as they were built."""
    if sample.eligible.is_empty():  # The split refuses such a sample, and gives the reasons.
        return []
    findings = [finding for check in _OF_THE_SAMPLE for finding in check(sample, study)]
    if obligors := sample.obligors:
        findings += [finding for check in _OF_THE_OBLIGORS for finding in check(obligors, study)]
    return findings
