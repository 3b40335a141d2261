"""Ordered categories on simulated ratings: thin grades follow their neighbours in every family."""

import sqlite3

import numpy as np
import polars as pl
import pytest
from scipy import optimize, special

from obligor.conf.errors import InputError
from obligor.conf.preparation import VariableRules
from obligor.models.checks.pooled_categories import pooled_categories
from obligor.models.data.building.ordered import order_guesses
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.sample import sample_to_score
from obligor.models.estimators.binning.cutting import BinningOutcome
from obligor.models.estimators.binning.grades import _line, bin_grades, smoothed_grades
from obligor.models.export.sheets import model_sheets
from obligor.models.export.sql.query import model_sql
from obligor.models.model.model import Model
from obligor.models.model.unmatched import Unmatched
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.simulation.register import simulate_register
from obligor.models.values.agency_scales import STANDARD, are_agency_grades, notch_of
from tests.registers import fit_register, register_study
from tests.studies import SIMULATED, draft_first, fit_first, study_of

GRADES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
PDS = np.array([0.0001, 0.0003, 0.0008, 0.002, 0.008, 0.04, 0.25])
WORDS = ["prima", "ottimo", "buono", "discreto", "medio", "debole", "critico"]


def book(firms=400, names=GRADES, seed=0, pds=PDS):
    random = np.random.default_rng(seed)
    grade = random.choice(7, firms * 12, p=[0.05, 0.13, 0.22, 0.26, 0.17, 0.13, 0.04])
    columns = {
        "firm": np.arange(firms).repeat(12),
        "year": np.tile(np.arange(2011, 2023), firms),
        "rating": np.array(names)[grade],
        "size": random.normal(size=len(grade)),
        "defaulted": (random.random(len(grade)) < pds[grade]).astype(int),
    }
    return pl.DataFrame(columns)


def rated(spec, ordered=None, **changes):
    data = SIMULATED["data"] | {"ordered": ordered or {}}
    return study_of(spec, **{"data": data, "features": ["rating", "size"]} | changes)


def scale_of(grades):
    return pl.DataFrame({"firm": range(len(grades)), "year": 2022, "rating": grades, "size": 0.0})


@pytest.mark.parametrize(
    ("written", "notch"),
    {
        **{"AAA": 1, "aa-": 4, "Baa3": 10, "Baa": 9, "BBB \u2212": 10, "BBB (high)": 8, "Ca": 20},
        **{"(P)Ba1": 11, "BB+ *-": 11, "A-/Stable": 7, "AAsf": 3, "B2-PD": 15, "A+u": 5},
        **{"CCC/C": 18, "D(sf)": 22, "D-PD": 22, "SD": 22, "NR": None, "A4": None},
    }.items(),
)
def test_the_usual_spellings_have_their_notch(written, notch):
    assert notch_of(written) == notch


def test_only_unmistakable_ratings_are_recognised():
    for values in ("AAA BBB B D NR", "Aa2 A1 Baa3 WR", "AA A BBB BB ohne"):
        assert are_agency_grades(values.split())
    for values in ("A B C D", "A1 A2 B1 B2", "A++ A+ A A- B+ B", "BB CA BA US DE", "AA BB"):
        assert not are_agency_grades(values.split())


@pytest.mark.parametrize(
    "spec",
    [
        {"model": "logit", "l2": 1},
        {"model": "probit"},
        {"model": "logit", "encoding": "woe"},
        pytest.param({"model": "gam"}, marks=pytest.mark.slow),
        pytest.param({"model": "xgboost"}, marks=pytest.mark.slow),
    ],
    ids=lambda spec: "-".join(map(str, spec.values())),
)
def test_pds_rise_with_the_grade_and_an_unseen_grade_has_its_neighbours(spec):
    firms = book()
    model = Model.from_json(fit_first(firms, rated(spec))[0].model.to_json())
    table = scale_of([grade.lower() for grade in STANDARD])
    pds = dict(zip(STANDARD, model.score(table)["pd"], strict=True))
    assert list(pds.values()) == sorted(pds.values())
    assert pds["BBB"] < pds["B"] < pds["CCC"] == pds["C"]
    assert pds["BB+"] == pds["BB"] == pds["BB-"]
    for rows in (firms, table):
        sample, unmatched = (
            sample_to_score(rows, model.inputs),
            Unmatched(model.inputs, model.predictor),
        )
        unmatched.add(rows, sample)
        assert not unmatched.notes()
        assert not [key for key in model.replaced(sample) if key[0] == "rating"]


def test_thin_grades_get_pds_of_their_own_and_thick_ones_keep_their_rate():
    thin = fit_first(book(), rated({"model": "logit"}, scale={"floor": 0}))[0].model
    assert (np.diff(thin.score(scale_of(GRADES))["pd"]) > 0).all()
    bent = np.array([0.04, 0.044, 0.048, 0.052, 0.2, 0.22, 0.6])
    thick = fit_first(book(8000, pds=bent), rated({"model": "logit"}))[0].model
    assert thick.score(scale_of(GRADES))["pd"].to_numpy() == pytest.approx(bent, rel=0.15)


def test_the_line_through_the_grades_maximises_its_penalised_likelihood():
    ranks, rows, defaults = np.arange(4.0), np.full(4, 200.0), np.array([0, 0, 0, 9.0])

    def loss(beta):
        index = beta[0] + beta[1] * ranks / 3
        return rows @ np.logaddexp(0, index) - defaults @ index + beta[1] ** 2 / 200

    level, slope = optimize.minimize(loss, [-4, 1], tol=1e-9).x
    expected = special.expit(level + slope * ranks / 3)
    assert _line(ranks, rows, defaults) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("encoding", ["raw", "woe"])
