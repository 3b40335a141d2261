"""Merton's model: equity is a call on the firm's assets, struck at its debt."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..stored import Floats

_BLOCK = 16384
_MAX_STEPS = 100
_TOLERANCE = 1e-11
_REPRICING_ERROR = 1e-6


@dataclass(frozen=True, eq=False)
class MertonSolution:
    """NaN where an input is unusable or the solve failed. Without debt the distance is infinite."""

    assets: Floats
    asset_volatility: Floats
    distance: Floats

    @property
    def pd(self) -> Floats:
        """The model's own PD, N(-distance). It ranks well, but its level is not to be trusted."""
        return special.ndtr(-self.distance)


def _usable(*given: Any) -> tuple[list[Floats], np.ndarray]:
    """Broadcast equity, volatility, debt, maturity and rates, and mark where all make sense."""
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(x, dtype=float)) for x in given))
    equity, volatility, debt, years = arrays[:4]
    usable = (equity > 0) & (volatility > 0) & (debt >= 0) & (years > 0)
    for array in arrays:
        usable &= np.isfinite(array)
    return list(arrays), usable


def _solve_block(e: Floats, s: Floats) -> tuple[Floats, Floats]:
    """Solve for assets over discounted debt and their total volatility v, from equity's e and s.

    Given d2, the two equations give v = s e / (e + N(d2)) and assets (e + N(d2)) / N(d2 + v).
    What is left is the definition of d2: one equation, solved by Newton steps inside a bracket.
    """
    # Assets lie between e and e + 1, which bounds v and N(d1) from below.
    least = s * e / (1 + e)
    low, high = -special.ndtri(1 / (1 + e)) - s, np.log1p(e) / least
    low = np.where(np.isfinite(low), low, -s)
    root = np.full(len(e), np.nan)
    active, d, a, b = np.arange(len(e)), np.maximum(high - least / 2, low), e, s
    for _ in range(_MAX_STEPS):
        held = a + special.ndtr(d)
        v = b * a / held
        log_delta = special.log_ndtr(d + v)
        miss = np.log(held) - log_delta - v * d - v * v / 2
        density = np.exp(-d * d / 2) / np.sqrt(2 * np.pi) / held
        mills = np.exp(-((d + v) ** 2) / 2 - log_delta) / np.sqrt(2 * np.pi)
        slope = density * (1 + v * (mills + d + v)) - mills - v
        low, high = np.where(miss > 0, d, low), np.where(miss > 0, high, d)
        newton = d - miss / slope
        moved = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        root[active] = moved
        going = np.abs(moved - d) > _TOLERANCE * (1 + np.abs(d))
        active = active[going]
        d, a, b, low, high = (x[going] for x in (moved, a, b, low, high))
        if not len(active):
            break
    held = e + special.ndtr(root)
    v = s * e / held
    assets = held / special.ndtr(root + v)
    # An answer counts only if it prices the equity again.
    d1 = np.log(assets) / v + v / 2
    hedge = assets * special.ndtr(d1)
    errors = np.maximum(abs((hedge - special.ndtr(d1 - v)) / e - 1), abs(hedge * v / (s * e) - 1))
    solved = errors < _REPRICING_ERROR
    return np.where(solved, assets, np.nan), np.where(solved, v, np.nan)


def _solution(
    assets: Floats, volatility: Floats, debt: Floats, drift: Floats, years: Floats
) -> MertonSolution:
    growth = (drift - volatility**2 / 2) * years
    distance = (np.log(assets / np.abs(debt)) + growth) / (volatility * np.sqrt(years))
    return MertonSolution(assets, volatility, distance)


def solve_merton(
    equity: Any, volatility: Any, debt: Any, rate: Any, years: Any = 1.0, drift: Any = None
) -> MertonSolution:
    """Solve Merton's model for each firm's assets, their volatility and its distance to default.

    The assets V and their volatility sV solve E = V N(d1) - D exp(-r T) N(d2) and sE E = N(d1) sV
    V. Each argument is a number or a one-dimensional array.

    Args:
        equity: The market value of the equity, E.
        volatility: The yearly volatility of the equity, sE, as a fraction.
        debt: The face value of the debt, D, in the unit of the equity.
        rate: The yearly risk-free rate, r, as a fraction.
        years: The time until the debt is due, T.
        drift: The expected yearly return on the assets. By default it is the risk-free rate.

    Returns:
        Arrays of `assets`, `asset_volatility`, `distance` and `pd`, with NaN for unusable rows.
    """
    given = (equity, volatility, debt, years, rate, rate if drift is None else drift)
    (equity, volatility, debt, years, rate, drift), usable = _usable(*given)
    assets, spread = np.where(usable, equity, np.nan), np.where(usable, volatility, np.nan)
    indebted = np.flatnonzero(usable & (debt > 0))
    with np.errstate(all="ignore"):
        for start in range(0, len(indebted), _BLOCK):
            rows = indebted[start : start + _BLOCK]
            strike, root = debt[rows] * np.exp(-rate[rows] * years[rows]), np.sqrt(years[rows])
            ratio, total = _solve_block(equity[rows] / strike, volatility[rows] * root)
            assets[rows], spread[rows] = ratio * strike, total / root
        return _solution(assets, spread, debt, drift, years)


def naive_merton(
    equity: Any, volatility: Any, debt: Any, drift: Any, years: Any = 1.0
) -> MertonSolution:
    """Return Bharath and Shumway's approximation of the distance to default.

    The assets are E + D, and the debt has a volatility of 0.05 + 0.25 sE. Each argument is a number
    or a one-dimensional array.

    Args:
        equity: The market value of the equity, E.
        volatility: The yearly volatility of the equity, sE, as a fraction.
        debt: The face value of the debt, D, in the unit of the equity.
        drift: The expected yearly return on the assets, such as last year's return on the equity.
        years: The time until the debt is due, T.

    Returns:
        Arrays of `assets`, `asset_volatility`, `distance` and `pd`, with NaN for unusable rows.
    """
    (equity, volatility, debt, years, drift), usable = _usable(
        equity, volatility, debt, years, drift
    )
    with np.errstate(all="ignore"):
        assets = np.where(usable, equity + debt, np.nan)
        spread = (equity * volatility + debt * (0.05 + 0.25 * volatility)) / assets
        return _solution(assets, spread, debt, drift, years)
