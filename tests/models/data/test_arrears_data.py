"""Days past due as an outcome, annual accounts, and the terms built from an obligor's history."""

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from obligor.conf.arrears import Signals
from obligor.conf.errors import InputError
from obligor.models.assessment.arrears_exhibits import describe_arrears
from obligor.models.data.arrears import DAYS
from obligor.models.data.columns import EXCLUDED, ROW, Y
from obligor.models.exhibits import Notice, Table
from obligor.models.families.arrears.panel_design import panel_design
from obligor.models.families.arrears.signals import alessi_detken, warning_rates
from obligor.models.model.training import Training
from tests.registers import register_sample, register_study

QUARTERS = [f"{year}Q{q}" for year in (2019, 2020, 2021) for q in (1, 2, 3, 4)]


def register(rows):
    return pl.DataFrame(rows, schema=["firm", "quarter", "days_past_due", "x"], orient="row")


def sample_of(table, spec=None, accounts_table=None, **changes):
    study = register_study(spec, **{"accounts": None, "features": ["x"]} | changes)
    return study, register_sample(study, table, accounts_table)


def in_file_order(table, **changes):
    return sample_of(table, **changes)[1].rows.sort(ROW)


def test_default_is_more_than_the_threshold_one_period_later():
    days = {"2019Q1": 0, "2019Q2": 90, "2019Q3": 91, "2020Q1": None, "2020Q2": 0, "2020Q3": 5}
    table = register([("a", quarter, value, 1.0) for quarter, value in days.items()])
    rows = in_file_order(table)
    assert rows[Y].to_list() == [0, 1, None, 0, 0, None]
    assert rows[EXCLUDED].to_list()[2:] == [
        "no days past due recorded one horizon later",
        "days past due missing",
        None,
        "outcome window not closed",
    ]
    transition = in_file_order(
        table, spec={"model": "transition_pd"}, outcome=outcome(threshold=60)
    )
    assert transition[EXCLUDED].to_list()[:2] == [None, "already in default"]
    latest = in_file_order(table[:3], spec={"model": "transition_pd"})
    assert latest[EXCLUDED][-1] == "already in default"
    annual = in_file_order(table, outcome=outcome(horizon_months=12, threshold=0))
    assert annual[Y].to_list()[:3] == [None, 0, 1]


def outcome(**keys):
    return {"days_past_due": "days_past_due", **keys}


def test_lenders_reduce_to_the_worst():
    table = register(
        [
            ("a", "2019Q1", 10, 9.0),
            ("a", "2019Q1", 40, 2.0),
            ("a", "2019Q1", 40, 3.0),
            ("a", "2019Q2", None, 7.0),
            ("a", "2019Q2", 100, None),
        ]
    )
    for order in (table, table.reverse()):
        sample = sample_of(order)[1]
        assert sample.eligible.select(DAYS, "x", Y).rows() == [(40, 3, 1)]
        assert sorted(sample.rows["x"]) == [3, 3, 3, 7, 7]
        assert sample.counts["x", "taken from the obligor's worst row of the period"] == 3


@pytest.mark.parametrize(
    ("lag", "expected"),
    [(0, [None] * 3 + [19] * 4 + [20] * 4 + [21]), (6, [None] * 5 + [19] * 4 + [20] * 3)],
)
def test_accounts_come_from_the_last_published_year(lag, expected):
    table = register([("a", quarter, 0, float(quarter[2:4])) for quarter in QUARTERS])
    once_a_year = table.with_columns(pl.when(pl.col("quarter").str.ends_with("2")).then("x"))
    for same_file in (table, once_a_year):
        rows = in_file_order(same_file, accounts={"columns": ["x"], "lag_months": lag})
        assert rows["x"].to_list() == expected
    # Financial years that end on different days are still years.
    ends = ["2019-12-31", "2020-06-30", "2021-03-31"]
    accounts = pl.DataFrame({"firm": "a", "year": ends, "x": [19, 20, 21]})
    second = {"path": "accounts.csv", "lag_months": lag}
    rows = in_file_order(table.drop("x"), accounts_table=accounts, accounts=second)
    assert rows["x"].to_list() == expected


def design_of(spec):
    """One obligor from 2019Q3 to 2020Q3, with accounts of 10 for 2018 and of 40 for 2019."""
    days, x = [7, 0, 25, 100, 0], [1.0, 2.0, None, 6.0, 50.0]
    table = register(list(zip("aaaaa", QUARTERS[2:7], days, x, strict=True)))
    accounts = pl.DataFrame({"firm": "a", "year": [2018, 2019], "debt": [10, 40]})
    changes = {"accounts": {"path": "a.csv"}, "features": ["x", "debt"]}
    study, sample = sample_of(table, spec | {"winsorise": 0}, accounts, **changes)
    training = Training(study, sample, sample.eligible, None)
    design = panel_design(study.specifications["only"], training, training.rows)
    return dict(zip(design.terms.names, design.x.T.tolist(), strict=True)), design.y.tolist()


