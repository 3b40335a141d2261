"""Score a frame with a PMML document in pypmml, an engine that runs on Java."""

import json
import shutil
from functools import cache

import polars as pl
import pytest


@cache
def _engine():
    """Start the one JVM of this process. It ends when the process does."""
    from pypmml import Model
    from pypmml.base import PMMLContext

    PMMLContext.getOrCreate(java_opts=["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"])
    return Model


def pmml_scores(document, table):
    if not shutil.which("java"):
        pytest.skip("Java is not installed, and pypmml needs it")
    model = _engine().fromString(document)
    # pypmml's own way with a frame rounds each number to ten digits. JSON has no infinity.
    table = table.select(pl.selectors.by_name(model.inputNames, require_all=False))
    table = table.fill_nan(None).with_columns(pl.col(pl.Float64).clip(-1e300, 1e300))
    rows = json.loads(model.predict(json.dumps(table.to_dicts())))
    return pl.DataFrame(rows, infer_schema_length=None).select(model.outputNames)
