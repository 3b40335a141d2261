"""The manual's worked calculations are what the product computes, to the digits that are shown."""

import io
from pathlib import Path
from runpy import run_path

import numpy as np
import polars as pl
import pytest
from scipy import special

import obligor
from obligor.conf.calibration import Calibration, Points
from obligor.conf.thresholds import Thresholds
from obligor.models import Logit, WoeEncoder
from obligor.models.data.columns import PERIOD, WEIGHT, Y
from obligor.models.estimators.panel.latent import Latent
from obligor.models.estimators.regimes.transition import Transition
from obligor.models.estimators.series.autoregression import run_forward
from obligor.models.model.calibration import fit_calibration, shift_to
from obligor.models.model.level import LevelRule
from obligor.models.model.lifetime import Curves
from obligor.models.preparation.points import scaled
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.statistics.grades import jeffreys, one_factor_binomial

DOCS = Path(__file__).parents[1] / "docs"


def text_of(page):
    return (DOCS / f"{page}.md").read_text(encoding="utf-8").replace("\N{MINUS SIGN}", "-")


def shows(page, *passages):
    text = " ".join(text_of(page).split())
    assert [passage for passage in passages if passage not in text] == []


@pytest.mark.slow
def test_the_last_training_year_depends_on_the_horizon():
    firms = simulate_portfolio(300).firms
    for months in (12, 36):
        study = {
            "name": "example",
            "data": {"id": "firm", "time": "year", "simulated": True},
            "outcome": {"flag": "defaulted"},
            "features": ["leverage"],
            "split": {"test_from": 2015},
            "specifications": {"logit": {"model": "logit", "horizon_months": months}},
        }
        model = obligor.fit(firms, study).models["logit"]
        last = max(model.level_periods).year
        shows("methods-sample", f"| {months} months | {last} | {model.as_of:%d %B %Y} |")


def test_weights_of_evidence_and_points():
    counts = [495, 5, 291, 9, 174, 26]
    firms = pl.DataFrame({"leverage": np.repeat([0.2, 0.2, 0.5, 0.5, 0.8, 0.8], counts)})
    y = np.repeat([0, 1] * 3, counts)
    encoder = WoeEncoder(variables={"leverage": {"cuts": [0.4, 0.7]}}).fit(firms, y)
    woe = np.asarray(encoder.transform(firms))
    pds = Logit().fit(woe, y).predict_proba(woe)[:, 1]
    points = scaled(special.logit(pds), Points())
    rows = [f"| {woe[i, 0]:.3f} | {pds[i]:.0%} | {points[i]:.0f} |" for i in (0, 500, 800)]
    shows("methods-scorecards", *rows, f"is {encoder.iv_[0]:.3f} here")


def test_undoing_undersampling():
    fitted, ones = np.array([0.8]), np.ones(1)
    (step,) = fit_calibration(fitted, ones, ones, 200 / 9800, Calibration(method="prior"))
    shows("methods-scorecards", f"which is a PD of {step.apply(fitted)[0]:.1%}")


def test_the_three_levels_and_the_shift():
    counts = [2970.0, 30, 1960, 40, 970, 30]
    rows = pl.DataFrame(
        {PERIOD: np.repeat([2020, 2021, 2022], 2), Y: [0.0, 1.0] * 3, WEIGHT: counts}
    )
    endings = {"pooled": "leaves it", "long_run": "mean PD", "point_in_time": "training rows"}
    for level, ending in endings.items():
        rate = LevelRule(level).target(rows, "year").rate
        shows("methods-scorecards", f"{ending} | {rate:.2%} |")
    pds = np.array([0.005, 0.02, 0.08])
    shift = shift_to(pds, np.array([0.5, 0.35, 0.15]), 0.03, 0, "level")
    after = "{:.2%}, {:.2%} and {:.2%}".format(*shift.apply(pds))
    shows("methods-scorecards", f"a shift of {shift.intercept:.3f} gives them {after}")