def test_the_sql_and_the_workbook_agree_with_the_model(encoding):
    firms = book().with_columns(
        rating=pl.when(pl.col("firm") % 9 > 0).then("rating").otherwise(pl.lit("NR"))
    )
    model = fit_first(firms, rated({"model": "logit", "encoding": encoding}))[0].model
    table = scale_of([*STANDARD, "bb+", "NR", "other", None])
    connection = sqlite3.connect(":memory:")
    table.to_pandas().to_sql("firms", connection)
    pds = [row[2] for row in connection.execute(model_sql(model, "sqlite", "firms"))]
    connection.close()
    assert pds == pytest.approx(model.score(table)["pd"].to_list())
    bins = model_sheets(model, None)["Bins"][0].frame.filter(Variable="rating")
    listed = {g: woe for label, woe in bins.select("Bin", "WoE").rows() for g in label.split(", ")}
    variable = model.predictor.encoding.variables[0]
    assert [listed[g] for g in STANDARD] == variable.encode(pl.Series(STANDARD)).tolist()


@pytest.mark.parametrize("names", [WORDS, [7, 6, 5, 4, 3, 2, 1]])
def test_a_listed_order_serves_words_and_numbers(names):
    study = rated({"model": "logit"}, {"rating": [*names, "99"]}, scale={"floor": 0})
    model = fit_first(book(names=names), study)[0].model
    pds = model.score(scale_of([*map(str, names), "99"]))["pd"].to_numpy()
    assert (np.diff(pds[:-1]) > 0).all()
    assert pds[-1] == pds[-2]


def test_a_wrong_list_is_refused_or_named():
    with pytest.raises(InputError, match="lists none of the column's values"):
        build_sample(book(), rated(None, {"rating": WORDS}))
    upside_down = rated({"model": "logit"}, {"rating": GRADES[::-1]}, features=["rating"])
    with pytest.raises(InputError, match="does not rise from the best grade"):
        fit_first(book(), upside_down)
    short = {"rating": GRADES[1:]}
    (said,) = order_guesses(build_sample(book(), rated(None, short)), short)
    assert "no place in its order, and share one effect: AAA." in said


def test_a_recognised_scale_is_said_and_can_be_overruled():
    features = {"grade": "rating", "before": {"lag": "grade"}}
    sample = build_sample(book(), rated(None, features=features))
    assert list(sample.inputs.ordered) == ["grade", "before"]
    assert all("`data.ordered: {rating: []}`" in said for said in order_guesses(sample, {}))
    assert not build_sample(book(), rated(None, {"rating": []}, features=features)).inputs.ordered


def test_special_codes_and_manual_groups_stand():
    firms, ranks = book(), {grade: notch_of(grade) for grade in STANDARD}
    given = (
        firms["rating"],
        BinningOutcome(firms["defaulted"].to_numpy() * 1.0, np.ones(len(firms))),
    )
    rules = VariableRules(special=["AA"])
    for bins in (bin_grades(*given, rules, ranks).bins, smoothed_grades(*given, rules, ranks)):
        assert bins.rows[-2] == (firms["rating"] == "AA").sum()
    manual = bin_grades(*given, VariableRules(groups=[GRADES[:4], GRADES[4:]]), ranks).bins
    assert [set(group) for group in manual.groups] == [set(STANDARD[:10]), set(STANDARD[10:])]


@pytest.mark.slow
def test_lifetime_pds_rise_with_the_grade():
    ratings = book(1200).with_columns(rating=pl.first("rating").over("firm"))
    chance = ratings["rating"].replace_strict(GRADES, PDS).to_numpy()
    firms = ratings.with_columns(defaulted=np.random.default_rng(1).random(len(chance)) < chance)
    firms = firms.filter(pl.col("defaulted").cum_sum().shift(fill_value=0).over("firm") == 0)
    model = draft_first(firms, rated({"model": "logit", "lifetime": {"months": 48}}))[0].model
    pds = model.score(scale_of(STANDARD), lifetime=True)["cumulative_pd_48m"].to_list()
    assert pds == sorted(pds)
    assert pds[10] == pds[11] < pds[14]


@pytest.mark.slow
def test_a_panel_model_gives_ordered_grades_one_rising_term():
    arrears = simulate_register(600).arrears
    late = pl.col("days_past_due").mean().over("firm").rank("dense")
    place = (6.99 * late / late.max()).cast(pl.Int64)
    arrears = arrears.with_columns(rating=place.replace_strict(range(7), GRADES))
    study = register_study({"model": "transition_pd"}, features=["rating"], accounts=None)
    predictor = fit_register(study, arrears)[0].model.predictor
    (woe,) = predictor.terms.encoding.columns(scale_of(STANDARD))
    assert (np.diff(woe) <= 0).all()
    assert predictor.coefficients[predictor.terms.names.index("rating")] < 0


def test_pooled_categories_are_found_where_they_cost_something():
    def found(firms, study):
        return [f.check for f in pooled_categories(build_sample(firms, study), study)]

    raw = {"model": "logit"}
    assert found(book(names=WORDS), rated(raw)) == ["pooled-categories"]
    assert not found(book(names=WORDS), rated(raw, {"rating": WORDS}))
    towns = book().with_columns(rating=pl.format("town {}", pl.col("firm") % 200))
    assert found(towns, rated(None)) == ["pooled-categories"]
    assert not found(book(names=WORDS, pds=np.full(7, 0.004)), rated(raw))
    assert not found(simulate_portfolio().firms, study_of(raw))
