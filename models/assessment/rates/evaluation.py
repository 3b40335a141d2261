"""A default-rate model against naive forecasts, in validation and in each test window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import polars as pl
from scipy import special

from ....conf.specification import Specification
from ....conf.thresholds import Thresholds
from ...data.building.default_rates import window_dates
from ...data.building.macro_calendar import periods_of
from ...data.columns import PERIOD, TIME
from ...data.periods.calendar import MONTHS, period_start
from ...data.sample import Sample, starts_of
from ...exhibits import Axis, Chart, Notice, Panel, Series, Table, under
from ...families.rate.rate_predictor import RatePredictor
from ...families.rate.response import response_of
from ...model.family import Scored, pool
from ...model.outcome_kinds import NAIVE, RATE
from ...model.splitting import Holdout, validation_folds
from ...pipeline.crossvalidation import CrossValidation
from ...pipeline.fitting import Fit
from ...statistics.measures import Metrics, rate_errors
from ...statistics.traffic_lights import StatisticalTest, table_of_tests
from ...stored import Floats
from ..result import Assessment
from .error_tests import UsualErrors, error_findings, mean_error_test, naive_test, rmse_test
from .path_errors import PATH_NAIVE, PathForecasts, path_defeats, path_error_exhibits
from .replay import replay
from .residuals import residual_chart, residual_tests

_LISTED = 3


@dataclass(frozen=True, eq=False)
class _Forecasts:
    """The model's forecasts of some periods, and the naive ones made at the same time."""

    scored: Scored
    naive: Mapping[str, Floats]

    @classmethod
    def of(cls, scored: Scored, holdouts: Sequence[Holdout]) -> Self:
        levels = [RATE.naive_forecasts(holdout.training.rows) for holdout in holdouts]
        sizes = [holdout.rows.height for holdout in holdouts]
        return cls(scored, {key: np.repeat([at[key] for at in levels], sizes) for key in NAIVE})

    def during(self, chosen: np.ndarray) -> Self:
        scored = Scored(self.scored.rows.filter(chosen), self.scored.pd[chosen])
        return type(self)(scored, {key: values[chosen] for key, values in self.naive.items()})

    @property
    def metrics(self) -> Metrics:
        observed, predicted, _ = self.scored.arrays
        return rate_errors(observed, predicted) | {
            f"{name}_{key}": value
            for key, forecast in self.naive.items()
            for name, value in rate_errors(observed, forecast).items()
        }


def _overlaps(first: date, last: date, sample: Sample) -> pl.Expr:
    start = period_start(pl.col(PERIOD), sample.inputs.frequency)
    return (pl.col(TIME) >= first) & (start <= last)


def _naive_table(parts: Mapping[str, _Forecasts], sample: Sample) -> Table:
    lines, formats = [], {}
    for name, part in parts.items():
        periods, metrics = part.scored.rows[PERIOD], part.metrics
        line = {
            "Sample": name,
            "Periods": f"{sample.label(periods[0])} to {sample.label(periods[-1])}",
        }
        for error, shape in (("rmse", ".5f"), ("mape", ".1%")):
            for key, label in {"": "model", **NAIVE}.items():
                column = f"{error.upper()}, {label}"
                line[column] = metrics.get(f"{error}_{key}".rstrip("_"))  # pyright: ignore[reportArgumentType]
                formats[column] = shape
        lines.append(line)
    note = (
        "A naive forecast is made once, from the periods that the model was fitted on, and held. "
        "The model is given the actual macro values. MAPE leaves out periods with a rate of zero."
    )
    return Table("Against naive forecasts", pl.DataFrame(lines), note, formats)


def _defeats(parts: Mapping[str, _Forecasts]) -> list[Notice]:
    notices = []
    for key, label in NAIVE.items():
        lost = [
            f"{name} ({m[f'rmse_{key}']:.5f} against {m['rmse']:.5f})"
            for name, part in parts.items()
            if (m := part.metrics)[f"rmse_{key}"] < m["rmse"]
        ]
        if lost:
            text = f"The {label} has a lower RMSE than the model in: {'; '.join(lost)}."
            notices.append(Notice(text, "amber"))
    return notices


