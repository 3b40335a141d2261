"""The checks that go by a sample's structure, on simulated books, and the keys that mend them."""

import re

import numpy as np
import polars as pl
import pytest
import yaml

import obligor
from benchmarks.clean_books import clean_book, portfolio_of
from obligor.conf.study import Study
from obligor.models.checks.vanishing_defaults import uneven_defaults
from obligor.models.data.columns import KNOWN, PERIOD, TIME, WEIGHT, Y
from obligor.models.data.structure.panel import PanelKeys, find_panel
from obligor.models.data.structure.telltales import is_identifier
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio
from obligor.models.simulation.macro import simulate_rates
from obligor.tasks.reading.frames import holding
from obligor.tasks.reading.portfolio import read_portfolio
from tests.studies import SIMULATED

YEARS = simulate_portfolio(1500, 10).firms.drop("true_pd")
QUARTERS = simulate_portfolio(800, 24, frequency="quarter").firms.drop("true_pd")
DEFAULTED, YEAR = pl.col("defaulted"), pl.col("year").cast(pl.Int32)
RANDOM = np.random.default_rng(0)
CHECKS = {"panel", "keys", "outcome-shape", "default-rate", "vanishing-defaults"}
CHECKS |= {"identifier", "exit-marker"}


def study(time="year", **changes):
    return {
        "name": "book",
        "data": {"path": "book", "id": "firm", "time": time} if time else {"path": "book"},
        "outcome": {"flag": "defaulted"},
        "features": list(RATIOS),
        "specifications": {"only": {"model": "logit"}},
    } | changes


def read(table, keys):
    with holding({"book": table}):
        return read_portfolio(Study.model_validate(keys))


def verdict_on(table, keys):
    return read(table, keys).verdict()


def found(table, keys):
    return {f.check: f for f in reversed(verdict_on(table, keys).findings) if f.check in CHECKS}


def colours(table, keys):
    return {check: finding.severity for check, finding in found(table, keys).items()}


def offered(finding):
    return re.findall(r"`([^`]+)`", finding.remedy)


def rate(table, keys):
    return read(table, keys).samples["only"].eligible[Y].mean()


def with_state(firms, years):
    """Defaulters stay on the book, marked, for some more years."""
    later = (
        firms.filter(DEFAULTED == 1).with_columns((YEAR + n).cast(pl.String))
        for n in range(years + 1)
    )
    return pl.concat([firms.filter(DEFAULTED == 0), *later]).filter(YEAR < 2020)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frequency", "seeds"), [("quarter", (8, 1, 2, 3, 4)), ("month", (25, 1, 24, 12, 6))]
)
def test_clean_books_whose_outcome_windows_overlap_are_green(frequency, seeds):
    """A seed also draws the size of a book: the monthly ones have 200 or 600 obligors."""
    forms = ("flag", "final_period_of", "in_default", "default_date", "aggregate")
    for seed, form in zip(seeds, forms, strict=True):
        assert portfolio_of(*clean_book(seed, form, frequency)).verdict().findings == (), form


def test_a_panel_is_found_in_columns_that_the_study_does_not_read():
    finding = found(YEARS, study(time=None))["panel"]
    assert (finding.severity, offered(finding)) == ("red", ["data.id: firm", "data.time: year"])
    assert found(YEARS, study()) == {}


def test_copied_rows_neither_hide_a_panel_nor_make_one():
    firms = simulate_portfolio(300, 4).firms.drop("true_pd")
    assert find_panel(pl.concat([firms, firms.head(300)])).id == "firm"
    one_year = simulate_portfolio(1500, 1).firms.drop("true_pd", "firm", "year")
    one_year = one_year.with_columns(days=(1000 * pl.col("size")).round())
    assert find_panel(pl.concat([one_year, one_year.head(600)])) is None


def test_a_sample_without_a_usable_row_is_left_to_the_split_to_refuse():
    firms = simulate_portfolio(100, 4).firms.drop("true_pd")
    firms = firms.with_columns(
        defaulted=pl.date(2005, 1, 1) + pl.duration(days=pl.col("firm").rank("dense"))
    )
    with pytest.raises(obligor.InputError, match="No row is left"):
        obligor.fit(firms, SIMULATED | {"outcome": {"default_date": "defaulted"}})


def test_a_row_number_as_the_id_hides_no_panel():
    keys = study(data={"path": "book", "id": "n"})
    assert colours(YEARS.with_row_index("n"), keys) == {"panel": "red"}


def test_without_a_period_an_obligor_shows_by_its_like_rows():
    assert find_panel(YEARS.drop("year")) == PanelKeys("firm", ())


def test_rounded_amounts_and_exclusive_columns_make_no_panel():
    size, side = RANDOM.normal(size=5000), RANDOM.random(5000) < 0.5
    amounts = {f"x{n}": np.exp(5 + size + RANDOM.normal(0, 0.1, 5000)).round() for n in range(6)}
    sides = {"profit": amounts["x0"] * side, "loss": amounts["x1"] * ~side}
    assert find_panel(pl.DataFrame(amounts | sides)) is None


