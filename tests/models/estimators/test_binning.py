"""Bins and weights of evidence, with a test for each fault that other credit tools have had."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from sklearn.utils.estimator_checks import check_estimator

from obligor.conf.errors import InputError
from obligor.conf.preparation import VariableRules
from obligor.models import WoeEncoder
from obligor.models.estimators.binning.cutting import BinningOutcome, fit_bins
from obligor.models.estimators.binning.partition import Partitioner
from obligor.models.estimators.binning.table import Bins, iv_terms
from obligor.models.statistics.quantiles import cut_between


def bins_of(x, y, weight=None, **rules):
    values = pl.Series("x", x, strict=False)
    values = values if values.dtype == pl.String else values.cast(pl.Float64)
    y = np.asarray(y, float)
    target = BinningOutcome(y, np.ones(len(y)) if weight is None else np.asarray(weight, float))
    return fit_bins(values, target, VariableRules(**rules)).bins


def encoded(bins, *values):
    return bins.encode(pl.Series(values, dtype=pl.String if bins.cuts is None else pl.Float64))


def simulated(rows=4000, seed=0, shape=lambda x: x):
    random = np.random.default_rng(seed)
    x = random.normal(size=rows)
    return x, (random.random(rows) < special.expit(-2.5 + shape(x))) * 1.0


def rates(bins):
    return np.array(bins.defaults[:-1]) / np.array(bins.rows[:-1])


def test_woe_and_iv_by_hand():
    bins = bins_of([0] * 50 + [1] * 50, [1] * 5 + [0] * 45 + [1] * 15 + [0] * 35)
    woe = [np.log((45 / 80) / (5 / 20)), np.log((35 / 80) / (15 / 20))]
    assert bins.woe[:2] == pytest.approx(woe)
    assert bins.iv == pytest.approx((45 / 80 - 5 / 20) * woe[0] + (35 / 80 - 15 / 20) * woe[1])


SHAPES = {
    "ascending": lambda signs: all(s > 0 for s in signs),
    "descending": lambda signs: all(s < 0 for s in signs),
    "peak": lambda signs: 0 not in signs and signs == sorted(signs, reverse=True),
    "valley": lambda signs: 0 not in signs and signs == sorted(signs),
    "none": lambda signs: True,
}


@pytest.mark.parametrize("trend", SHAPES)
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 40)), min_size=2, max_size=7))
def test_dynamic_programming_finds_what_enumeration_finds(trend, cells):
    defaults, others = np.array(cells, float).T
    rows, best = defaults + others, 0.0
    for count in range(1, 4):
        for edges in itertools.combinations(range(1, len(rows)), count):
            n, d = (np.add.reduceat(v, [0, *edges]) for v in (rows, defaults))
            if n.min() >= 15 and d.min() >= 2 and SHAPES[trend](list(np.sign(np.diff(d / n)))):
                best = max(best, iv_terms(n, d).sum())
    found = Partitioner(rows, defaults, (rows.sum(), defaults.sum()), 15, 2).best(trend, 4)
    n, d = (np.add.reduceat(v, [0, *found.edges]) for v in (rows, defaults))
    assert iv_terms(n, d).sum() == pytest.approx(best, abs=1e-10)


def test_optimal_bins_keep_their_constraints():
    bins = bins_of(*simulated(), min_share=0.08, min_defaults=12, max_bins=6)
    assert 3 <= len(bins.cuts) <= 5
    assert min(bins.rows[:-1]) >= 320
    assert min(bins.defaults[:-1]) >= 12
    assert (np.diff(rates(bins)) > 0).all()


def test_auto_finds_a_valley_but_no_turn_in_noise():
    valley = rates(bins_of(*simulated(shape=lambda x: 0.6 * x**2)))
    assert 0 < valley.argmin() < len(valley) - 1
    turns = [len(set(np.sign(np.diff(rates(bins_of(*simulated(seed=s))))))) for s in range(10)]
    assert turns == [1] * 10


def test_quantile_bins_take_the_count_with_the_highest_iv():
    x, y = simulated()
    ivs = {}
    for count in range(2, 21):
        group = pd.qcut(x, count, labels=False)
        ivs[count] = iv_terms(np.bincount(group).astype(float), np.bincount(group, y)).sum()
    bins = bins_of(x, y, method="quantile")
    assert len(bins.cuts) + 1 == max(ivs, key=ivs.get)
    assert bins.iv == pytest.approx(max(ivs.values()), rel=0.01)


def test_missing_then_special_then_interval_in_table_and_scoring():
    x, y = simulated()
    x[:300], x[300:600], y[:100], y[300:330] = np.nan, 0.25, 1, 1
    bins = bins_of(x, y, special=[0.25])
    table = dict(bins.table().select("Bin", "WoE").rows())
    assert list(encoded(bins, None, 0.25)) == [table["Missing"], table["Special 0.25"]]
    assert bins.rows[-2:] == [300, 300]


@given(st.integers(0, 1000), st.sampled_from(["optimal", "quantile"]), st.integers(0, 4))
def test_rows_are_scored_in_the_bin_they_were_counted_in(seed, method, digits):
    x, y = simulated(500, seed)
    x = x.round(digits)
    x[:10], x[10:20], x[20:30] = np.inf, -np.inf, np.nan
    bins = bins_of(x, y, method=method)
    assert np.bincount(bins.assign(pl.Series(x))).tolist() == bins.rows
    for i, cut in enumerate(bins.cuts):
        beside = pl.Series([np.nextafter(cut, -np.inf), cut, np.nextafter(cut, np.inf)])
        assert bins.assign(beside).tolist() == [i, i + 1, i + 1]
        assert float(bins.labels()[i + 1][1:].split(",")[0]) == cut


@given(st.lists(st.floats(allow_nan=False), min_size=2, max_size=2, unique=True))
def test_a_cut_separates_any_two_numbers(pair):
    below, above = sorted(pair)
    assert below < cut_between(below, above) <= above


def test_integer_levels_stay_apart_and_ties_together():
    level = np.repeat([1, 2, 3, 4], 200)
    y = np.concatenate([np.arange(200) < d for d in (6, 12, 24, 48)])
    for method in ("optimal", "quantile"):
        assert bins_of(level, y, method=method).rows == [200, 200, 200, 200, 0]
        assert bins_of(level > 3, y, method=method).rows == [600, 200, 0]


def test_values_that_training_never_met_follow_the_stated_rule():
    x, y = ["a"] * 100 + ["b"] * 100, [1] * 30 + [0] * 160 + [1] * 10
    assert list(encoded(bins_of(x, y), "new", None)) == [0, 0]
    worst = bins_of(x, y, unseen="worst")
    assert list(encoded(worst, "new", None)) == [encoded(worst, "a")[0]] * 2
    with pytest.raises(InputError, match="'new', which training never met"):
        encoded(bins_of(x, y, unseen="error"), "a", "new")


def test_a_column_of_only_special_values_has_no_intervals():
    bins = bins_of([-9] * 50 + [-8] * 50, [1] * 20 + [0] * 75 + [1] * 5, special=[-9, -8])
    assert (bins.cuts, bins.rows) == ([], [0, 50, 50, 0])
    assert np.isfinite(encoded(bins, -9, 3.0, None)).all()


def test_a_bin_without_defaults_is_smoothed_and_keeps_its_counts():
    bins = bins_of(np.arange(100), np.arange(100) >= 90, cuts=[50])
    assert bins.defaults[0] == 0
    assert bins.woe[0] == pytest.approx(np.log((50 / 90 + 0.05) / 0.05))
    assert bins.table()["Rule"][0] == "smoothed"


def test_a_collapse_names_its_constraint_and_impossible_cuts_are_refused():
    x, y = [0] * 980 + [1] * 20, [1] * 10 + [0] * 975 + [1] * 15
    assert "min_share: 0.05" in bins_of(x, y).note
    assert "min_defaults: 20" in bins_of(x, y, min_share=0, min_defaults=20).note
    with pytest.raises(InputError, match="no training row lies between 5 and inf"):
        bins_of(x, y, cuts=[0.5, 5])


@given(st.integers(0, 1000), st.sampled_from(["optimal", "quantile"]), st.booleans())
def test_integer_weights_equal_repeated_rows_in_any_order(seed, method, as_text):
    x, y = simulated(400, seed)
    x[:30] = np.nan
    if as_text:
        x = np.array([None if np.isnan(v) else f"c{round(2 * v)}" for v in x], dtype=object)
    random = np.random.default_rng(seed)
    weight = random.integers(1, 4, len(y))
    repeated = random.permutation(np.repeat(np.arange(len(y)), weight))
    assert bins_of(x.tolist(), y, weight, method=method) == bins_of(
        x[repeated].tolist(), y[repeated], method=method
    )


def test_reloaded_bins_score_alike():
    x, y = simulated()
    bins = bins_of(x, y)
    reloaded = Bins.model_validate_json(bins.model_dump_json())
    np.testing.assert_array_equal(encoded(reloaded, *x), encoded(bins, *x))


def test_the_encoder_depends_on_neither_container_nor_index_nor_batch():
    x, y = simulated()
    frame = pd.DataFrame({"x": x, "kind": np.where(x > 1, "a", "b")}, index=np.arange(4000)[::-1])
    encoder = WoeEncoder().fit(frame, y)
    whole = encoder.transform(frame)
    np.testing.assert_array_equal(encoder.transform(pl.from_pandas(frame)), whole)
    np.testing.assert_array_equal(encoder.transform(frame.iloc[[7]]), whole[[7]])
    np.testing.assert_array_equal(WoeEncoder().fit_transform(x[:, None], y), whole[:, :1])
    assert encoder.table().groupby("Variable")["IV"].sum()["x"] == pytest.approx(encoder.iv_[0])


# The checks' tables are tiny, and some have the labels 1 and 2.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::obligor.models.estimators.woe.ConstraintWarning")
@pytest.mark.filterwarnings("ignore::obligor.models.estimators.given.InputWarning")
def test_the_encoder_passes_the_checks_of_scikit_learn():
    results = check_estimator(WoeEncoder(), on_fail=None, on_skip=None)
    assert len(results) > 30
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
