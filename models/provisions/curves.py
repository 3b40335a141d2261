"""Cumulative PD curves from any system, on one grid of months, with their scenarios' weights."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ...conf.provisions import ProvisionRules
from ..checks.findings import DataFinding
from ..exhibits import Notice, quote
from ..projection.term_structure import WEIGHTED
from ..statistics.hazards import intensity_of, pd_of
from ..stored import Floats, Integers
from .facilities import LONGEST, Remarks, refuse, refuse_outside_unit

DOUBLE_PREPAYMENT = "Curves with `exits: competing` hold prepayment. Remove prepayment_rate."
_NOISE = 1e-9
"""Two PDs that are this close differ only by floating-point arithmetic."""
_ROUNDING = 1e-4
"""A file whose PDs are rounded to basis points misses its own weighted curve by this much."""


@dataclass(frozen=True, eq=False)
class CurveGrid:
    """PD curves whose hazard is constant between two points, and goes on after the last."""

    months: Integers
    """The points, starting with 0."""
    intensity: Floats
    """Minus the log of survival. The last two axes are the curves and the points."""

    def at(self, lines: Integers, months: Integers | int) -> Floats:
        """Return the cumulative intensity of these curves at these months."""
        left = np.minimum(np.searchsorted(self.months, months, "right"), len(self.months) - 1) - 1
        share = (months - self.months[left]) / np.diff(self.months)[left]
        start = self.intensity[..., lines, left]
        return start + share * (self.intensity[..., lines, left + 1] - start)

    def annual_pd(self, lines: Integers, start: Integers | int, months: Integers | int) -> Floats:
        """Return the annualised PD over `months`, given survival to the month `start`."""
        return pd_of((self.at(lines, start + months) - self.at(lines, start)) * 12 / months)

    def on(self, months: Integers) -> Floats:
        """Return every curve's cumulative intensity at these months."""
        return self.at(np.arange(self.intensity.shape[-2])[:, None], months)

    def weighted(self, weights: dict[str, float], until: int) -> "CurveGrid":
        """Return the weighted mean of the scenarios' cumulative PDs, which are the first axis.

        Each scenario is first extended alone, as for its losses, by years to the month `until`.
        """
        years = np.arange(12, until + 12, 12) if len(weights) > 1 else self.months
        months = np.r_[self.months, years[years > self.months[-1]]]
        each = (pd_of(CurveGrid(self.months, own).on(months)) for own in self.intensity)
        pds = (weight * own for weight, own in zip(weights.values(), each, strict=True))
        return CurveGrid(months, intensity_of(sum(pds)))


def _refuse_impossible(table: pl.DataFrame, rules: ProvisionRules) -> None:
    months, pd = pl.col("months_ahead"), pl.col("cumulative_pd")
    whole = months.is_between(0, LONGEST) & (months % 1 == 0) & ((months > 0) | (pd == 0))
    remedy = "Count whole months from the reporting date, at which the cumulative PD is 0."
    refuse(table, ~whole.fill_null(False), "months_ahead is impossible", remedy, "months_ahead")
    refuse(table, pl.col("scenario").is_null(), "the scenario is empty", "Name it in every row.")
    refuse_outside_unit(table, "cumulative_pd")
    if rules.prepayment_rate:
        marginal = pl.col("marginal_pd")
        without_exits = pl.col("conditional_pd") * (1 - pd + marginal)
        if table.select((marginal < without_exits - _ROUNDING).any()).item():
            raise InputError(DOUBLE_PREPAYMENT)


