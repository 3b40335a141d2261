"""Forecasts several horizons ahead, with the features held where they last stood."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from scipy import special

from ....conf.errors import InputError
from ...data.sample import Sample
from ...estimators.panel.latent import Latent, mean_above_zero
from ...model.calibration import EDGE, Affine, calibrated
from ...model.model import Model
from ...statistics.hazards import survival
from ...stored import Floats
from .panel_predictor import MOST_STEPS, PanelPredictor

_PATHS, _CHUNK, _NEGLIGIBLE = 32, 512, 1e-10


@cache
def _uniforms() -> Floats:
    """Return Sobol points that all rows share, so that no forecast depends on its batch."""
    from scipy.stats import qmc

    points = qmc.Sobol(MOST_STEPS, seed=0).random(_PATHS * 512)  # pyright: ignore[reportCallIssue]
    return points.T.reshape(MOST_STEPS, -1, _PATHS)


@dataclass(frozen=True, eq=False)
class StepForecast:
    """A dynamic panel model's forecast of the steps after some rows. The latent outcome of step k
    is base[:, k] + slope * (outcome of step k - 1) + u + e."""

    latent: Latent
    base: Floats
    slope: float
    now: Floats
    cut: float
    censored: bool

    @classmethod
    def of(
        cls, predictor: PanelPredictor, rows: pl.DataFrame, sample: Sample, steps: int
    ) -> "StepForecast":
        terms = predictor.terms
        if terms.target == "transition":
            raise InputError(
                "A transition_pd does not say how arrears develop, so it cannot look further "
                "ahead. Forecast with a panel_probit or a panel_tobit."
            )
        history = predictor.history(rows, sample)
        places = history.places(rows)
        latent, now = predictor.latent(history, places), terms.as_outcome(history.days[places])
        slope = predictor.coefficients[0] if terms.lagged else 0.0
        season = np.column_stack(
            [predictor.seasonal_index(history, step + 1)[places] for step in range(steps)]
        )
        base = (latent.index - slope * now)[:, None] + (season - season[:, :1])
        return cls(latent, base, slope, now, predictor.cut, terms.target == "days")

    def plug_in(self) -> Floats:
        """Return the latent index when each prediction is fed back as if it had happened."""
        effect = self.latent.mean() - self.latent.index
        index, outcome = np.empty_like(self.base), self.now
        for k in range(index.shape[1]):
            index[:, k] = self.base[:, k] + self.slope * outcome + effect
            outcome = np.maximum(index[:, k], 0) if self.censored else index[:, k] > 0
        return index

    def _paths(self, base: Floats, now: Floats, draws: Floats, first_passage: bool) -> Floats:
        """Return the probability of default and the expected outcome of each step, given the
        obligor's effect.

        A path splits at each step into "nothing overdue", whose probability is exact, and one
        draw from the rest, so that rare arrears need no luck to be drawn. For the probit both
        branches are exact. With `first_passage`, a path ends at its first default.
        """
        sigma, steps = self.latent.sigma_e, base.shape[1]
        outcome = np.broadcast_to(now[:, None], (1, *draws.shape[1:]))
        mass = np.ones_like(outcome)
        totals = np.zeros((len(base), 2, steps))
        for k in range(steps):
            index = base[:, k, None] + self.slope * outcome
            default = special.ndtr((index - self.cut) / sigma)
            totals[:, 0, k] = (mass * default).sum(axis=0).mean(axis=1)
            if self.censored and not first_passage:
                totals[:, 1, k] = (mass * mean_above_zero(index, sigma)).sum(axis=0).mean(axis=1)
            if k == steps - 1:
                break
            overdue = special.ndtr(index / sigma)
            ended = default if first_passage else 0
            drawn = np.ones_like(index)
            if self.censored:
                tail = np.clip(ended + draws[k] * (overdue - ended), 1e-300, 1 - 1e-16)
                drawn = np.maximum(index - sigma * special.ndtri(tail), 0)
            current = (mass * (1 - overdue)).sum(axis=0, keepdims=True)
            outcome = np.concatenate([np.zeros_like(current), drawn])
            mass = np.concatenate([current, mass * (overdue - ended)])
        return totals

    def simulate(self, *, first_passage: bool = False) -> tuple[Floats, Floats]:
        """Return each step's PD (of a first default, with `first_passage`) and expected days."""
        paths = _PATHS if self.censored and self.slope and self.base.shape[1] > 1 else 1

        def block(cases: slice, u: Floats, probability: Floats) -> Floats:
            totals = np.zeros((len(u), 2, self.base.shape[1]))
            pairs = np.argwhere(probability > _NEGLIGIBLE)
            for start in range(0, len(pairs), _CHUNK):
                row, node = pairs[start : start + _CHUNK].T
                base = self.base[cases][row] + u[row, node, None]
                draws = _uniforms()[:, node, :paths]
                given = self._paths(base, self.now[cases][row], draws, first_passage)
                np.add.at(totals, row, probability[row, node, None, None] * given)
            return totals

        totals = self.latent.over_effects(block)
        return np.minimum(totals[:, 0], 1), totals[:, 1]


