"""Keep, recalibrate or redevelop: a finding must be both significant and large enough to matter."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal

import numpy as np
import polars as pl

from ..assessment.review import ChampionReview, LevelTest, SlopeTest, too_low
from ..assessment.validation.book import arrays
from ..data.columns import KNOWN
from ..exhibits import Exhibit
from ..model.model import Model
from ..statistics.traffic_lights import StatisticalTest
from .level import NewLevel, Relevelled, relevel, target_level
from .monitors import MONITORS

Action = Literal["keep", "recalibrate", "redevelop"]


@dataclass(frozen=True, eq=False)
class Decision:
    action: Action
    reason: str
    tests: list[tuple[StatisticalTest, str]] = field(default_factory=list)
    """Each with the periods that it covers."""
    model: Model | None = None
    """The recalibrated champion."""
    failing_from: date | None = None
    """On `redevelop`, when the first of the outcomes that the champion failed became known."""
    exhibits: list[Exhibit] = field(default_factory=list)


def _finding(what: str, test: StatisticalTest, span: str) -> str:
    return f"{what} for {span} ({test.reason}; p = {test.p_value:.2g})"


def _level_finding(failed: LevelTest) -> str:
    what = f"The PDs are too {'low' if failed.too_low else 'high'}"
    return _finding(what, failed.test, failed.span)


def _move(level: NewLevel, done: Relevelled) -> str:
    target = f"{level.name}, with Pluto-Tasche bounds," if done.bounded else level.name
    return f"{target} moves the mean PD from {level.now:.2%} to {done.mean_pd:.2%}"


def _why_not_lower(review: ChampionReview, level: NewLevel) -> str:
    """Return what the evidence for lower PDs lacks, if anything."""
    least = review.study.recalibration.min_defaults
    if (outlook := review.followed_outlook) and outlook.since_fit:
        if outlook.counts.looks_incomplete(1):
            return "while the latest quarter looks under-reported"
        enough = outlook.since_fit.defaults.sum() >= least
    else:
        enough = level.rate and MONITORS[review.kind].may_lower(review, level.rows)
    return "" if enough else f"on under {least:g} defaults"


def _new_level(review: ChampionReview, failed: LevelTest, slope: float | None) -> Decision:
    settings, finding = review.study.recalibration, _level_finding(failed)
    if not review.followed_outlook and failed.too_low != too_low(review.windows[0]):
        return Decision("keep", f"{finding}, but the latest outcomes point the other way.")
    level = target_level(review, failed.rows)
    done = relevel(review, level, slope)
    change, bounded, move = done.mean_pd / level.now - 1, done.bounded, _move(level, done)
    if abs(change) < settings.min_level_change:
        limit = f"{settings.min_level_change:.0%}"
        return Decision("keep", f"{finding}, but a shift to {move}: by under {limit} of itself.")
    if (change > 0) != failed.too_low and not bounded:
        return Decision("keep", f"{finding}, but a shift to {move}: the wrong way.")
    # A bound is prudent on any number of defaults, and a default rate is not.
    if change < 0 and not bounded and (lack := _why_not_lower(review, level)):
        return Decision("keep", f"{finding}, but PDs are not lowered {lack}.")
    reason = f"{finding}. A shift to {move}, and keeps the ranking."
    return Decision("recalibrate", reason, model=done.model, exhibits=done.exhibits)


def _new_slope(review: ChampionReview, moved: SlopeTest) -> Decision:
    """Decide on a new slope that keeps the mean PD, for a champion whose level stands."""
    rows = review.windows[0]
    _, pd, weight = arrays(rows)
    level = NewLevel(rows, weight, float(np.average(pd, weights=weight)), "the present level")
    done = relevel(review, level, moved.slope)
    reason = "The ranking and the mean PD stay."
    if done.bounded:
        reason = f"The ranking stays, and a shift to {_move(level, done)}."
    return Decision("recalibrate", reason, model=done.model, exhibits=done.exhibits)


def decide_level(review: ChampionReview) -> Decision:
    """Decide to `recalibrate` or `keep`. `keep` has a reason only if a level test was red."""
    monitor, matured = MONITORS[review.kind], not review.new.is_empty()
    levels = monitor.level_tests(review) if matured or review.followed_outlook else []
    slopes = monitor.slope_tests(review) if matured else []
    tests = [(each.test, review.book.span(each.rows)) for each in slopes]
    tests += [(each.test, each.span) for each in levels]
    moved = next((each for each in slopes if each.slope), None)
    said, decision = [], Decision("keep", "")
    for failed in levels:
        if failed.test.status == "red" and not decision.model:
            decision = _new_level(review, failed, moved.slope if moved else None)
            said = [decision.reason] if decision.model else [*said, decision.reason]
    if moved:
        steeper = (moved.test.statistic or 0) > 0
        what = f"The PDs lie too {'close together' if steeper else 'far apart'}"
        said.append(
            f"{_finding(what, moved.test, review.book.span(moved.rows))}, so they get a new slope."
        )
        if not decision.model:
            decision = _new_slope(review, moved)
            said.append(decision.reason)
    return replace(decision, reason=" ".join(said), tests=tests)


def decide(review: ChampionReview) -> Decision:
    monitor, level = MONITORS[review.kind], decide_level(review)
    if review.new.is_empty():
        reason = (
            "There are no new outcomes: none has matured since the champion was fitted on those "
            f"known by {review.fitted_until}."
        )
        for test, span in level.tests:
            reason += f" The new defaults of {span} call for no new level ({test.reason})."
        return replace(level, reason=level.reason or reason)
    windows = [(rows, review.book.span(rows)) for rows in review.windows]
    rankings = [(*monitor.redevelopment_test(review, rows), rows, span) for rows, span in windows]
    tests = [*((test, span) for test, *_, span in rankings), *level.tests]
    said = []
    for test, slight, rows, span in rankings:
        if test.status == "red":
            finding = _finding(f"The {monitor.shape} is worse", test, span)
            if not slight:
                start = rows.select(pl.min(KNOWN)).item()
                return Decision("redevelop", f"{finding}.", tests, failing_from=start)
            said.append(f"{finding}, but {slight}.")
    if level.model:
        return replace(level, tests=tests)
    said += filter(None, [level.reason])
    if not said:
        whole = [rankings[-1][0], level.tests[-1][0]]
        untested = [test for test in whole if test.status == "not evaluated"]
        figures = "; ".join(test.reason for test in whole if test not in untested)
        said = [
            f"The outcomes for {windows[-1][1]} call for neither a new level nor a refit"
            + (f" ({figures})." if figures else ".")
        ]
        said += [f"{t.name} is not evaluated: {t.reason}." for t in untested]
    return Decision("keep", " ".join(said), tests)
