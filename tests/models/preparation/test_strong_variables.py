"""A strong variable is never lost to a constraint, and noise gains nothing by that."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special

from obligor.conf.preparation import VariableRules
from obligor.models import WoeEncoder
from obligor.models.estimators.binning.cutting import BinningOutcome, fit_bins
from obligor.models.estimators.woe import ConstraintWarning
from obligor.models.exhibits import Notice, Table
from obligor.models.pipeline.choosing import choose
from obligor.models.statistics.discrimination import Ranking
from tests.studies import fit_first, study_of

ROW = np.arange(3000)
NOISE = np.random.default_rng(0).normal(size=3000)
GRADE = ROW % 8 + 1
WORST_GRADE_DEFAULTS = (GRADE == 8) & (ROW // 8 % 9 == 0)
WATCHED = ROW % 29 == 0
WATCHED_DEFAULTS = np.where(WATCHED, ROW % 3 == 0, ROW % 19 == 0)


def fitted(spec, y, **columns):
    """The fit, the PDs of its training rows, and what the verdict would say of it."""
    firms = pl.DataFrame({**columns, "defaulted": y})
    data = {"path": "firms.csv", "simulated": True}
    study = study_of(spec, data=data, features=list(columns), split={"test_share": 0.2})
    fit, holdout = fit_first(firms, study)
    exhibits = [*choose(study.specifications["only"], holdout.training).exhibits]
    notices = [n for n in (*exhibits, *fit.estimate.notices) if isinstance(n, Notice)]
    test = holdout.rows
    auc = Ranking.of(
        test["__y"].to_numpy() * 1.0, fit.model.pd(test, holdout.sample), np.ones(len(test))
    ).auc
    return fit, auc, " ".join(n.text for n in notices if n.level in ("amber", "red"))


def binned(x, y, weight=None, obligors=None, **rules):
    target = BinningOutcome(y * 1.0, np.ones(len(y)) if weight is None else weight, obligors)
    values = pl.Series("x", x if x.dtype.kind == "U" else x * 1.0)
    return fit_bins(values, target, VariableRules(**rules))


@pytest.mark.parametrize("grade", [GRADE, np.array(list(" ABCDEFGH"))[GRADE]], ids=["1-8", "A-H"])
@pytest.mark.parametrize(
    "spec",
    [
        {"model": "logit", "encoding": "woe"},
        {"model": "logit", "encoding": "woe", "selection": "forward"},
        {"model": "logit"},
        {"model": "probit"},
        {"model": "linear"},
        {"model": "gam"},
        {"model": "xgboost"},
    ],
    ids=str,
)
def test_a_grade_that_holds_every_default_is_kept_by_every_family(spec, grade):
    fit, auc, said = fitted(spec, WORST_GRADE_DEFAULTS, grade=grade, noise=NOISE)
    assert fit.model.converged
    assert auc > 0.92
    assert ("'grade' (min_defaults: 5)" in said) == ("encoding" in spec)


def test_grades_without_a_default_share_half_a_one():
    fit, _, said = fitted({"model": "logit", "encoding": "woe"}, WORST_GRADE_DEFAULTS, grade=GRADE)
    y, pds = fit.train.arrays[0], fit.model.predictor.predict(fit.train.rows, None)
    safe = fit.train.rows["grade"].to_numpy() < 8
    assert pds[safe].sum() == pytest.approx(0.5, rel=0.02)
    assert pds[~safe].mean() == pytest.approx(y[~safe].mean(), rel=0.02)
    assert "half a default" in said
    assert "binning.relax: false" in said


def test_a_raw_model_is_not_screened_by_the_bins_that_it_does_not_use():
    spec = {"model": "xgboost", "binning": {"relax": False, "min_share": 0.5}}
    assert fitted(spec, WORST_GRADE_DEFAULTS, grade=GRADE)[1] > 0.92


@pytest.mark.parametrize("encoding", ["woe", "raw"])
@pytest.mark.parametrize(
    "flag",
    [WATCHED, WATCHED * 1, np.where(WATCHED, "watch", "none"), np.where(WATCHED, NOISE, np.nan)],
    ids=["boolean", "number", "text", "mostly missing"],
)
def test_a_rare_flag_passes_screening_and_gets_its_own_rate(encoding, flag):
    fit, _, said = fitted({"model": "logit", "encoding": encoding}, WATCHED_DEFAULTS, flag=flag)
    assert np.sort(fit.train.pd)[-70:].mean() == pytest.approx(1 / 3, abs=0.06)
    assert "screening.relax: false" in said


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"screening": {"relax": False}}, "identical-value rate above 0.95"),
        ({"screening": {"min_iv": 1}}, "IV below 1"),
        ({"binning": {"relax": False}}, "no cut satisfies min_share: 0.05"),
        ({"selection": {"max_variables": 1}}, "not among the 1 of highest IV"),
        ({"selection": {"method": "forward", "max_variables": 1}}, ""),
    ],
)
def test_a_strong_variable_that_is_dropped_is_named_with_the_remedy(changes, reason):
    spec = {"model": "logit", "encoding": "woe"} | changes
    other = NOISE + 1.5 * WATCHED_DEFAULTS
    fit, _, said = fitted(spec, WATCHED_DEFAULTS, flag=WATCHED, other=other)
    assert fit.model.predictor.features == ["other"]
    assert "Strong, but dropped: 'flag'" in said
    assert reason in said
    assert "selection.forced" in said
    assert "were relaxed" not in said


def test_the_notice_on_a_dropped_variable_quotes_the_screening_tables_iv():
    strong = NOISE + 1.5 * WATCHED_DEFAULTS
    spec = {"model": "logit", "encoding": "woe", "screening": {"max_correlation": 0.8}}
    fit, _, said = fitted(spec, WATCHED_DEFAULTS, strong=strong, twin=strong + 0.1 * NOISE[::-1])
    tables = {e.title: e.frame for e in fit.estimate.describe(fit.model) if isinstance(e, Table)}
    name, iv = tables["Variable screening"]["Variable", "IV"].row(1)
    assert f"Strong, but dropped: '{name}' (IV {iv:.3f}" in said


def test_the_encoder_keeps_a_rare_flag_and_says_so():
    with pytest.warns(ConstraintWarning, match="min_share: 0.05.*relax=False"):
        encoder = WoeEncoder().fit(WATCHED[:, None], WATCHED_DEFAULTS)
    assert encoder.bins_[0].rows == [(~WATCHED).sum(), WATCHED.sum(), 0]
    with pytest.warns(ConstraintWarning, match="predicts, but its bins do not"):
        assert WoeEncoder(relax=False).fit(WATCHED[:, None], WATCHED_DEFAULTS).iv_ == 0


def test_a_rare_category_or_code_gets_its_own_bin():
    rare = ROW < 24
    y = np.where(rare, ROW % 2 == 0, ROW % 19 == 0)
    code = np.where(rare, 3, np.where(ROW < 200, 10 + ROW % 12, ROW % 3 * 2))
    assert ["3"] in binned(code.astype(str), y).bins.groups
    assert 24 in binned(code, y).bins.rows


def test_eight_defaults_are_enough_for_a_cut():
    found = binned(ROW, (ROW >= 2600) & (ROW % 50 == 0))
    assert (found.bins.cuts, found.bins.defaults) == ([2600], [0, 8, 0])


@pytest.mark.parametrize("weight", [1 / 3000, 0.5, 1000.5])
def test_the_scale_of_relative_weights_neither_hides_a_flag_nor_proves_noise(weight):
    weights = np.full(3000, weight)
    assert binned(WATCHED, WATCHED_DEFAULTS, weights).bins.cuts == [0.5]
    assert binned(NOISE > 2, WATCHED_DEFAULTS, weights).bins.cuts == []


@pytest.mark.slow
@pytest.mark.parametrize(("defaults", "windows"), [(8, 1), (100, 1), (25, 4)])
def test_noise_seldom_relaxes_a_constraint(defaults, windows):
    random, firm = np.random.default_rng(1), np.repeat(np.arange(1000), windows)
    y, passed = firm < defaults, []
    for _ in range(50):
        z = random.normal(size=1000)[firm]
        for x in (z, z > 2, (8 * z).round().astype(str)):
            found = binned(x, y, obligors=firm[y])
            passed.append(bool(found.relaxed) or found.evidence.iv > 0)
    assert np.mean(passed) <= 0.03


def test_one_default_alone_proves_nothing_however_rare_defaults_are():
    x = np.random.default_rng(0).normal(size=300_000)
    found = binned(x, np.arange(len(x)) < 12)
    assert (found.relaxed, found.evidence.iv) == ("", 0)


def test_no_allowed_manual_cut_beats_the_optimal_bins():
    i = np.arange(4000)
    X = pd.DataFrame({"x": np.where(i < 1600, np.nan, i)})
    y = np.where(i < 3800, i % 50 == 0, i % 4 == 0)
    manual = WoeEncoder(variables={"x": {"cuts": [3800]}}).fit(X, y)
    assert WoeEncoder(trend="monotone", relax=False).fit(X, y).iv_ >= manual.iv_


@pytest.mark.parametrize("seed", range(5))
def test_two_bins_come_close_to_the_best_of_all_cuts(seed):
    random = np.random.default_rng(seed)
    y = random.random(3000) < special.expit(np.minimum(ROW / 150 - 7, -2.5))  # A very safe tail.
    n, d = ROW[1:], np.cumsum(y)[:-1]
    allowed = (np.minimum(n, 3000 - n) >= 150) & (np.minimum(d, y.sum() - d) >= 5)
    good, bad = (n - d)[allowed] / (~y).sum(), d[allowed] / y.sum()
    best = ((good - bad) * (special.logit(good) - special.logit(bad))).max()
    assert binned(ROW, y, max_bins=2, relax=False).bins.iv >= 0.99 * best
