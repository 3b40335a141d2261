"""Choose the level, and the window of a point-in-time one, on time-ordered validation.

A level only shifts the log-odds, so one fit in each fold serves every candidate. Each of the fold's
periods is predicted with the level that the candidate would have set on the outcomes known by then.
"""

from contextlib import suppress

import numpy as np
import polars as pl
from scipy import special

from ...conf.calibration import Level
from ...conf.errors import InputError, RunError
from ...conf.specification import Specification
from ..data.columns import KNOWN, PERIOD, TIME, WEIGHT, Y, numbers, outcome_and_weight, where
from ..data.overlap import design_effect
from ..data.periods.calendar import MONTHS
from ..data.records.doubt import sure_rows
from ..data.sample import known_by
from ..exhibits import Exhibit, Notice, Table
from ..model.calibration import calibrated, log_odds
from ..model.family import Choice
from ..model.level import LevelRule, implied_level
from ..model.splitting import Holdout, validation_folds
from ..model.training import Training
from ..statistics.accuracy import log_loss
from ..stored import Floats
from .crossvalidation import fit_fold
from .levelling import shift_to_target

_WINDOWS = (60, 36, 24, 12, 6, 3, 1)
_MARGIN = 2.0
"""The log-likelihood by which a candidate must beat a steadier one."""
_PD, _CELL = "__pd", "__cell"
_CELL_WIDTH = 0.1


def is_level_open(spec: Specification) -> bool:
    """Return whether validation must choose a level or window that Optuna does not search."""
    if spec.search.keys() & {"calibration.level", "calibration.window_months"}:
        return False
    level = implied_level(spec)
    return level is None or (level == "point_in_time" and not spec.calibration.window_months)


def _candidates(spec: Specification, training: Training) -> list[LevelRule]:
    """Return the level rules to compare, from the steadiest to the quickest."""
    sample, periods = training.history, training.rows[PERIOD].to_numpy()
    step = MONTHS[sample.inputs.frequency]
    shortest, span = max(step, min(sample.horizon, 12)), (int(np.ptp(periods)) + 1) * step
    windows = [months for months in _WINDOWS if shortest <= months < span] or [shortest]
    if spec.calibration.window_months:
        windows = [spec.calibration.window_months]
    levels: list[Level] = [] if implied_level(spec) else ["pooled", "long_run"]
    return [*map(LevelRule, levels), *(LevelRule("point_in_time", months) for months in windows)]


def _cells(rows: pl.DataFrame, pd: Floats) -> pl.DataFrame:
    """Merge the rows of one period and outcome with nearly the same PD into one weighted row."""
    cell = np.rint(log_odds(pd) / _CELL_WIDTH).astype(int)
    return (
        rows.select(PERIOD, TIME, KNOWN, Y, WEIGHT, pl.Series(_PD, pd), pl.Series(_CELL, cell))
        .filter(pl.col(WEIGHT) > 0)
        .group_by(PERIOD, Y, _CELL)
        .agg(pl.sum(WEIGHT), pl.min(TIME), pl.max(KNOWN), pl.col(_PD).dot(WEIGHT) / pl.sum(WEIGHT))
        .with_columns(pl.min(TIME).over(PERIOD), pl.max(KNOWN).over(PERIOD))
        .sort(PERIOD, Y, _CELL)
    )


