"""Forms in which banks keep their files, through the commands. All the data is simulated."""

import ast
import sqlite3
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
import yaml

import obligor as library
from obligor.conf.errors import InputError
from obligor.conf.source import Source
from obligor.models import recipe
from obligor.models.data.columns import EXCLUDED, ID, TIME, Y
from obligor.tasks.reading import workbook
from obligor.tasks.reading.portfolio import read_portfolio
from obligor.tasks.reading.study import load_study
from obligor.tasks.reading.table import read_table, read_with_notes
from tests.conftest import obligor

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(27)
FIRMS = pl.DataFrame(
    {
        "firm": np.repeat([f"F{n}" for n in range(150)], 8),
        "year": np.tile(np.arange(2012, 2020), 150),
        "leverage": (LEVERAGE := RANDOM.normal(size=1200).round(3)),
        "sector": (SECTOR := RANDOM.choice([1.0, 2.0], 1200)),
        "default": (RANDOM.logistic(size=1200) < LEVERAGE + 1.5 * SECTOR - 4.5).astype(int),
    }
)
STUDY = {
    "name": "forms",
    "data": {"id": "firm", "time": "year"},
    "outcome": {"flag": "default"},
    "features": ["leverage"],
    "specifications": {"plain": {"model": "logit"}},
}
ARREARS = ("--read", "frequency=month", "--outcome", "in_default: bucket = '90+'")


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model():
    return library.fit(FIRMS, STUDY).models["plain"]


def portfolio_of(path, **changes):
    study = STUDY | {"data": STUDY["data"] | {"path": path}} | changes
    Path("study.yaml").write_text(yaml.safe_dump(study))
    return read_portfolio(load_study("study.yaml"))


def started(*arguments):
    """Return the study that `init` writes, and its sample."""
    Path("study.yaml").unlink(missing_ok=True)
    done = obligor("init", *arguments)
    assert done.code == 0, done.err
    portfolio = read_portfolio(load_study("study.yaml"))
    return portfolio.study, next(iter(portfolio.samples.values()))


def scored(model, path):
    Path("model.json").write_text(model.to_json())
    done = obligor("score", "model.json", path, "--out", "scores.csv")
    assert done.code == 0, done.err
    return pl.read_csv("scores.csv")["pd"].to_list()


@pytest.mark.parametrize("form", ["csv", "xlsx", "query", "pandas"])
def test_more_than_a_thousand_columns(model, form):
    wide = FIRMS.head(3).hstack([pl.Series(f"item{n}x", [7, 1, 4]) for n in range(1100)])
    if form == "pandas":
        found = model.score(wide.to_pandas())["pd"].to_list()
    elif form == "query":
        with sqlite3.connect("book.db") as database:
            wide.to_pandas().to_sql("book", database)
        found = model.score(read_table(Source(path="book.db", query="SELECT * FROM book")))["pd"]
    else:
        wide.write_csv("in.csv") if form == "csv" else wide.write_excel("in.xlsx")
        found = scored(model, f"in.{form}")
    assert list(found) == pytest.approx(model.score(FIRMS.head(3))["pd"].to_list())


def test_no_reader_builds_a_frame_from_a_generator_of_all_columns():
    """Polars takes a generator of over a thousand columns for one of rows."""
    for file in Path(workbook.__file__).parent.glob("*.py"):
        calls = (n for n in ast.walk(ast.parse(file.read_bytes())) if isinstance(n, ast.Call))
        firsts = [n.args[0] for n in calls if n.args and ast.unparse(n.func) == "pl.DataFrame"]
        lazy = [
            a for a in firsts if isinstance(a, ast.GeneratorExp) or "map(" in ast.unparse(a)[:4]
        ]
        assert not lazy or file.name == "subtotals.py", file  # It looks at 40 columns.


