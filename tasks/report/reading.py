"""What every report on a study says about its data: the Data line, and what was guessed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...models.checks.findings import DataVerdict
from ..reading.portfolio import Portfolio
from .document import Report, by_file


def with_reading(
    report: Report, portfolio: Portfolio, data: DataVerdict, guesses: Sequence[str] = ()
) -> Report:
    """Return the report with the Data line first in its verdict, and the guesses last."""
    study = portfolio.study
    sources = (study.data, *study.joined, *study.projection.scenarios.values())
    said = by_file([*portfolio.guesses, *guesses], [Path(s.path).name for s in sources])
    return replace(report, verdict=data.leading([*report.verdict, *said]))