def test_smooth_transition():
    leverage = np.array([0.4, 0.6, 0.8])
    weights = Transition(name="leverage", gamma=10, threshold=0.6, fill=0.5).mix(leverage)
    for q, g in zip(leverage, weights, strict=True):
        index = (1 - g) * -5 + g * -2
        shows("methods-models", f"| {q} | {g:.2f} | {index:.2f} | {special.expit(index):.2%} |")


def test_dynamic_probit_and_tobit():
    probit = Latent(-2.5 + 1.5 * np.array([0, 1]), sigma_u=0.75)
    for index, pd in zip(probit.index, probit.exceeds(0.0), strict=True):
        shows("methods-models", f"| {index:.1f} | {pd:.1%} |")
    tobit = Latent(-60 + 1.2 * np.array([0, 60]), sigma_u=30, sigma_e=40)
    for index, pd, days in zip(
        tobit.index, tobit.exceeds(90.0), tobit.censored_mean(), strict=True
    ):
        shows("methods-models", f"| {index:.0f} | {pd:.1%} | {days:.0f} |")


def test_lifetime_hazards():
    hazards = np.array([[0.02, 0.03, 0.035]])
    curve = Curves(hazards, np.zeros((1, 3)))
    for year in np.vstack([hazards, curve.present, curve.marginal, curve.cumulative]).T:
        shows("methods-models", "| {:.1%} | {:.2%} | {:.2%} | {:.2%} |".format(*year))
    repaid = Curves(hazards, np.full((1, 3), 0.1))
    shows("methods-models", f"the three-year PD is {repaid.cumulative[0, -1]:.2%}")


def test_a_path_with_an_own_lag():
    unemployment = np.array([5, 8, 8, 5])
    drive = (-1.28 + 0.1 * unemployment)[None, None]
    path = run_forward(drive, np.array([[0.8]]), 1, np.full((1, 2), -3.9))[0, 0]
    for value, y in zip(unemployment, path, strict=True):
        shows("methods-rates", f"| {value} | {y:.2f} | {special.expit(y):.2%} |")


def test_a_bad_year_under_a_cycle():
    for defaults in (35, 60):
        year = ("level", 1000, defaults, 0.02, Thresholds())
        tests = jeffreys(*year), one_factor_binomial(*year, 0.12)
        cells = " | ".join(f"{test.p_value:.3f}, {test.status}" for test in tests)
        shows("methods-tests", f"| {defaults} | {cells} |")


def test_a_small_book_cannot_be_green():
    small, large = (jeffreys("level", rows, 0, 0.01, Thresholds()) for rows in (50, 400))
    assert (small.status, large.status) == ("not evaluated", "green")
    shows("methods-tests", f"passes with p = {small.power.p_value:.2f}")


def test_the_validator_s_counts():
    table = text_of("validating").partition("```text\n")[2].partition("```")[0]
    counts = pl.read_csv(io.StringIO(table))
    columns = {name: name for name in ("grade", "obligors", "defaults")}
    pit, ttc = (
        obligor.validate(counts, **columns, philosophy=philosophy, development_auc=0.8)
        for philosophy in ("pit", "ttc")
    )
    auc = "AUC {test_auc:.3f} ({test_auc_lower:.3f} to {test_auc_upper:.3f})"
    level = "mean PD {test_mean_pd:.2%}, {test_default_rate:.2%} defaulted"
    shows("validating", auc.format(**pit.metrics), level.format(**pit.metrics))
    statuses = {test["name"]: test["status"] for test in pit.tests}
    assert statuses["AUC against development"] == "green"
    assert statuses["Jeffreys, portfolio"] == statuses["Jeffreys, grade C"] == "red"
    assert "red" not in {test["status"] for test in ttc.tests}


@pytest.mark.slow
def test_the_figures_are_those_that_the_script_draws():
    drawn = {
        f"method-{draw.__name__}.png" for draw in run_path(str(DOCS / "figures.py"))["FIGURES"]
    }
    assert drawn == {image.name for image in (DOCS / "images").glob("method-*")}
    pages = "".join(text_of(page.stem) for page in DOCS.glob("*.md"))
    assert [name for name in drawn if f"(images/{name})" not in pages] == []
