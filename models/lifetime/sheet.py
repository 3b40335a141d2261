"""The workbook's sheet of lifetime PDs: each grade's curves, and the equations behind them."""

import numpy as np
import polars as pl

from ..exhibits import Notice, Table
from ..model.lifetime import Equations, uncrossed
from ..model.model import Model
from ..model.predictor import Sheet


def _equations(title: str, equations: Equations, labels: list[str], note: str) -> Table:
    lines = [("Intercept", None, None, *equations.intercepts)]
    for effect in (equations.score, *equations.features):
        other = ", ".join(["missing", *map(str, effect.special)]) if effect.knots else "any other"
        places = [*((k, None) for k in effect.knots), *((None, v) for v in [*effect.levels, other])]
        entries = list(zip(places, np.array(effect.values).T.tolist(), strict=True))
        own = entries[:-1] if effect is equations.score else entries
        lines += [(effect.name, *place, *values) for place, values in own]
    schema = {"Variable": pl.String, "At": pl.Float64, "Category": pl.String}
    frame = pl.DataFrame(lines, schema | dict.fromkeys(labels, pl.Float64), orient="row")
    return Table(title, frame, note, dict.fromkeys(labels, ".4f"))


def lifetime_sheet(model: Model) -> Sheet:
    assert model.lifetime
    lifetime, scale = model.lifetime, model.scale
    curves = lifetime.typical(scale.typical_pds(), model.calibration, scale.floor)
    labels = [f"Month {months}" for months in model.months_ahead]

    def by_grade(title: str, values: np.ndarray, note: str) -> Table:
        frame = pl.DataFrame({"Grade": scale.grades} | dict(zip(labels, values.T, strict=True)))
        return Table(title, frame, note, dict.fromkeys(labels, ".3%"))

    cumulative = uncrossed(curves.cumulative)
    marginal = np.diff(cumulative, prepend=0)
    text = (
        "The curves of each grade's average obligor; `obligor forecast` gives each obligor's own. "
        f"Exits {'compete with default' if lifetime.exits else 'are censored'}."
    )
    if lifetime.fitted_steps < lifetime.steps:
        text += f" Steps after {labels[lifetime.fitted_steps - 1].lower()} are extrapolated."
    how = (
        "The log-odds are the intercept plus each variable's effect, which is straight between the "
        "values under At and flat beyond them. 'score' is the log-odds of the model's PD"
    )
    since = model.calibration[lifetime.calibrated_by :]
    how += " before the steps below, which then apply to each hazard." if since else ", unfloored."
    sheet: Sheet = [
        Notice(text),
        by_grade("Cumulative PD", cumulative, "Default by the end of this month."),
        by_grade("Marginal PD", marginal, "Default in the step that ends then."),
        by_grade("Conditional PD", curves.hazards, "The same, given presence at the step's start."),
        _equations("Log-odds of the conditional PD", lifetime.defaults, labels[1:], how),
        *(step.table() for step in since),
    ]
    if lifetime.exits:
        note = "Leaving at the end of a step that passed without default."
        sheet.append(_equations("Log-odds of an exit", lifetime.exits, labels[:-1], note))
    return sheet
