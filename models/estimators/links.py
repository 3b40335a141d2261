"""The link functions of binary models, with their log-likelihood derivatives in the index."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..stored import Floats


@dataclass(frozen=True)
class Link:
    probability: Callable[[Floats], Floats]
    index: Callable[[Floats], Floats]
    terms: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
    """From (index, y): each row's log-likelihood, its slope, and minus its curvature."""
    slope: Callable[[Floats, Floats], Floats]
    """From (index, y): the slope of each row's log-likelihood alone."""


def _logit_terms(index: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    sign = 2 * y - 1
    signed = sign * index
    tail = np.exp(-np.abs(signed))
    larger = 1 / (1 + tail)
    smaller = tail * larger
    loglik = np.minimum(signed, 0) - np.log1p(tail)
    return loglik, sign * np.where(signed > 0, smaller, larger), smaller * larger


def _probit_terms(index: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    sign = 2 * y - 1
    signed = sign * index
    loglik = special.log_ndtr(signed)
    mills = np.exp(-0.5 * signed**2 - 0.5 * np.log(2 * np.pi) - loglik)
    return loglik, sign * mills, mills * (mills + signed)


def _logit_slope(index: Floats, y: Floats) -> Floats:
    return y - 1 / (1 + np.exp(np.minimum(-index, 700)))


def _probit_slope(index: Floats, y: Floats) -> Floats:
    return _probit_terms(index, y)[1]


LOGIT = Link(special.expit, special.logit, _logit_terms, _logit_slope)
PROBIT = Link(special.ndtr, special.ndtri, _probit_terms, _probit_slope)
