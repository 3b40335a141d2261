"""The exhibits that follow the published studies, on simulated data."""

import numpy as np
import polars as pl
import pytest
from scipy import stats
from sklearn.metrics import accuracy_score, recall_score, roc_auc_score
from statsmodels.stats.outliers_influence import variance_inflation_factor

import obligor
from obligor.conf.boosting import Boosting
from obligor.conf.errors import InputError
from obligor.models.assessment.arrears_exhibits import describe_arrears
from obligor.models.assessment.candidates import describe_candidates
from obligor.models.assessment.cycle.designs import _suits
from obligor.models.estimators.boosting import boost
from obligor.models.exhibits import Chart, Panel, Series
from obligor.models.families.arrears import signal_exhibits, step_calibration
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.simulation.register import simulate_register
from obligor.models.statistics.panels import calibration_panel
from obligor.tasks.export.results import _exhibit, _stored
from tests.rate_studies import fit_rates
from tests.registers import REGISTER, register_sample, register_study
from tests.studies import SIMULATED

pytestmark = pytest.mark.slow
FIRMS = simulate_portfolio(1500, 12, seed=3, first_year=2012).firms.drop_nulls()
TRAIN = FIRMS.filter(pl.col("year").cast(int) < 2020)
NAMES = ["leverage", "roa", "liquidity"]
SEARCH = {"method": "exhaustive", "min_variables": 2}


@pytest.fixture(scope="module")
def result():
    specifications = {
        "pit": {"model": "logit", "philosophy": "pit", "winsorise": 0},
        "ttc": {"model": "logit", "philosophy": "ttc", "selection": SEARCH},
        "regimes": {"model": "smooth_transition", "transition": "leverage", "bootstrap": 0},
    }
    keys = {"features": NAMES, "categories": {"profitability": ["roa"]}}
    return obligor.fit(FIRMS, SIMULATED | keys | {"specifications": specifications})


def table(result, ending):
    return next(frame for title, frame in result.tables.items() if title.endswith(ending))


def test_coefficients_weights_and_fit_stand_side_by_side(result):
    frame = table(result, "Coefficients side by side")
    assert frame.columns[1:] == ["pit", "ttc", "regimes, low", "regimes, high", "regimes"]
    lines = {line["Term or figure"]: line for line in frame.to_dicts()}
    predictor = result.models["pit"].predictor
    slope = predictor.coefficients[predictor.encoding.terms.index("roa")]
    weight = predictor.variance_shares(TRAIN.with_columns(__weight=1.0))["roa"]
    assert lines["roa"]["pit"] == f"{slope:.3g} (<0.001) {weight:.0%}"
    high = result.models["regimes"].predictor.high.intercept
    assert lines["intercept"]["regimes, high"].startswith(f"{high:.3g} (")
    assert lines["Mobility"]["ttc"] == f"{result.metrics['ttc']['mobility']:.3f}"


def test_the_designs_weights_add_up_and_are_judged(result):
    frame = table(result, "Factor weights by design")
    assert frame[:, 3:].sum_horizontal().to_list() == pytest.approx([1, 1])
    weights = {"Leverage": 0.4, "liquidity": 0.2, "efficiency": 0.1, "macro": 0.3}
    assert [_suits(design, weights) for design in ("ttc", "pit")] == ["yes", "no"]
    assert _suits("pit", {"macro": 1.0}) == "not evaluated"


def test_the_leading_model_has_the_weights_and_about_the_mobility_of_its_fit(result):
    leading = table(result, "ttc / Coefficients of the leading models").filter(Rank=1)
    fitted = dict(table(result, "ttc / Factor contributions")["Variable", "Contribution"].rows())
    assert dict(leading["Term", "Factor weight"].rows()) == pytest.approx(fitted, abs=0.01)
    mobility = table(result, "ttc / Leading models")["Mobility"][0]
    assert mobility == pytest.approx(result.metrics["ttc"]["mobility"], abs=0.03)


def test_correlations_vif_and_univariate_aucs_agree_with_other_libraries(result):
    x = TRAIN.select(NAMES).to_numpy()
    found = table(result, "Correlations of the candidates")[:, 1:].to_numpy()
    assert found == pytest.approx(stats.spearmanr(x).statistic)
    screening = table(result, "pit / Variable screening")
    design = np.c_[x, np.ones(len(x))]
    vif = {name: variance_inflation_factor(design, j) for j, name in enumerate(NAMES)}
    assert dict(screening["Variable", "VIF"].rows()) == pytest.approx(vif)
    bands = np.array(["useless", "weak", "medium", "strong"])
    assert screening["Band"].to_list() == [*bands[np.digitize(screening["IV"], [0.02, 0.1, 0.3])]]
    line = table(result, "Variables by horizon").filter(Variable="leverage")
    auc = roc_auc_score(TRAIN["defaulted"], TRAIN["leverage"])
    assert line["AUC, 12 months"].item() == pytest.approx(auc)
    assert line["AUC, 36 months"].item() < auc


