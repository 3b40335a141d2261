"""How the champion of each kind of outcome is tested."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from ..assessment.review import ChampionReview, Gate, LevelTest, SlopeTest
from ..assessment.validation.book import Findings
from ..model.outcome_kinds import OBLIGORS, RATE
from ..statistics.traffic_lights import StatisticalTest
from .obligor_tests import obligor_findings, obligor_gates, ranking_test, slope_tests
from .rate_tests import bias_tests, fit_test, rate_findings, rate_gates
from .sequential import sequential_tests


@dataclass(frozen=True)
class Monitor:
    findings: Callable[[ChampionReview], Findings]
    shape: str
    """The word for what a new level cannot mend."""
    redevelopment_test: Callable[[ChampionReview, pl.DataFrame], tuple[StatisticalTest, str]]
    """The test of what no new level can mend, and any reason why a red one is too slight."""
    level_tests: Callable[[ChampionReview], list[LevelTest]]
    slope_tests: Callable[[ChampionReview], list[SlopeTest]]
    may_lower: Callable[[ChampionReview, pl.DataFrame], bool]
    """Whether the rows are evidence enough for lower PDs."""
    gates: Callable[[ChampionReview, pl.DataFrame], list[Gate]]
    """The gates that a challenger must pass, on rows with its PDs."""


MONITORS = {
    OBLIGORS: Monitor(
        obligor_findings,
        "ranking",
        ranking_test,
        sequential_tests,
        slope_tests,
        ChampionReview.has_enough_defaults,
        obligor_gates,
    ),
    RATE: Monitor(
        rate_findings, "fit", fit_test, bias_tests, lambda _: [], lambda *_: True, rate_gates
    ),
}
