"""Simulated firms whose values lie on cuts, and the other ways to store the same values."""

from functools import cache

import numpy as np
import polars as pl
from scipy import special

from tests.studies import fit_first, study_of

CODES = ["01.10", "10.20", "41.20", "47.11", "68.20"]
REGIONS = ["Łódź", "Großraum Wien", "İzmir", "north"]
FEATURES = ["leverage", "coverage", "staff", "nace", "region", "audited"]
DATA = {"path": "firms.csv", "id": "firm", "time": "year", "categorical": ["nace"]}
BINNING = {"variables": {"leverage": {"cuts": [0.3, 0.7, 0.9]}, "coverage": {"special": [-999.99]}}}
ALL = {"screening": {"min_iv": 0, "max_correlation": 1}, "binning": BINNING}
SCORECARD = {"model": "logit", "encoding": "woe"} | ALL


@cache
def firms(count=2400):
    rng = np.random.default_rng(5)
    leverage, coverage = rng.integers(0, 12, count) / 10, rng.normal(2, 1, count).round(2)
    nace, region = rng.integers(0, 5, count), rng.integers(0, 4, count)
    staff, audited = rng.integers(1, 90, count), rng.random(count) < 0.6
    coded = rng.random(count) < 0.08
    risk = 2 * leverage - 0.4 * coverage + 0.3 * nace + 0.3 * region - audited - staff / 90 + coded
    return pl.DataFrame(
        {
            "firm": [f"{n // 8 + 1:05}" for n in range(count)],
            "year": 2014 + np.arange(count) % 8,
            "leverage": leverage,
            "coverage": np.where(coded, -999.99, coverage),
            "staff": pl.Series(staff).set(pl.Series(staff % 17 == 0), None),
            "nace": np.array(CODES)[nace],
            "region": np.array(REGIONS)[region],
            "audited": audited,
            "defaulted": (rng.random(count) < special.expit(risk - 3)).astype(int),
        }
    )


def study(spec=SCORECARD, **changes):
    return study_of(spec, **{"data": DATA, "features": FEATURES} | changes)


@cache
def scorecard():
    return fit_first(firms(), study())[0].model


def _in_any_case(text, rng):
    forms = (str.upper, str.lower, str.title, lambda word: f" {word}\t")
    return pl.Series(text.name, [word and forms[rng.integers(4)](word) for word in text])


def _through_text(values, dtype):
    return values.cast(pl.String).cast(dtype)


def _other_forms(values, rng):
    if values.dtype == pl.Boolean:
        ones = values.cast(pl.Int8)
        words = (("Y", "N"), ("yes", "no"), ("TRUE", "FALSE"))
        spelt = [values.replace_strict([True, False], list(pair)) for pair in words]
        return [*spelt, *(ones.cast(t) for t in (pl.Int8, pl.Float32, pl.Decimal(3, 2)))]
    if values.dtype.is_numeric():
        decimals = [_through_text(values, pl.Decimal(p, s)) for p, s in ((15, 4), (38, 18))]
        single = values.cast(pl.Float32)
        return [single, single.cast(pl.Float64), *decimals]
    if values.cast(pl.Float64, strict=False).null_count() == values.null_count():
        return [values.cast(t) for t in (pl.Float64, pl.Float32, pl.Decimal(12, 3), pl.Categorical)]
    mixed = _in_any_case(values, rng)
    return [
        mixed,
        mixed.cast(pl.Categorical),
        values.str.to_uppercase(),
        values.str.normalize("NFD"),
    ]


def stored_otherwise(table, seed, but=("year",)):
    """Each column in another type. Seeds 0 to 11 show every type of every column."""
    rng = np.random.default_rng(seed)
    columns = []
    for position, values in enumerate(table):
        forms = [values] if values.name in but else _other_forms(values, rng)
        columns.append(forms[(seed + position) % len(forms)])
    return pl.DataFrame(columns)
