"""Keep, recalibrate or redevelop: a finding must be both significant and large enough to matter."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal

import polars as pl

from ..assessment.validation.book import arrays
from ..data.columns import KNOWN
from ..exhibits import Exhibit
from ..model.model import Model
from ..statistics.verdict import Verdict
from .level import relevel, target_level
from .monitors import MONITORS
from .review import ChampionReview

Action = Literal["keep", "recalibrate", "redevelop"]


@dataclass(frozen=True, eq=False)
class Decision:
    action: Action
    reason: str
    tests: list[tuple[Verdict, str]] = field(default_factory=list)
    """Each with the periods that it covers."""
    model: Model | None = None
    """The recalibrated champion."""
    failing_from: date | None = None
    """On `redevelop`, when the first of the outcomes that the champion failed became known."""
    exhibits: list[Exhibit] = field(default_factory=list)


def _too_low(rows: pl.DataFrame) -> bool:
    y, pd, weight = arrays(rows)
    return bool((y - pd) @ weight > 0)


def _new_level(review: ChampionReview, rows: pl.DataFrame, finding: str) -> Decision:
    settings = review.study.recalibration
    if _too_low(rows) != _too_low(review.windows[0]):
        return Decision("keep", f"{finding}, but the latest outcomes point the other way.")
    level = target_level(review, rows)
    done = relevel(review, level)
    change = done.mean_pd / level.now - 1
    bounded = done.bounded
    target = f"{level.name}, with Pluto-Tasche bounds," if bounded else level.name
    move = f"{target} moves the mean PD from {level.now:.2%} to {done.mean_pd:.2%}"
    if abs(change) < settings.min_level_change:
        limit = f"{settings.min_level_change:.0%}"
        return Decision("keep", f"{finding}, but a shift to {move}: by under {limit} of itself.")
    if (change > 0) != _too_low(rows) and not bounded:
        return Decision("keep", f"{finding}, but a shift to {move}: the wrong way.")
    # A bound is prudent on any number of defaults, and a default rate is not.
    supported = bounded or MONITORS[review.kind].may_lower(review, level.rows)
    if change < 0 and not (supported and (level.rate or bounded)):
        text = f"{finding}, but PDs are not lowered on under {settings.min_defaults:g} defaults."
        return Decision("keep", text)
    reason = f"{finding}. A shift to {move}, and keeps the ranking."
    return Decision("recalibrate", reason, model=done.model, exhibits=done.exhibits)


def _finding(what: str, test: Verdict, span: str) -> str:
    return f"{what} for {span} ({test.reason}; p = {test.p_value:.2g})"


def decide_level(review: ChampionReview) -> Decision:
    """`recalibrate`, or `keep` with a reason only if a test was red."""
    said, level_test = [], MONITORS[review.kind].level_test
    for rows in review.windows:
        if not rows.is_empty() and (test := level_test(review, rows)).status == "red":
            what = f"The PDs are too {'low' if _too_low(rows) else 'high'}"
            decision = _new_level(review, rows, _finding(what, test, review.book.span(rows)))
            if decision.model:
                return decision
            said.append(decision.reason)
    return Decision("keep", " ".join(said))


def decide(review: ChampionReview) -> Decision:
    if review.new.is_empty():
        reason = (
            "There are no new outcomes: none has matured since the champion was fitted on those "
            f"known by {review.fitted_until}."
        )
        return Decision("keep", reason)
    monitor = MONITORS[review.kind]
    windows = [(rows, review.book.span(rows)) for rows in review.windows]
    rankings = [(*monitor.shape_test(review, rows), rows, span) for rows, span in windows]
    levels = [(monitor.level_test(review, rows), span) for rows, span in windows]
    tests = [(test, span) for test, *_, span in (*rankings, *levels)]
    said = []
    for test, slight, rows, span in rankings:
        if test.status == "red":
            finding = _finding(f"The {monitor.shape} is worse", test, span)
            if not slight:
                start = rows.select(pl.min(KNOWN)).item()
                return Decision("redevelop", f"{finding}.", tests, failing_from=start)
            said.append(f"{finding}, but {slight}.")
    level = decide_level(review)
    if level.model:
        return replace(level, tests=tests)
    said += filter(None, [level.reason])
    if not said:
        whole = [rankings[-1][0], levels[-1][0]]
        figures = "; ".join(test.reason for test in whole if test.p_value is not None)
        said = [
            f"The outcomes for {windows[-1][1]} call for neither a new level nor a refit"
            + (f" ({figures})." if figures else ".")
        ]
        said += [f"{t.name} is not evaluated: {t.reason}." for t in whole if t.p_value is None]
    return Decision("keep", " ".join(said), tests)
