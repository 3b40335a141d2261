"""Merging bins, reading their rates, and taking them back into a study. All data is simulated."""

import pickle
from functools import cache
from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest
import yaml

from obligor.conf.errors import InputError
from obligor.models import Logit, Tobit, WoeEncoder
from obligor.models.assessment.bin_rates import bin_rate_exhibits
from obligor.models.export.bin_rules import bins_fragment
from obligor.models.export.sheets import model_sheets
from obligor.models.export.sql.query import model_sql
from obligor.models.model.family import Scored
from obligor.models.model.model import Model
from obligor.models.model.splitting import validation_folds
from obligor.models.pipeline.crossvalidation import fit_fold
from obligor.models.simulation.corporate import simulate_portfolio
from tests.conftest import obligor
from tests.studies import fit_first, study_of

ODD = """<script>alert("1")</script>: #$a$, 'b'"""
FEATURES = ["leverage", "coverage", "roa", ODD]
EDITS = {
    "coverage": {"cuts": [1, 3], "merge": {"missing": 2, -99: "missing"}},
    "roa": {"merge": {"missing": "riskiest"}, "unseen": "error"},
    ODD: {"merge": {"missing": ODD}},
}
CARD = {"model": "logit", "encoding": "woe", "screening": {"min_iv": 0}}


@cache
def firms():
    table = simulate_portfolio(500, 12, level=1).firms.with_row_index("row")
    sector = pl.col("industry").replace("Construction", ODD)
    return table.with_columns(
        pl.when(pl.col("row") % 13 > 0).then(sector).alias(ODD),
        coverage=pl.when(pl.col("row") % 20 == 0).then(-99).otherwise("coverage"),
        roa=pl.col("roa").fill_null(0),
    )


def fit(spec):
    return fit_first(firms(), study_of(spec, features=FEATURES, split={"test_from": 2019}))


@cache
def edited():
    return fit(CARD | {"binning": {"variables": EDITS}})


def encoder(merge, **rules):
    """Default rates of 10%, 50% and 20% by interval, 40% at -9, and 25% where missing."""
    counts = {0: 10, 1: 50, 2: 20, -9: 40, np.nan: 25}
    x = np.repeat(list(counts), 100)[:, None]
    y = np.concatenate([np.arange(100) < n for n in counts.values()])
    own = {"cuts": [1, 2], "special": [-9], "merge": merge} | rules
    return WoeEncoder(variables={"x0": own}).fit(x, y)


def woe(defaults, rows):
    return np.log((rows - defaults) / 355 / (defaults / 145))


@pytest.mark.parametrize(
    ("merge", "together", "defaults"),
    [
        ({"missing": 1.5}, [np.nan, 1], 75),
        ({"missing": "nearest"}, [np.nan, 2], 45),
        ({"missing": "riskiest"}, [np.nan, 1], 75),
        ({"missing": "highest"}, [np.nan, 2], 45),
        ({-9: "lowest"}, [-9, 0], 50),
        ({-9: "missing"}, [-9, np.nan], 65),
        ({-9: "missing", "missing": -9}, [-9, np.nan], 65),
        ({-9: "missing", "missing": 0}, [-9, np.nan, 0], 75),
    ],
)
def test_merged_bins_have_the_woe_of_their_pooled_rows(merge, together, defaults):
    fitted = encoder(merge)
    values = np.array(together, float)[:, None]
    np.testing.assert_allclose(fitted.transform(values), woe(defaults, 100 * len(together)))
    table = fitted.table()
    assert (len(table), table["Rows"].sum()) == (6 - len(together), 500)
    assert table["IV"].sum() == pytest.approx(fitted.iv_[0])
    assert encoder(**fitted.rules()["x0"]).table().equals(table)


def test_a_code_to_merge_is_special_and_an_unknown_target_is_refused():
    assert encoder({-9: 2}, special=[]).table()["Bin"][2] == "[2, inf] or Special -9"
    with pytest.raises(InputError, match="Did you mean 'riskiest'"):
        encoder({"missing": "riskest"})


def test_an_encoder_that_was_pickled_before_merging_still_works():
    fitted = encoder({})
    table = fitted.table()
    del fitted.merge, fitted.bins_[0].__dict__["merged_into"]
    assert pickle.loads(pickle.dumps(fitted)).table().equals(table)


