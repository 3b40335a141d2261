"""What screening drops, and what it warns of."""

import polars as pl
import pytest

from obligor.models.preparation.design import prepare
from obligor.models.simulation.corporate import simulate_portfolio
from tests.studies import fit_first, study_of

FIRMS = simulate_portfolio(3000, 12, seed=4, noise_columns=1).firms.with_columns(
    twin=pl.col("roa") * 2,
    sparse=pl.when(pl.col("noise_1") > 2).then("size"),
    flat=(pl.col("noise_1") > 2).cast(int),
    one=1,
    answer=pl.col("defaulted") * 1,
    answer_score=pl.col("defaulted") * 10 + pl.col("noise_1"),
    answer_word=pl.col("defaulted").cast(str),
)


def test_each_dropped_variable_has_its_reason():
    features = ["leverage", "roa", "twin", "sparse", "flat", "one", "noise_1"]
    spec = {"model": "logit", "encoding": "woe", "screening": {"min_iv": 0.05}}
    study = study_of(spec, features=features)
    fit, holdout = fit_first(FIRMS, study)
    table = prepare(study.specifications["only"], holdout.training).screened.table
    assert dict(table.select("Variable", "Screening").rows()) == {
        "leverage": "kept",
        "roa": "kept",
        "twin": "dropped: correlation 1.00 with roa",
        "sparse": "dropped: missing rate above 0.95",
        "flat": "dropped: identical-value rate above 0.95",
        "one": "dropped: constant",
        "noise_1": "dropped: IV below 0.05",
    }
    assert not any("leakage" in notice.text for notice in fit.estimate.notices)


@pytest.mark.parametrize("leak", ["answer", "answer_score", "answer_word"])
def test_a_nearly_perfect_variable_is_called_likely_leakage(leak):
    fit, _ = fit_first(FIRMS, study_of(features=["roa", leak]))
    assert any(f"Likely leakage: '{leak}'" in notice.text for notice in fit.estimate.notices)


def test_separation_and_collinearity_are_named():
    loose = {"min_iv": 0, "max_identical": 1, "max_correlation": 1}
    study = study_of({"model": "logit", "screening": loose}, features=["roa", "twin", "answer"])
    fit, _ = fit_first(FIRMS, study)
    said = " ".join(notice.text for notice in fit.estimate.notices)
    assert "Separation: 'answer'" in said
    assert "Collinearity: 'twin' is a combination of 'roa'" in said
    assert not fit.model.converged
