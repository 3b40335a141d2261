"""What a validator sees of one panel model beyond the shared exhibits."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from ....conf.families.panel import OVERDUE_CLASSES
from ...data.arrears import DAYS
from ...data.columns import WEIGHT, numbers
from ...data.sample import Sample
from ...exhibits import Exhibit, Notice, Table
from ...model.family import Scored
from ...statistics.panels import rates_by_group
from .forecasting import MOST_STEPS, StepForecast
from .panel_predictor import PanelPredictor
from .signals import (
    BY_DAYS,
    EVENTS,
    HALF,
    day_warnings,
    of_event,
    signal_metrics,
    signal_table,
    warning_rates,
)

_MOST_FORECASTS = 5000
_LEVEL_TOLERANCE = 0.15


def overdue_classes(days: np.ndarray, bounds: Sequence[float]) -> tuple[np.ndarray, list[str]]:
    """Return the number of each row's class of days past due, and the names of all classes."""
    bounds = sorted({0.0, *bounds})
    inner = (f"over {low:g} to {high:g}" for low, high in pairwise(bounds))
    return np.searchsorted(bounds, days), ["0", *inner, f"over {bounds[-1]:g}"]


def _by_expected_days(predictor: PanelPredictor, test: Scored, sample: Sample) -> list[Table]:
    warnings = day_warnings(predictor, test.rows, sample, expected=True)
    lines = [
        ({"Over days": int(event.removeprefix("days_"))}, warning_rates(*arrays, predictor.signals))
        for event, arrays in warnings.items()
    ]
    rule = f"On the test rows, with the expected days in place of the latent index. {BY_DAYS}"
    return signal_table("Warnings by expected days", lines, rule, predictor.signals, folded=True)


def _risk_classes(predictor: PanelPredictor, parts: dict[str, Scored], sample: Sample) -> Table:
    """Class the performing rows by their expected days, and give each class its default rate."""
    classed, names = {}, []
    for part in ("train", "test"):
        at = numbers(parts[part].rows, DAYS) <= predictor.terms.threshold
        own = Scored(parts[part].rows.filter(at), parts[part].pd[at])
        history = predictor.history(own.rows, sample)
        days = predictor.latent(history, history.places(own.rows)).censored_mean()
        rank, names = overdue_classes(days, [1, *OVERDUE_CLASSES])
        classed[part] = rank, *own.arrays
    columns, formats = rates_by_group(classed, len(names))
    frame = pl.DataFrame({"Expected days": names} | columns)
    frame = frame.filter(pl.col("Train rows") + pl.col("Test rows") > 0)
    note = (
        "Performing rows, by the days past due expected one horizon later. A class's training "
        "default rate can serve as its PD, and the test rows show whether it holds."
    )
    return Table("Risk classes by expected days", frame, note, formats, True, topic="grades")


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
    outlook = StepForecast.of(predictor, rows, sample, len(later))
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
            metrics = warning_rates(y, flagged[at, k], probability[at, k], w, predictor.signals)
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
    """Return a panel model's exhibits. Only a `pooled` level must meet the training rate."""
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
        exhibits += _by_expected_days(predictor, parts["test"], sample)
        exhibits.append(_risk_classes(predictor, parts, sample))
    if predictor.terms.target != "transition":
        exhibits += _ahead(predictor, parts["test"], sample)
    return exhibits
