"""The shared metrics against scikit-learn and SciPy."""

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as peer

from obligor.models.statistics.discrimination import Ranking
from obligor.models.statistics.measures import measure

RANDOM = np.random.default_rng(0)
PD = RANDOM.beta(1, 6, 3000).round(2).clip(0.01)
Y = (RANDOM.random(3000) < PD) * 1.0
WEIGHT = RANDOM.integers(1, 4, 3000) * 1.0


def test_weighted_metrics_with_ties_match_scikit_learn():
    found, weighted = measure(Y, PD, WEIGHT, 0.2), {"sample_weight": WEIGHT}
    tn, fp, fn, tp = peer.confusion_matrix(Y, PD >= 0.2, **weighted).ravel()
    repeated = [np.repeat(PD[Y == c], WEIGHT[Y == c].astype(int)) for c in (0, 1)]  # noqa: SIM300
    expected = {
        "auc": peer.roc_auc_score(Y, PD, **weighted),
        "brier": peer.brier_score_loss(Y, PD, **weighted),
        "log_loss": peer.log_loss(Y, PD, **weighted),
        "precision": peer.precision_score(Y, PD >= 0.2, **weighted),
        "recall": peer.recall_score(Y, PD >= 0.2, **weighted),
        "f1": peer.f1_score(Y, PD >= 0.2, **weighted),
        "ks": stats.ks_2samp(*repeated).statistic,
        "true_negatives": tn,
        "false_positives": fp,
        "false_negatives": fn,
        "true_positives": tp,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_youdens_cutoff_matches_the_roc_curve():
    alarms, hits, cutoffs = peer.roc_curve(Y, PD)
    assert Ranking.of(Y, PD).youden_cutoff == cutoffs[np.argmax(hits - alarms)]


def test_delongs_variance_matches_all_pairs():
    wins = (1 + np.sign(PD[Y == 1][:, None] - PD[Y == 0][None, :])) / 2
    expected = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    assert Ranking.of(Y, PD).variance == pytest.approx(expected)


def test_hosmer_lemeshow_rejects_true_pds_at_its_nominal_rate():
    random, ones = np.random.default_rng(1), np.ones(3000)
    draws = [(random.random(3000) < PD) * 1.0 for _ in range(400)]
    rejected = [measure(y, PD, ones)["hosmer_lemeshow_p"] < 0.05 for y in draws]
    assert 0.025 < np.mean(rejected) < 0.08
    assert measure(Y, PD * 0.7, ones)["hosmer_lemeshow_p"] < 1e-6


def test_ranking_is_not_evaluated_without_defaults():
    found = measure(np.zeros(3000), PD, WEIGHT, 0.2)
    assert found["defaults"] == 0
    assert not {"auc", "gini", "ks", "recall"} & set(found)
