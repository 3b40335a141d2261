"""The ready study `expert-scores` gives the figures in the docs."""

import pytest

from obligor.models.pipeline.crossvalidation import cross_validate
from obligor.tasks.reading.portfolio import load_portfolio, release_portfolio
from obligor.tasks.reading.study import load_study

# Test AUCs on one 80/20 split, from Mglej, Obrzut, Sobczyk and Święch, Corporate Credit Risk (AGH).
PUBLISHED = {
    "logit": 0.962,
    "woe_logit": 0.965,
    "probit": 0.959,
    "woe_probit": 0.964,
    "linear": 0.962,
    "expert": 0.939,
}


def test_cross_validated_aucs_are_near_the_published_ones(public_data):
    study = load_study("expert-scores", data_dir=str(public_data))
    try:
        training = load_portfolio(study).holdout("logit").training
    finally:
        release_portfolio()
    found = {n: cross_validate(study.specifications[n], training).metrics["auc"] for n in PUBLISHED}
    assert found == pytest.approx(PUBLISHED, abs=0.015)
