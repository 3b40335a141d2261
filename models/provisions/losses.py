"""The expected credit loss: sum over months of marginal PD x LGD x exposure x discount factor."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from ...conf.provisions import ProvisionRules
from ..parallel import in_threads
from ..statistics.hazards import pd_of
from ..stored import Floats, Integers
from .curves import CurveGrid
from .facilities import LONGEST

_BATCH = 4096
"""So many facilities go through the months together, as their arrays then fit the cache."""
_TERMS = ("balance", "months_left", "rate", "effective_rate", "line")


@dataclass(frozen=True, eq=False)
class LoanBook:
    """Everything that the losses of one reporting date are computed from."""

    facilities: pl.DataFrame
    """The checked terms, the `stage`, and the `line` of the obligor's curves."""
    balances: pl.DataFrame
    curves: CurveGrid
    weights: dict[str, float]
    """By scenario, in the order of the curves."""
    rules: ProvisionRules

    def lgds(self, facilities: pl.DataFrame) -> Floats:
        """Return these facilities' LGDs, with a row for each of the book's scenarios."""
        own = (facilities.get_column(f"lgd_{name}", default=None) for name in self.weights)
        return np.array([(facilities["lgd"] if lgd is None else lgd).to_numpy() for lgd in own])

    def weigh(self, by_scenario: Floats) -> Floats:
        return np.array(list(self.weights.values())) @ by_scenario


def _balance_changes(book: LoanBook) -> sparse.csr_array:
    """Return by how much the table of balances moves each facility's balance in each month."""
    today = book.facilities.select("facility", today="balance").with_row_index()
    steps = book.balances.join(today, on="facility", maintain_order="left")
    before = pl.col("balance").shift().over("index").fill_null(pl.col("today"))
    change = steps.select(pl.col("balance") - before).to_series().to_numpy()
    places = steps["index"].to_numpy(), steps["months_ahead"].to_numpy()
    return sparse.csr_array((change, places), shape=(today.height, LONGEST + 1))


def _through_the_months(
    book: LoanBook, terms: pl.DataFrame, horizon: Integers, changes: sparse.csr_array
) -> tuple[Floats, Floats]:
    """Return the discounted balance at default, and the discounted PD, in each scenario."""
    rules, points, step = book.rules, book.curves.months, book.rules.grid_months
    owed, left, nominal, effective, lines = (terms[name].to_numpy() for name in _TERMS)
    # An annuity repays more principal in each month than in the last, by its monthly rate.
    rate = nominal / 12 * (terms["schedule"] == "annuity").to_numpy()
    share = np.divide(rate, np.expm1(left * np.log1p(rate)), out=1 / left, where=rate != 0)
    repaid = owed * share * terms["schedule"].is_in(["linear", "annuity"]).to_numpy()
    tabled = changes[:, : horizon.max()].T.toarray() if changes.nnz else None
    timing, force = 0.5 if rules.default_timing == "middle" else 1, np.log1p(effective) / 12
    # `worth` is a period's discount factor times the chance of not having prepaid before it.
    worth = np.exp(-force * timing * step)
    fading = np.exp(-force * step) * (1 - rules.prepayment_rate) ** (step / 12)
    shortened = np.exp(force * timing * (-horizon % step))
    intensity = book.curves.intensity[:, lines]
    alive, at_default, chance = (np.full(intensity.shape[:2], start) for start in (1.0, 0.0, 0.0))
    point, hazard, exposure, weight, soonest = 0, alive, owed, worth, horizon.min()
    for month in range(horizon.max()):
        if point + 1 < len(points) and month == points[point]:
            rise = intensity[..., point + 1] - intensity[..., point]
            hazard, point = pd_of(rise / (points[point + 1] - month)), point + 1
        owed = owed if tabled is None else owed + tabled[month]
        if month % step == 0:
            exposure, weight, worth = owed, worth, worth * fading
            if month + step > soonest:
                weight = np.where(month + step > horizon, weight * shortened, weight)
        defaults = alive * hazard
        alive -= defaults
        defaults *= weight if month < soonest else weight * (month < horizon)
        chance += defaults
        defaults *= exposure
        at_default += defaults
        owed, repaid = owed - repaid, repaid * (1 + rate)
    return at_default * (1 + nominal * rules.accrued_interest_months / 12), chance


def exposures_at_default(book: LoanBook) -> tuple[Floats, Floats]:
    """Return the drawn and the undrawn ECL at an LGD of 1, by scenario and facility."""
    frame, changes = book.facilities, _balance_changes(book)
    terms = frame.select(*_TERMS, "schedule")
    stage, months = frame["stage"].to_numpy(), frame["months_left"].to_numpy()
    horizon = np.where(stage == 1, np.minimum(months, 12), months)
    # Stage 3 has defaulted already, on today's exposure.
    drawn = np.tile(frame["balance"].to_numpy(), (len(book.weights), 1))
    chance, order = np.ones_like(drawn), np.argsort(horizon, kind="stable")
    order = order[stage[order] < 3]

    def measure(start: int) -> None:
        rows = order[start : start + _BATCH]
        found = _through_the_months(book, terms[rows], horizon[rows], changes[rows])
        drawn[:, rows], chance[:, rows] = found

    in_threads(measure, range(0, len(order), _BATCH), len(order))
    return drawn, chance * (frame["undrawn"] * frame["ccf"]).to_numpy()
