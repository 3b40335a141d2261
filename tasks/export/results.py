"""What validation found about a model, in a file that travels beside the model's own."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from ...conf.errors import InputError
from ...models.exhibits import Exhibit, Notice, Table
from ...models.export.sheets import Results
from ...models.model.model import Model
from ..files import write_text

SUFFIX = ".results"


def _digest(model: Model) -> str:
    """Of the fields that make the PD, which a later release reads back unchanged."""
    numbers = model.model_dump_json(include={"predictor", "calibration"}, exclude_defaults=True)
    return hashlib.sha256(numbers.encode()).hexdigest()


def write_results(
    model_file: Path, model: Model, metrics: Mapping[str, float], exhibits: Sequence[Exhibit]
) -> Path:
    document = {
        "model_sha256": _digest(model),
        "metrics": dict(metrics),
        "notices": [vars(e) for e in exhibits if isinstance(e, Notice)],
        "tables": [
            vars(e) | {"frame": e.frame.to_dict(as_series=False)}
            for e in exhibits
            if isinstance(e, Table)
        ],
    }
    return write_text(model_file.with_suffix(SUFFIX), json.dumps(document, default=str))


def read_results(path: Path, model: Model) -> Results | None:
    """None where there is no such file, or it is about another model."""
    if not path.is_file():
        return None
    try:
        document = json.loads(path.read_bytes())
        if document["model_sha256"] != _digest(model):
            return None
        notices = [Notice(**notice) for notice in document["notices"]]
        tables = [
            Table(**table | {"frame": pl.DataFrame(table["frame"], strict=False)})
            for table in document["tables"]
        ]
        return Results(dict(document["metrics"]), [*notices, *tables])
    except (ValueError, KeyError, TypeError, pl.exceptions.PolarsError):
        raise InputError(f"{path} is damaged. Remove it, or develop the model again.") from None
