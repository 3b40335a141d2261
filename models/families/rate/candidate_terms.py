"""The variables that a search may choose from, with the folds on which it chooses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ....conf.errors import InputError, RunError
from ....conf.macro_models import MacroSpecification, Term, Transform
from ...data.building.default_rates import features_of
from ...data.building.macro_calendar import calendar_of
from ...data.columns import PERIOD, Y, numbers
from ...data.periods.calendar import MONTHS
from ...estimators.series.equation_search import EquationForm, LeastSquares
from ...estimators.series.factor_search import Rules
from ...estimators.series.regression import Fold, default_hac_lags
from ...estimators.series.stationarity import Stationarity, remedy, stationarity
from ...exhibits import Exhibit, Notice, Table, quote
from ...model.splitting import validation_folds
from ...model.training import Training
from ...stored import Floats
from .own_past import controls_of
from .response import response_of

_LEAST_PERIODS = 12


def rules_of(spec: MacroSpecification, training: Training) -> Rules:
    limits = spec.max_variables, spec.significance, spec.max_vif
    if spec.hac_lags is not None:
        return Rules(*limits, spec.hac_lags)
    overlap = training.history.horizon // MONTHS[training.history.inputs.frequency]
    return Rules(*limits, default_hac_lags(training.rows.height, overlap), overlap)


def values_of(
    terms: Sequence[Term], spec: MacroSpecification, training: Training, rows: pl.DataFrame
) -> Floats:
    calendar = calendar_of(training.history, [term.feature for term in terms])
    return calendar.complete(terms, rows, spec.fill, training.history)


def folds_of(terms: Sequence[Term], spec: MacroSpecification, training: Training) -> list[Fold]:
    """Return the study's validation folds as arrays."""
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


def net_folds(
    folds: Sequence[Fold], form: EquationForm, spec: MacroSpecification, training: Training
) -> list[Fold]:
    """Return the folds, net of the own lags and seasons that each estimates for this equation."""
    controls, periods = controls_of(spec, training), training.rows[PERIOD].to_numpy()
    if not controls.of(form.own_lags).shape[1]:
        return list(folds)
    net = []
    for fold, holdout in zip(folds, validation_folds(training), strict=True):
        fitted, held = (
            controls.at(np.searchsorted(periods, rows[PERIOD].to_numpy()))
            for rows in (holdout.training.rows, holdout.rows)
        )
        fit = LeastSquares.of(fold.x, fold.y, fitted, form)
        net.append(
            replace(fold, y=fold.y - fit.dynamic_part(fitted), dynamic_part=fit.dynamic_part(held))
        )
    return net


def expected_signs(terms: Sequence[Term], spec: MacroSpecification) -> Floats:
    """Return the sign that each term's coefficient must have: 1, -1, or 0 for either."""
    number = {"positive": 1.0, "negative": -1.0, None: 0.0}
    return np.array([number[spec.signs.get(term.feature)] for term in terms])


def _transforms(
    spec: MacroSpecification, training: Training
) -> tuple[dict[str, list[Transform]], list[Exhibit]]:
    features = features_of(spec, training.history.candidates)
    calendar = calendar_of(training.history, features)

    def series(name: str, transform: Transform) -> Floats:
        return calendar.observed(name, transform, training.rows[PERIOD].to_numpy())

    def tested(name: str, transform: Transform) -> Stationarity:
        key = ("stationarity", name, transform)
        return training.once(key, lambda: stationarity(series(name, transform)))

    chosen: dict[str, list[Transform]] = {}
    lines = []
    for name in features:
        before, changed = tested(name, "none"), remedy(series(name, "none"))
        by_votes: list[list[Transform]] = [[changed], ["none", changed], ["none"]]
        given: list[Transform] = [spec.transforms[name]] if name in spec.transforms else []
        chosen[name] = given or by_votes[before.votes(spec.significance)]
        after = tested(name, chosen[name][-1])
        lines.append(
            {
                "Feature": name,
                "ADF p": before.adf,
                "KPSS p": before.kpss,
                "Transformation": " or ".join(chosen[name]) + (" (as set)" if given else ""),
                "ADF p after": after.adf,
                "KPSS p after": after.kpss,
                "Status": "green" if after.votes(spec.significance) == 2 else "amber",
            }
        )
    rate = training.once("stationarity", lambda: stationarity(response_of(training).log_odds))
    lines.append({"Feature": "(default rate, log-odds)", "ADF p": rate.adf, "KPSS p": rate.kpss})
    note = (
        "On the training periods. A series is stationary if ADF rejects a unit root and KPSS does "
        "not reject stationarity. Where they disagree, the search tries it both ways. Amber ones "
        "still fail after the change. KPSS p-values are tabulated from 0.01 to 0.1 only. The "
        "default rate is never differenced: if it is not stationary, consider own_lags."
    )
    formats = {f"{test} p{when}": ".3f" for test in ("ADF", "KPSS") for when in ("", " after")}
    exhibits: list[Exhibit] = [Table("Stationarity", pl.DataFrame(lines), note, formats, True)]
    if unsigned := [name for name in features if name not in spec.signs]:
        text = f"No expected sign is set for {quote(unsigned)}; any sign is accepted."
        exhibits.append(Notice(text))
    return chosen, exhibits


@dataclass(frozen=True, eq=False)
class Candidates:
    terms: list[Term]
    x: Floats
    y: Floats
    folds: list[Fold]
    rules: Rules
    exhibits: list[Exhibit]
    own_lags: int = 0
    """How many own lags `y` and the folds are net of."""

    def label(self, combination: Sequence[int]) -> str:
        return " + ".join(self.terms[column].label for column in combination)

    def net_of(
        self, form: EquationForm, spec: MacroSpecification, training: Training
    ) -> "Candidates":
        """Return the candidates with log-odds net of this equation's own lags and seasons."""
        controls = controls_of(spec, training)
        dynamic_part = LeastSquares.of(self.x, self.y, controls, form).dynamic_part(controls)
        folds = net_folds(self.folds, form, spec, training)
        return replace(self, y=self.y - dynamic_part, folds=folds, own_lags=form.own_lags)


def candidates(spec: MacroSpecification, training: Training) -> Candidates:
    """Return the specification's terms, or else every feature, made stationary, at every lag."""
    terms, exhibits = list(spec.terms or ()), []
    if not terms:
        transforms, exhibits = _transforms(spec, training)
        lags = range(0, spec.max_lag_months + 1, MONTHS[training.history.inputs.frequency])
        terms = [
            Term(feature=name, transform=transform, lag_months=lag)
            for name, ways in transforms.items()
            for transform in ways
            for lag in lags
        ]
    x = values_of(terms, spec, training, training.rows)
    if not np.ptp(x, axis=0).any():
        raise RunError("No macro series varies over the training periods.")
    y, folds = response_of(training).log_odds, folds_of(terms, spec, training)
    return Candidates(terms, x, y, folds, rules_of(spec, training), exhibits)