def test_classification_and_the_risk_of_each_regime(result):
    test = FIRMS.filter(pl.col("year").cast(int) >= 2020)
    model, y = result.models["regimes"], test["defaulted"]
    pd = model.score(test)["pd"]
    line = table(result, "Classification for simulated").filter(Specification="regimes")
    assert line["Test accuracy"].item() == pytest.approx(accuracy_score(y, pd >= model.cutoff))
    passed = recall_score(y, pd >= model.cutoff, pos_label=0)
    assert line["Test specificity"].item() == pytest.approx(passed)
    high = test["leverage"] >= model.predictor.transition.threshold
    regime = table(result, "Risk of each regime").row(1, named=True)
    assert regime["Test default rate"] == pytest.approx(y.filter(high).mean())
    assert regime["Test mean PD"] == pytest.approx(pd.filter(high).mean())


def test_the_page_folds_how_a_model_was_chosen_and_the_second_group_s_data(result):
    parts = {part.title: part for part in result._report.parts}
    folded = {e.title: e.folded for e in parts["Model: ttc"].exhibits if hasattr(e, "title")}
    assert folded["Leading models"] and not folded["Coefficients"] and not folded["Performance"]
    assert [part.folded for title, part in parts.items() if "Data" in title] == [False, True]


def test_a_fine_calibration_curve_has_as_many_points_as_the_defaults_bear():
    def points(count):
        pd = np.linspace(0.04, 0.06, count)
        arrays = (1.0 * (np.arange(count) % 20 == 0), pd, np.ones(count))
        return len(calibration_panel({"": arrays}, fine=True).series[1].x)

    assert points(20_000) == 50 and 10 < points(4000) <= 20


def test_shares_of_exposure_add_up_an_obligor_s_lenders():
    rows = [("a", 0, 10.0), ("a", 100, 50.0), ("b", 0, 40.0), ("c", 0, -5.0), ("d", 0, None)]
    register = pl.DataFrame(
        [(*row, quarter, 1.0) for row in rows for quarter in ("2019Q4", "2020Q1")],
        ["firm", "days", "owed", "quarter", "x"],
        orient="row",
    )
    outcome = {"days_past_due": "days", "exposure": "owed"}
    study = register_study(outcome=outcome, accounts=None, features=["x"])
    chart = describe_arrears(register_sample(study, register), 90)[0]
    shares = {series.label: series.y.to_list() for series in chart.panels[1].series}
    assert shares == {"Obligors": [0.25, 0.25], "Exposure": [0.6, 0.6]}
    with pytest.raises(InputError, match=r"outcome\.exposure"):
        register_sample(study, register.drop("owed"))


def test_risk_classes_hold_the_performing_rows_and_rise_in_risk(monkeypatch):
    # The forecasts of later steps are slow, and no risk class rests on them.
    monkeypatch.setattr(step_calibration, "_DRAWN", 50)
    monkeypatch.setattr(signal_exhibits, "_MOST_FORECASTS", 100)
    register = simulate_register(600, 14, seed=1)
    tobit = {"specifications": {"tobit": {"model": "panel_tobit", "dynamic": True}}}
    result = obligor.fit(
        register.arrears, REGISTER | tobit, tables={"accounts.csv": register.accounts}
    )
    classes, found = table(result, "Risk classes by expected days"), result.metrics["tobit"]
    assert 0.8 * found["test_rows"] < classes["Test rows"].sum() < found["test_rows"]
    assert classes["Train mean PD"].is_sorted()
    assert classes["Train default rate"][0] < 0.01 and classes["Train default rate"][-1] > 0.4
    assert not any(key.startswith("validation_days") for key in found)


def test_macro_candidates_are_drawn_on_the_training_periods_alone():
    _, holdout = fit_rates()
    _, over_time, against = describe_candidates(holdout.training)
    assert len(over_time.panels) == len(against.panels) == len(holdout.sample.candidates)
    points, line = against.panels[0].series
    assert len(points.x) == holdout.training.rows.height
    assert points.y.min() < np.median(line.y) < points.y.max()


@pytest.mark.parametrize("key", ["gamma", "alpha"])
def test_a_large_gamma_or_alpha_leaves_the_trees_nothing_to_fit(key):
    x = np.linspace(-1, 1, 200)[:, None]

    def spread(**settings):
        given = (x, x[:, 0], np.ones(200), Boosting(trees=20, **settings), "reg:squarederror")
        return np.ptp(boost(*given, 0.0, [0], 0).margin(x))

    assert spread() > spread(**{key: 5}) > spread(**{key: 1000}) == 0


def test_a_stored_chart_keeps_its_fold_and_an_older_one_is_open():
    stored = _stored(Chart("Chart", [Panel([Series("line", [0, 1], [0, 1])])], folded=True))
    assert _exhibit(stored).folded
    del stored["folded"]
    assert not _exhibit(stored).folded
