"""The chain from one-year default rates to capital PDs."""

import json
import sqlite3
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from benchmarks.margin_coverage import GRADE_PDS, GRADE_SIZES, TRUE, chain_coverage, chain_of
from obligor.conf.capital import Capital
from obligor.conf.errors import InputError
from obligor.conf.thresholds import Thresholds
from obligor.models.capital.chain import capital_chain, with_capital
from obligor.models.capital.cohorts import GradedHistory
from obligor.models.capital.grade_exhibits import grade_exhibits, grade_tests
from obligor.models.capital.rate_exhibits import averages, default_rate_exhibits
from obligor.models.capital.representativeness import representativeness
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import OBLIGOR, WEIGHT
from obligor.models.exhibits import Notice, Table
from obligor.models.export.sheets import model_sheets
from obligor.models.export.sql.query import model_sql
from obligor.models.model.family import Choice
from obligor.models.model.model import Model
from obligor.models.model.reference import Reference
from obligor.models.model.scale import MasterScale
from obligor.models.pipeline.fitting import fit as fit_model
from obligor.models.recipe import Draft, evaluate
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.statistics.grade_curves import accuracy_ratio
from obligor.models.statistics.risk_weights import risk_weight
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study
from obligor.tasks.tracking.pyfunc import Scorer
from tests.studies import draft_first, fit_first, study_of

FIRMS = simulate_portfolio(1500, 13).firms.with_columns(loan=pl.col("size").exp())
N, D = np.array([845, 1163, 1765, 1269, 413]), np.array([10, 28, 80, 134, 63])
DEFICIENCIES = [
    {"category": "A", "reason": "definition", "relative": 0.05},
    {"category": "A", "reason": "gaps", "relative": 0.02, "absolute": 0.0001},
    {"category": "B", "reason": "new market", "relative": 0.1},
]
CAPITAL = {"deficiencies": DEFICIENCIES, "exposure": "loan"}
LIMITS = Thresholds()


def developed(firms=FIRMS, spec=None, **changes):
    study = study_of(spec, **{"capital": CAPITAL} | changes)
    draft, holdout = draft_first(firms, study)
    return draft.fit, draft.choice.spec, holdout


@pytest.fixture(scope="module")
def development():
    return developed()


def warnings_of(chain, frequency="year"):
    exhibits = default_rate_exhibits(chain, frequency)
    return {
        e.text: e.level for e in exhibits if isinstance(e, Notice) and e.level in ("amber", "red")
    }


def test_the_average_is_unweighted_and_its_bound_known(public_data):
    counts = pl.read_csv(public_data / "sp_defaults_1981_2000.csv").filter(grade="B")
    settings = Capital(correlation=0.05, persistence=0.3)
    chain = chain_of(counts[["obligors"]].to_numpy(), counts[["defaults"]].to_numpy(), settings)
    assert chain.long_run_pd == pytest.approx([0.0489603], abs=1e-7)
    assert averages(chain, "year")["Pooled counts"][1] == pytest.approx(403 / 7606)
    assert chain.capital_pd == pytest.approx([0.059616], abs=1e-6)


def test_too_few_bad_years_are_weighted_up(public_data):
    table = pl.read_csv(public_data / "cerep_sp_defaults_2000_2025.csv")
    years = table.group_by("year").agg(pl.sum("obligors", "defaults")).sort("year")
    counts = years[["obligors"]].to_numpy(), years[["defaults"]].to_numpy()
    rates = [rate for _, rate in averages(chain_of(*counts, TRUE), "year").values()]
    assert [rates[0], *rates[2:]] == pytest.approx([0.0143174, 0.0144538, 0.0131716], abs=1e-7)
    chain = chain_of(*counts, TRUE.replace(since="2010", bad_years=[2001, 2008, 2009, 2020]))
    assert chain.observed_average == pytest.approx(0.0129931, abs=1e-7)
    assert chain.long_run_pd == pytest.approx([0.0140782], abs=1e-7)
    assert ["category A" in text or "highest" in text for text in warnings_of(chain)] == [True] * 2