def test_blank_and_repeated_keys_and_copied_defaults_are_counted():
    blank = YEARS.with_columns(pl.when(pl.int_range(pl.len()) % 10 > 0).then("firm"))
    assert found(blank, study())["keys"].seen == "1,500 of 15,000 rows have no id."
    twice = pl.concat([YEARS, YEARS.filter(DEFAULTED == 1)])
    assert colours(twice, study())["keys"] == "red"
    rows = simulate_portfolio(5000, 1).firms
    assert found(rows, study(time=None)) == {}
    copied = pl.concat([rows, rows.filter(DEFAULTED == 1)])
    assert colours(copied, study(time=None)) == {"keys": "red"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "time", "key", "right"),
    [
        (YEARS.with_columns(DEFAULTED.max().over("firm")), "year", "final_period_of", YEARS),
        (QUARTERS, "quarter", "final_period_of", YEARS),
        (with_state(YEARS, 3), "year", "in_default", YEARS),
    ],
    ids=["ever", "one quarter", "state"],
)
def test_a_flag_of_another_shape_is_red_and_its_remedy_gives_the_right_rate(
    table, time, key, right
):
    finding = found(table, study(time))["outcome-shape"]
    mended = study(time, outcome=yaml.safe_load(offered(finding)[0]))
    assert (finding.severity, list(mended["outcome"])) == ("red", [key])
    assert found(table, mended) == {}
    assert rate(table, mended) == pytest.approx(right["defaulted"].mean(), rel=0.15)


def test_a_flag_is_checked_without_a_time_key_and_when_it_is_joined():
    undated = study(data={"path": "book", "id": "firm"})
    assert colours(QUARTERS, undated) == {"outcome-shape": "red"}
    assert colours(YEARS, undated) == {}
    fates = YEARS.group_by("firm").agg(DEFAULTED.max())
    with holding({"book": YEARS.drop("defaulted"), "fates": fates}):
        findings = read_portfolio(Study.model_validate(study(join=[{"path": "fates"}]))).findings
    assert {"outcome-shape", "vanishing-defaults"} <= {finding.check for finding in findings}


def test_a_short_state_is_no_flag_and_a_lasting_one_no_final_status():
    cured = QUARTERS.with_columns(defaulted=(pl.col("roa") < -0.08).cast(pl.Int8))
    assert "in_default" in offered(found(cured, study("quarter"))["outcome-shape"])[0]
    keys = study(outcome={"final_period_of": "defaulted"})
    assert colours(with_state(YEARS, 3), keys)["outcome-shape"] == "red"


@pytest.mark.parametrize(
    ("survivors", "before", "after"), [(1, "red", "amber"), (3, "amber", None)]
)
def test_a_matched_sample_needs_the_populations_rate(survivors, before, after):
    rows = simulate_portfolio(9000, 1).firms
    bad = rows.filter(DEFAULTED == 1)
    matched = pl.concat([bad, rows.filter(DEFAULTED == 0).head(survivors * bad.height)])
    assert colours(matched, study(time=None)) == {"default-rate": before}
    only = {"model": "logit", "calibration": {"central_tendency": 0.02}}
    keys = study(time=None, specifications={"only": only})
    assert colours(matched, keys).get("default-rate") == after
    assert colours(rows.with_columns(defaulted=1 - DEFAULTED), keys) == {"default-rate": "red"}


@pytest.mark.parametrize(("scale", "unit"), [(1, "percent"), (20, "fraction")])
def test_a_series_in_the_wrong_unit_is_red(scale, unit):
    series = YEARS.group_by("year").agg(DEFAULTED.mean() * scale, pl.mean("roa"))
    keys = study(data={"path": "book", "time": "year"}, features=["roa"])
    keys["specifications"] = {"only": {"model": "macro_linear", "max_lag_months": 0}}
    finding = found(series, keys | {"outcome": {"rate": "defaulted", "unit": unit}})["default-rate"]
    other = offered(finding)[0].split(": ")[1]
    assert finding.severity == "red"
    assert found(series, keys | {"outcome": {"rate": "defaulted", "unit": other}}) == {}


def test_years_without_recorded_defaults_are_found_and_can_be_filtered_out():
    spoilt = YEARS.with_columns(DEFAULTED * ~YEAR.is_between(2013, 2014))
    finding = found(spoilt, study())["vanishing-defaults"]
    assert offered(finding) == ["year < '2013' OR year > '2014'"]
    assert found(spoilt, study(population={"filters": offered(finding)})) == {}


