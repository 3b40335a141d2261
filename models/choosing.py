"""Decide a specification's open choices on the training rows."""

from ..conf.specification import Specification
from .estimators.inference import one_blas_thread
from .families import family_of
from .family import Choice
from .training import Training


def choose(spec: Specification, training: Training) -> Choice:
    with one_blas_thread():
        return family_of(spec).choose(spec, training)
