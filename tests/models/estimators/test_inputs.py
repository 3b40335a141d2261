"""The public estimators read labels, categories and weights as a study does, or warn."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special

from obligor.models import Logit, PanelProbit, Probit, SmoothTransitionLogit, Tobit, WoeEncoder
from obligor.models.estimators.given import InputWarning

pytestmark = pytest.mark.filterwarnings("error::obligor.models.estimators.given.InputWarning")

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(2000, 2))
Z = X[:, 1]
Y = RANDOM.random(2000) < special.expit(Z - 2.5)
CODES = np.select([Z > 1, Z > 0, Z > -1], [25, 68, 10], 41)


def encoder_of(values, **settings):
    frame = pl.DataFrame if isinstance(values, pl.Series) else pd.DataFrame
    return WoeEncoder(**settings).fit(frame({"a": values}), Y)


@pytest.mark.parametrize("container", [np.array, pd.Series, pd.Categorical, pl.Series])
@pytest.mark.parametrize(
    "labels", [("bad", "good"), ("Default", "Non-default"), ("Y", "N"), ("failed", "alive")]
)
def test_the_encoder_counts_the_label_that_means_default(container, labels):
    encoder = WoeEncoder().fit(X, container(np.where(Y, *labels)))
    pd.testing.assert_frame_equal(encoder.table(), WoeEncoder().fit(X, Y).table())


@pytest.mark.parametrize("labels", [("A", "B"), (2, 1)])
def test_the_encoder_says_which_of_two_unknown_labels_it_takes(labels):
    with pytest.warns(InputWarning, match=f"{labels[0]!r} is taken for the default"):
        encoder = WoeEncoder().fit(Z[:, None], np.where(Y, *labels))
    assert encoder.table()["Defaults"].sum() == Y.sum()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::obligor.models.estimators.regimes.solution.TransitionWarning")
@pytest.mark.parametrize("model", [Logit(), Probit(), SmoothTransitionLogit(), PanelProbit()])
def test_a_classifier_keeps_its_classes_sorted_and_says_which_it_models(model):
    with pytest.warns(InputWarning, match="'good', which is not the default"):
        model.fit(X, np.where(Y, "bad", "good"), groups=np.arange(2000) // 4)
    assert model.classes_.tolist() == ["bad", "good"]
    assert model.predict_proba(X)[:, 0].mean() == pytest.approx(Y.mean(), rel=0.02)


@pytest.mark.parametrize(
    "values",
    [
        pd.Series(CODES).astype("category"),
        pd.Series(CODES * 1.0).astype("category"),
        pl.Series(CODES).cast(pl.String).cast(pl.Categorical),
    ],
)
def test_numbered_categories_are_not_cut_as_numbers(values):
    encoder = encoder_of(values)
    assert list(encoder.table()["Bin"]) == ["41", "10", "68", "25", "Missing"]
    woe = encoder.transform(pd.DataFrame({"a": [41, 10, 68, 25]})).ravel()
    assert list(woe) == list(encoder.table()["WoE"][:4])


def test_intervals_codes_and_grouped_numbers_are_categories():
    assert encoder_of(pd.cut(Z, [-9, 0, 9])).bins_[0].groups == [["(-9, 0]"], ["(0, 9]"]]
    assert encoder_of(np.where(Z > 0, "01", "02")).bins_[0].groups == [["02"], ["01"]]
    grouped = encoder_of(CODES, variables={"a": {"groups": [[10, 41], [25, 68]]}})
    assert grouped.bins_[0].rows == [(Z <= 0).sum(), (Z > 0).sum(), 0]


def test_spellings_are_one_category_and_a_new_one_is_named():
    words = np.select([Z > 2, Z > 1, Z < -2], ["TRADE ", "Trade", "n/a"], "Other")
    encoder = encoder_of(words)
    assert encoder.bins_[0].rows == [(abs(Z + 0.5) <= 1.5).sum(), (Z > 1).sum(), (Z < -2).sum()]
    woe = encoder.transform(pl.DataFrame({"a": ["Trade", "TRADE", " trade"]})).ravel()
    assert list(woe) == [encoder.bins_[0].woe[1]] * 3
    with pytest.warns(InputWarning, match="never met .1, such as 'Mining'"):
        assert encoder.transform(pd.DataFrame({"a": ["Mining"]})) == 0
    flags = encoder_of(np.select([Z > 1, Z > 0], ["True", "False"], "unknown"))
    woe = flags.transform(pd.DataFrame({"a": [True, False]})).ravel()
    assert list(woe) == flags.bins_[0].woe[2:0:-1]


def test_numbers_among_spellings_of_missing_stay_numbers():
    written = pd.Series([*Z[:1900], *["n/a"] * 100], dtype=object)
    assert encoder_of(written).bins_ == encoder_of(np.r_[Z[:1900], [np.nan] * 100]).bins_


@pytest.mark.parametrize("model", [Logit(), Tobit()])
def test_a_regression_says_that_it_reads_categories_as_numbers(model):
    with pytest.warns(InputWarning, match="'a' holds categories"):
        model.fit(pd.DataFrame({"a": pd.Categorical(CODES)}), Y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::obligor.models.estimators.woe.ConstraintWarning")
@pytest.mark.filterwarnings("ignore::obligor.models.estimators.regimes.solution.TransitionWarning")
@pytest.mark.parametrize(
    "model", [WoeEncoder(), Logit(), Probit(), SmoothTransitionLogit(), Tobit()]
)
def test_weights_that_add_up_to_one_get_a_warning(model):
    with pytest.warns(InputWarning, match="2,000 rows count as only 1\\."):
        model.fit(X, Y, sample_weight=np.full(2000, 1 / 2000))
