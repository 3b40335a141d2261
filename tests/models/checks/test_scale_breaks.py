"""Breaks of unit or scale, between periods and against a model's development."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import obligor
from benchmarks.clean_books import FORMS, clean_book, portfolio_of, verdict_on
from obligor.models.assessment.review import ChampionReview
from obligor.models.checks.extract_breaks import ScoredRows, review_findings
from obligor.models.checks.scales import series_factor
from tests.conftest import obligor as command
from tests.models.checks.books import FIRMS, MACRO, STUDY, colours, found, one_in

CHECK = "scale-break"
FAULTS = {
    "percent": ("leverage", pl.col("leverage") * 100, "red", "100 times larger"),
    "thousands": ("roa", pl.col("roa") / 1000, "red", "1,000 times smaller"),
    "sign": ("leverage", -pl.col("leverage"), "red", "sign"),
    "logarithm": ("size", pl.col("size") + np.log(1000), "amber", "has moved"),
    "gone": ("roa", pl.lit(None, pl.Float64), "red", "missing in 100%"),
    "half gone": ("roa", pl.when(one_in(2)).then("roa"), "amber", "missing in 50%"),
    "zeros": ("liquidity", pl.lit(0.0), "red", "is 0.0 in every row"),
    "recoded": ("industry", pl.col("industry").str.head(1), "red", "new categories"),
    "renamed": ("industry", pl.col("industry").replace("Trade", "Handel"), "amber", "new categ"),
}
BETWEEN_PERIODS = FAULTS | {
    "quarters": ("liquidity", pl.col("liquidity") / 4, "amber", "times smaller"),
    "mirrored": ("size", 8 - pl.col("size"), "red", "in reverse"),
}
IN_DIFFERENT_COLUMNS = [
    ("percent", "half gone", "logarithm", "recoded"),
    ("sign", "gone", "zeros", "renamed"),
    ("thousands",),
    ("quarters",),
    ("mirrored",),
]
"""The faults between periods, in sets that one reading of a book can judge. Breaks that would
share a finding are in different sets."""


def spoilt(name, value, since):
    return FIRMS.with_columns(
        pl.when(pl.col("year") >= since).then(value).otherwise(name).alias(name)
    )


@pytest.mark.slow
@pytest.mark.parametrize("since", [2011, 2017])
@pytest.mark.parametrize("faults", IN_DIFFERENT_COLUMNS, ids=", ".join)
def test_a_break_between_periods_is_found_and_dated(faults, since):
    firms, expected = FIRMS, []
    for name, value, colour, _ in map(BETWEEN_PERIODS.get, faults):
        firms = firms.with_columns(spoilt(name, value, since)[name])
        expected.append((name, colour))
    findings = found(CHECK, firms)
    assert len(findings) == len(faults)
    for name, colour in expected:
        [finding] = (finding for finding in findings if f"'{name}'" in finding.seen)
        assert finding.severity == colour and str(since) in finding.seen, name


def test_the_remedies_of_a_break_work():
    firms = spoilt("leverage", pl.col("leverage") * 100, 2014)
    assert colours(CHECK, firms, population={"filters": ["year >= 2014"]}) == []
    assert colours(CHECK, firms, features=["roa", "size"]) == []


def test_a_column_that_gives_out_little_by_little_is_found():
    kept = pl.int_range(pl.len()) % 10 >= pl.col("year") - 2010
    assert colours(CHECK, FIRMS.with_columns(pl.when(kept).then("roa"))) == ["amber"]


@pytest.mark.parametrize("in_portfolio", [False, True])
def test_a_macro_series_that_changes_its_unit_is_found(in_portfolio):
    macro = MACRO.with_columns(pl.col("unemployment") / (1 + 99 * (pl.col("year") >= 2016)))
    firms = FIRMS.join(macro, "year") if in_portfolio else FIRMS
    files = [] if in_portfolio else [{"path": macro, "time": "year"}]
    [finding] = found(CHECK, firms, macro=files, features=["roa", "unemployment"])
    assert finding.severity == "red" and "2016" in finding.seen


def test_a_default_rate_that_changes_its_unit_is_found():
    rates, study = clean_book(0, "rate")
    unit = 1 + 99 * (pl.col("month").dt.year() >= 2019)
    rates = rates.select("month", rate=pl.col("defaults") / pl.col("performing") / unit)
    findings = portfolio_of(rates, study | {"outcome": {"rate": "rate"}}).findings
    assert [f.severity for f in findings if f.check == CHECK] == ["red"]


def test_a_series_that_passes_through_zero_keeps_its_unit():
    assert series_factor(np.array([3, 2, -2, 0.4, 2.5]), np.array([0.02])) is None
    assert series_factor(np.array([6, 5, 5.5]), np.array([0.055])) == pytest.approx(0.01)


@pytest.mark.parametrize(("unit", "expected"), [(1, []), (1e6, ["amber"])])
def test_sales_for_capital_must_be_in_millions(unit, expected):
    firms = FIRMS.with_columns(sales=pl.col("size").exp() * unit)
    assert colours(CHECK, firms, capital={"sales": "sales"}) == expected


@pytest.fixture(scope="module")
def model():
    study = STUDY | {"specifications": {"only": {"model": "logit"}}}
    study |= {"macro": [{"path": MACRO, "time": "year"}]}
    study["features"] = [*STUDY["features"], "unemployment"]
    return obligor.fit(FIRMS, study).models["only"]


def scored(model, firms, folder):
    (folder / "model.json").write_text(model.to_json())
    firms.write_csv(folder / "in.csv")
    done = command("score", folder / "model.json", folder / "in.csv", "--out", folder / "out.csv")
    assert done.code == 0, done.err
    return done.err


TODAY = FIRMS.filter(year=2017).join(MACRO, "year")
MACRO_FAULT = {"macro": ("unemployment", pl.col("unemployment") / 100, "red", "times smaller")}


@pytest.mark.parametrize("fault", FAULTS | MACRO_FAULT)
def test_score_leads_with_a_break_against_the_development(model, tmp_path, fault):
    name, value, colour, words = (FAULTS | MACRO_FAULT)[fault]
    line, finding, *_ = scored(model, TODAY.with_columns(value.alias(name)), tmp_path).splitlines()
    assert line.startswith(f"Data: {colour}.") and f"'{name}'" in finding and words in finding


@pytest.mark.parametrize("rows", [1, 20, 800])
def test_score_finds_nothing_in_a_sound_file(model, tmp_path, rows):
    assert "Data:" not in scored(model, TODAY.head(rows), tmp_path)


def test_score_keeps_a_bounded_draw_that_reaches_the_last_block(model):
    block, drawn = pl.concat([FIRMS] * 5).with_columns(__period="year"), ScoredRows(model)
    for _ in range(9):
        drawn.add(block)
    assert drawn.notes() == []
    drawn.add(block.with_columns(pl.col("roa") * 100, __period=pl.lit(2018, pl.Int64)))
    assert drawn.kept.height < 21_000 and "'roa' is about 100" in drawn.notes()[1]


@pytest.mark.slow
def test_clean_books_of_every_form_are_green():
    # Books 18 and 406 have sharp cycles, and 103 has a lasting label on only five defaulters.
    for seed in (*range(len(FORMS)), 18, 103, 406):
        assert verdict_on(seed).findings == (), seed


@pytest.mark.slow
def test_a_review_finds_a_whole_series_in_another_unit():
    counts, study = clean_book(0, "rate")
    rates = counts.select("month", rate=pl.col("defaults") / pl.col("performing"))
    study |= {"name": "rates", "outcome": {"rate": "rate"}, "features": ["unemployment"]}
    champion = obligor.fit(rates, study).models["only"]

    def seen(rates, **changes):
        today = portfolio_of(rates, study | changes)
        spec, day = today.study.specifications["only"], date(2025, 1, 1)
        review = ChampionReview.of(today.study, spec, champion, today.samples["only"], day)
        return " ".join(finding.seen for finding in review_findings(review))

    macro = study["macro"][0]
    fractions = macro | {"path": macro["path"].with_columns(pl.col("unemployment") / 100)}
    assert seen(rates) == ""
    assert "'rate' is about 100 times smaller" in seen(rates.with_columns(pl.col("rate") / 100))
    assert "'unemployment' is about 100 times smaller" in seen(rates, macro=[fractions])


@pytest.mark.slow
@pytest.mark.parametrize("logarithm", ["ln(sales)", "LOG10(sales + 1)"])
def test_a_change_of_unit_is_red_under_a_logarithm_too(logarithm, tmp_path):
    firms = FIRMS.with_columns(sales=pl.col("size").exp() * 1e6)
    features = {"roa": "roa", "log_sales": logarithm}
    unit = 1 + 999 * (pl.col("year") == 2017)
    thousands = firms.with_columns(pl.col("sales") / unit)
    assert found(CHECK, firms, features=features) == []
    [finding] = found(CHECK, thousands, features=features)
    assert finding.severity == "red" and "1,000 times smaller" in finding.seen

    study = STUDY | {"features": features, "specifications": {"only": {"model": "logit"}}}
    model = obligor.fit(firms, study).models["only"]
    assert scored(model, thousands.filter(year=2017), tmp_path).startswith("Data: red.")
    inflated = firms.filter(year=2017).with_columns(pl.col("sales") * 2)
    assert "Data:" not in scored(model, inflated, tmp_path)