def test_terms_of_the_dynamic_tobit():
    columns, y = design_of({"model": "panel_tobit", "dynamic": True})
    assert y == [0, 25, 100, 0]
    assert columns["days past due"] == [7, 0, 25, 100]
    assert columns["days past due, initial"] == [7] * 4
    assert columns["debt"] == [10, 40, 40, 40]
    assert [columns[f"debt in Q{q}"] for q in (2, 3, 4)] == [
        [0, 0, 40, 0],
        [0, 0, 0, 40],
        [10, 0, 0, 0],
    ]
    assert "x in Q2" not in columns
    assert (columns["x, initial"], columns["x, mean"]) == ([1] * 4, [3] * 4)
    assert columns["debt, mean"] == [25] * 4
    running = design_of({"model": "panel_tobit", "means": "running", "within": ["x"]})[0]
    assert running["x, mean"] == [1, 1.5, 1.5, 3]
    assert not {"debt, mean", "days past due", "days past due, initial"} & set(running)


def test_terms_of_the_dynamic_transition_and_probit():
    columns, y = design_of({"model": "transition_pd", "dynamic": True})
    assert y == [0, 0, 1]
    overdue = {name: values for name, values in columns.items() if "overdue" in name}
    assert overdue == {
        "overdue over 0 to 20 days": [1, 0, 0],
        "overdue over 20 to 90 days": [0, 0, 1],
    }
    assert "in default, initial" not in columns
    columns, y = design_of({"model": "panel_probit", "dynamic": True})
    assert (y, columns["in default"]) == ([0, 0, 1, 0], [0, 0, 0, 1])


def test_description_counts_rises_falls_and_defaults():
    paths = {"a": [0, 45, 135, 0, 0], "b": [0, 40, 0, 0, 0]}
    table = register(
        [(f, q, d, 1.0) for f in paths for q, d in zip(QUARTERS, paths[f], strict=False)]
    )
    exhibits = describe_arrears(sample_of(table, outcome=outcome(horizon_months=12))[1], 90)
    assert isinstance(exhibits[0], Notice) and " 1 performing rows" in exhibits[0].text
    assert isinstance(exhibits[-1], Table)
    assert [row[:5] for row in exhibits[-1].frame.rows()] == [
        ("0", 7, 0.4, 0, 0),
        ("over 30 to 60", 2, 0.5, 0.5, 0.5),
        ("over 90 to 180", 1, 0, 1, None),
    ]


def test_contingency_rates_loss_and_hit_rate():
    assert alessi_detken(0.726, 0.003, 0.5) == pytest.approx(0.3645)
    assert alessi_detken(0.499, 0.050, 0.5) == pytest.approx(0.2745)
    y, score = np.array([1.0, 0, 1, 1, 0, 0]), np.array([0.9, 0.8, 0.4, 0.2, 0.2, 0.1])
    rules = Signals(miss_weight=0.75, false_alarms=0.375)
    found = warning_rates(y, score > 0.5, score, np.array([1, 1, 1, 1, 1, 2.0]), rules)
    expected = [1 / 3, 3 / 4, 1 / 4, 2 / 3, 4 / 7, 0.5625, 9.5 / 12, 5 / 6]
    assert list(found.values()) == pytest.approx(expected)


def test_bad_input_is_explained():
    table = register([("a", "2019Q1", 0, 1.0), ("a", "2019Q2", -1, 1.0)])
    with pytest.raises(InputError, match="holds -1 in row 2"):
        sample_of(table)
    with pytest.raises(InputError, match="multiple of 3; found 4"):
        sample_of(table[:1], outcome=outcome(horizon_months=4))
    with pytest.raises(InputError, match=r"accounts\.columns: there is no column 'y'"):
        sample_of(table, accounts={"columns": ["y"]})
    with pytest.raises(InputError, match="within: there is no numeric feature 'debts'"):
        design_of({"model": "panel_probit", "within": ["debts"]})
    for changes, message in [
        ({"data": {"path": "a.csv", "time": "quarter"}}, "set data.id and data.time"),
        ({"accounts": {"lag_months": 3}}, "either path"),
        ({"spec": {"model": "transition_pd", "classes": [30, 10]}}, "must rise"),
        ({"spec": {"model": "logit"}}, "cannot predict outcome.days_past_due"),
    ]:
        with pytest.raises(ValidationError, match=message):
            register_study(**changes)
