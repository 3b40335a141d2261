"""The variables that a search may choose from, with the folds on which it chooses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from ....conf.errors import InputError, RunError
from ....conf.macro_models import MacroSpecification, Term, Transform
from ...data.columns import PERIOD, Y, numbers
from ...data.default_rates import features_of
from ...data.macro_calendar import calendar_of
from ...data.periods import MONTHS
from ...estimators.series.factor_search import Rules
from ...estimators.series.regression import Fold, default_hac_lags
from ...estimators.series.stationarity import Stationarity, remedy, stationarity
from ...exhibits import Exhibit, Notice, Table
from ...model.splitting import validation_folds
from ...model.training import Training
from ...stored import Floats
from .response import Response, response

_LEAST_PERIODS = 12


def response_of(training: Training) -> Response:
    replace = training.study.outcome.spikes == "replace"
    return training.once(
        "log-odds", lambda: response(training.rows, training.history, replace_spikes=replace)
    )


def hac_lags(spec: MacroSpecification, training: Training) -> int:
    overlap = training.history.horizon // MONTHS[training.history.inputs.frequency]
    rule = default_hac_lags(training.rows.height, overlap)
    return rule if spec.hac_lags is None else spec.hac_lags


def values_of(
    terms: Sequence[Term], spec: MacroSpecification, training: Training, rows: pl.DataFrame
) -> Floats:
    calendar = calendar_of(training.history, [term.feature for term in terms])
    return calendar.complete(terms, rows, spec.fill, training.history)


def folds_of(terms: Sequence[Term], spec: MacroSpecification, training: Training) -> list[Fold]:
    """The study's validation folds as arrays."""
    folds = validation_folds(training)
    if training.rows.height < _LEAST_PERIODS or not folds:
        raise InputError(
            f"{training.rows.height} training periods are too few to choose on validation folds; "
            f"at least {_LEAST_PERIODS} and a fold are needed. Start the test later, or lower "
            "max_lag_months."
        )
    x, periods = values_of(terms, spec, training, training.rows), training.rows[PERIOD].to_numpy()

    def at(rows: pl.DataFrame) -> Floats:
        return x[np.searchsorted(periods, rows[PERIOD].to_numpy())]

    return [
        Fold(at(f.training.rows), response_of(f.training).log_odds, at(f.rows), numbers(f.rows, Y))
        for f in folds
    ]


def expected_signs(terms: Sequence[Term], spec: MacroSpecification) -> Floats:
    """1, -1 or 0 for each term."""
    number = {"positive": 1.0, "negative": -1.0, None: 0.0}
    return np.array([number[spec.signs.get(term.feature)] for term in terms])


def _transforms(
    spec: MacroSpecification, training: Training
) -> tuple[dict[str, Transform], list[Exhibit]]:
    features = features_of(spec, training.history.candidates)
    calendar = calendar_of(training.history, features)

    def series(name: str, transform: Transform) -> Floats:
        return calendar.observed(name, transform, training.rows[PERIOD].to_numpy())

    def tested(name: str, transform: Transform) -> Stationarity:
        key = ("stationarity", name, transform)
        return training.once(key, lambda: stationarity(series(name, transform)))

    chosen: dict[str, Transform] = {}
    lines = []
    for name in features:
        before = tested(name, "none")
        needed = "none" if before.holds(spec.significance) else remedy(series(name, "none"))
        chosen[name] = spec.transforms.get(name, needed)
        after = tested(name, chosen[name])
        lines.append(
            {
                "Feature": name,
                "ADF p": before.adf,
                "KPSS p": before.kpss,
                "Transformation": chosen[name] + (" (as set)" if name in spec.transforms else ""),
                "ADF p after": after.adf,
                "KPSS p after": after.kpss,
                "Status": "green" if after.holds(spec.significance) else "amber",
            }
        )
    note = (
        "On the training periods. A series is stationary if ADF rejects a unit root and KPSS does "
        "not reject stationarity; amber ones still fail as used. KPSS p-values are tabulated from "
        "0.01 to 0.1 only."
    )
    formats = {f"{test} p{when}": ".3f" for test in ("ADF", "KPSS") for when in ("", " after")}
    exhibits: list[Exhibit] = [Table("Stationarity", pl.DataFrame(lines), note, formats, True)]
    if unsigned := [name for name in features if name not in spec.signs]:
        names = ", ".join(f"'{name}'" for name in unsigned)
        exhibits.append(Notice(f"No expected sign is set for {names}; any sign is accepted."))
    return chosen, exhibits


@dataclass(frozen=True, eq=False)
class Candidates:
    terms: list[Term]
    x: Floats
    y: Floats
    folds: list[Fold]
    rules: Rules
    exhibits: list[Exhibit]

    def label(self, combination: Sequence[int]) -> str:
        return " + ".join(self.terms[column].label for column in combination)


def candidates(spec: MacroSpecification, training: Training) -> Candidates:
    """Every feature, made stationary, at every lag."""
    transforms, exhibits = _transforms(spec, training)
    lags = range(0, spec.max_lag_months + 1, MONTHS[training.history.inputs.frequency])
    terms = [
        Term(feature=name, transform=transform, lag_months=lag)
        for name, transform in transforms.items()
        for lag in lags
    ]
    x = values_of(terms, spec, training, training.rows)
    if not np.ptp(x, axis=0).any():
        raise RunError("No macro series varies over the training periods.")
    rules = Rules(spec.max_variables, spec.significance, spec.max_vif, hac_lags(spec, training))
    folds = folds_of(terms, spec, training)
    return Candidates(terms, x, response_of(training).log_odds, folds, rules, exhibits)