def _fold_periods(
    spec: Specification, rules: list[LevelRule], fold: Holdout, sure: pl.DataFrame
) -> list[Floats]:
    """Return the log-likelihood, mean PD and default rate of each period under each rule."""
    # A given rate says nothing of the window, which is chosen as if there were none.
    pooled = spec.calibration.replace(level="pooled", window_months=None, central_tendency=None)
    model, _ = fit_fold(spec.replace(calibration=pooled, trials=None, search={}), fold, keep=True)
    held, frequency = fold.rows[PERIOD].unique().sort(), model.inputs.frequency
    rows = where(sure, pl.col(PERIOD) <= held[-1])
    if rows.is_empty():
        return []
    pd = calibrated(model.predictor.predict(rows, fold.sample), model.calibration, 0)
    cells, effect = _cells(rows, pd), design_effect(rows, pd, model.horizon_months, frequency)

    def shift(rule: LevelRule, known: pl.DataFrame) -> float:
        step = shift_to_target(numbers(known, _PD), rule.target(known, frequency, effect))
        return step.intercept if step else 0.0

    lines, bias = [], None
    for period in held:
        now = where(cells, pl.col(PERIOD) == period)
        if now.is_empty():
            continue
        known = where(cells, known_by(now[TIME][0]) & (pl.col(PERIOD) < period))
        if known.is_empty():
            continue
        shifts = np.array([shift(rule, known) for rule in rules])
        if rules[0].level == "pooled":
            # `pooled` adds no shift of its own, so a family's miss of its training rate stays.
            bias = shifts[0] if bias is None else bias
            shifts[0] -= bias
        y, weight = outcome_and_weight(now)
        pds = special.expit(log_odds(numbers(now, _PD)) + shifts[:, None])
        likelihoods = [-log_loss(y, p, weight) * weight.sum() / effect for p in pds]
        rates = np.full(len(rules), np.average(y, weights=weight))
        lines.append(np.array([likelihoods, np.average(pds, 1, weight), rates]))
    return lines


def _table(rules: list[LevelRule], chosen: LevelRule, periods: Floats) -> Table:
    likelihood, mean_pd, rate = periods.transpose(1, 0, 2)
    figures = {
        "Log-likelihood behind the best": likelihood.sum(0).max() - likelihood.sum(0),
        "Mean PD": mean_pd.mean(0),
        "Default rate": rate.mean(0),
        "Rate RMSE": np.sqrt(((mean_pd - rate) ** 2).mean(0)),
    }
    results = ["chosen" if rule == chosen else "" for rule in rules]
    frame = pl.DataFrame({"Level": list(map(str, rules)), "Result": results} | figures)
    note = (
        f"Each of {len(periods)} validation periods is predicted with the level set on the "
        f"outcomes known by then. The choice is the first line within {_MARGIN:g} of the best."
    )
    formats: dict[str, str] = dict(zip(figures, (".1f", ".2%", ".2%", ".3%"), strict=True))
    return Table("Choice of level", frame, note, formats)


def choose_level(spec: Specification, training: Training) -> Choice:
    """Return the specification with its level and window written out."""
    folds = [fold for fold in validation_folds(training) if fold.out_of_time]
    rules, periods = _candidates(spec, training) if folds else [], []
    if len(rules) > 1:
        training.runner.say(f"comparing {len(rules)} levels on {len(folds)} folds")
        sure = where(training.rows, sure_rows(training.rows, training.history.records))
        for fold in folds:
            # A backtest's origin must not fail for a fold. `develop` reports it as it validates.
            with suppress(InputError, RunError):
                periods += _fold_periods(spec, rules, fold, sure)
    exhibits: list[Exhibit] = []
    if periods:
        likelihood = np.array(periods)[:, 0].sum(0)
        chosen = rules[int(np.argmax(likelihood >= likelihood.max() - _MARGIN))]
        exhibits.append(_table(rules, chosen, np.array(periods)))
    elif len(rules) == 1:
        chosen = rules[0]
    else:
        chosen = LevelRule(implied_level(spec) or "pooled")
        if training.history.has_time:
            what = "the level is pooled" if chosen.level == "pooled" else "the window is 12 months"
            text = (
                f"There is no time-ordered validation fold to choose on, so {what}. Set "
                "calibration.level and calibration.window_months to overrule that."
            )
            exhibits.append(Notice(text, "amber"))
    settings = spec.calibration.replace(level=chosen.level, window_months=chosen.window_months)
    # AUC cannot see the level, so choosing one does not flatter it.
    validation = training.study.validation
    searched = bool(periods) and (validation.nested or validation.criterion != "auc")
    return Choice(spec.replace(calibration=settings), exhibits, searched=searched)