def write_book(*covers, strays=()):
    with xlsxwriter.Workbook("book.xlsx") as book:
        for rows in covers:
            cover = book.add_worksheet()
            for number, row in rows.items():
                cover.write_row(number, row)
        sheet = book.add_worksheet("Firms")
        for number, row in enumerate([FIRMS.columns, *FIRMS.head(400).rows()]):
            sheet.write_row(number, 0, row)
        for cell, value in strays:
            sheet.write(cell, value, book.add_format({"bg_color": "red"}))


@pytest.mark.parametrize(
    ("cover", "strays", "named"),
    [
        ({}, [("KO1048576", "x")], "KO1048576"),
        ({}, [("XFD3", 1), ("B900000", 2)], "XFD3"),
        ({}, [("IV1048576", None)], None),
        ({"A1": ["Workings"], "XFD1048561": [1]}, [], None),
    ],
)
def test_a_stray_cell_never_makes_a_sheet_large(monkeypatch, cover, strays, named):
    write_book(cover, strays=strays)
    loaded, cells = [], workbook._cells
    monkeypatch.setattr(workbook, "_cells", lambda *a: loaded.append(cells(*a)) or loaded[-1])
    reading = read_with_notes(Source(path="book.xlsx"))
    assert reading.table.shape == (400, 5) and all(c.height * c.width <= 2005 for c in loaded)
    assert [named in guess for guess in reading.guesses] == ([True] if named else [])


@pytest.mark.parametrize(
    "cover",
    [
        {"A1": ["Assumptions"], "A3": ["-", "Figures are invented."], "A4": ["-", "One", "two"]},
        {"A1": ["Version", 1.2], "A2": ["Date", "2024-01-31"], "A3": ["Rows", 400]},
        {f"A{n + 1}": [name, "A column"] for n, name in enumerate(FIRMS.columns)},
    ],
)
def test_a_cover_sheet_is_passed_over(cover):
    write_book(cover)
    assert started("book.xlsx")[1].rows.height == 400


