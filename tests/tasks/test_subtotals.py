"""Lines that add up others are found by their numbers, and ordinary rows never are."""

import numpy as np
import polars as pl
import pytest

from obligor.conf.source import Source
from obligor.tasks.reading.frames import holding
from obligor.tasks.reading.table import read_with_notes


def report(sizes, *, above=False, labelled=False, ratio="sum", seed=0):
    """Return simulated firms in groups, with a subtotal for each group and a grand total."""
    rng = np.random.default_rng(seed)

    def total(rows, name):
        sales, debt, ratios = np.array([row[2:] for row in rows]).T
        shown = {"sum": ratios.sum(), "mean": ratios.mean(), "own": debt.sum() / sales.sum()}
        keys = (name, 2021) if labelled else (None, None)
        return (*keys, sales.sum(), debt.sum(), round(shown[ratio], 8))

    lines, firms = [], []
    for group, size in enumerate(sizes):
        amounts = rng.lognormal(8, 1, (size, 2)).round()
        rows = [(f"F{group}-{n}", 2021, s, d, round(d / s, 3)) for n, (s, d) in enumerate(amounts)]
        lines += [*rows, total(rows, f"Yhteensä {group}")]
        firms += rows
    lines.append(total(firms, "Kaikki"))
    names = ["firm", "year", "sales", "debt", "ratio"]
    return pl.DataFrame(lines[::-1] if above else lines, names, orient="row")


def read(path, **keys):
    return read_with_notes(Source(path=str(path), **keys), only=["firm", "ratio"])


@pytest.mark.parametrize("ratio", ["sum", "mean", "own"])
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("above", [False, True])
def test_subtotals_are_left_out_and_counted(tmp_path, above, labelled, ratio):
    table = report([9, 2, 13, 18], above=above, labelled=labelled, ratio=ratio)
    table.write_csv(path := tmp_path / "book.csv", separator=";", decimal_comma=True)
    reading = read(path)
    assert reading.table["firm"].str.starts_with("F").fill_null(False).to_list() == [True] * 42
    assert reading.guesses[0].startswith("Rows that add up other rows are left out: 5 (row")
    assert read(path, keep_subtotals=True).table.height == 47


@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize(("name", "sizes"), [("a.xlsx", [1100, 1, 30]), ("a.csv", [300, 1, 1200])])
def test_long_groups_and_groups_of_one(tmp_path, name, sizes, above):
    table, path = report(sizes[::-1] if above else sizes, above=above), tmp_path / name
    table.write_excel(path) if name.endswith("xlsx") else table.write_csv(path)
    assert read(path).table.height == sum(sizes)


def test_numbers_may_have_exponents(tmp_path):
    report([9, 13]).write_csv(path := tmp_path / "book.csv", float_scientific=True)
    assert read(path).table.height == 22


def test_ordinary_tables_lose_no_row():
    rng = np.random.default_rng(1)
    tables = [pl.DataFrame({"a": np.arange(n) / 7, "b": np.arange(n) * 1001}) for n in (4, 9)]
    tables.append(pl.DataFrame({"a": [1 / 7, 2 / 7, 3 / 7], "b": [1234, 2468, 3702]}))
    for _ in range(150):
        shape = rng.choice([3, 5, 30, 900]), rng.integers(1, 5)
        values = rng.normal(rng.choice([0, 3]), 1, shape).round(rng.integers(0, 4))
        values[rng.random(shape) < rng.choice([0, 0.2])] = np.nan
        tables.append(pl.DataFrame(values).fill_nan(None))
    for table in tables:
        with holding({"frame": table}):
            assert not read_with_notes(Source(path="frame")).guesses
