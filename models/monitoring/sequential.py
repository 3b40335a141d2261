"""The champion's level, tested period by period on all new defaults or outcomes since its fit.

Nothing is stored between runs, so a repeated, late or skipped run changes no answer.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from ..assessment.outlook import BookOutlook
from ..assessment.review import ChampionReview, LevelTest
from ..data.columns import PERIOD
from ..data.periods.calendar import period_label
from ..statistics.accuracy import Groups
from ..statistics.cycle import Cycle, damping
from ..statistics.level_filter import SEASONS
from ..statistics.power import GrossError, gross_rate
from ..statistics.sequential import Evidence, level_evidence
from ..statistics.traffic_lights import StatisticalTest
from .level import long_run_level

PLANNED_YEARS = 5
"""The decision's p-values allow for all the reviews of so many years."""
_MULTIPLES = (2, 1 / 2, 1.3, 1 / 1.3)
_BEYOND_A_CYCLE = (4, 1 / 4)
_FORESEEN_YEARS = 15


def _repeats(review: ChampionReview) -> float:
    """Return how many rows one default marks, from the old rows, which no new period changes."""
    book = review.book
    if review.old[PERIOD].n_unique() >= 3 * book.overlap:
        return book.effect(review.old)
    return max(book.overlap, book.effect(review.new))


def _independent(cycle: Cycle) -> Cycle:
    return replace(cycle, correlations=np.zeros(1), chances=np.ones(1))


def _evidence(review: ChampionReview, cells: Groups) -> Evidence:
    """Return the sequential evidence against the level. A default that marks the rows of four
    periods is a quarter of one in each. Each period's defaults then count once in all, and a season
    that holds most of a year's is no change of level."""
    cycle, multiples = review.basis.cycle, _MULTIPLES + _BEYOND_A_CYCLE
    if not review.basis.long_run:
        cycle, multiples = _independent(cycle), _MULTIPLES
    periods, repeats = cells.total(axis=1), _repeats(review)
    counts = (periods.rows / repeats, periods.defaults / repeats, periods.pd)
    planned = PLANNED_YEARS * review.book.periods_a_year
    damped = damping(cells.rows[0], cells.expected[0])
    return level_evidence(*counts, planned, cycle, multiples, damped)


def _verdict(
    review: ChampionReview,
    evidence: Evidence,
    gross: Callable[[], Evidence],
    note: str,
    label: Callable[[int], str],
) -> tuple[StatisticalTest, bool]:
    """Return the test, and whether it points to PDs that are too low. `label` names a period."""
    limits = review.study.thresholds
    red = np.flatnonzero(evidence.values > 1 / limits.red_p)
    too_low = evidence.multiples > 1
    if len(red):
        note += f", red since {label(int(red[0]))}"
        # After a turn of the cycle the totals can agree, although both spells were far off.
        if len(other := red[too_low[red] != too_low[red[-1]]]):
            was, now = ("high", "low") if too_low[red[-1]] else ("low", "high")
            turn = label(int(red[red > other[-1]][0]))
            note += f", for PDs that were too {was} and are too {now} since {turn}"
    name = f"Sequential test of the {'long-run ' if review.basis.long_run else ''}level"
    test = StatisticalTest.of(name, evidence.values.max(), evidence.p_values[-1], limits, note)
    if not test.failed:
        test = test.with_power(GrossError.LEVEL, gross().p_values[-1], limits.amber_p)
    return test, bool(too_low[red[-1] if len(red) else -1])


def _on_new_defaults(review: ChampionReview, outlook: BookOutlook) -> list[LevelTest]:
    """Test each quarter's new defaults, which do not overlap but may have a season."""
    new, history = outlook.since_fit, outlook.history
    if not (new and new.obligors.any()):
        return []
    due = new.expected * history.coverage() * history.season_factors()[new.quarters % SEASONS]
    pd = np.divide(due, new.obligors, np.zeros(len(due)), where=new.obligors > 0).clip(max=1)
    settings = (PLANNED_YEARS * SEASONS, _independent(review.basis.cycle), _MULTIPLES)
    test, too_low = _verdict(
        review,
        level_evidence(new.obligors, new.defaults, pd, *settings),
        lambda: level_evidence(new.obligors, new.obligors * gross_rate(pd), pd, *settings),
        f"{new.defaults.sum():,.0f} new defaults where {due.sum():,.1f} were expected",
        lambda quarter: new[quarter : quarter + 1].span,
    )
    return [LevelTest(test, new.span, too_low, outlook.rows)]


def sequential_tests(review: ChampionReview) -> list[LevelTest]:
    if outlook := review.followed_outlook:
        return _on_new_defaults(review, outlook)
    book, cells = review.book, review.book.cells(review.new)
    rows, first = cells.rows.sum(), review.new.select(pl.min(PERIOD)).item()
    pd, rate = cells.expected.sum() / rows, cells.defaults.sum() / rows
    test, too_low = _verdict(
        review,
        _evidence(review, cells),
        lambda: _evidence(review, replace(cells, defaults=cells.rows * gross_rate(cells.pd))),
        f"mean PD {pd:.2%}, default rate {rate:.2%}",
        lambda period: f"the rows of {period_label(first + period, book.frequency)}",
    )
    # The latest outcomes set the level, unless they hold too few defaults to go by.
    recent = review.windows[0]
    setting = recent if review.has_enough_defaults(recent) else review.new
    return [LevelTest(test, book.span(review.new), too_low, setting)]


def time_to_see(review: ChampionReview) -> list[str]:
    """Say how long a long-run champion's test would take to show a doubling of the true PDs."""
    if not review.basis.long_run:
        return []
    a_year, latest = review.book.periods_a_year, review.book.cells(review.new)[-1:]
    cells = latest[np.zeros(_FORESEEN_YEARS * a_year, int)]
    doubled = replace(cells, defaults=np.minimum(2 * cells.expected, cells.rows))
    seen = np.flatnonzero(_evidence(review, doubled).p_values < review.study.thresholds.red_p)
    years = -(-(int(seen[0]) + 1) // a_year) if len(seen) else None
    wait = f"about {years} year(s)" if years else f"over {_FORESEEN_YEARS} years"
    level = long_run_level(review)
    return [
        "A long-run PD is not moved by what a cycle explains: if the true PDs doubled, this test "
        f"would take {wait} to show it. The long-run average default rate is now "
        f"{level.rate:.2%}, against a mean PD of {level.now:.2%}."
    ]
