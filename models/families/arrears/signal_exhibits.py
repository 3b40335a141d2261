"""What a validator sees of one panel model beyond the shared exhibits."""

import numpy as np

from ...data.columns import WEIGHT, numbers
from ...data.sample import Sample
from ...exhibits import Exhibit, Notice, Table
from ...model.family import Scored
from .forecasting import MOST_STEPS, Outlook
from .panel_predictor import PanelPredictor
from .signals import EVENTS, judge, of_event, signal_metrics, signal_table

DAY_THRESHOLDS = (30, 60, 90, 180, 360)
HALF = "Rows are flagged from a PD above 0.5."
_MOST_FORECASTS = 5000
_LEVEL_TOLERANCE = 0.15


def _by_days(predictor: PanelPredictor, test: Scored, sample: Sample) -> list[Table]:
    history = predictor.history(test.rows, sample)
    places, weight = history.places(test.rows), numbers(test.rows, WEIGHT)
    latent, days = predictor.latent(history, places), history.days_ahead()[places]
    scores = {limit: latent.exceeds(limit) for limit in DAY_THRESHOLDS}
    lines = [
        (
            {"Flagged by": rule, "Over days": limit},
            judge(1.0 * (days > limit), predicted > limit, score, weight, predictor.signals),
        )
        for rule, predicted in (
            ("latent index", latent.mean()),
            ("expected days", latent.censored_mean()),
        )
        for limit, score in scores.items()
    ]
    rule = (
        "Test rows, flagged where the prediction exceeds the days and ranked by the probability "
        "of exceeding them. A limit that no row exceeds is left out."
    )
    return signal_table("Warnings by days past due", lines, rule, predictor.signals)


def _ahead(predictor: PanelPredictor, test: Scored, sample: Sample) -> list[Table]:
    count = test.rows.height
    rows = test.rows[np.linspace(0, count - 1, min(count, _MOST_FORECASTS)).astype(int)]
    history = predictor.history(rows, sample)
    places, weight = history.places(rows), numbers(rows, WEIGHT)
    later = [history.days_ahead(step + 1)[places] for step in range(MOST_STEPS)]
    while np.isnan(later[-1]).all():
        later.pop()
    if len(later) == 1:
        return []
    outlook = Outlook.of(predictor, rows, sample, len(later))
    flagged, probability = outlook.plug_in() > outlook.cut, outlook.simulate()[0]
    lines = []
    for k, days in enumerate(later):
        if (at := ~np.isnan(days)).any():
            y, w = 1.0 * (days[at] > predictor.terms.threshold), weight[at]
            labels = {
                "Months ahead": (k + 1) * predictor.horizon_months,
                "Rows": int(at.sum()),
                "Mean probability": f"{np.average(probability[at, k], weights=w):.2%}",
                "In default": f"{np.average(y, weights=w):.2%}",
            }
            metrics = judge(y, flagged[at, k], probability[at, k], w, predictor.signals)
            lines.append((labels, metrics))
    rule = (
        f"From {rows.height:,} of the {count:,} test rows, evenly spaced, with the features held "
        "where they stood. Flags come from feeding each prediction back in; probabilities, AUC "
        "and hit rates from simulation, before any calibration."
    )
    return signal_table("Forecasts further ahead", lines, rule, predictor.signals)


def _level_notices(predictor: PanelPredictor, train: Scored) -> list[Notice]:
    y, pd, weight = train.arrays
    expected, observed = float(weight @ pd), float(weight @ y)
    if abs(expected - observed) <= _LEVEL_TOLERANCE * observed + 2 * np.sqrt(observed):
        return []
    remedies = {
        "calibration: platt": True,
        "means: running": predictor.means == "window" and predictor.terms.within,
        "prediction: conditional": predictor.prediction == "population" and predictor.sigma_u,
    }
    text = (
        f"On its own training rows the model expects {expected:,.0f} defaults and there are "
        f"{observed:,.0f}. Before using its PDs, try "
        f"{' or '.join(name for name, helps in remedies.items() if helps)}."
    )
    return [Notice(text, "amber" if 0.5 < expected / observed < 2 else "red")]


def assess_panel(
    predictor: PanelPredictor, parts: dict[str, Scored], sample: Sample, *, pooled: bool
) -> list[Exhibit]:
    """Only a `pooled` level is meant to meet the default rate of all training rows."""
    measured = {part: signal_metrics(predictor, scored) for part, scored in parts.items()}
    lines = [
        ({"Event": label, "Sample": part.title()}, of_event(metrics, event))
        for event, label in EVENTS.items()
        for part, metrics in measured.items()
    ]
    exhibits: list[Exhibit] = [
        *(_level_notices(predictor, parts["train"]) if pooled else []),
        *signal_table("Warnings of default", lines, HALF, predictor.signals),
    ]
    if predictor.terms.target == "days":
        exhibits += _by_days(predictor, parts["test"], sample)
    if predictor.terms.target != "transition":
        exhibits += _ahead(predictor, parts["test"], sample)
    return exhibits
