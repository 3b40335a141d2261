"""Macro scenarios, and how `obligor project` carries PDs along them."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .data import SeriesFile
from .section import Probability, Section, Share
from .source import File

_RESERVED = {"period", "weighted", "weighted_scenario", "non_linearity_gap"}


class Scenario(SeriesFile):
    weight: Share | None = None
    """The scenario's probability. The weights add up to 1; without any, they are equal."""
    time: str | None = None
    """The column that dates each value; by default the one that a macro file or the data uses."""


class Projection(Section):
    scenarios: dict[str, Scenario] = Field(default_factory=dict)
    """Files that continue the macro series, by name. One with a column of scenarios gives the
    scenario of its name, or else all of them."""
    scenario_values: Literal["end", "mean"] = "end"
    """What a scenario's value stands for where its periods are longer than the history's: the
    period's `end`, such as December, or its `mean`."""
    anchor: bool = False
    """Shift a static model's paths in log-odds so that it meets the last observed rate."""
    anchor_half_life_months: Annotated[float, Field(gt=0)] | Literal["auto", "never"] = "auto"
    """How soon that shift halves: in months, `auto` for as fast as the model's past residuals
    have faded, or `never`."""
    clamp: bool = False
    """Hold each input within its training range, although the model itself does not."""
    obligor_model: str | None = None
    """A JSON file or NAME@champion whose grades are shifted along each path."""
    obligors: File | None = None
    """Today's book, for the obligor model to score. Each obligor gets curves of its own."""
    shift: Literal["one_factor", "logit"] = "one_factor"
    """Move the PDs with one Gaussian systematic factor, or by an equal step in log-odds."""
    reference: Literal["auto", "level", "average", "latest", "book"] = "auto"
    """The default rate at which the obligor model's own PDs hold: that of the periods that set
    the model's `level`, the `latest` observed, the observed `average`, or the mean PD of the
    `book`, which then meets each rate exactly. `auto` is `book` for a rate that is aggregated from
    the model's own obligors, `latest` for obligors whose PDs read the cycle, and else `level`."""
    correlation: Probability | None = None
    """The asset correlation of the one-factor shift, which makes `auto` mean `average`; by default
    implied by the observed rates."""
    long_run_rate: Probability | None = None
    """The rate to which lifetime PDs revert after the scenarios. By default the observed average;
    with `level` or `latest`, a model that is not point in time returns to its own curves."""
    persistence: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The share of its distance from the long run that the factor keeps over a year; by default
    estimated from the observed rates."""

    @property
    def weights(self) -> dict[str, float]:
        equal = 1 / max(len(self.scenarios), 1)
        return {name: equal if s.weight is None else s.weight for name, s in self.scenarios.items()}

    @model_validator(mode="after")
    def _weighted(self) -> Self:
        given = [s.weight for s in self.scenarios.values() if s.weight is not None]
        if given and len(given) < len(self.scenarios):
            raise ValueError("give every scenario a weight, or none for equal weights.")
        if given and not math.isclose(sum(given), 1, abs_tol=1e-6):
            raise ValueError(f"the scenarios' weights must add up to 1; found {sum(given):g}.")
        edges = {f"{name}_{side}" for name in self.scenarios for side in ("lower", "upper")}
        if taken := sorted((_RESERVED | edges) & set(self.scenarios)):
            raise ValueError(f"'{taken[0]}' names a column of the results. Rename the scenario.")
        if self.correlation and (
            self.shift == "logit" or self.reference in ("level", "latest", "book")
        ):
            raise ValueError("correlation needs shift: one_factor and reference: average.")
        return self