def test_overlapping_and_separate_windows_of_a_rating_history(public_data):
    table = pl.read_csv(public_data / "rating_history_1829.csv").with_columns(
        pl.col("Date").str.to_date("%d-%m-%Y")
    )
    study = study_of(
        data={"path": "r.csv", "id": "CustomerId", "time": "Date", "frequency": "quarter"},
        outcome={"in_default": "Rating = 'D'", "withdrawn": "Rating = 'NR'"},
        features=["RatingNum"],
    )
    rows = build_sample(table, study).as_of(date(2005, 12, 31)).eligible
    scale = MasterScale(grades=["all"], upper=[1], floor=0)
    history = GradedHistory.of(rows, np.full(rows.height, 0.01), scale, "quarter")
    chain = capital_chain(history, scale, TRUE.replace(since="2000Q4"), LIMITS)
    means = averages(chain, "quarter")
    assert means["Overlapping windows"] == (17, pytest.approx(0.0075847, abs=1e-7))
    separate = [means[f"Separate windows from quarter {q}"][1] for q in (4, 1, 3)]
    assert separate == pytest.approx([0.0073946, 0.0090522, 0.0063592], abs=1e-7)
    assert chain.long_run_average == pytest.approx(0.0075847, abs=1e-7)
    apart = capital_chain(history, scale, chain.settings.replace(windows="separate"), LIMITS)
    assert apart.long_run_average == pytest.approx(0.0073946, abs=1e-7)
    obligors, defaults, _ = apart.cohorts.arrays
    assert obligors[apart.cohorts.counted, 0].tolist() == [810, 1060, 1213, 1257, 1308]
    assert defaults[apart.cohorts.counted, 0].tolist() == [12, 14, 8, 2, 1]


def test_a_short_or_calm_history_is_said_aloud():
    calm = chain_of(1000, [[10], [11], [9]], TRUE)
    assert ["no bad year" in text or "needs 5 years" in text for text in warnings_of(calm)] == [
        True
    ] * 2
    missed = chain_of(1000, [[10]] * 6, TRUE.replace(bad_years=[1991]))
    assert list(warnings_of(missed).values()) == ["red"]
    assert not warnings_of(chain_of(1000, [[10]] * 5 + [[40]], TRUE))
    with pytest.raises(InputError, match=r"2000 to 2002\. Check capital\.since"):
        chain_of(1000, [[10], [11], [9]], TRUE.replace(since="2010"))


def test_calibration_by_grade_or_for_the_portfolio():
    by_grade = chain_of(N, D, TRUE)
    assert (by_grade.method, by_grade.long_run_pd) == ("grade", pytest.approx(D / N))
    shifted = [0.014608, 0.029633, 0.055510, 0.127511, 0.182218]
    whole = chain_of(N, 0.07 * N, TRUE.replace(calibration="portfolio"), pds=D / N)
    assert (whole.method, whole.long_run_pd) == ("portfolio", pytest.approx(shifted, abs=1e-6))
    anchored = chain_of(N, D, TRUE, central_tendency=0.07)
    raised = {"category": "A", "reason": "x", "adjustment": 0.212222, "relative": 0}
    for chain in (anchored, chain_of(N, D, TRUE.replace(deficiencies=[raised]))):
        assert chain.calibrated_pd == pytest.approx(D / N)
        assert chain.long_run_pd == pytest.approx(shifted, abs=1e-6)


def test_thin_grades_follow_a_curve_and_the_others_keep_their_own():
    n = np.array(
        [81, 37, 188, 245, 340, 510, 546, 498, 541, 459, 266, 295, 441, 438, 482, 303, 190]
    )
    d = np.array([0, 0, 0, 0, 1, 2, 0, 2, 1, 5, 0, 3, 4, 24, 48, 52, 92])
    curve = np.array(chain_of(n, d, TRUE.replace(min_defaults=200)).long_run_pd)
    assert 100 * curve[[0, 8, 14, 16]] == pytest.approx([0.0028, 0.4947, 7.9992, 48.3537], abs=1e-4)
    mixed = chain_of(n, d, TRUE)
    assert mixed.method == "quasi_moments"
    assert mixed.own_average == [False] * 13 + [True] * 4
    assert mixed.long_run_pd[13:] == pytest.approx((d / n)[13:])
    assert n @ mixed.long_run_pd == pytest.approx(d.sum())
    assert (np.diff([0, *mixed.long_run_pd]) > 0).all()


def test_overfitted_grades_get_the_accuracy_of_validation():
    for method in ("grade", "portfolio"):
        settings, reference = (
            TRUE.replace(calibration=method),
            Reference(auc=0.675, auc_variance=1e-4),
        )
        chain = chain_of(N, D, settings, pds=D / N, reference=reference)
        assert chain.overfitted
        assert accuracy_ratio(N, np.array(chain.long_run_pd)) == pytest.approx(0.35)
        assert chain.long_run_pd[0] > 1.2 * D[0] / N[0]
    assert not chain_of(N, D, TRUE, reference=Reference(auc=0.7, auc_variance=1e-4)).overfitted


def test_margins_add_up_and_the_floor_comes_last():
    chain = chain_of(N, D, TRUE.replace(deficiencies=DEFICIENCIES, floor=0.05))
    best = D / N
    assert chain.margin_a == pytest.approx(0.07 * best + 0.0001)
    assert chain.margin_b == pytest.approx(0.1 * best)
    assert chain.margin_c == chain_of(N, D, TRUE).margin_c
    total = 1.17 * best + 0.0001 + chain.margin_c
    assert total[0] < 0.05
    assert chain.capital_pd == pytest.approx(np.maximum(total, 0.05))


