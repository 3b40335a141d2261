"""Filters, caps, and what the report says of the data."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from obligor.conf.data import Macro
from obligor.conf.errors import InputError
from obligor.models.assessment.sample_exhibits import describe_data
from obligor.models.assessment.variables import variable_summary
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import EXCLUDED, WEIGHT, Y
from obligor.models.data.joined.macro import macro_table
from obligor.models.estimators.binning.cutting import BinningOutcome
from obligor.models.exhibits import Notice, Table
from obligor.models.model.splitting import split_sample
from obligor.models.preparation.raw import fit_capped
from obligor.models.simulation.corporate import simulate_portfolio
from tests.models.cycle_cases import column, labels, sample_of, table
from tests.studies import study_of

FIRMS = """id,t,industry,sales,status
    A,2010,bank,9,alive A,2011,bank,1,alive
    B,2010,mine,1,failed B,2011,mine,9,failed B,2012,mine,,failed
    C,2010,mine,9,failed C,2011,mine,9,failed
    D,2010,shop,9,alive D,2011,shop,9,alive D,2012,shop,9,alive D,2013,shop,9,alive
    E,2010,,9,alive"""
FINAL = {"final_period_of": "status = 'failed'"}


def kept(rows, condition, **keys):
    sample = sample_of(rows, population={"filters": [condition]}, **keys)
    return [int(reason is None) for reason in column(sample, EXCLUDED)]


def test_a_filtered_row_still_serves_lags_and_outcomes():
    keys = {"features": {"before": {"lag": "sales"}}, "population": {"filters": ["sales > 5"]}}
    sample = sample_of(FIRMS, outcome=FINAL, **keys)
    # B's last row has no sales. Were it dropped first, the row of 2011 would become the default.
    out = "outside the population: sales > 5"
    assert labels(sample)[2:5] == [out, 0, out]
    assert column(sample, "before")[3] == 1


def test_a_filter_may_read_a_feature():
    assert kept("id,t,x A,2010,1 B,2010,9", "size > 2", features={"size": "ln(x)"}) == [0, 1]


@pytest.mark.parametrize(
    "times",
    [
        ["2010Q4", "2011Q1", "2011Q3", "2012Q1"],
        [201012, 201103, 201109, 201203],
        ["2010-12-31", "2011-03-31", "2011-09-30", "2012-03-31"],
        [date(2010, 12, 31), date(2011, 3, 31), date(2011, 9, 30), date(2012, 3, 31)],
    ],
)
@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("t >= 2011", [0, 1, 1, 1]),
        ("2011 >= t", [1, 1, 1, 0]),
        ("t > '2011-03-31' AND x = 1", [0, 0, 1, 1]),
        ("t NOT BETWEEN '2011Q1' AND '2011Q2'", [1, 0, 1, 1]),
        ("t IN (2010, 2012) OR log(x + 99, 10) > 3", [1, 0, 0, 1]),
    ],
)
def test_filters_compare_periods_however_they_are_spelt(times, condition, expected):
    assert kept(pl.DataFrame({"id": "A", "t": times, "x": 1}), condition) == expected


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("status = 'alive'", "defines the outcome"),
        ("sale > 1", "Did you mean 'sales'"),
        ("sales", "must be a condition"),
        ("t > 'spring'", "not a period"),
        ("t BETWEEN 2010 AND '2011Q1'", "mixes periods"),
    ],
)
def test_bad_filters_are_refused(condition, message):
    with pytest.raises(InputError, match=message):
        kept(FIRMS, condition, outcome=FINAL)


def described(**keys):
    data = {"path": "firms.csv", "id": "id", "time": "t"}
    study = study_of(data=data, outcome=FINAL, features=["sales"], **keys)
    return describe_data(split_sample(build_sample(table(FIRMS), study), study))


def test_the_waterfall_follows_the_order_of_the_filters():
    filters = {"size": "sales > 5", "banks": "coalesce(industry, '') <> 'bank'", "all": "1 = 1"}
    exhibits = described(population={"filters": filters}, split={"test_from": 2013})
    tables = {e.title: e.frame for e in exhibits if isinstance(e, Table)}
    assert [(step.split(": ")[-1], *counts) for step, *counts in tables["Exclusions"].rows()] == [
        ("Rows in the file", 12, 12),
        ("size", -3, 9),
        ("banks", -1, 8),
        ("all", 0, 8),
    ]
    assert tables["Composition by industry"].rows() == [
        ("shop", 1, 4, 0, 0.5, 0, 0),
        ("mine", 2, 3, 1, 0.375, 1, 1 / 3),
        ("(missing)", 1, 1, 0, 0.125, 0, 0),
    ]


def test_obligors_that_leave_within_the_horizon_are_counted():
    study = study_of(
        data={"path": "firms.csv", "id": "id", "time": "t"},
        outcome=FINAL,
        features=["sales"],
        split={"test_from": 2012},
    )
    exhibits = describe_data(split_sample(build_sample(table(FIRMS), study, horizon=24), study))
    # A in 2011 and E in 2010. D's last window is open, and so is not counted.
    assert [e.text[:6] for e in exhibits if isinstance(e, Notice)] == ["2 rows"]


@pytest.mark.parametrize("weighted", [False, True])
def test_summary_statistics_agree_with_numpy_and_scikit_learn(weighted):
    random = np.random.default_rng(0)
    x, weight = random.normal(size=500).round(1), random.integers(1, 1 + 3**weighted, 500)
    y = (random.random(500) < 0.3 - 0.1 * x) * 1.0
    x[:50] = np.nan
    kind = np.where(x > 0, "up", "down")
    rows = pl.DataFrame({"x": x, "kind": kind, Y: y, WEIGHT: weight * 1.0}).fill_nan(None)
    line, category = variable_summary(rows, ["x", "kind"], binary=True).frame.to_dicts()
    every, outcome = np.repeat(x[50:], weight[50:]), np.repeat(y[50:], weight[50:])
    expected = {
        "Missing": weight[:50].sum() / weight.sum(),
        "Mean": every.mean(),
        "Deviation": every.std(ddof=1),
        "Minimum": every.min(),
        "25%": np.quantile(every, 0.25, method="inverted_cdf"),
        "Maximum": every.max(),
        "AUC": roc_auc_score(outcome, -every),
        "Riskier when": "lower",
    }
    assert {key: line[key] for key in expected} == pytest.approx(expected)
    assert category["AUC"] == pytest.approx(roc_auc_score(y, kind == "down", sample_weight=weight))


def test_empty_constant_and_infinite_variables_are_summarised():
    columns = {"empty": [None] * 3, "flat": [1.0] * 3, "wild": [1, 3, np.inf], Y: [0, 0, 1]}
    rows = pl.DataFrame(columns | {WEIGHT: [1] * 3}, strict=False).cast(pl.Float64)
    frame = variable_summary(rows, ["empty", "flat", "wild"], binary=True).frame
    assert frame["Missing", "Mean", "AUC"].rows() == [(1, None, None), (0, 1, 0.5), (0, 2, 1)]
    assert "AUC" not in variable_summary(rows, ["wild"], binary=False).frame.columns


@pytest.mark.parametrize(
    ("low", "high", "caps"),
    [(5, 5, (10, 990)), (30, 5, (50, 990)), (5, 70, (10, 900)), (70, 30, (100, 950))],
)
def test_each_tail_is_capped_inside_its_widest_gap(low, high, caps):
    x = np.arange(1.0, 1001)
    x[:low] -= 10_000
    x[-high:] += 10_000
    x[-1] = 1e12
    capped = fit_capped(pl.Series("x", x), BinningOutcome(x % 2, np.ones(1000)), "gap", [])
    assert (capped.low, capped.high) == caps


def test_a_default_rate_is_described_by_period_and_without_aucs():
    simulated = simulate_portfolio(300, 24, first_year=2000)
    source = Macro(path="macro.csv", time="year")
    study = study_of(
        {"model": "macro_linear"},
        outcome={"flag": "defaulted", "aggregate": True},
        population={"filters": ["industry <> 'Utilities'"]},
        features=["unemployment"],
        macro=[source],
    )
    sample = build_sample(simulated.firms, study, [macro_table(simulated.macro, source)])
    exhibits = describe_data(split_sample(sample, study))
    tables = {e.title: e.frame for e in exhibits if isinstance(e, Table)}
    assert tables["Exclusions"].row(0) == ("Periods", 24, 24)
    assert "Composition by industry" not in tables
    assert "AUC" not in tables["Variables"].columns
    rates = simulated.firms.filter(pl.col("industry") != "Utilities", pl.col("year") >= "2020")
    expected = rates.group_by("year").agg(pl.mean("defaulted"))["defaulted"].mean()
    assert tables["Samples"]["Mean default rate"][-1] == pytest.approx(expected)


def test_arrears_are_filtered_and_described_like_flags():
    rows = """id,t,industry,x,days
        A,2010,mine,9,0 A,2011,mine,8,120 A,2012,mine,7,0 A,2013,mine,7,0
        B,2010,shop,1,0 B,2011,shop,2,0 B,2012,shop,3,0 B,2013,shop,3,0
        C,2010,bank,1,0 C,2011,bank,1,0"""
    study = study_of(
        {"model": "panel_probit"},
        data={"path": "firms.csv", "id": "id", "time": "t"},
        outcome={"days_past_due": "days"},
        population={"filters": {"no banks": "industry <> 'bank'"}},
        features=["x"],
        split={"test_from": 2012},
    )
    exhibits = describe_data(split_sample(build_sample(table(rows), study), study))
    tables = {e.title: e.frame for e in exhibits if isinstance(e, Table)}
    assert tables["Exclusions"]["Left"].to_list() == [10, 8, 6]
    assert tables["Composition by industry"]["Defaults"].to_list() == [1, 0]
    assert tables["Variables"]["AUC", "Riskier when"].row(0) == (1, "higher")
