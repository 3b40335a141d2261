"""`python -m benchmarks.variations DATA`: the studies under other levels, settings and seeds."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from obligor.conf.macro_models import Term
from obligor.conf.study import Study
from obligor.models.backtest.origins import plan_origins
from obligor.models.backtest.record import record_of
from obligor.models.backtest.refitting import refit
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.joined.macro import macro_table
from obligor.models.model.family import Scored, family_of
from obligor.models.model.splitting import Holdout, split_sample
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.crossvalidation import cross_validate
from obligor.models.projection.paths import project
from obligor.models.recipe import fit_model
from obligor.models.simulation.macro import simulate_rates
from obligor.models.statistics.discrimination import Ranking
from obligor.tasks.demos import write_demo
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.scenarios import Request, history, read_scenarios
from obligor.tasks.reading.study import load_study

STARTS, SEEDS = ("2006", "2008", "2010", "2015"), range(20)
PLANTED = {
    Term(feature="unemployment", lag_months=3).label,
    Term(feature="house_prices", transform="growth", lag_months=9).label,
    Term(feature="gdp_growth", lag_months=6).label,
}


def _tested(name: str, holdout: Holdout) -> Scored:
    model = fit_model(name, holdout.training).model
    return Scored(holdout.rows, model.pd(holdout.rows, holdout.sample))


def levels(study: Study) -> None:
    sample = load_portfolio(study).samples["scorecard"]
    for level in ("pooled", "long_run", "auto"):
        spec = study.specifications["scorecard"]
        spec = spec.replace(calibration={"level": level, "slope": spec.calibration.slope})
        own = study.replace(specifications={"scorecard": spec})
        tested = _tested("scorecard", split_sample(sample, own))
        print(f"{level}: mean PD of the test rows {tested.pd.mean():.2%}")
        # A refit is the same wherever the backtest starts, so the longest one serves all.
        origins = {
            start: plan_origins(sample, own.replace(backtest=own.backtest.between(start, "")))
            for start in STARTS
        }
        fits = {at: refit("scorecard", sample, own, at, None) for at in origins[STARTS[0]]}
        for start, later in origins.items():
            metrics = record_of("scorecard", sample, own, {at: fits[at] for at in later}).metrics
            mean, error = metrics["test_mean_pd"], metrics["test_rate_rmse"]
            print(f"  from {start}: mean PD {mean:.2%}, rate RMSE {error:.3%}")
        if level == "auto":
            for made in fits.values():
                rule = made.spec.calibration
                print(f"  as of {made.model.as_of}: {rule.level} {rule.window_months or ''}")


def default_trees(study: Study) -> None:
    spec = type(study.specifications["boosted"])(model="xgboost")
    folds = cross_validate(spec, load_portfolio(study).holdout("boosted").training)
    print(f"XGBoost at its default settings: validation AUC {folds.metrics['auc']:.3f}")


def expert_seeds(study: Study) -> None:
    sample, aucs = load_portfolio(study).samples["segments"], []
    for seed in SEEDS:
        tested = _tested("segments", split_sample(sample, study.replace(seed=seed)))
        y, pd, _ = tested.arrays
        held = (tested.rows["GROUP_FLAG"].cast(pl.String) == "1").to_numpy()
        aucs.append((Ranking.of(y, pd).auc, Ranking.of(y[held], pd[held]).auc))
    for what, own in zip(("both segments", "subsidiaries"), np.array(aucs).T, strict=True):
        print(
            f"Test AUC of {what}: seed 0 {own[0]:.3f}, from {own.min():.3f} to {own.max():.3f}, "
            f"mean {own.mean():.3f}, deviation {own.std(ddof=1):.3f}"
        )


def scenario_peaks(folder: str) -> None:
    name = "us-business-loans"
    study = Request((), (), {}).applied(load_study(name, None, folder), name, folder)
    portfolio = load_portfolio(study)
    for name in study.specifications:
        model = fit_model(name, portfolio.holdout(name).training).model
        scenarios = read_scenarios(study, model.inputs, [])
        paths = project(model, history(portfolio), scenarios, study.projection)
        peaks = (f"{scenario} {rates.max():.2%}" for scenario, rates in paths.rates.items())
        warned = any("anchor" in notice.text for notice in paths.notices)
        print(f"{name}: {', '.join(peaks)}{'; a warning of the anchor' if warned else ''}")


def macro_seeds() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        study = load_study(write_demo("macro", Path(scratch)), None, None)
    spec = study.specifications["linear"]
    for bend in (0, 0.3):
        exact = 0
        for seed in SEEDS:
            simulated = simulate_rates(bend=bend, seed=seed)
            series = zip((simulated.monthly, simulated.quarterly), study.macro, strict=True)
            tables = [macro_table(frame, source) for frame, source in series]
            sample = family_of(spec).reshape(spec, build_sample(simulated.rates, study, tables))
            terms = choose(spec, split_sample(sample, study).training).spec.terms
            exact += {term.label for term in terms} == PLANTED
        print(f"Simulated, bend {bend}: exactly the planted terms in {exact} of {len(SEEDS)} seeds")


if __name__ == "__main__":
    listed = load_study("us-listed", None, sys.argv[1])
    levels(listed)
    default_trees(listed)
    expert_seeds(load_study("expert-scores", None, sys.argv[1]))
    scenario_peaks(sys.argv[1])
    macro_seeds()
