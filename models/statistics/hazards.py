"""The arithmetic of PDs over time: another horizon, and hazards compounded over steps."""

import numpy as np

from ..stored import Floats

_ALMOST_CERTAIN = 1 - 1e-12
"""A PD of 1 has no finite intensity, so this stands in for it."""


def intensity_of(pd: Floats | float) -> Floats:
    """Return the constant default intensity that gives this PD over one unit of time."""
    return -np.log1p(-np.minimum(pd, _ALMOST_CERTAIN))


def pd_of(intensity: Floats | float) -> Floats:
    """Return the PD over one unit of time at a constant default intensity."""
    return -np.expm1(-intensity)


def at_horizon(pd: Floats | float, ratio: Floats | float) -> Floats:
    """Return the PD over a horizon that is `ratio` times as long, at a constant hazard."""
    return pd_of(ratio * intensity_of(pd))


def survival(hazards: Floats) -> Floats:
    """Return the chance of getting through each step and all before it, along the last axis."""
    return np.cumprod(1 - hazards, axis=-1)
