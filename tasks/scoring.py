"""Score a file with a model."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from ..conf.errors import InputError
from ..conf.source import Source
from ..models.data.features import Counts
from ..models.data.sample import sample_to_score
from ..models.data.supplied import with_supplied
from ..models.model import Model
from .files import about, replacing
from .reading.portfolio import read_macro
from .reading.study import located
from .reading.table import read_table
from .spreadsheet import write_csv


@dataclass(frozen=True)
class Scoring:
    rows: int
    mean_pd: float
    replaced: Counts


def score_file(model: Model, data: Path, out: Path, data_dir: Path | None = None) -> Scoring:
    """Macro files are looked for by name in `data_dir`, beside the data and in this folder."""
    if out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out {out.name}: choose a name that ends in .csv or .parquet.")
    if out.resolve() == data.resolve():
        raise InputError("--out names the data file, which would be lost. Choose another name.")
    inputs = model.inputs
    types = inputs.columns | ({inputs.id: "text"} if inputs.id else {})
    source = located(Source(path=str(data)), Path())
    table = read_table(source, types, [inputs.time] if inputs.time else [], only=types)  # pyright: ignore[reportArgumentType]
    folders = [folder for folder in (data_dir, data.parent, Path()) if folder]
    macro = [
        read_macro(located(entry.source, *folders))
        for entry in with_supplied(inputs, table.columns).macro
        if not set(entry.columns) <= set(table.columns)
    ]
    with about(data):
        sample = sample_to_score(table, inputs, macro)
        scores = model.scores(table, sample)
    if out.suffix.lower() == ".csv":
        write_csv(scores, out)
    else:
        with replacing(out) as scratch:
            scores.write_parquet(scratch)
    return Scoring(scores.height, scores.select(pl.mean("pd")).item(), model.replaced(sample))
