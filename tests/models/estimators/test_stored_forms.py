"""Stored trees and splines give what XGBoost and pyGAM give."""

import numpy as np
import pygam
import pytest
import xgboost
from pydantic import ValidationError
from pygam.terms import TermList
from scipy import special

from obligor.conf.families.gam import Additive
from obligor.models.estimators import additive
from obligor.models.estimators.splines import Spline
from obligor.models.estimators.trees import Forest, Tree


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    z = random.normal(size=(3, 3000))
    x = np.c_[np.exp(2 * z[0]), z[1] * 1e8, np.maximum(z[2], 0).round(), z[2] < -1]
    index = -2 + np.sin(2 * z[0]) + z[1] ** 2 / 2 + x[:, 3]
    return x, (random.random(3000) < special.expit(index)).astype(float), index


@pytest.mark.parametrize(
    "settings",
    [
        {"max_depth": 3},
        {"max_depth": 10, "min_child_weight": 0},
        {"tree_method": "exact", "gamma": 5},
        {"gamma": 1e9},
    ],
)
def test_forest_matches_xgboost_even_beside_each_cut(data, settings):
    x, y, _ = data
    settings = settings | {"objective": "binary:logistic", "base_score": 0.2, "nthread": 1}
    booster = xgboost.train(settings, xgboost.DMatrix(x, y, nthread=1), 8)
    stored = Forest.from_xgboost(booster, special.logit(0.2)).model_dump_json()
    forest, probes = Forest.model_validate_json(stored), [x[:300]]
    for tree in forest.trees:
        for node in tree.splits[:7]:
            for value in np.nextafter(tree.cut[node], [-np.inf, tree.cut[node], np.inf]):
                probes.append(np.where(np.arange(4) == tree.column[node], value, x[:5]))
    x = np.vstack(probes)
    matrix = xgboost.DMatrix(x, nthread=1)
    margin = booster.predict(matrix, output_margin=True)
    np.testing.assert_allclose(forest.margin(x), margin, atol=5e-6)
    credit = booster.predict(matrix, pred_contribs=True, approx_contribs=True)
    np.testing.assert_allclose(forest.contributions(x), credit[:, :-1], atol=5e-5)
    np.testing.assert_allclose(forest.contributions(x).sum(1) + forest.mean, forest.margin(x))
    exact = booster.predict(matrix, pred_contribs=True)
    np.testing.assert_allclose(forest.contributions(x, True), exact[:, :-1], atol=5e-5)
    np.testing.assert_allclose(forest.contributions(x[:1], True), exact[:1, :-1], atol=5e-5)
    total = forest.contributions(x, True).sum(1) + forest.mean
    np.testing.assert_allclose(total, forest.margin(x), atol=1e-12)


@pytest.mark.parametrize(
    "damage", [{"left": [0, -1, -1]}, {"right": [7, -1, -1]}, {"cut": []}, {"column": [-2, -1, -1]}]
)
def test_a_damaged_tree_does_not_load(damage):
    tree = {"column": [0, -1, -1], "cut": [1, 0, 0], "left": [1, -1, -1], "right": [2, -1, -1]}
    tree["value"] = [0, -1, 1]
    assert Tree(**tree).leaves(np.array([[0.5], [1]])).tolist() == [1, 2]
    with pytest.raises(ValidationError):
        Tree(**tree | damage)


def test_spline_matches_pygam_inside_and_beyond_its_range(data):
    x, _, index = data
    gam = pygam.LinearGAM(pygam.s(1, n_splines=9), fit_intercept=False).fit(x, index)
    spline = Spline.from_pygam(gam.terms[0], gam.coef_)
    np.testing.assert_allclose(spline.effect(3 * x[:, 1]), gam.predict(3 * x), atol=1e-9)


def log_odds(fit, x):
    return fit.intercept + sum(s.effect(column) for s, column in zip(fit.splines, x.T, strict=True))


def test_additive_fit_is_that_of_logistic_gam_and_finds_the_curves(data):
    x, y, index = data
    settings, weight = Additive(model="gam", splines=10, smoothing=0.5, l2=0.1), np.ones(len(y))
    fit = additive.fit_additive(x, y, weight, settings)
    ranks = np.column_stack([additive.Smooth.of(c, weight, settings).rank(c) for c in x.T])
    options = {"n_splines": 10, "lam": [0.5, 0.1], "penalties": ["derivative", "l2"]}
    terms = TermList(*(pygam.s(j, **options) for j in range(3)), pygam.l(3, lam=0.1))
    peer = pygam.LogisticGAM(terms, tol=1e-9).fit(ranks, y)
    assert fit.converged
    np.testing.assert_allclose(special.expit(log_odds(fit, x)), peer.predict_proba(ranks), 1e-5)
    assert fit.degrees_of_freedom == pytest.approx(peer.statistics_["edof"], rel=1e-3)
    assert np.corrcoef(log_odds(fit, x), index)[0, 1] > 0.93


def test_additive_fit_is_the_same_in_blocks_and_with_weights_for_repeats(data, monkeypatch):
    x, y, _ = data
    settings, counts = Additive(model="gam"), np.random.default_rng(0).integers(1, 6, len(y))
    weighted = additive.fit_additive(x, y, counts.astype(float), settings)
    monkeypatch.setattr(additive, "_LARGEST_MATRIX", 0)
    rows = np.repeat(np.arange(len(y)), counts)
    repeated = additive.fit_additive(x[rows], y[rows], np.ones(len(rows)), settings)
    np.testing.assert_allclose(log_odds(repeated, x), log_odds(weighted, x), atol=1e-8)