def test_python_sql_and_the_workbook_agree_on_merged_bins():
    import duckdb

    model = Model.from_json(edited()[0].model.to_json())
    # Training met no missing roa, but the merge says what it means.
    portfolio = firms().head(400).with_columns(roa=pl.when(pl.col("row") % 7 > 0).then("roa"))
    pds = model.score(portfolio)["pd"]
    with duckdb.connect() as database:
        database.register("portfolio", portfolio.to_arrow())
        from_sql = database.sql(model_sql(model, "duckdb", "portfolio")).fetchnumpy()["pd"]
    np.testing.assert_allclose(from_sql, pds, rtol=1e-9)
    alike = pl.concat(
        portfolio.head(1).with_columns(coverage=pl.lit(value, pl.Float64))
        for value in (2, -99, None, 0)
    )
    two, code, missing, zero = model.score(alike)["pd"]
    assert two == code == missing != zero
    sheets = model_sheets(model, None)
    for sheet in ("Bins", "Points"):
        labels = sheets[sheet][0].frame.filter(Variable="coverage")["Bin"].to_list()
        assert labels == ["[-inf, 1)", "[1, 3) or Special -99 or Missing", "[3, inf]"]


@pytest.mark.parametrize("more", [{}, {"undersampling": {"ratio": 3}}])
def test_the_exported_bins_give_the_same_model_when_pasted(tmp_path, more):
    binning = {"max_bins": 4, "unseen": "worst", "variables": EDITS}
    model = fit(CARD | more | {"binning": binning})[0].model
    (path := tmp_path / "model.json").write_text(model.to_json())
    assert obligor("export", path, "--format", "bins", "--out", tmp_path / "bins.yaml").code == 0
    text = "specifications:\n  card:\n    model: logit\n" + (tmp_path / "bins.yaml").read_text()
    again = fit(CARD | more | yaml.safe_load(text)["specifications"]["card"])[0].model
    np.testing.assert_allclose(again.score(firms())["pd"], model.score(firms())["pd"], rtol=1e-12)
    assert bins_fragment(again) == bins_fragment(model)


def test_manual_bins_serve_folds_that_lack_their_rows_and_a_misfit_is_said():
    rules = {"leverage": {"cuts": [0.5, 1e9]}, ODD: {"groups": [[ODD]]}}
    spec = CARD | {"binning": {"variables": rules}}
    fitted, holdout = fit(spec)
    said = " ".join(notice.text for notice in fitted.estimate.notices)
    assert "no training row lies between 1000000000 and inf" in said and "leaves out" in said
    own = holdout.training.study.specifications["only"]
    assert np.isfinite(fit_fold(own, validation_folds(holdout.training)[0])[1].pd).all()


def test_a_model_without_bins_has_none_to_export():
    with pytest.raises(InputError, match="encoding: woe"):
        bins_fragment(fit({"model": "logit"})[0].model)


def test_each_bins_rate_on_the_test_rows_and_over_time():
    fitted, holdout = edited()
    test = Scored(holdout.rows, fitted.model.pd(holdout.rows, holdout.sample))
    exhibits = {
        e.title: e for e in bin_rate_exhibits(fitted.model, fitted.train, test, holdout.sample)
    }
    value = pl.col("coverage")
    merged = firms().filter(value.is_null() | (value == -99) | value.is_between(1, 3, "left"))

    def line(title):
        return exhibits[title].frame.filter(Variable="coverage").row(1, named=True)

    late = merged.filter(pl.col("year").cast(int) >= 2019)
    assert line("Bins on the test rows")["Test rows"] == late.height
    rate = line("Bins on the test rows")["Test default rate"]
    assert rate == pytest.approx(late["defaulted"].mean())
    rates = list(line("Bins over time").items())[2:]
    assert len(rates) > 3
    for span, rate in rates:
        rows = merged.filter(pl.col("year").cast(int).is_between(int(span[:4]), int(span[-4:])))
        assert rate == pytest.approx(rows["defaulted"].mean())


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_a_notebook_shows_tables_and_plots_in_which_text_stays_text():
    x, y = firms()[FEATURES], firms()["defaulted"]
    numbers = firms().select(pl.col("roa").alias(ODD))
    for shown, plotted in (
        (WoeEncoder(variables=EDITS).fit(x, y), True),
        (edited()[0].model, True),
        (Logit().fit(numbers, y), False),
        (Tobit().fit(numbers, y * 30.0), False),
    ):
        page = Page(shown._repr_html_())
        assert ODD in page.texts and "table" in page.tags and "script" not in page.tags
        assert ("rect" in page.tags) == plotted
    assert "Logit" in Logit()._repr_mimebundle_()["text/html"]