def test_category_c_grows_with_thin_grades_short_histories_and_confidence():
    def margin(years=10, size=1000, **settings):
        return chain_of(size, [[0.02 * size]] * years, TRUE.replace(**settings)).margin_c[0]

    larger = [margin(years=5), margin(size=100), margin(confidence=0.99), margin(persistence=0.7)]
    assert min(larger) > margin() > margin(correlation=0) > 0


def test_a_grade_of_a_few_strays_does_not_lift_the_others():
    sizes, defaults = np.array([1, 100, 300, 600]), [[0, 0, 1, 12], [0, 0, 2, 15]] * 5
    stray = chain_of(sizes, defaults, TRUE)
    without = chain_of(sizes[1:], np.array(defaults)[:, 1:], TRUE)
    assert stray.capital_pd[1:] == pytest.approx(without.capital_pd, rel=0.05)
    assert 2 < stray.capital_pd[0] / stray.long_run_pd[0] < 5


@pytest.mark.slow
def test_the_capital_pd_covers_the_grades():
    assert 0.85 <= chain_coverage(10, 150, TRUE, GRADE_PDS, GRADE_SIZES).mean() <= 0.94


@given(
    st.lists(st.tuples(st.integers(0, 400), st.floats(0, 1)), min_size=2, max_size=9), st.booleans()
)
def test_capital_pds_rise_whatever_the_counts(grades, by_grade):
    obligors = np.array([40, *(n for n, _ in grades)])
    defaults = np.array([1, *(round(n * share**3) for n, share in grades)])
    settings = TRUE.replace(calibration="grade" if by_grade else "portfolio")
    chain = chain_of(obligors, defaults, settings)
    capital = np.array(chain.capital_pd)
    assert ((np.diff(capital) > 0) | (capital[1:] == 0.9999)).all()
    assert ((capital > chain.long_run_pd) | (capital == 0.9999)).all()


def test_pd_is_untouched_and_later_outcomes_change_nothing(development):
    model = development[0].model
    plain = fit_first(FIRMS, study_of())[0].model
    assert model.score(FIRMS).drop("long_run_pd", "capital_pd").equals(plain.score(FIRMS))
    later = pl.when(pl.col("year") >= "2020").then(1 - pl.col("defaulted")).otherwise("defaulted")
    assert developed(FIRMS.with_columns(defaulted=later))[0].model.capital == model.capital
    rates = FIRMS.filter(pl.col("year") < "2020").group_by("year").agg(pl.mean("defaulted"))
    assert model.capital.long_run_average == pytest.approx(rates["defaulted"].mean())


def test_score_sql_workbook_and_mlflow_agree(development):
    model, firms = Model.from_json(development[0].model.to_json()), FIRMS.tail(1500)
    names, scores = ["grade", "long_run_pd", "capital_pd"], model.score(firms)
    assert scores.columns == ["firm", "year", "pd", *names]
    assert pl.from_pandas(Scorer(model).predict(firms.to_pandas()))[names].equals(scores[names])
    database = sqlite3.connect(":memory:")
    firms.to_pandas().to_sql("book", database)
    queried = pl.read_database(model_sql(model, "sqlite", "book"), database)
    database.close()
    assert queried.columns == scores.columns
    for name in names[1:]:
        assert queried[name].to_numpy() == pytest.approx(scores[name].to_numpy(), rel=1e-14)
    sheets = model_sheets(model, None)
    by_grade = sheets["Master scale"][0].frame.rename({"Grade": "grade"})
    assert (
        scores[["grade"]]
        .join(by_grade, "grade", maintain_order="left")[names]
        .equals(scores[names])
    )
    assert "Capital PDs" in [e.title for e in sheets["Capital"] if isinstance(e, Table)]


def test_a_file_whose_margin_was_cut_is_refused(development):
    document = json.loads(development[0].model.to_json())
    document["capital"]["capital_pd"][-1] = document["capital"]["long_run_pd"][-1]
    with pytest.raises(InputError, match="floored sum"):
        Model.from_json(json.dumps(document))


def test_the_report_weighs_todays_book_by_exposure(development):
    fit, spec, holdout = development
    result, today = (
        evaluate(Draft("scorecard", Choice(spec), calibrated=fit), holdout),
        FIRMS.filter(year="2022"),
    )
    weights = risk_weight(fit.model.score(today)["capital_pd"].to_numpy(), 0.4)
    assert result.metrics["risk_weight"] == pytest.approx(
        np.average(weights, weights=today["loan"])
    )
    topics = {"default_rates", "calibration", "margins", "grades", "representativeness"}
    assert {exhibit.topic for exhibit in result.sections["Capital"]} == topics
    assert all(exhibit in result.exhibits for exhibit in result.sections["Capital"])


