"""The same value gives the same PD, whatever type stores it and wherever its row stands."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline

from obligor.conf.errors import InputError
from obligor.models import Logit, WoeEncoder
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import EXCLUDED, ROW, TIME
from obligor.models.data.joined.macro import join_macro
from obligor.models.simulation.register import simulate_register
from obligor.models.values.spellings import respelt, without_codes
from obligor.models.values.storage import as_doubles, as_floats
from obligor.models.values.types import as_type
from tests.rate_studies import SIMULATED, rate_study, table_of
from tests.registers import fit_register, joined, register_study
from tests.storages import ALL, DATA, SCORECARD, firms, scorecard, stored_otherwise, study
from tests.studies import fit_first


def assert_same(found, expected):
    assert expected.n_unique() > 10
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=0)


def shuffled(table, seed):
    return table.sample(fraction=1, shuffle=True, seed=seed)


def test_a_32_bit_float_is_the_decimal_that_it_prints_as():
    bits = np.random.default_rng(0).integers(0, 2**32, 100_000, dtype=np.uint32)
    edges = [*2.0 ** np.arange(-149, 128), 0, np.inf, -np.inf, np.nan]
    x = np.concatenate([bits.view(np.float32), np.array(edges, np.float32)])
    x = x[np.argsort(np.abs(x))]  # Blocks of small numbers take a shorter way.
    np.testing.assert_array_equal(as_doubles(x), pl.Series(x).cast(pl.String).cast(pl.Float64))


@given(st.integers(-999_999, 999_999), st.integers(0, 9))
def test_six_digits_survive_every_type(digits, places):
    written = pl.Series([format(Decimal(digits).scaleb(-places), "f"), None])
    single = written.cast(pl.Float32)
    decimals = (written.cast(pl.Decimal(38, scale)) for scale in (9, 25))
    for stored in (written, single, single.cast(pl.Float64), *decimals):
        assert as_type(stored, "number").to_list() == [float(written[0]), None]


def test_true_doubles_are_left_alone():
    exact = [np.nextafter(0.7, 0), 0.69999999, 1234567.25, 987654016.0, 2.0**-10, 99999.125]
    x = np.concatenate([exact, np.random.default_rng(0).normal(size=100_000)])
    assert as_doubles(x) is x
    assert as_floats(pl.Series([0.7, None]).cast(pl.Float16)).to_list() == [0.7, None]


def test_a_missing_code_is_found_although_32_bits_round_it():
    values = pl.Series([-99999999.0, -999.99, 0.7]).cast(pl.Float32)
    assert without_codes(values, ["-99999999", "-999.99"]).is_null().to_list() == [1, 1, 0]


@pytest.mark.parametrize(
    ("known", "written", "meant"),
    [
        (
            ["01.10", "41.20"],
            ["1.1", "41.2", "41,2", "41.21"],
            ["01.10", "41.20", "41.20", "41.21"],
        ),
        (["7", "41.2", "0"], ["007", "41.20", "0.00", "70"], ["7", "41.2", "0", "70"]),
        (["1.1", "1.10"], ["1.1", "1.10", "1.100"], ["1.1", "1.10", "1.100"]),
        (["41.20"], ["41.20000076293945", "41.2000001"], ["41.20", "41.2000001"]),
        (["01", "001"], ["1"], ["1"]),
        (["1"], ["1,000", "1.0.0", "10"], ["1,000", "1.0.0", "10"]),
        (["False", "True", "unknown"], ["1", "0.0", "TRUE"], ["True", "False", "True"]),
        (["N", "Y", "maybe"], ["true", "T", "0"], ["Y", "T", "0"]),
        (
            ["Straße", "Bal\u0131k", "na"],
            ["STRASSE", "BALIK", "na"],
            ["Straße", "Bal\u0131k", "na"],
        ),
        (["A"], ["UNKNOWN", "-9.00", "na"], [None, None, None]),
    ],
)
def test_a_value_is_matched_only_where_one_category_fits(known, written, meant):
    assert respelt(pl.Series(written), ["NA", "Unknown", "-9"], known).to_list() == meant


def test_an_outcome_that_may_hold_codes_is_refused():
    assert as_type(pl.Series(["Y", "no", "YES"]), "boolean").to_list() == [True, False, True]
    with pytest.raises(InputError, match="mixes 0, N, T, Y"):
        as_type(pl.Series("bad", ["Y", "N", "T", "0"]), "boolean")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_storage_and_row_order_change_no_score(seed):
    table = shuffled(firms().with_columns(scorecard().score(firms())["pd"]), seed)
    stored = stored_otherwise(table.drop("pd"), seed)
    for frame in (stored, stored.to_pandas(), stored.to_pandas(use_pyarrow_extension_array=True)):
        assert_same(scorecard().score(frame)["pd"], table["pd"])


FLAG_MODELS = [
    SCORECARD,
    SCORECARD | {"segment_by": "region", "features": ["leverage", "nace"]},
    {"model": "logit", "undersampling": {"ratio": 2}} | ALL,
    {"model": "probit"} | ALL,
    {"model": "linear"} | ALL,
    {"model": "xgboost", "trees": 5} | ALL,
]


@pytest.mark.slow
@pytest.mark.parametrize("has_id", [True, False])
@pytest.mark.parametrize(("seed", "spec"), list(enumerate(FLAG_MODELS)))
def test_storage_and_row_order_change_no_fit_to_a_flag(seed, spec, has_id):
    features = {"area": "region", "branch": "nace"} | {n: n for n in firms().columns[2:-1]}
    del features["nace" if "segment_by" not in spec else "branch"]
    data = DATA if has_id else {"path": "firms.csv", "categorical": ["nace"]}
    split = {} if has_id else {"split": {"test_share": 0.3}, "features": features}
    plan = study(spec, data=data, **split)
    stored = stored_otherwise(shuffled(firms(), seed), seed + has_id, but=("year", "audited"))
    plain, other = (fit_first(table, plan)[0].model for table in (firms(), stored))
    assert_same(other.score(firms())["pd"], plain.score(firms())["pd"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "model"), list(enumerate(["panel_probit", "panel_tobit", "transition_pd"]))
)
def test_storage_and_row_order_change_no_fit_to_arrears(seed, model):
    simulated, plan = simulate_register(250, 17), register_study({"model": model, "dynamic": True})
    rows = simulated.arrears.select("firm", "quarter", "days_past_due", "blocked_days")
    accounts = simulated.accounts.select("firm", "year", pl.col("leverage", "cash_flow").round(2))
    kept = ("firm", "quarter", "year")
    stored = [stored_otherwise(shuffled(t, seed), seed, kept) for t in (rows, accounts)]

    def scores(arrears, accounts):
        fitted = fit_register(plan, arrears, accounts)[0].model
        return fitted.score(arrears, joined(plan, accounts)).sort("firm", "quarter", "pd")["pd"]

    assert_same(scores(*stored), scores(rows, accounts))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_storage_and_row_order_change_no_fit_to_a_rate(seed):
    files = (SIMULATED.rates, SIMULATED.monthly, SIMULATED.quarterly)
    files = [table.with_columns(pl.col(pl.Float64).round(2)) for table in files]
    stored = [stored_otherwise(shuffled(t, seed), seed, ("month", "quarter")) for t in files]

    def scores(rates, *series):
        macro = [table_of(table) for table in series]
        return (
            fit_first(rates, rate_study(), macro)[0].model.score(rates, macro).sort("month")["pd"]
        )

    assert_same(scores(*stored), scores(*files))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_storage_changes_no_pd_of_the_estimators(seed):
    X, y = firms().select("leverage", "coverage", "nace", "region"), firms()["defaulted"]
    stored = stored_otherwise(X, seed)
    card = make_pipeline(WoeEncoder(**ALL["binning"]), Logit()).fit(X, y)
    for frame in (stored, stored.to_pandas()):
        assert_same(card.predict_proba(frame)[:, 1], pl.Series(card.predict_proba(X)[:, 1]))


def test_a_logit_reads_32_bit_columns_as_their_decimals():
    X, y = firms().select("leverage", "coverage"), firms()["defaulted"]
    expected = pl.Series(Logit().fit(X, y).predict_proba(X)[:, 1])
    single = X.cast(pl.Float32)
    for stored in (single, single.to_pandas(), single.to_numpy()):
        assert_same(Logit().fit(stored, y).predict_proba(stored)[:, 1], expected)


def test_a_study_finds_its_codes_in_a_column_of_numbers():
    plan = study(
        features={"builder": "nace = '41.20'"}, population={"filters": ["nace <> '01.10'"]}
    )
    rows = build_sample(firms().cast({"nace": pl.Float64}), plan).rows.sort(ROW)
    assert rows["builder"].to_list() == (firms()["nace"] == "41.20").to_list()
    outside = rows[EXCLUDED].str.contains("population").fill_null(False)
    assert outside.to_list() == (firms()["nace"] == "01.10").to_list()


def test_a_macro_series_finds_its_group_in_any_spelling():
    series = pl.DataFrame({"year": 2015, "by": ["Trade", "41.20"], "growth": [1.0, 2.0]})
    rows = pl.DataFrame({"by": ["TRADE", "41.2", "Oil"]}).with_row_index(ROW)
    rows = rows.with_columns(pl.date(2016, 6, 30).alias(TIME))
    assert join_macro(rows, table_of(series, by="by"), ["growth"])["growth"].to_list() == [
        1,
        2,
        None,
    ]


def test_pandas_objects_are_read_and_unknown_categories_named(caplog):
    table = firms().head(4).with_columns(nace=pl.Series(["41.20", "01.10", "99.9", None]))
    frame = table.to_pandas().assign(
        nace=pd.Series([41.2, "01.10", Decimal("99.90"), None], dtype=object),
        leverage=pd.Series(list(table["leverage"].to_numpy().astype(np.float32)), dtype=object),
        unread=[{"a": 1}, 2, "3", None],
    )
    assert scorecard().score(frame)["pd"].to_list() == scorecard().score(table)["pd"].to_list()
    assert "nace: not among the model's categories: '99.90' (1)." in caplog.messages
