"""`obligor.fit`: from a frame to validated models, by the recipe that `develop` runs."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...conf.errors import InputError, RunError
from ...models import recipe
from ...models.assessment.comparison import best, by_group
from ...models.assessment.result import Result
from ..reading.frames import is_frame
from ..reading.portfolio import Portfolio
from ..report.development import development_report
from ..report.reading import with_reading
from .keywords import errors_with_keywords, reworded, with_keywords
from .results import FitResult
from .studies import FrameStudy

_log = logging.getLogger("obligor")


def _developed(name: str, portfolio: Portfolio) -> Result:
    """Return a specification's result, or its failure, which leaves the others theirs."""
    holdout = portfolio.holdout(name)
    try:
        return recipe.develop(name, holdout)
    except MemoryError:
        raise
    except Exception as error:
        failed = recipe.failure(name, portfolio.study, error)
        _log.warning("'%s' failed: %s", name, failed.error)
        return failed


def _best(results: Sequence[Result], study_name: str) -> Result:
    """Return the winner at the study's own horizon and event, or else the first other winner."""
    groups = by_group(results)
    for group in sorted(groups, key=lambda group: group != study_name):
        if winner := best(groups[group]):
            return winner
    reasons = " ".join(f"'{r.name}': {r.error or 'The fit did not converge.'}" for r in results)
    error = InputError if all(result.bad_input for result in results) else RunError
    raise error(f"No specification gave a model. {reasons}")


def _fit(given: FrameStudy) -> FitResult:
    portfolio = given.portfolio()
    study, data = portfolio.study, portfolio.verdict()
    if not given.guesses:  # A guessed study has no place for a waiver, so it shows its verdict.
        data.stop_if_strict()
    if data.status != "green":
        _log.warning("\n".join(notice.text for notice in data.notices))
    results = [_developed(name, portfolio) for name in study.specifications]
    winner = _best(results, study.name)
    report = with_reading(development_report(portfolio, results, {}, ""), portfolio, data)
    report = replace(report, verdict=reworded([*report.verdict, *given.guesses]))
    joined = portfolio.samples[winner.name].macro
    given = replace(given, planned=None)  # The result must not keep the samples in memory.
    return FitResult(
        report, data.summary(), winner.name, {r.name: r for r in results}, given, joined
    )


def fit(
    frame: Any,
    study: Mapping[str, Any] | str | Path | None = None,
    *,
    outcome: str | None = None,
    id: str | None = None,
    time: str | None = None,
    macro: Any = (),
    read: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
) -> FitResult:
    """Fit, validate and compare PD models on a frame, without starting any server.

    Without a study, it guesses one as `obligor init` does, and says what it guessed in a warning
    of the logger `obligor` and in the verdict. The models are those that `obligor develop` gives.

    Args:
        frame: The portfolio, as a pandas or polars frame.
        study: A study's keys, its file, or the name of a ready study. `frame` takes the place of
            its `data.path`. Among keys, the `path` of a macro or joined table may be a frame.
        outcome: Without a study: the column that shows default, or a condition in SQL.
        id: Without a study: the column that names the obligor.
        time: Without a study: the column of periods or dates.
        macro: Without a study: a frame of series for a default rate, or a list of such frames.
        read: Without a study: more keys of its `data`, such as `{"frequency": "month"}`.
        tables: With a study: frames that take the place of its other files, by their `path`.

    Returns:
        The models, their metrics and their report. It shows itself in a notebook.

    Raises:
        InputError: The study or the data is wrong.
        RunError: No specification could be fitted.
    """
    series = [macro] if is_frame(macro) else list(macro)
    if study is not None and (outcome or id or time or series or read):
        raise InputError("Give either a study, or outcome, id, time, macro and read; not both.")
    if study is None and tables:
        raise InputError("tables stand in for the files that a study names. Give the study too.")
    with errors_with_keywords():
        if study is not None:
            return _fit(FrameStudy.given(frame, study, tables or {}))
        roles = {key: column for key, column in (("id", id), ("time", time)) if column}
        guessed = FrameStudy.guessed(frame, {**(read or {}), **roles}, outcome, series)
        for guess in guessed.guesses:
            _log.warning(with_keywords(guess.text))
        return _fit(guessed)
