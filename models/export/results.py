"""What development found about a model, as its workbook and its document receive it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..exhibits import Exhibit, Notice, under


@dataclass(frozen=True)
class Results:
    metrics: Mapping[str, float]
    exhibits: Sequence[Exhibit] = ()
    """The model's own part of the report."""
    context: Sequence[Exhibit] = ()
    """What bears on it from the rest: the data, the study's settings and the other models."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """The report's provenance."""
    inherited: Sequence[Exhibit] = ()
    """A recalibrated model's exhibits from its development, when it had other PDs."""
    data_line: Notice | None = None
    """The verdict on the data of the development, or of the review that recalibrated it."""


def after_recalibration(
    earlier: Results | None, exhibits: Sequence[Exhibit], data_line: Notice
) -> Results:
    """Return the results of a model that was recalibrated from one with the `earlier` results.

    It has no metrics, since no outcome has tested its new PDs yet.
    """
    own = under("calibration", exhibits)
    if earlier is None:
        return Results({}, own, data_line=data_line)
    # Each recalibration replaces the one before, and so do its exhibits.
    developed = earlier.inherited or [*earlier.context, *earlier.exhibits]
    # Two sets of capital PDs in one document would be mistaken for each other.
    renewed = {exhibit.topic for exhibit in own} & {"default_rates", "margins"}
    inherited = [exhibit for exhibit in developed if exhibit.topic not in renewed]
    return Results({}, own, facts=earlier.facts, inherited=inherited, data_line=data_line)
