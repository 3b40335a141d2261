"""Run a spoiled or a clean extract through the product, and say what came of it."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import cycle
from typing import Literal

import numpy as np
import polars as pl

import obligor
from obligor.conf import InputError
from obligor.models.checks.findings import DataVerdict
from obligor.models.model.family import Scored
from obligor.models.model.outcome_kinds import kind_of
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.fitting import fit
from obligor.tasks.python.studies import FrameStudy
from obligor.tasks.reading.portfolio import Portfolio

from . import feature_faults, outcome_faults, row_faults  # noqa: F401 (they register the faults)
from .books import Book
from .extracts import LANGUAGES, SHAPES, Extract
from .faults import FAULTS

TOLERANCE = 0.1
"""A right result's mean PDs and AUC are within this share of those of the unspoiled extract."""
Ending = Literal["right", "refused", "amber", "red", "wrong"]
Measures = dict[str, float]


@dataclass(frozen=True)
class Case:
    shape: str
    faults: tuple[str, ...]
    guessed: bool
    """Whether it runs through the short form of `fit`, which is told only the outcome's column."""
    language: str
    seed: int = 0

    def __str__(self) -> str:
        form = "guessed" if self.guessed else "written"
        return f"{'+'.join(self.faults) or 'no fault'}, {self.shape}, {form}, {self.language}"


def _series(extract: Extract) -> list[pl.DataFrame]:
    return list(extract.tables.values())


@lru_cache(maxsize=1)
def _portfolio(extract: Extract, guessed: bool) -> Portfolio:
    if guessed:
        given = FrameStudy.guessed(extract.rows, {}, extract.outcome, _series(extract))
    else:
        given = FrameStudy.given(extract.rows, extract.study, extract.tables)
    return given.portfolio()


def data_verdict(extract: Extract, guessed: bool) -> DataVerdict:
    """Return the Data line that `fit` would give, without the cost of the fit."""
    return _portfolio(extract, guessed).verdict()


def _metrics_without_folds(portfolio: Portfolio) -> Measures:
    """Return a written study's metrics. Its one specification leaves nothing to the folds."""
    ((name, spec),) = portfolio.study.specifications.items()
    holdout = portfolio.holdout(name)
    fitted = fit(name, choose(spec, holdout.training).spec, holdout.training)
    test = Scored(holdout.rows, fitted.model.pd(holdout.rows, holdout.sample))
    return {
        f"{part}_{metric}": value
        for part, scored in (("train", fitted.train), ("test", test))
        for metric, value in kind_of(portfolio.study).measure(*scored.arrays).items()
    }


def _measured(extract: Extract, guessed: bool, whole: bool = False) -> Measures:
    if guessed:
        result = obligor.fit(extract.rows, outcome=extract.outcome, macro=_series(extract))
        metrics = result.metrics[result.best]
    elif whole:
        result = obligor.fit(extract.rows, extract.study, tables=extract.tables)
        metrics = result.metrics[result.best]
    else:
        metrics = _metrics_without_folds(_portfolio(extract, guessed))
    return {k: metrics[k] for k in ("train_mean_pd", "test_mean_pd", "test_auc") if k in metrics}


@cache
def _clean(shape: str, seed: int) -> Extract:
    return SHAPES[shape](
        Book(firms=500 if shape == "arrears" else 1200), np.random.default_rng(seed)
    )


@cache
def _unspoiled(shape: str, seed: int, guessed: bool) -> Measures:
    return _measured(_clean(shape, seed).delivered("English"), guessed)


def _near(found: Measures, reference: Measures) -> bool:
    return all(abs(value / reference[name] - 1) <= TOLERANCE for name, value in found.items())


def _is_right(found: Measures, case: Case) -> bool:
    written = _unspoiled(case.shape, case.seed, False)
    if not case.guessed:
        return _near(found, written)
    if _near(found, written):
        return True
    # A guess has a split and models of its own, which move the test sample's figures. Its
    # unspoiled fit is a fair reference if it has the written study's level, or a series' own.
    guess = _unspoiled(case.shape, case.seed, True)
    level = {"train_mean_pd": guess["train_mean_pd"]}
    if case.shape == "rates":
        written = {"train_mean_pd": _clean(case.shape, case.seed).rows["default"].to_numpy().mean()}
    return _near(level, written) and _near(found, guess)


