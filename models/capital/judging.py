"""All that a development reports on capital."""

import numpy as np
import polars as pl

from ..assessment.result import Addition
from ..data.columns import PERIOD
from ..data.philosophy import macro_features
from ..data.rated import newest_rated
from ..exhibits import Exhibit, Notice, Table, under
from ..model.capital import CapitalChain
from ..model.family import Scored
from ..model.model import Model
from ..model.splitting import Holdout
from ..pipeline.fitting import Fit
from ..statistics.accuracy import Groups
from ..statistics.measures import Metrics
from .assets import Exposures, capital_pds
from .chain_exhibits import capital_metrics, chain_exhibits
from .grade_exhibits import grade_exhibits
from .representativeness import representativeness, representativeness_exhibits


def _on_test_rows(model: Model, chain: CapitalChain, test: Scored) -> Table:
    groups = Groups.by(model.scale.position(test.pd), *test.arrays, size=len(model.scale.grades))
    rows = np.r_[groups.rows, groups.rows.sum()]
    expected = {
        "Default rate": groups.defaults,
        "Long-run PD": groups.rows * chain.long_run_pd,
        "Capital PD": groups.rows * chain.capital_pd,
    }
    divisor = np.where(rows > 0, rows, np.nan)
    frame = pl.DataFrame(
        {"Grade": [*model.scale.grades, "All"], "Rows": rows}
        | {name: np.r_[counts, counts.sum()] / divisor for name, counts in expected.items()}
    )
    note = "For information: a bad year may exceed a capital PD. The calibration tests use `pd`."
    formats = {"Rows": ",.0f"} | dict.fromkeys(expected, ".3%")
    return Table("Capital PDs on the test rows", frame.fill_nan(None), note, formats, folded=True)


def _on_todays_book(
    fit: Fit, chain: CapitalChain, holdout: Holdout
) -> tuple[Metrics, list[Exhibit]]:
    model, sample, study = fit.model, holdout.sample, holdout.training.study
    book, exhibits = newest_rated(sample), []
    today, pd = sample.label(book[PERIOD][0]), model.pd(book, sample)
    exposures, metrics = Exposures.of(book, chain.settings), {}
    if total := float(exposures.amounts.sum()):
        long_run = np.array(chain.long_run_pd)[model.scale.position(pd)]
        pds = {
            "Long-run PD": long_run,
            "With the floor": np.maximum(long_run, chain.settings.floor),
            "Capital PD": capital_pds(model, pd, chain.settings),
        }
        exhibits.append(exposures.table("Risk-weighted assets", pds, today))
        metrics["risk_weight"] = exposures.assets(pds["Capital PD"]) / total
    else:
        exhibits.append(Notice(f"capital.exposure: no row of {today} has an exposure.", "amber"))
    exhibits = under("margins", exhibits)
    macro = macro_features(model.inputs)
    if features := [name for name in model.predictor.features if name not in macro]:
        compared = representativeness(fit.train.rows, book, features, study.thresholds, study.seed)
        exhibits += under("representativeness", representativeness_exhibits(compared, today))
    return metrics, exhibits


def judge_capital(fit: Fit, test: Scored, holdout: Holdout) -> Addition:
    """Judge the capital chain, and the grades of a scale that was asked to pass their tests."""
    model, chain, study = fit.model, fit.model.capital, holdout.training.study
    if not (chain or study.scale.pass_tests):
        return Addition()
    features = list(holdout.sample.inputs.features)
    grades = under("grades", grade_exhibits(model, fit.train, test, features, study.thresholds))
    if study.scale.pass_tests and len(model.scale.grades) == 1:
        text = "scale.pass_tests leaves one grade: the defaults tell no two ranges of PDs apart."
        grades = [Notice(text, "red"), *grades]
    if not chain:
        return Addition({}, grades)
    metrics, on_book = _on_todays_book(fit, chain, holdout)
    tested = under("margins", [_on_test_rows(model, chain, test)])
    exhibits = [*chain_exhibits(model), *tested, *on_book, *grades]
    return Addition(capital_metrics(chain) | metrics, exhibits, "Capital")
