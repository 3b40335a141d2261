"""Tiny files and studies whose answers can be worked out on paper."""

import io

import polars as pl

from obligor.conf.data import Macro
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import EXCLUDED, ROW, Y
from obligor.models.data.joined.macro import macro_table
from tests.studies import study_of


def table(text):
    """A frame from CSV lines separated by white space."""
    return pl.read_csv(io.StringIO("\n".join(text.split())))


def macro(text, **source):
    return macro_table(table(text), Macro(path="macro.csv", time="t", **source))


def sample_of(rows, horizon=None, macro=(), **keys):
    """The sample of a frame with `id` and `t`. Unless it has one, no row defaults."""
    rows = table(rows) if isinstance(rows, str) else rows
    if "outcome" not in keys and "bad" not in rows.columns:
        rows = rows.with_columns(bad=0)
    data = {"path": "rows.csv", "id": "id", "time": "t"} | keys.pop("data", {})
    keys = {"outcome": {"flag": "bad"}, "features": {"one": "1"}} | keys
    study = study_of(data=data, macro=[entry.source for entry in macro], **keys)
    return build_sample(rows, study, macro, horizon)


def column(sample, name):
    """In the order of the file."""
    return sample.rows.sort(ROW)[name].to_list()


def labels(sample):
    """Each row's outcome, or why it is left out."""
    pairs = zip(column(sample, EXCLUDED), column(sample, Y), strict=True)
    return [reason or outcome for reason, outcome in pairs]
