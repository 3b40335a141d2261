"""The sheets of a model's workbook, as notices and tables."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from ..capital.chain_exhibits import chain_exhibits
from ..exhibits import Notice, Table, table_of
from ..lifetime.sheet import lifetime_sheet
from ..model.model import Model
from ..model.predictor import Sheet
from .results import Results

_SAMPLES = ("train", "validation", "test")


def _summary(model: Model) -> Sheet:
    facts = {
        "Study": model.study,
        "Specification": model.specification,
        "Model": model.family,
        "Horizon": f"{model.horizon_months} months",
        "Outcomes known by": str(model.as_of or "not dated"),
        "Converged": "yes" if model.converged else "no",
        "Data": "simulated" if model.simulated else "real",
    }
    return [*table_of("Model", ["Item", "Value"], list(facts.items())), *feature_table(model)]


def feature_table(model: Model) -> list[Table]:
    features = [
        (name, form if isinstance(form, str) else form.model_dump_json(exclude_none=True))
        for name, form in model.inputs.features.items()
    ]
    note = "x / 0 is infinite and falls in an outer bin; 0 / 0 is missing."
    return table_of("Features", ["Feature", "Definition"], features, note)


def scale_table(model: Model) -> Table:
    scale = model.scale
    frame = pl.DataFrame(
        {"Grade": scale.grades, "PD above": [0.0, *scale.upper[:-1]], "PD up to": scale.upper}
    )
    note = f"No PD is below {scale.floor:.3%}."
    if chain := model.capital:
        frame = frame.hstack(chain.columns(np.arange(frame.height)))
        note = (
            f"No pd is below {scale.floor:.3%}, and no capital_pd below {chain.settings.floor:.3%}."
        )
    return Table("Master scale", frame, note, dict.fromkeys(frame.columns[1:], ".3%"))


def metric_tables(metrics: Mapping[str, float]) -> list[Table]:
    by_sample: dict[str, dict[str, float]] = {}
    others = []
    for key, value in metrics.items():
        sample, _, metric = key.partition("_")
        if sample in _SAMPLES:
            by_sample.setdefault(metric, {})[sample] = float(value)
        else:
            others.append((key, float(value)))
    rows = [(metric, *map(values.get, _SAMPLES)) for metric, values in by_sample.items()]
    by_name = Table.of("Metrics", ["Metric", *map(str.title, _SAMPLES)], rows)
    return [by_name, *table_of("Fit", ["Metric", "Value"], others)]


def _validation(results: Results | None) -> Sheet:
    if results is None:
        text = (
            "No validation results came with this model file. Export it from the folder that "
            "`obligor develop` wrote, or by its registered name."
        )
        return [Notice(text, "amber")]
    return [
        *(e for e in results.exhibits if isinstance(e, Notice)),
        *(metric_tables(results.metrics) if results.metrics else []),
        *(e for e in results.exhibits if isinstance(e, Table) and not e.folded),
    ]


def model_sheets(model: Model, results: Results | None) -> dict[str, Sheet]:
    own = model.predictor.sheets(model.calibration, model.points)
    sheets = {"Model": _summary(model), **own, "Master scale": [scale_table(model)]}
    if model.capital:
        sheets["Capital"] = [e for e in chain_exhibits(model) if isinstance(e, Notice | Table)]
    if model.lifetime:
        sheets["Lifetime"] = lifetime_sheet(model)
    return sheets | {"Validation": _validation(results)}