def first_default_hazards(cumulative: Floats) -> Floats:
    """Return each step's chance of default, given none at an earlier step."""
    marginal = np.diff(cumulative, prepend=0)
    return np.clip(marginal / np.maximum(1 - cumulative + marginal, EDGE), 0, 1)


def raw_forecast(
    predictor: PanelPredictor, rows: pl.DataFrame, sample: Sample, steps: int
) -> pl.DataFrame:
    """Return `steps` lines of uncalibrated forecasts for each row, in the order of the rows."""
    outlook = StepForecast.of(predictor, rows, sample, steps)
    index = outlook.plug_in()
    probability, days = outlook.simulate()
    first = outlook.simulate(first_passage=True)[0]
    # Two simulations can cross by their noise; a default at a step is a default by that step.
    ever = np.maximum(first.cumsum(axis=1), np.maximum.accumulate(probability, axis=1))
    columns = {
        "months_ahead": np.tile(np.arange(1, steps + 1) * predictor.horizon_months, rows.height),
        "pd": probability,
        "cumulative_pd": np.minimum(ever, 1),
        **({"expected_days": days} if outlook.censored else {}),
        "latent_index": index,
        "plug_in_default": (index > outlook.cut).astype(np.int8),
    }
    return pl.DataFrame({name: values.ravel() for name, values in columns.items()})


def calibrated_forecast(
    model: Model, rows: pl.DataFrame, sample: Sample, steps: int
) -> pl.DataFrame:
    """Return `forecast` with calibrated PDs and `marginal_pd`, the chance of a first default."""
    predictor, floor = model.predictor, model.scale.floor
    assert isinstance(predictor, PanelPredictor)
    ahead, later = raw_forecast(predictor, rows, sample, steps), predictor.later_steps
    state, ever = (ahead[name].to_numpy().reshape(-1, steps) for name in ("pd", "cumulative_pd"))
    if later:
        fitted = model.calibration[: later.calibrated_by]
        since = model.calibration[later.calibrated_by :]

        def by_step(raw: Floats, own: list[Affine]) -> Floats:
            first = calibrated(raw[:, 0], model.calibration, floor)
            pds = calibrated(raw, fitted, floor)
            rest = (calibrated(pds[:, k], [own[k - 1], *since], floor) for k in range(1, steps))
            return np.column_stack([first, *rest])

        state = by_step(state, later.state)
        ever = 1 - survival(by_step(first_default_hazards(ever), later.first_default))
        ever = np.maximum(ever, np.maximum.accumulate(state, axis=1))
    else:
        state, ever = (calibrated(raw, model.calibration, floor) for raw in (state, ever))
    return ahead.with_columns(
        pd=state.ravel(), cumulative_pd=ever.ravel(), marginal_pd=np.diff(ever, prepend=0).ravel()
    )
