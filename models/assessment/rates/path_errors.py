"""A default-rate model's paths on the actual macro values, beside no change at the same step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from ...data.building.default_rates import periods_back, values_at
from ...data.columns import PERIOD, Y, numbers
from ...data.sample import Sample
from ...exhibits import Axis, Chart, Notice, Panel, Series, Table
from ...families.rate.forecasts import Anchor, forecast, latest_rates, residuals
from ...model.model import Model
from ...model.training import Training
from ...statistics.measures import Metrics
from ...stored import Floats, Integers

STEPS = (1, 4, 8, 12)
PATH_NAIVE = {"no_change": "no change", "training_mean": "the training mean"}
_MODEL = ""


@dataclass(frozen=True, eq=False)
class PathForecasts:
    """Forecast paths and their outcomes, with a row for each origin and a column for each step.

    Step 1 is the first period whose row may read the origin's rate.
    """

    periods: Integers
    observed: Floats
    """NaN where a step is not judged."""
    forecasts: Mapping[str, Floats]
    """The model's, and those of PATH_NAIVE."""

    @classmethod
    def of(
        cls,
        model: Model,
        training: Training,
        sample: Sample,
        starts: Integers,
        rows: pl.DataFrame,
        count: int = STEPS[-1],
    ) -> Self:
        """Forecast paths of `count` steps, whose first periods are `starts`, to be judged on
        `rows`.

        The model was fitted on `training`, and is anchored as the study would project it.
        """
        study, steps = training.study, np.arange(count)
        back = periods_back(study, sample.horizon, sample.inputs.frequency)
        origins, periods = starts - back, starts[:, None] + steps
        rates = forecast(model, sample, sample, origins, back - 1 + count)[:, back - 1 :]
        if anchor := Anchor.of(model, training.rows, sample, study.projection):
            known = sample.eligible
            place = np.maximum(np.searchsorted(known[PERIOD].to_numpy(), origins, "right") - 1, 0)
            ahead = periods - known[PERIOD].to_numpy()[place, None]
            rates = anchor.applied(rates, residuals(model, known, sample)[place, None], ahead)
        levels = {
            "no_change": latest_rates(sample, origins)[:, None],
            "training_mean": numbers(training.rows, Y).mean(),
        }
        forecasts = {key: np.broadcast_to(level, rates.shape) for key, level in levels.items()}
        observed = values_at(periods, rows[PERIOD].to_numpy(), numbers(rows, Y))
        judged = np.isfinite(rates + levels["no_change"])
        return cls(periods, np.where(judged, observed, np.nan), {_MODEL: rates} | forecasts)

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        forecasts = {k: np.vstack([p.forecasts[k] for p in parts]) for k in parts[0].forecasts}
        periods = np.vstack([part.periods for part in parts])
        return cls(periods, np.vstack([part.observed for part in parts]), forecasts)

    @property
    def rates(self) -> Floats:
        return self.forecasts[_MODEL]

    @property
    def counts(self) -> Integers:
        """Return how many forecasts are judged at each step."""
        return np.isfinite(self.observed).sum(axis=0)

    def during(self, periods: Integers) -> Self:
        """Return the paths with only these periods judged, from whichever origin."""
        observed = np.where(np.isin(self.periods, periods), self.observed, np.nan)
        return type(self)(self.periods, observed, self.forecasts)

    def rmse(self, key: str = _MODEL, step: int | None = None) -> float | None:
        """Return the RMSE of a forecast at one step, or over all steps."""
        errors = self.forecasts[key] - self.observed
        errors = errors if step is None else errors[:, step - 1]
        return float(np.sqrt(np.nanmean(errors**2))) if np.isfinite(errors).any() else None

    @property
    def metrics(self) -> Metrics:
        names = {"path_rmse": None} | {f"rmse_step_{step}": step for step in STEPS}
        return {
            f"{name}_{key}".rstrip("_"): value
            for name, step in names.items()
            for key in self.forecasts
            if (value := self.rmse(key, step)) is not None
        }


def path_defeats(samples: Mapping[str, PathForecasts], key: str) -> list[Notice]:
    """Warn of the steps at which a naive forecast does better than the model."""
    lost = []
    for name, paths in samples.items():
        pairs = {step: (paths.rmse(key, step), paths.rmse(step=step)) for step in STEPS}
        steps = [str(step) for step, (naive, own) in pairs.items() if (naive or 0) < (own or 0)]
        if steps:
            lost.append(f"{name} (step{'s' if len(steps) > 1 else ''} {', '.join(steps)})")
    text = f"{PATH_NAIVE[key].capitalize()} has a lower RMSE than its paths in: {'; '.join(lost)}."
    return [Notice(text, "amber")] if lost else []


def path_error_exhibits(
    samples: Mapping[str, PathForecasts], sample: Sample, anchored: bool
) -> list[Table | Chart]:
    labels = {_MODEL: "model"} | {k: v.removeprefix("the ") for k, v in PATH_NAIVE.items()}
    lines = [
        {"Sample": name, "Step": step, "Forecasts": int(paths.counts[step - 1])}
        | {f"RMSE, {label}": paths.rmse(key, step) for key, label in labels.items()}
        for name, paths in samples.items()
        for step in STEPS
        if paths.counts[step - 1]
    ]
    how = "frozen coefficients and the study's anchor" if anchored else "frozen coefficients"
    note = (
        f"A path starts in every {sample.inputs.frequency} from the latest rate known then, and "
        f"runs on the actual macro values with {how}. No change holds that rate. Paths overlap, "
        "so they are not independent evidence."
    )
    panels = []
    for name, paths in samples.items():
        steps = (np.flatnonzero(paths.counts) + 1).tolist()
        series = [
            Series("dashed" if key else "line", steps, [paths.rmse(key, s) for s in steps], label)
            for key, label in labels.items()
        ]
        axes = Axis("Steps ahead"), Axis("RMSE", percent=True)
        panels.append(Panel(series, *axes, title=name.capitalize()))
    formats = {f"RMSE, {label}": ".5f" for label in labels.values()}
    return [
        Table("Paths against naive forecasts", pl.DataFrame(lines), note, formats, folded=True),
        Chart("Errors along the path", panels, note),
    ]
