"""What every report on a study says about how its data was read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..reading.portfolio import Portfolio
from .document import Report, by_file


def with_reading(report: Report, portfolio: Portfolio, guesses: Sequence[str] = ()) -> Report:
    """Return the report with all that was inferred about the study's files in its verdict."""
    study = portfolio.study
    sources = (study.data, *study.joined, *study.projection.scenarios.values())
    said = by_file([*portfolio.guesses, *guesses], [Path(s.path).name for s in sources])
    return replace(report, verdict=[*report.verdict, *said])