def _implied_weights(pds: Floats, weighted: Floats) -> Floats | None:
    """Return the weights under which the scenarios' PDs average to `weighted`, if there are any."""
    points = np.vstack([pds.reshape(len(pds), -1), weighted.ravel()])
    given = np.flatnonzero(~np.isnan(points).any(axis=0))
    points = points[:, given[:: 1 + len(given) // 100_000]]  # A sample of a large book is plenty.
    # The least change from equal weights also serves where two scenarios are the same.
    mean = points[:-1].mean(axis=0)
    change = np.linalg.lstsq((points[:-1] - mean).T, points[-1] - mean, rcond=_NOISE)[0]
    weights = (1 / len(pds) + change - change.mean()).round(9)
    fits = np.allclose(weights @ points[:-1], points[-1], rtol=0, atol=_ROUNDING)
    return weights / weights.sum() if fits and points.size and weights.min() >= 0 else None


def _weights(
    pds: Floats, names: list[str], rules: ProvisionRules, remarks: Remarks
) -> dict[str, float]:
    """Return each scenario's weight. A `weighted` curve beside others is only their mean."""
    own = [name for name in names if name != WEIGHTED] or names
    if rules.weights and set(rules.weights) != set(own):
        weighed = quote(rules.weights)
        raise InputError(f"the rules weigh {weighed}, but the scenarios are {quote(own)}.")
    if rules.weights or len(own) == 1:
        return {name: rules.weights.get(name, 1.0) for name in own}
    remedy = f"Give them in the rules, as in `weights: {{{own[0]}: 0.5, ...}}`."
    if own == names:
        said = f"The {len(own)} scenarios have no weights.", "They count equally.", remedy
        remarks.append(DataFinding("scenario-weights", "amber", *said))
        return dict.fromkeys(own, 1 / len(own))
    found = _implied_weights(pds[[names.index(name) for name in own]], pds[names.index(WEIGHTED)])
    if found is None:
        raise InputError(f"no weights make '{WEIGHTED}' the mean of the other scenarios. {remedy}")
    remarks.append(Notice(f"The weights are those behind '{WEIGHTED}'. `weights` overrules them."))
    return dict(zip(own, found.tolist(), strict=True))


def _fill_gaps(months: Integers, intensity: Floats) -> None:
    """Give each curve, in place, the points that only other curves have."""
    known = ~np.isnan(intensity)
    partial = np.flatnonzero(~known.all(axis=1) & known[:, 1:].any(axis=1))
    _, kinds = np.unique(np.packbits(known[partial], axis=1), axis=0, return_inverse=True)
    for kind in np.unique(kinds):
        lines = partial[kinds.ravel() == kind]
        own = CurveGrid(months[known[lines[0]]], intensity[lines][:, known[lines[0]]])
        intensity[lines] = own.on(months)


def checked_curves(
    table: pl.DataFrame, obligors: pl.Series, rules: ProvisionRules, remarks: Remarks
) -> tuple[CurveGrid, dict[str, float], Integers]:
    """Return the obligors' curves by scenario, the weights, and the month in which each curve ends.

    An obligor that lacks a curve in some scenario has NaN there, and ends in month 0.
    """
    if empty := table["cumulative_pd"].null_count():
        remarks.append(Notice(f"{empty:,} rows of the curves have no PD, and are left out."))
    names = table["scenario"].drop_nulls().unique(maintain_order=True).cast(pl.String).to_list()
    line = pl.col("obligor").cast(pl.Enum(obligors), strict=False).to_physical()
    table = table.with_columns(line=line).drop_nulls(["line", "cumulative_pd"])
    _refuse_impossible(table, rules)
    ahead, given = table["months_ahead"].cast(pl.Int16), table["cumulative_pd"].to_numpy()
    # Where no obligor has a curve, any second point serves.
    months = np.union1d([0, ahead.max() or 12], ahead.unique()).astype(int)  # pyright: ignore
    scenario = table["scenario"].cast(pl.Enum(names)).to_physical().to_numpy()
    point = np.searchsorted(months, np.arange(LONGEST + 1)).astype(np.int16)[ahead.to_numpy()]
    places = scenario, table["line"].to_numpy(), point
    pds = np.full((len(names), len(obligors), len(months)), np.nan)
    pds[places] = given
    remedy = "Keep one curve for each obligor and scenario, as of the reporting date."
    refuse(table, pl.lit(pl.Series(pds[places] != given)), "there are several curves", remedy)
    weights = _weights(pds, names, rules, remarks)
    pds = pds[[names.index(name) for name in weights]]
    pds[..., 0] = 0
    falls = np.any(np.fmax.accumulate(pds, axis=-1) > pds + _NOISE, axis=(0, 2))
    remedy = "Give the chance of default by each month, and no marginal or conditional PD."
    refuse(obligors.to_frame("obligor"), pl.lit(falls), "cumulative_pd falls over time", remedy)
    ends = months[-1 - np.isnan(pds[..., ::-1]).argmin(axis=-1)].min(axis=0)
    for own in pds:
        own[:] = intensity_of(own)
        _fill_gaps(months, own)
    return CurveGrid(months, pds), weights, ends