def spoiled(case: Case) -> Extract:
    extract = _clean(case.shape, case.seed)
    random = np.random.default_rng([case.seed, zlib.crc32(str(case).encode())])
    for name in case.faults:
        extract = FAULTS[name].spoil(extract, random)
    return extract.delivered(case.language)


def judge(case: Case, *, whole: bool = True) -> tuple[Ending, str]:
    """Return how a case ends, and the details. Only the Data line counts as a warning.

    Unless it is `whole`, a written study's fit leaves out the folds and the report.
    """
    extract = spoiled(case)
    try:
        verdict = data_verdict(extract, case.guessed)
        if verdict.status != "green":
            return verdict.status, ", ".join(verdict.named(verdict.status))
        found = _measured(extract, case.guessed, whole)
    except InputError as error:
        return "refused", str(error)
    written = _unspoiled(case.shape, case.seed, False)
    details = ", ".join(f"{k} {v:.4f} for {written[k]:.4f}" for k, v in found.items())
    return "right" if _is_right(found, case) else "wrong", details


def forms(shape: str, faults: tuple[str, ...] = ()) -> tuple[bool, ...]:
    """Return the values of `guessed` that a case can have. The short form joins only series."""
    written = shape in ("joined", "counts") or any(FAULTS[name].written for name in faults)
    return (False,) if written else (False, True)


def single_faults(seed: int) -> Iterator[Case]:
    """Yield every fault in every shape and form that it can have, and each shape without one."""
    chosen = [(shape, ()) for shape in SHAPES]
    chosen += [(shape, (name,)) for name, fault in FAULTS.items() for shape in fault.shapes]
    languages = list(LANGUAGES)
    for number, (shape, faults) in enumerate(chosen):
        for guessed in forms(shape, faults):
            yield Case(shape, faults, guessed, languages[(number + seed) % len(languages)], seed)


def each_fault_once(seed: int, guessed: bool) -> Iterator[Case]:
    """Yield every fault that this form can have, in one of its shapes."""
    random = np.random.default_rng([seed, guessed])
    for name, fault in FAULTS.items():
        if shapes := [shape for shape in fault.shapes if guessed in forms(shape, (name,))]:
            shape, language = random.choice(shapes), random.choice(list(LANGUAGES))
            yield Case(str(shape), (name,), guessed, str(language), seed)


def double_faults(seed: int) -> Iterator[Case]:
    """Yield random pairs of faults for ever, without those that no check can tell."""
    random = np.random.default_rng(seed)
    for shape in cycle(SHAPES):
        names = [n for n, fault in FAULTS.items() if shape in fault.shapes and not fault.unseen]
        faults = tuple(map(str, random.choice(names, 2, replace=False)))
        guessed, language = random.choice(forms(shape, faults)), random.choice(list(LANGUAGES))
        case = Case(shape, faults, bool(guessed), str(language), seed)
        try:
            spoiled(case)
        except (pl.exceptions.PolarsError, TypeError):
            continue  # The first fault has turned a column that the second computes with into text.
        yield case


CLIMATES = {
    "calm": {"correlation": 0.0},
    "cycle": {"correlation": 0.12},
    "strong cycle": {"correlation": 0.24},
    "few defaults": {"correlation": 0.12, "pd": 0.006, "firms": 500},
}


def clean_book(number: int) -> tuple[Case, str, Extract]:
    """Return a sound extract of a random size, with its shape and form, and its climate."""
    random = np.random.default_rng([1, number])
    shape = list(SHAPES)[number % len(SHAPES)]
    climate = list(CLIMATES)[number // len(SHAPES) % len(CLIMATES)]
    drawn = {
        "firms": int(random.integers(300, 1500)),
        "years": int(random.integers(6, 13)),
        "pd": random.uniform(0.01, 0.06),
        "exits": random.uniform(0.02, 0.15),
        "missing": random.uniform(0, 0.15),
    }
    extract = SHAPES[shape](Book(**drawn | CLIMATES[climate]), random)
    guessed, language = bool(random.choice(forms(shape))), str(random.choice(list(LANGUAGES)))
    return Case(shape, (), guessed, language, number), climate, extract.delivered(language)