@pytest.mark.parametrize("failure", [pl.exceptions.PanicException, "fastexcel", "ours"])
def test_a_failure_inside_a_library_is_bad_input(monkeypatch, failure):
    def fail(*_):
        if failure == "fastexcel":
            workbook.fastexcel.read_excel(b"").load_sheet([])
        raise KeyError("a fault of ours") if failure == "ours" else failure("called on None")

    write_book()
    monkeypatch.setattr(workbook, "_cells", fail)
    if failure == "ours":
        with pytest.raises(KeyError):
            obligor("init", "book.xlsx")
    else:
        done = obligor("init", "book.xlsx")
        assert done.code == 2 and "book.xlsx: it cannot be read" in done.err


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "sav", "dta", "xport"])
def test_a_damaged_file_is_read_or_refused(kind):
    rows, random = FIRMS.head(20).rename({"default": "bad"}), np.random.default_rng(1)
    if kind in ("xlsx", "parquet"):
        rows.write_excel("whole.xlsx") if kind == "xlsx" else rows.write_parquet("whole.parquet")
    else:
        getattr(pyreadstat, f"write_{kind}")(rows, f"whole.{kind}")
    whole, refusals = np.fromfile(f"whole.{kind}", np.uint8), 0
    for attempt in range(12):
        damaged = whole[: len(whole) // 3].copy() if attempt == 0 else whole.copy()
        damaged[random.integers(16, len(damaged), 4)] = random.integers(0, 256, 4)
        damaged.tofile("damaged")
        try:
            read_table(Source(path="damaged"))
        except InputError:
            refusals += 1
    assert refusals


def test_the_model_keeps_the_choice_of_value_labels():
    labels = {"variable_value_labels": {"sector": {1: "Mills", 2: "Trade"}}}
    book = FIRMS.rename({"default": "bad"})
    pyreadstat.write_sav(book, "book.sav", **labels)
    changes = {"features": ["sector"], "outcome": {"flag": "bad"}}
    holdout = portfolio_of("book.sav", **changes).holdout("plain")
    fitted = recipe.develop("plain", holdout).model
    pyreadstat.write_sav(
        book.head(5).with_columns(sector=pl.Series([1.0, 2, 7, 8, 9])), "new.sav", **labels
    )
    known = fitted.score(pl.DataFrame({"sector": ["Mills", "Trade"]}))["pd"].to_list()
    assert scored(fitted, "new.sav")[:2] == pytest.approx(known) and known[0] < known[1]


@pytest.mark.parametrize("mark", "/-")
def test_fiscal_years_written_in_full(mark):
    FIRMS.with_columns(year=pl.format(f"{{}}{mark}{{}}", pl.col("year") - 1, "year")).write_csv(
        "in.csv"
    )
    study, sample = started("in.csv")
    assert study.data.id == "firm" and set(sample.rows[TIME].dt.year()) == set(FIRMS["year"])


def histories():
    late = np.random.default_rng(3).choice(["0-29", "30-89", "90+"], 200 * 24, p=[0.85, 0.13, 0.02])
    months = np.tile(np.arange(1, 25), 200)
    return pl.DataFrame({"loan_id": np.repeat(range(200), 24), "month": months, "bucket": late})


@pytest.mark.parametrize("form", ["1", "bucket_1", "-23", "bucket_-23", "negative", "ago"])
def test_numbered_months_in_any_shape_give_the_same_sample(form):
    long = histories()
    month = pl.col("month") - (0 if form.endswith("1") else 24)
    if form == "ago":
        other = long.select("loan_id", "bucket", months_ago=-month)
    elif form == "negative":
        other = long.with_columns(month).reverse()
    else:
        stem = "bucket_" if "bucket" in form else ""
        other = long.with_columns(month=stem + month.cast(pl.String)).pivot(
            "month", index="loan_id"
        )
    other.write_csv("other.csv")
    found = started("other.csv", *ARREARS)[1].eligible
    long.write_csv("long.csv")
    data = {"path": "long.csv", "id": "loan_id", "time": "month", "frequency": "month"}
    changes = {"data": data, "outcome": {"in_default": "bucket = '90+'"}, "features": ["bucket"]}
    plain = portfolio_of("long.csv", **changes).samples["plain"].eligible
    assert found[ID, Y].equals(plain[ID, Y]) and plain[Y].sum() > 100


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("quarter", [1, 2, 3, 4]),
        ("Qtr", ["Q1", "Q2", "Q3", "Q4"]),
        ("month", ["Mar", "June", "Sep", "Dec"]),
    ],
)
def test_a_year_and_its_part_in_two_columns(name, parts):
    step = pl.col("year") - 2012
    part = (step % 4).replace_strict(dict(enumerate(parts))).alias(name)
    FIRMS.with_columns(part, year=2012 + step // 4).write_csv("in.csv")
    study, sample = started("in.csv", "--outcome", "flag: default")
    assert (study.data.id, study.data.time) == ("firm", f"year + {name}")
    assert sample.rows[TIME].n_unique() == 8 and sample.rows[TIME].min() == date(2012, 3, 31)
    assert not {"year", name} & set(sample.candidates)
    fitted = library.fit(pl.read_csv("in.csv"), STUDY | {"data": {"time": study.data.time}})
    fitted = fitted.models["plain"]
    assert scored(fitted, "in.csv") == pytest.approx(
        fitted.score(pl.read_csv("in.csv"))["pd"].to_list()
    )
    assert pl.read_csv("scores.csv")[study.data.time].n_unique() == 8


def test_the_closing_month_of_a_yearly_panel_is_no_part_of_its_period():
    FIRMS.with_columns(month=pl.col("firm").rank("dense") % 4 * 3 + 3).write_csv("in.csv")
    assert started("in.csv")[0].data.time == "year"


@pytest.mark.parametrize("dated", [{}, {"time": "defaulted_on"}])
def test_a_register_with_cures_and_second_defaults(dated):
    random, spells = np.random.default_rng(5), []
    for firm in FIRMS["firm"].unique(maintain_order=True)[:100]:
        days = np.sort(random.choice(3300, random.integers(1, 9), replace=False))
        days = [*(np.datetime64("2012-01-01") + days).tolist(), None]
        spells += [(firm, *days[n : n + 2], n) for n in range(0, len(days) - 1, 2)]
    register = pl.DataFrame(spells, ["firm", "defaulted_on", "cured_on", "note"], orient="row")
    register.sample(fraction=1, shuffle=True, seed=1).write_csv("register.csv")
    FIRMS.drop("default").write_csv("book.csv")
    outcome = {"default_date": "defaulted_on", "cure_date": "cured_on", "observed_until": 2021}
    join = [{"path": "register.csv", **dated}]
    sample = portfolio_of("book.csv", outcome=outcome, join=join, features=None).samples["plain"]
    assert set(sample.candidates) == {"leverage", "sector"}
    for firm, day, y, excluded in sample.rows[ID, TIME, Y, EXCLUDED].rows():
        own = [(start, cure or date.max) for name, start, cure, _ in spells if name == firm]
        in_default = any(start <= day < cure for start, cure in own)
        assert excluded == ("already in default" if in_default else None)
        assert in_default or y == any(start.year == day.year + 1 for start, _ in own)


def test_only_the_series_that_are_used_are_taken_from_a_long_file():
    FIRMS.write_csv("book.csv")
    items = pl.DataFrame({"item": [f"i{n}" for n in range(10_500)]})
    items.with_columns(firm=pl.lit("F1"), year=2015, value=1).write_csv("items.csv")
    join = [{"path": "items.csv", "time": "year", "series": "item", "value": "value"}]
    portfolio = portfolio_of("book.csv", join=join, features=["leverage", "i1"])
    assert portfolio.samples["plain"].macro[0].columns == ["i1"]
    with pytest.raises(InputError, match="10,500 series"):
        portfolio_of("book.csv", join=join, features=None)


def rates(count=60):
    random = np.random.default_rng(2)
    jobless = 6 + np.sin(np.arange(count) / 5) + random.normal(0, 0.1, count)
    lockdown = np.isin(np.arange(count), (40, 41, 42)).astype(int)
    odds = np.exp(-5 + 0.3 * jobless + 0.8 * lockdown + random.normal(0, 0.03, count))
    days = pl.date_range(date(2010, 1, 1), date(2040, 1, 1), "3mo", eager=True)[:count]
    return pl.DataFrame(
        {"date": days, "odr": odds / (1 + odds), "jobless": jobless, "lockdown": lockdown}
    )


@pytest.mark.parametrize(("step", "setting"), [(1, ()), (4, ("--read", "dates=day_first"))])
def test_a_macro_file_with_the_day_first(step, setting):
    series = rates(120).with_columns(pl.col("date").dt.offset_by("1mo"))[::step]
    series.select("date", "odr").write_csv("rates.csv")
    series.select(pl.col("date").dt.strftime("%d/%m/%Y"), "jobless").write_csv("economy.csv")
    sample = started("rates.csv", "--macro", "economy.csv", *setting)[1]
    assert sample.macro[0].frame["jobless"].to_list() == series["jobless"].to_list()
    assert sample.macro[0].frame[TIME][0] == (
        date(2010, 3, 31) if step == 1 else date(2010, 12, 31)
    )


def test_a_crisis_dummy_that_is_constant_in_a_fold():
    terms = [{"feature": "jobless"}, {"feature": "lockdown"}]
    specifications = {
        "named": {"model": "macro_linear", "terms": terms},
        "averaged": {"model": "macro_linear", "own_lags": "auto", "average": True},
    }
    study = {"name": "crisis", "data": {"time": "date"}, "outcome": {"rate": "odr"}}
    result = library.fit(rates(), study | {"specifications": specifications})
    assert set(result.models) == set(specifications)
    assert all("lockdown" in fitted.inputs.features for fitted in result.models.values())


def test_counts_without_their_obligors_are_no_condition():
    rates().select("date", "jobless", failures=(pl.col("odr") * 40_000).cast(int)).write_csv(
        "in.csv"
    )
    done = obligor("init", "in.csv", "--outcome", "failures")
    assert done.code == 2 and "holds counts" in done.err and "--outcome" not in done.err