def test_a_scale_can_be_asked_to_pass(development):
    def failures(fit):
        tests = grade_tests(fit.model, fit.train, [], LIMITS)
        return [t for t in tests.heterogeneity + tests.halves if t.status in ("amber", "red")]

    assert failures(development[0])
    passing = developed(scale={"pass_tests": True})[0]
    assert not failures(passing)
    assert 6 <= len(passing.model.scale.grades) <= 10


def test_grades_that_reverse_on_the_test_rows_are_a_finding(development):
    fit = development[0]
    reversed_order = replace(
        fit.train, pd=np.sort(fit.train.pd)[np.argsort(np.argsort(-fit.train.pd))]
    )
    first = grade_exhibits(fit.model, fit.train, reversed_order, [], LIMITS)[:2]
    assert any(
        "on the test rows: heterogeneity (Grade" in getattr(exhibit, "text", "")
        for exhibit in first
    )


def test_homogeneity_finds_the_industry_that_a_model_leaves_out():
    spec = {"model": "logit", "encoding": "woe", "features": ["leverage", "roa"]}
    fit = fit_first(FIRMS, study_of(spec, scale={"grades": 3}))[0]
    tests = grade_tests(fit.model, fit.train, ["industry", "roa"], LIMITS).categories
    assert any("Construction" in t.name and t.status != "green" and t.statistic > 0 for t in tests)


def test_representativeness_sees_what_no_single_feature_shows():
    random = np.random.default_rng(0)

    def book(correlation=0.0, shift=0.0, kinds="ab"):
        x, y = random.multivariate_normal([shift, 0], [[1, correlation], [correlation, 1]], 1500).T
        keys = {OBLIGOR: np.arange(1500), WEIGHT: 1.0}
        return pl.DataFrame({"x": x, "y": y, "kind": random.choice(list(kinds), 1500)} | keys)

    same, twisted, moved = (
        representativeness(book(), now, ["x", "y", "kind"], LIMITS, 0)
        for now in (book(), book(0.95), book(shift=3, kinds="abcd"))
    )
    assert same.classifier.statistic == pytest.approx(0.5, abs=0.04)
    assert {t.status for t in [*same.stability, *twisted.stability, same.classifier]} == {"green"}
    assert twisted.classifier.status in ("amber", "red")
    assert [test.status for test in moved.stability] == ["red", "green", "red"]
    assert moved.outside[0] > 0.15
    assert moved.outside[1:] == pytest.approx([0, 0.5], abs=0.04)


def test_only_twelve_month_models_get_capital_pds():
    three_years = {"model": "logit", "horizon_months": 36}
    study = study_of(capital={}, specifications={"long": three_years, "year": {"model": "logit"}})
    fit, holdout = fit_first(FIRMS, study)
    fit = with_capital(fit, study.specifications["long"], holdout.training)
    assert fit.model.capital is None
    assert "no capital PDs" in fit.estimate.notices[-1].text


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"outcome": {"flag": "defaulted", "horizon_months": 24}}, "horizon_months: 12"),
        ({"outcome": {"default_date": "day", "gap_months": 3}}, "gap_months"),
        ({"data": {"path": "f.csv"}, "split": {"test_share": 0.2}}, "Set data.time"),
        ({"outcome": {"days_past_due": "days"}}, "outcome.in_default"),
        ({"outcome": {"rate": "rate"}}, "no obligors"),
        ({"capital": True}, "capital: {}"),
        ({"capital": {"deficiencies": [{"category": "A", "reason": "x"}]}}, "relative or absolute"),
        ({"scale": {"pass_tests": True, "grades": {"A": 0.1, "B": 1}}}, "grades as a number"),
    ],
)
def test_what_cannot_have_capital_pds_is_refused(changes, remedy):
    with pytest.raises(ValidationError, match=remedy):
        study_of(**{"capital": {}} | changes)


def test_the_exposure_must_be_a_column_of_numbers():
    for name, message in (
        ("lone", r"capital\.exposure.*loan"),
        ("industry", "should hold a number"),
    ):
        with pytest.raises(InputError, match=message):
            build_sample(FIRMS, study_of(capital={"exposure": name}))


def test_the_ready_study_shows_the_chain_on_us_firms(public_data):
    study = load_study("us-capital", None, public_data)
    training = load_portfolio(study).holdout("scorecard").training
    spec = study.specifications["scorecard"]
    spec = spec.replace(calibration={"level": "point_in_time", "window_months": 36})
    chain = with_capital(fit_model("scorecard", spec, training), spec, training).model.capital
    means = chain.observed_average, chain.long_run_average
    assert means == pytest.approx((0.00953, 0.00973), abs=1e-5)
    assert chain.cohorts.shares @ chain.capital_pd == pytest.approx(0.0186, abs=2e-4)
    assert len(set(chain.capital_pd)) == 10
