"""Choose a panel specification's terms, and lay out its training rows for the likelihood."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ....conf.errors import InputError, RunError, suggest
from ....conf.families.panel import PanelSpecification
from ....conf.preparation import VariableRules
from ...data.arrears import DAYS
from ...data.columns import ID, OBLIGOR, PERIOD, WEIGHT, numbers, outcome_and_weight, where
from ...data.features.inputs import Inputs
from ...estimators.binning.cutting import BinningOutcome
from ...model.splitting import require_both_classes
from ...model.training import Training
from ...preparation.encoding import Encoding, Variable, fit_grades
from ...preparation.raw import fit_capped, fit_dummies
from ...stored import Floats, Integers
from .history import History
from .terms import Target, Terms

PRIOR_DEVIATION = 3.0
"""Of the coefficient on a dummy that would otherwise have no finite estimate, over sigma_e."""
_TARGETS: dict[str, Target] = {
    "panel_probit": "state",
    "panel_tobit": "days",
    "transition_pd": "transition",
}


@dataclass(frozen=True, eq=False)
class PanelDesign:
    """A panel's regressors and outcomes, sorted so that group g is starts[g]:starts[g + 1]."""

    terms: Terms
    x: Floats
    y: Floats
    starts: Integers
    weight: Floats
    obligor: Integers
    """The obligor of each group. The weight is given by group too."""
    one_sided: np.ndarray
    """Which columns are dummies with only one outcome on one side."""


def _origin(inputs: Inputs, name: str) -> tuple[bool, int | None]:
    """Return whether a feature describes the obligor, and its publication lag if it is annual."""
    read = inputs.model_copy(update={"days_past_due": None}).narrowed([name])
    sources = [entry.source for entry in read.macro]
    own = set(read.columns) - {inputs.time, *(source.by for source in sources)}
    lags = [s.lag_months for s in sources if s.by == inputs.id and s.frequency == "year"]
    annual = len(lags) == len(sources) and own <= set(read.annual.columns if read.annual else ())
    lags += [read.annual.lag_months] if read.annual else []
    of_obligor = bool(own or any(source.by == inputs.id for source in sources))
    return of_obligor and inputs.days_past_due not in own, lags[0] if annual and lags else None


def _classes(spec: PanelSpecification, days: Floats, threshold: float) -> list[float]:
    """Return the bounds of the classes of days past due. An empty class joins the one below, or
    else the first above: it is never taken for current."""
    bounds = np.array([0, *(bound for bound in spec.classes if bound < threshold)], dtype=float)
    occupied = np.unique(np.searchsorted(bounds, days[days > 0]) - 1)
    return [0.0, *bounds[occupied[1:]].tolist(), threshold] if len(occupied) else []


def choose_terms(spec: PanelSpecification, training: Training, rows: pl.DataFrame) -> Terms:
    sample, threshold = training.history, training.study.outcome.threshold
    defaults = BinningOutcome(*outcome_and_weight(rows))

    def encoded(values: pl.Series) -> Variable:
        if ranks := sample.inputs.ordered.get(values.name):
            return fit_grades(values, defaults, VariableRules(), ranks)
        if values.dtype == pl.String:
            return fit_dummies(values, defaults)
        return fit_capped(values, defaults, spec.winsorise, [])

    variables = [encoded(rows[name]) for name in dict.fromkeys(spec.features or sample.candidates)]
    origins = {v.name: _origin(sample.inputs, v.name) for v in variables if v.kind == "capped"}
    for name in set(spec.within or ()) - set(origins):
        raise InputError(f"within: there is no numeric feature '{name}'. {suggest(name, origins)}")
    within = [name for name, (own, _) in origins.items() if own]
    annual = {name: lag for name, (_, lag) in origins.items() if lag is not None}
    by_class = spec.dynamic and spec.model == "transition_pd"
    return Terms(
        target=_TARGETS[spec.model],
        threshold=threshold,
        dynamic=spec.dynamic,
        encoding=Encoding(variables=list(variables)),
        annual=annual,
        by_quarter=bool(annual) and sample.inputs.frequency != "year",
        within=within if spec.within is None else list(dict.fromkeys(spec.within)),
        classes=_classes(spec, numbers(rows, DAYS), threshold) if by_class else [],
    )


def estimation_rows(spec: PanelSpecification, training: Training) -> pl.DataFrame:
    if not spec.from_start:
        return training.rows
    opening = training.history.rows.filter(pl.col(PERIOD) == pl.min(PERIOD))[OBLIGOR]
    rows = where(training.rows, pl.col(OBLIGOR).is_in(opening.implode()))
    require_both_classes(rows, "the obligors of the first period", "Leave out from_start.")
    return rows


def _one_sided(x: Floats, y: Floats, terms: Terms) -> np.ndarray:
    def unbounded(side: np.ndarray) -> bool:
        above = y[side] > 0
        return bool(len(above) and (not above.any() or (terms.target != "days" and above.all())))

    one_sided = np.zeros(x.shape[1], dtype=bool)
    for j, column in enumerate(x.T):
        if np.isin(column[:64], (0, 1)).all() and ((ones := column == 1) | (column == 0)).all():
            one_sided[j] = ones.any() and not ones.all() and (unbounded(ones) or unbounded(~ones))
    classes = slice(len(terms.class_names))
    one_sided[classes] |= unbounded(x[:, classes].sum(axis=1) == 0)
    return one_sided


def panel_design(spec: PanelSpecification, training: Training, rows: pl.DataFrame) -> PanelDesign:
    terms, sample = choose_terms(spec, training, rows), training.history
    history = History.of(sample, sample.horizon, rows, terms.encoding.features)
    places = history.places(rows)
    order = np.argsort(places)
    places, keys = places[order], rows.select(ID, OBLIGOR, WEIGHT)[order]
    starts = np.r_[np.flatnonzero(np.diff(history.first[places], prepend=-1)), len(places)]
    last = np.repeat(places[starts[1:] - 1], np.diff(starts))

    x, j = np.empty((len(places), len(terms.names)), order="F"), 0
    for columns, at in (
        (terms.current(history), places),
        (terms.seasonal(history, history.quarter_ahead()), places),
        (terms.of_obligor(history), last if spec.means == "window" else places),
    ):
        for column in columns:
            x[:, j], j = column[at], j + 1
    y, weight = terms.outcome(history)[places], numbers(keys, WEIGHT)
    if np.isnan(y).any():
        raise RunError("The history lacks the days past due that follow some training rows.")

    uneven = np.flatnonzero(weight != np.repeat(weight[starts[:-1]], np.diff(starts)))
    if len(uneven) and not spec.pooled:
        raise InputError(
            f"data.weight: with random effects a weight counts a whole obligor, but that of "
            f"'{keys[ID][int(uneven[0])]}' changes over time. Make it constant, or set pooled."
        )
    if len(uneven):
        starts = np.arange(len(y) + 1)
    obligor = keys[OBLIGOR].to_numpy()[starts[:-1]]
    return PanelDesign(terms, x, y, starts, weight[starts[:-1]], obligor, _one_sided(x, y, terms))
