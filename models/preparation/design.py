"""Undersample, bin and screen: the steps before any default-flag model is estimated."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import polars as pl

from ...conf.errors import InputError, suggest
from ...conf.flag import FlagSpecification
from ..data.columns import ID, NOTCH, OBLIGOR, WEIGHT, Y, numbers, outcome_and_weight
from ..data.outcomes.ratings import as_ranks
from ..estimators.binning.cutting import Binned, BinningOutcome, fit_bins
from ..estimators.binning.grades import bin_grades
from ..estimators.coded import Matrix
from ..model.training import Training
from ..parallel import in_threads
from ..stored import Floats
from .candidates import candidate_names, shortlisted
from .encoding import Encoding, Variable, Woe, fit_grades
from .raw import fit_capped, fit_dummies
from .screening import Screened, screen
from .undersampling import undersample

_LARGE_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Design:
    """The rows that a model is estimated on, after undersampling, and their encoding."""

    rows: pl.DataFrame
    y: Floats
    """The default flag, or the notch of a rating."""
    weight: Floats
    kept_share: float
    encoding: Encoding
    screened: Screened
    has_recency_weights: bool = False

    @cached_property
    def x(self) -> Floats:
        return self.encoding.matrix(self.rows)

    @property
    def compact_x(self) -> Matrix:
        """Return `x`, or its bin numbers if it would be large. Those are slower to read."""
        is_large = self.rows.height * len(self.encoding.terms) > _LARGE_CELLS
        coded = self.encoding.coded(self.rows) if is_large else None
        return self.x if coded is None else coded

    def release(self) -> None:
        """Free the matrix, which is about as large as the rows. It is made again if needed."""
        vars(self).pop("x", None)

    @property
    def obligors(self) -> np.ndarray | None:
        """Return each row's obligor to cluster errors by, or None if plain errors will do.

        Without an id each row is its own obligor. Plain errors take a weight for a count of rows,
        which a recency weight is not.
        """
        is_clustered = ID in self.rows.columns or self.has_recency_weights
        return self.rows[OBLIGOR].to_numpy() if is_clustered else None

    def only(self, features: Sequence[str]) -> Self:
        by_name = {variable.name: variable for variable in self.encoding.variables}
        return replace(self, encoding=Encoding(variables=[by_name[name] for name in features]))


def _target(training: Training) -> BinningOutcome:
    def target() -> BinningOutcome:
        rows = training.rows
        y, weight = outcome_and_weight(rows)
        obligors = rows[OBLIGOR].to_numpy()[y > 0] if ID in rows.columns else None
        return BinningOutcome(y, weight, obligors)

    return training.once("target", target)


def bin_features(spec: FlagSpecification, training: Training) -> dict[str, Binned]:
    available = training.history.inputs.features
    for name in set(spec.binning.variables) - set(available):
        raise InputError(
            f"binning.variables: there is no feature '{name}'. {suggest(name, available)}"
        )

    names, target = candidate_names(spec, training), _target(training)

    def binned(name: str) -> Binned:
        rules = spec.binning.rules(name)
        key = ("bins", name, rules.model_dump_json())
        values = training.rows[name]
        if ranks := training.history.inputs.ordered.get(name):
            return training.once(key, lambda: bin_grades(values, target, rules, ranks))
        return training.once(key, lambda: fit_bins(values, target, rules, strict=False))

    return dict(zip(names, in_threads(binned, names, training.rows.height), strict=True))


def _variable(spec: FlagSpecification, training: Training, binned: Binned) -> Variable:
    values, target = training.rows[binned.bins.name], _target(training)
    rules, ranks = spec.binning.rules(values.name), training.history.inputs.ordered.get(values.name)
    if spec.encoding == "woe":
        return Woe(**dict(binned.bins), ordered=bool(ranks) and not rules.groups)
    if ranks:
        return fit_grades(values, target, rules, ranks)
    if NOTCH in training.rows.columns:  # Any ten rated rows can bear a term, whatever their rank.
        target = replace(target, y=np.full(len(values), 0.5))
    if values.dtype == pl.String:
        return fit_dummies(values, target, without_defaults=spec.model != "smooth_transition")
    special = [float(code) for code in binned.bins.special]
    key = ("caps", values.name, spec.winsorise, *special)
    return training.once(key, lambda: fit_capped(values, target, spec.winsorise, special))


def prepare(
    spec: FlagSpecification, training: Training, forced: Collection[str] = (), draw: int = 0
) -> Design:
    """Undersample, bin and screen the training rows, and return the design to estimate on."""
    drawn = undersample(training, spec.undersampling, draw)
    rows, flagged, outcome = drawn.training.rows, drawn.training, Y
    if NOTCH in rows.columns:
        flagged, outcome = training.once("ranks", lambda: training.subset(as_ranks(rows))), NOTCH
    binned = bin_features(spec, flagged)
    encoded = in_threads(partial(_variable, spec, flagged), binned.values(), rows.height)
    variables = dict(zip(binned, encoded, strict=True))
    forced = {*forced, *spec.selection.forced}
    screened = screen(binned, variables, rows, spec.screening, forced)
    screened = shortlisted(screened, spec, training)
    if not screened.kept:
        reasons = screened.table.head(5).select("Variable", "Screening").rows()
        raise InputError(
            "No variable passes screening ("
            + "; ".join(f"{name} {reason}" for name, reason in reasons)
            + "). Add features, or loosen the specification's screening."
        )
    screened = replace(screened, notices=[*screened.notices, *screened.relaxations(screened.kept)])
    encoding = Encoding(variables=[variables[name] for name in screened.kept])
    y, weight = numbers(rows, outcome), numbers(rows, WEIGHT)
    return Design(
        rows, y, weight, drawn.kept_share, encoding, screened, bool(spec.half_life_months)
    )
