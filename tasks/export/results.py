"""What development found about a model, in a file that travels beside the model's own."""

import hashlib
import json
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ...models.exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ...models.export.results import Results
from ...models.model.model import Model
from ..storage.files import write_text

SUFFIX = ".results"
_LISTS = ("exhibits", "context", "inherited")
_COORDINATES = ("x", "y", "low", "high")


def _digest(model: Model) -> str:
    """Hash the fields that make the PD, which a later release reads back unchanged."""
    fields = {"predictor", "calibration", "capital"}
    numbers = model.model_dump_json(include=fields, exclude_defaults=True)
    return hashlib.sha256(numbers.encode()).hexdigest()


def _stored_values(values: Any) -> Any:
    """Return a series' values for JSON. Dates are marked, or they would be drawn as categories."""
    if values is None:
        return None
    if len(values) and isinstance(values[0], date | np.datetime64):
        return {"dates": np.array(list(values), "datetime64[D]").astype(str).tolist()}
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _values(stored: Any) -> Any:
    return np.array(stored["dates"], "datetime64[D]") if isinstance(stored, dict) else stored


def _stored_panel(panel: Panel) -> dict[str, Any]:
    series = [
        vars(each) | {key: _stored_values(getattr(each, key)) for key in _COORDINATES}
        for each in panel.series
    ]
    axes = {key: vars(axis) for key, axis in vars(panel).items() if isinstance(axis, Axis)}
    return vars(panel) | axes | {"series": series}


def _panel(stored: dict[str, Any]) -> Panel:
    series = [
        Series(**each | {key: _values(each[key]) for key in _COORDINATES})
        for each in stored["series"]
    ]
    x, y, right = (Axis(**stored[key]) for key in ("x", "y", "right"))
    return replace(Panel(**stored), series=series, x=x, y=y, right=right)


def _stored(exhibit: Exhibit) -> dict[str, Any]:
    if isinstance(exhibit, Table):
        return vars(exhibit) | {"frame": exhibit.frame.to_dict(as_series=False)}
    if isinstance(exhibit, Chart):
        return vars(exhibit) | {"panels": [_stored_panel(panel) for panel in exhibit.panels]}
    return vars(exhibit)


def _exhibit(stored: dict[str, Any]) -> Exhibit:
    if "frame" in stored:
        return replace(Table(**stored), frame=pl.DataFrame(stored["frame"], strict=False))
    if "panels" in stored:
        return replace(Chart(**stored), panels=[_panel(panel) for panel in stored["panels"]])
    return Notice(**stored)


def write_results(model_file: Path, model: Model, results: Results) -> Path:
    document = {
        "model_sha256": _digest(model),
        "metrics": dict(results.metrics),
        "facts": dict(results.facts),
        "data_line": results.data_line and _stored(results.data_line),
        **{key: [_stored(exhibit) for exhibit in getattr(results, key)] for key in _LISTS},
    }
    text = json.dumps(document, default=str, separators=(",", ":"))
    return write_text(model_file.with_suffix(SUFFIX), text)


def read_results(path: Path, model: Model) -> Results | None:
    """Read a model's results, or return None if the file is absent or about another model."""
    if not path.is_file():
        return None
    try:
        document = json.loads(path.read_bytes())
        if document["model_sha256"] != _digest(model):
            return None
        if "exhibits" not in document:  # As release 1 wrote it.
            document["exhibits"] = document["notices"] + document["tables"]
        lists = {key: [_exhibit(each) for each in document.get(key, ())] for key in _LISTS}
        facts, line = dict(document.get("facts", {})), document.get("data_line")
        data_line = Notice(**line) if line else None
        return Results(dict(document["metrics"]), facts=facts, data_line=data_line, **lists)
    except (ValueError, KeyError, TypeError, pl.exceptions.PolarsError):
        raise InputError(f"{path} is damaged. Remove it, or develop the model again.") from None