def range_notices(
    predictor: RatePredictor, rows: pl.DataFrame, sample: Sample, where: str
) -> list[Notice]:
    """Warn of each variable that leaves its training range in these rows, or once if many do."""
    x, notices = predictor.values(rows, sample), []
    beyond = predictor.outside(x)
    if beyond.any(axis=0).sum() > _LISTED:
        leaving = (v for v, out in zip(predictor.variables, beyond.T, strict=True) if out.any())
        names = ", ".join(dict.fromkeys(f"'{variable.feature}'" for variable in leaving))
        text = (
            f"{where}, variables of {names} leave their training range in "
            f"{beyond.any(axis=1).sum()} of {len(x)} periods. The effect of each there is "
            f"{predictor.treatment}."
        )
        return [Notice(text, "amber")]
    for variable, values, outside in zip(predictor.variables, x.T, beyond.T, strict=True):
        if outside.any():
            farthest = int(np.maximum(variable.low - values, values - variable.high).argmax())
            text = (
                f"{where}, '{variable.label}' leaves its training range of {variable.low:.4g} to "
                f"{variable.high:.4g} in {outside.sum()} of {len(values)} periods, reaching "
                f"{values[farthest]:.4g} in {sample.label(rows[PERIOD][farthest])}. Its effect "
                f"there is {predictor.treatment}."
            )
            notices.append(Notice(text, "amber"))
    return notices


def _fit_charts(
    train: Scored, parts: Mapping[str, _Forecasts], sample: Sample, one_step: bool
) -> list[Chart]:
    drawn = {"Train": train} | {name.capitalize(): c.scored for name, c in parts.items()}
    lines = [
        Series("dashed" if name == "Validation" else "line", starts_of(s.rows, sample), s.pd, name)
        for name, s in drawn.items()
    ]
    both = pool([train, drawn["Test"]])
    observed, days = both.arrays[0], starts_of(drawn["Test"].rows, sample)
    lines.append(Series("points", starts_of(both.rows, sample), observed, "Observed"))
    lines += [
        Series("dashed", days, forecast, NAIVE[key].capitalize())
        for key, forecast in parts["test"].naive.items()
        if not one_step
    ]
    ends = [observed.min(), observed.max()]
    scatter = [
        Panel(
            [Series("guide", ends, ends), Series("points", scored.pd, scored.arrays[0])],
            Axis("Predicted", percent=True),
            Axis("Observed", percent=True),
            title=name,
        )
        for name, scored in drawn.items()
    ]
    over_time = Panel(lines, Axis("Period"), Axis("Default rate", percent=True))
    note = "Each validation fold has its own fit."
    if one_step:
        note += " Each point is one step ahead of the latest known rate, which flatters the fit."
    return [
        Chart("Actual and predicted rates", [over_time], note),
        Chart("Actual against predicted", scatter, folded=True),
    ]


def _paths(
    fit: Fit, validation: CrossValidation | None, parts: Mapping[str, _Forecasts], holdout: Holdout
) -> dict[str, PathForecasts]:
    """Return each sample's paths. A fold's start in the fold and run into later training rows."""
    training, paths = holdout.training, {}
    if validation:
        paths["validation"] = PathForecasts.pooled(
            [
                PathForecasts.of(
                    model, fold.training, fold.sample, periods_of(fold.rows), training.rows
                )
                for model, fold in zip(validation.models, validation_folds(training), strict=True)
            ]
        )
    starts = periods_of(holdout.rows)
    test = PathForecasts.of(fit.model, training, holdout.sample, starts, holdout.rows)
    return paths | {
        name: test.during(periods_of(part.scored.rows))
        for name, part in parts.items()
        if name != "validation"
    }


