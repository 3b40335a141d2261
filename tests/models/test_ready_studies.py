"""The demos and the ready studies give their known results, without any server."""

import polars as pl
import pytest

from obligor.models.assessment.cycle.diagnostics import diagnose
from obligor.models.model.family import Scored
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.fitting import fit
from obligor.models.statistics.measures import measure
from obligor.tasks.demos import write_demo
from obligor.tasks.reading.portfolio import load_portfolio, read_portfolio, release_portfolio
from obligor.tasks.reading.study import load_study
from tests.conftest import obligor


@pytest.mark.slow
def test_the_demo_finds_the_parameters_it_was_drawn_from(tmp_path):
    study = load_study(write_demo("arrears", tmp_path))
    assert len(study.specifications) == 6 and study.data.simulated
    training = load_portfolio(study).holdout("dynamic_tobit").training
    predictor = fit("m", study.specifications["dynamic_tobit"], training).model.predictor
    release_portfolio()
    found = (predictor.coefficients[0], predictor.sigma_u, predictor.sigma_e)
    assert found == pytest.approx((0.85, 35, 70), rel=0.07)


def test_all_six_converge_on_the_card_accounts(public_data):
    study = load_study("card-arrears", data_dir=public_data)
    portfolio = load_portfolio(study)
    for name, spec in study.specifications.items():
        training = portfolio.holdout(name).training
        found = fit(name, spec, training.subset(training.rows.filter(pl.col("__obligor") < 8000)))
        y, pd, _ = found.train.arrays
        assert found.model.converged and pd.mean() == pytest.approx(y.mean(), rel=0.35), name
    release_portfolio()


def test_the_ready_study_gives_the_documented_figures(public_data):
    # The variables are those that its exhaustive searches choose, which take a minute.
    documented = {
        "pit_merton": (["leverage", "roa", "working_capital", "equity_return"], 0.937, 0.61),
        "ttc_merton": (["leverage", "roa"], 0.885, 0.57),
    }
    study = load_study("pit-ttc", data_dir=public_data)
    portfolio = load_portfolio(study)
    for name, (features, auc, mobility) in documented.items():
        spec = study.specifications[name].replace(features=[*features, "distance"], selection={})
        holdout = portfolio.holdout(name)
        fitted = fit(name, spec, holdout.training)
        test = Scored(holdout.rows, fitted.model.pd(holdout.rows, holdout.sample))
        assert measure(*test.arrays)["auc"] == pytest.approx(auc, abs=1e-3)
        metrics, _ = diagnose(spec, fitted, test, holdout)
        assert metrics["mobility"] == pytest.approx(mobility, abs=5e-3)
    release_portfolio()


@pytest.mark.parametrize(("file", "auc"), [("expert_scores.xls", 0.85), ("polish_5year.arff", 0.8)])
def test_the_study_that_init_writes_fits(public_data, tmp_path, file, auc):
    assert obligor("init", public_data / file, "--out", tmp_path / "study.yaml").code == 0
    holdout = read_portfolio(load_study(tmp_path / "study.yaml")).holdout("scorecard")
    spec = choose(holdout.training.study.specifications["scorecard"], holdout.training).spec
    model = fit("scorecard", spec, holdout.training).model
    test = Scored(holdout.rows, model.pd(holdout.rows, holdout.sample))
    assert measure(*test.arrays)["auc"] > auc
