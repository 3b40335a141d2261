"""Made-up rows on the edges of a model, with the PDs that any implementation must give them."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from sqlglot import exp

from ..data.expressions import parse
from ..data.features.inputs import Inputs
from ..data.sample import sample_to_score
from ..model.model import Model
from ..model.unmatched import bins_in
from ..stored import Floats
from ..values.spellings import numeric_codes
from .formula.chain import fixed
from .formula.writer import Writer
from .sql.chain import SqlChain

_ORDINARY = [0.05, 0.2, 0.5, 1.0, 3.0, 10.0, 100.0]
"""What fills a column of numbers on which the model has no edge of its own."""
_UNUSUAL = [None, 0.0, -1.0, 1e12, -1e12]
_MIXED_ROWS = 100
"""Rows with several zeros and missing values at once, so that 0 / 0 and the like occur."""
_BESIDE = 1e-9
"""How near a computed feature comes to an edge. Engines differ in the last bit of a logarithm."""
_POWERS, _HALVINGS = (-12.0, 15.0), 42
"""The powers of ten among which a column's value is sought, and the steps that reach 1e-11."""


def _edges(model: Model) -> dict[str, list[float]]:
    """Return, by feature, each number with which the model's formula compares it."""
    chain, edges = SqlChain("duckdb"), {}
    model.predictor.formula(writer := Writer(chain, model.inputs))
    for tree in chain.steps.values():
        for test in tree.find_all(exp.LT, exp.LTE, exp.GT, exp.GTE, exp.EQ):
            feature, edge = writer.features.get(test.this.sql()), fixed(test.expression)
            if feature and isinstance(edge, float) and abs(edge) < 10 ** _POWERS[1]:
                edges.setdefault(feature, set()).add(edge)
    return {feature: sorted(numbers) for feature, numbers in edges.items()}


def _crossings(rows: pl.DataFrame, edges: Floats, name: str, column: str, inputs: Inputs) -> Floats:
    """Return for each row the column's value at which a feature meets that row's edge, or NaN."""

    def above(x: Floats) -> np.ndarray:
        values = sample_to_score(rows.with_columns(pl.Series(column, x)), inputs).rows[name]
        return values.to_numpy() >= edges

    low, high = (np.full(rows.height, power) for power in _POWERS)
    sign = np.where(above(10**low) != above(10**high), 1, -1)
    start = above(sign * 10**low)
    crosses = start != above(sign * 10**high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        same = above(sign * 10**middle) == start
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.where(crosses, sign * 10**low, np.nan)


def _made_up_rows(model: Model) -> pl.DataFrame:
    inputs, edges, rng = model.inputs, _edges(model), np.random.default_rng(0)
    schema = {n: pl.Float64 if kind == "number" else pl.String for n, kind in inputs.types.items()}
    usual, probes, computed = {}, {}, {}
    for name in list(edges):
        own = inputs.narrowed([name])
        read = [column for column, kind in own.types.items() if kind == "number"]
        if not all(isinstance(parse(str(f), name), exp.Column) for f in own.features.values()):
            computed[name] = np.array(edges.pop(name)), read, own
        elif read and read != [name]:
            edges[read[0]] = sorted({*edges.get(read[0], []), *edges.pop(name)})
    for name, kind in inputs.types.items():
        if kind == "number":
            on = np.array(edges.get(name, []))
            usual[name] = [*on, *(on[1:] + on[:-1]) / 2] if len(on) > 1 else _ORDINARY
            # The doubles next to 0 are too small for some databases.
            beside = [np.where(on, np.nextafter(on, s * np.inf), s * _BESIDE) for s in (-1, 1)]
            codes = numeric_codes(inputs.missing_words(name))
            probes[name] = [*on, *np.concatenate(beside), *codes, *_UNUSUAL]
        else:
            known = inputs.categories.get(name) or ["1", "0"]
            usual[name], respelt = known, [f" {known[0].swapcase()} ", "NA", None]
            probes[name] = [*known, *respelt, *(["never seen"] if kind == "text" else [])]

    def drawn(count: int, values: dict[str, list] = usual) -> pl.DataFrame:
        picks = {n: [v[i] for i in rng.integers(len(v), size=count)] for n, v in values.items()}
        return pl.DataFrame(picks, schema)

    parts = [drawn(len(v)).with_columns(pl.Series(n, v, schema[n])) for n, v in probes.items()]
    for name, (numbers, read, own) in computed.items():
        for column in read:
            rows = drawn(len(numbers))
            x = _crossings(rows, numbers, name, column, own)
            for side in (1 - _BESIDE, 1 + _BESIDE):
                parts.append(rows.with_columns(pl.Series(column, x * side)).filter(~np.isnan(x)))
    gaps = {n: [None, 0.0, 0.0, *v[:2]] if schema[n] == pl.Float64 else v for n, v in usual.items()}
    return pl.concat([*parts, drawn(_MIXED_ROWS), drawn(_MIXED_ROWS, gaps)])


def proof_rows(model: Model, keep: Sequence[str] = ()) -> pl.DataFrame:
    """Return made-up rows with the columns that an export reads, then `expected_pd` and so on."""
    inputs, rows = model.inputs, _made_up_rows(model)
    for bins in (bins for bins in bins_in(model.predictor) if bins.unseen == "error"):
        values = sample_to_score(rows, inputs).rows[bins.name]
        rows = rows.filter(~bins.is_unseen(bins.assign(values)))
    scores = model.scores(pl.DataFrame(), sample_to_score(rows, inputs))
    rows = rows.hstack(scores.select(pl.all().name.prefix("expected_")))
    keys = {name: pl.lit(None, pl.String) for name in (inputs.time, *keep) if name}
    keys[inputs.id or "proof_row"] = pl.int_range(1, rows.height + 1)
    return rows.with_columns(v.alias(name) for name, v in keys.items() if name not in rows.columns)