def _out_of_time_tests(
    test: Scored, paths: PathForecasts, validation: CrossValidation | None, limits: Thresholds
) -> list[StatisticalTest]:
    """Test accuracy, level and stability. Only paths compare own lags fairly with naive rules."""
    y, pd, _ = test.arrays
    errors = np.subtract(*validation.pooled.arrays[:2]) if validation else np.empty(0)
    usual = UsualErrors.of(errors, "in validation")
    naive = {v.removeprefix("the "): paths.rmse(key) or 0.0 for key, v in PATH_NAIVE.items()}
    return [
        naive_test(paths.rmse(), naive, "path RMSE"),
        mean_error_test(y, pd, usual, limits),
        rmse_test(y, pd, usual, limits, "RMSE against validation"),
    ]


def judge_rates(
    spec: Specification,
    fit: Fit,
    validation: CrossValidation | None,
    test: Scored,
    holdout: Holdout,
) -> Assessment:
    predictor, sample, training = fit.model.predictor, holdout.sample, holdout.training
    assert isinstance(predictor, RatePredictor)
    whole = {"test": _Forecasts.of(test, [holdout])}
    if validation:
        whole = {"validation": _Forecasts.of(validation.pooled, validation_folds(training))} | whole
    parts, notices = dict(whole), []
    for name, (first, last) in window_dates(training.study).items():
        inside = test.rows.select(_overlaps(first, last, sample)).to_series().to_numpy()
        if inside.any():
            parts[f"test, {name}"] = whole["test"].during(inside)
        else:
            text = f"The window '{name}' holds no test period, so it is not evaluated."
            notices.append(Notice(text, "amber"))
    paths, dynamic = _paths(fit, validation, parts, holdout), bool(predictor.own_lags)
    metrics, replayed = replay(fit.model.specification, spec, holdout)
    metrics |= {
        f"{name.replace(', ', '_', 1)}_{key}": value
        for name, part in parts.items()
        for key, value in (part.metrics | paths[name].metrics).items()
    }
    # A forecast that is made once and held is no match for a model that reads the latest rate.
    defeats = path_defeats(paths, "training_mean") if dynamic else _defeats(parts)
    held = [] if dynamic else [_naive_table(parts, sample)]
    anchored = training.study.projection.anchor and not dynamic
    residual = response_of(training).log_odds - special.logit(fit.train.pd)
    limits = training.study.thresholds
    overlapping = sample.horizon > MONTHS[sample.inputs.frequency]
    tests = residual_tests(residual, limits, overlapping=overlapping)
    out_of_time = _out_of_time_tests(test, paths["test"], validation, limits)
    note = "On the test periods. The path RMSE pools all steps of the paths."
    if dynamic:
        note += " The other two are one step ahead of the latest known rate."
    figures = {"durbin_watson": tests[0].statistic, "jarque_bera_p": tests[1].p_value}
    metrics |= {f"train_{key}": value for key, value in figures.items() if value is not None}
    metrics |= {f"{name}_rows": float(c.scored.rows.height) for name, c in whole.items()}
    metrics |= {"train_rows": float(len(residual)), "variables": float(len(predictor.variables))}
    exhibits = [
        Notice(f"The variables are: {predictor.summary}.", topic="method"),
        *notices,
        *defeats,
        *path_defeats(paths, "no_change"),
        *under("representativeness", range_notices(predictor, test.rows, sample, "In the test")),
        table_of_tests("Validation tests", out_of_time, note),
        *held,
        *path_error_exhibits(paths, sample, anchored),
        *replayed,
        *_fit_charts(fit.train, whole, sample, dynamic),
        table_of_tests("Residual tests", tests, "On the training log-odds."),
        residual_chart(residual),
    ]
    findings = error_findings(*test.arrays[:2], *out_of_time, *tests)
    return Assessment(metrics, exhibits, test, findings)
