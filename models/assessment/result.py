"""What developing one specification leaves behind."""

from dataclasses import dataclass, field

import polars as pl

from ..exhibits import Exhibit
from ..model.criteria import AUC, Criterion
from ..model.family import Choice, Scored
from ..model.model import Model
from ..statistics.measures import Metrics
from .validation.book import Findings


@dataclass(frozen=True, eq=False)
class Assessment:
    metrics: Metrics
    exhibits: list[Exhibit]
    test: Scored
    findings: Findings
    """The statistical tests."""


@dataclass(frozen=True, eq=False)
class Addition:
    """The findings on something that was added on top of a fitted model, such as capital PDs."""

    metrics: Metrics = field(default_factory=dict)
    exhibits: list[Exhibit] = field(default_factory=list)
    section: str = ""
    """The title of its own section in the report. Without one it joins the model's section."""


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of developing one specification: its model and findings, or its error."""

    name: str
    group: str
    """The name it is registered under. Only specifications of one group are ranked together."""
    model: Model | None = None
    metrics: Metrics = field(default_factory=dict)
    exhibits: list[Exhibit] = field(default_factory=list)
    test: Scored | None = None
    """The test rows, without their features."""
    choice: Choice = field(default_factory=lambda: Choice(None))
    findings: Findings = field(default_factory=Findings)
    optimistic: bool = False
    """Whether the validation rows took part in the choice."""
    criterion: Criterion = AUC
    """The measure by which the specification is ranked."""
    reused: bool = False
    """Whether it was taken from an earlier run of the same specification on the same data."""
    sections: dict[str, list[Exhibit]] = field(default_factory=dict)
    """The exhibits that make sections of their own in the report, by title."""
    coefficients: pl.DataFrame | None = None
    """The columns of its estimator's summary, with `term`."""
    factor_weights: dict[str, float] | None = None
    """Each variable's share of the variance of the score, where that is a weighted sum."""
    error: str = ""
    """Why there is no model."""
    bad_input: bool = False
    """Whether the error lies in the study or the data."""
    run_id: str = ""
    path: str = ""
