"""`obligor.validate`: the validation tests on a frame of PDs and outcomes from any system."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, Literal

from ...conf.errors import InputError
from ...conf.source import Source
from ...conf.thresholds import Thresholds
from ...models.assessment.validation.layout import Layout
from ..monitoring.validation import validation_report
from ..reading.documents import read_section
from ..reading.frames import as_polars, holding
from .keywords import errors_with_keywords, reworded, with_keywords
from .results import ValidationResult
from .studies import PORTFOLIO, validated


def _names(given: str | Sequence[str], separator: str | None = None) -> tuple[str, ...]:
    """Return a list of names, where one name, or names with a separator, may be given as text."""
    if isinstance(given, str):
        given = given.split(separator) if separator else [given]
    return tuple(text for name in given if (text := str(name).strip()))


def validate(
    frame: Any,
    *,
    pd: str = "pd",
    outcome: str = "default",
    grade: str | None = None,
    grades: str | Sequence[str] = (),
    final_grade: str | None = None,
    benchmark: str | None = None,
    by: str | Sequence[str] = (),
    id: str | None = None,
    time: str | None = None,
    weight: str | None = None,
    obligors: str | None = None,
    defaults: str | None = None,
    philosophy: Literal["pit", "ttc"] | None = None,
    input: str | Sequence[str] = (),
    percent: bool = False,
    horizon_months: int = 12,
    observed_until: str | int | date | None = None,
    development: Any = None,
    development_auc: float | None = None,
    thresholds: Mapping[str, Any] | str | Path | None = None,
    read: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> ValidationResult:
    """Test PDs against their outcomes, as `obligor validate` does, without starting any server.

    Args:
        frame: A pandas or polars frame, with a row for each obligor and period or a line of counts.
        pd: The column of PDs.
        outcome: The column that is 1 for a default and empty if not yet known, or a condition.
            Another form is named first, as in `"default_date: failed_on"`; likewise `in_default`,
            `final_period_of` and `days_past_due`.
        grade: The column of grades; they are derived from the PDs by default.
        grades: All grades, best first; they are ordered by their mean PDs by default.
        final_grade: The column of grades after overrides.
        benchmark: Another rating to set `grade` against. It needs no PDs and no defaults.
        by: A column within whose groups to test ranking and level, or a list of such columns.
        id: The column of obligors, for migration.
        time: The column of periods or dates.
        weight: A column of frequency weights.
        obligors: For a table of counts: the column of numbers of obligors.
        defaults: For a table of counts: the column of how many of them defaulted.
        philosophy: Whether the PDs follow the cycle (`pit`) or are long-run averages (`ttc`).
        input: A column whose stability to test, or a list of such columns.
        percent: Whether the PDs run from 0 to 100.
        horizon_months: How far ahead the PDs look.
        observed_until: The date or period up to which defaults are recorded; else it is inferred.
        development: The development sample, as a frame with the same columns.
        development_auc: The AUC at development.
        thresholds: The keys of a study's `thresholds`, or a YAML file of them.
        read: Keys on how to read the values, such as `{"frequency": "month"}`.
        out: An HTML file to write the report to.

    Returns:
        The tests, their metrics and their report. It shows itself in a notebook.

    Raises:
        InputError: The arguments or the data are wrong.
    """
    frames = {PORTFOLIO: as_polars(frame, "frame")}
    if development is not None:
        frames["development"] = as_polars(development, "development")
    if development_auc is not None and not 0 <= development_auc <= 1:
        raise InputError(f"development_auc lies between 0 and 1; found {development_auc}.")
    if isinstance(thresholds, str | Path):
        limits = read_section(Path(thresholds), Thresholds)
    else:
        limits = validated(Thresholds, thresholds or {})
    source, *earlier = (validated(Source, {**(read or {}), "path": name}) for name in frames)
    with errors_with_keywords(), holding(frames):
        layout = Layout(
            *(pd, outcome, grade, id, time, weight, _names(input), _names(grades, ",")),
            percent=percent,
            horizon_months=horizon_months,
            observed_until=None if observed_until is None else str(observed_until),
            obligors=obligors,
            defaults=defaults,
            philosophy=philosophy,
            final_grade=final_grade,
            by=_names(by),
            benchmark=benchmark,
        )
        report, summary = validation_report(
            source, layout, limits, earlier[0] if earlier else None, development_auc
        )
    for finding in summary["data"]["findings"]:
        finding["message"] = with_keywords(finding["message"])
    result = ValidationResult(replace(report, verdict=reworded(report.verdict)), **summary)
    if out:
        result.save_report(out)
    return result