def test_defaults_that_double_for_a_year_show_in_monthly_rates():
    months = pl.date_range(pl.date(2010, 1, 1), pl.date(2019, 12, 1), "1mo", eager=True)
    cycle = 100 * np.exp(0.4 * np.sin(np.arange(120) / 12))
    keys = study(data={"path": "book", "time": "month"}, features=["roa"])
    keys["outcome"] = {"defaults": "d", "performing": "n", "horizon_months": 0}
    keys["specifications"] = {"only": {"model": "macro_linear", "max_lag_months": 0}}
    book = pl.DataFrame({"month": months, "d": RANDOM.poisson(cycle), "n": 50_000, "roa": cycle})
    doubled = book.with_columns(pl.col("d") * (1 + (pl.col("month").dt.year() == 2011)))
    assert (colours(book, keys), colours(doubled, keys)) == ({}, {"vanishing-defaults": "amber"})


@pytest.mark.slow
def test_recessions_in_a_series_of_rates_are_not_taken_for_multiplied_defaults():
    def is_found(seed, factor):
        rates = simulate_rates(seed=seed).rates
        rate = pl.col("defaults") / pl.col("performing")
        rate *= pl.when(pl.col("month").dt.year() == 2010).then(factor).otherwise(1)
        columns = {TIME: "month", KNOWN: "month", WEIGHT: "performing", Y: rate}
        rows = rates.select(**columns).with_row_index(PERIOD, 12 * 2000)
        return any(uneven_defaults(rows, "defaults", 0, "month", "month"))

    assert sum(is_found(seed, 1) for seed in range(60)) <= 3
    assert sum(is_found(seed, 5) for seed in range(20)) >= 16


def test_codes_are_identifiers_and_amounts_are_not():
    codes = [RANDOM.permutation(3000) + 500, RANDOM.integers(10**11, 10**12, 3000) * 1.0]
    amounts = [np.exp(RANDOM.normal(mean, 1.5, 3000)).round() for mean in (5, 12, 20)]
    assert all(is_identifier(pl.Series(values)) for values in codes)
    assert not any(is_identifier(pl.Series(values)) for values in amounts)


def test_a_few_defaulters_prove_nothing_of_a_feature_however_many_rows_they_mark():
    few = QUARTERS.filter(DEFAULTED == 1)["firm"].tail(9).implode()
    table = QUARTERS.with_columns(DEFAULTED * pl.col("firm").is_in(few))
    table = table.with_columns(x=DEFAULTED.max().over("firm") + pl.col("roa"))
    keys = study("quarter", outcome={"final_period_of": "defaulted"}, features=["x"])
    assert "exit-marker" not in found(table, keys)


LEAVES = (YEAR.max().over("firm") == YEAR) & (YEAR < 2019)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feature", "expected"),
    [
        (pl.col("firm").str.slice(3).cast(pl.Int64), {"identifier": "amber"}),
        (LEAVES & (DEFAULTED == 0), {"exit-marker": "red"}),
        (pl.when(LEAVES).then(pl.lit("ei")).otherwise(pl.lit("on")), {"exit-marker": "amber"}),
        ((LEAVES & (DEFAULTED == 0)).any().over("firm"), {"exit-marker": "amber"}),
        (DEFAULTED * pl.col("size"), {"exit-marker": "red"}),
        (YEAR.max().over("firm") - YEAR.min().over("firm") + pl.col("roa"), {}),
    ],
    ids=["number", "repaid", "closed", "ever repaid", "loss", "term"],
)
def test_an_unfit_feature_is_found_only_while_a_model_may_read_it(feature, expected):
    table = YEARS.with_columns(x=feature)
    assert colours(table, study(features=[*RATIOS, "x"])) == expected
    only = {"model": "logit", "selection": {"excluded": ["x"]}}
    assert colours(table, study(features=[*RATIOS, "x"], specifications={"only": only})) == {}


def test_a_latest_period_that_was_appended_twice_is_found_before_its_outcomes_mature():
    last = YEARS["year"].max()
    rows = YEARS.with_columns(pl.when(pl.col("year") != last).then(DEFAULTED))
    assert "keys" not in found(rows, study())
    finding = found(pl.concat([rows, rows.filter(year=last)]), study())["keys"]
    assert finding.severity == "amber" and finding.seen.startswith(f"In {last}, ")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "check"),
    [
        (lambda firms: pl.concat([firms, firms.filter(DEFAULTED == 1)]), "keys"),
        (lambda firms: firms.with_columns(pl.when(DEFAULTED == 0).then("firm")), "keys"),
        (lambda firms: firms.filter((YEAR != 2014) | (pl.col("leverage") > 0.6)), "rows-lost"),
    ],
    ids=["defaults twice", "defaults without an id", "a year without its sound firms"],
)
def test_the_obligor_rows_behind_an_aggregated_rate_are_checked(spoil, check):
    economy = simulate_portfolio(1500, 10).macro
    keys = study(
        outcome={"flag": "defaulted", "aggregate": True},
        macro=[{"path": economy, "time": "year"}],
        features=["unemployment"],
        specifications={"only": {"model": "macro_linear", "max_lag_months": 0}},
    )
    keys["data"].pop("path")
    assert portfolio_of(YEARS, keys).verdict().findings == ()
    assert check in {f.check for f in portfolio_of(spoil(YEARS), keys).verdict().findings}
