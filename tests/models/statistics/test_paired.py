"""Paired tests of AUCs, and the comparison with a baseline."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from obligor.conf.thresholds import Thresholds
from obligor.models.assessment.against_baseline import against_baseline
from obligor.models.assessment.result import Result
from obligor.models.data.columns import ROW, WEIGHT, Y
from obligor.models.model.family import Scored
from obligor.models.statistics.discrimination import Ranking
from obligor.models.statistics.paired import auc_difference, paired_delong, signed_rank
from tests.studies import study_of

LIMITS = Thresholds()


def test_paired_delong_matches_proc(public_data):
    """R 'pROC' 1.18: roc.test of ACCESS_CREDIT against OWNERS_MANAGEMENT, method 'delong'."""
    sheet = pl.read_excel(public_data / "expert_scores.xls", read_options={"header_row": 1})
    columns = sheet["DEFAULT_FLAG", "ACCESS_CREDIT", "OWNERS_MANAGEMENT"]
    y, first, second = columns.cast(pl.Float64, strict=False).drop_nulls().to_numpy().T
    assert len(y) == 5801
    assert Ranking.of(y, -first).auc == pytest.approx(0.898464, abs=1e-6)
    assert Ranking.of(y, -first).variance == pytest.approx(3.67143e-5, rel=1e-5)
    assert Ranking.of(y, -second).auc == pytest.approx(0.876378, abs=1e-6)
    verdict = paired_delong(*auc_difference(y, -first, -second, np.ones(len(y))), LIMITS)
    assert verdict.statistic == pytest.approx(3.221084, abs=1e-6)
    assert verdict.p_value == pytest.approx(0.001277, abs=1e-6)


@given(st.lists(st.tuples(*[st.integers(1, 4)] * 3), min_size=4, max_size=14))
def test_weighted_delong_equals_all_pairs_of_repeated_rows(rows):
    first, second, weight = np.array(rows, dtype=float).T
    y = np.arange(len(rows)) % 2.0
    flag, *scores = (np.repeat(column, weight.astype(int)) for column in (y, first, second))
    wins = [np.sign(s[flag == 1, None] - s[flag == 0]) / 2 for s in scores]
    gap = wins[0] - wins[1]
    variance = sum(gap.mean(axis).var(ddof=1) / gap.shape[1 - axis] for axis in (0, 1))
    expected = (gap.mean(), variance**0.5)
    assert auc_difference(y, first, second, weight) == pytest.approx(expected, abs=1e-9)


def test_the_signed_rank_test_is_the_paired_one():
    """With every one of n pairs on one side, the exact two-sided p-value is 2 / 2^n."""
    lower = np.linspace(0.79, 0.86, 20)
    higher = lower + np.linspace(0.001, 0.012, 20)
    better, worse = (signed_rank(*pair, LIMITS, "") for pair in [(higher, lower), (lower, higher)])
    assert better.p_value == worse.p_value == pytest.approx(2 / 2**20)
    assert (better.status, worse.status) == ("green", "red")
    assert stats.ranksums(higher, lower).pvalue > 0.05
    assert signed_rank(lower, lower, LIMITS, "").status == "not evaluated"


def test_models_are_paired_with_the_named_baseline_row_by_row():
    random = np.random.default_rng(0)
    y = (random.random(400) < 0.3) * 1.0
    rows = pl.DataFrame({ROW: np.arange(400), Y: y, WEIGHT: 1.0})
    score, some = y + random.normal(size=400), random.permutation(400)[:300]
    results = [
        Result("blind", "g", test=Scored(rows, random.random(400))),
        Result("base", "g", test=Scored(rows, score)),
        Result("shuffled", "g", test=Scored(rows[some], score[some])),
        Result("failed", "g", error="no fit"),
    ]
    names = {result.name: {"model": "logit"} for result in results}
    (table,) = against_baseline(results, study_of(specifications=names, baseline="base"))
    assert table.frame.select("Specification", "Rows", "Status").rows() == [
        ("blind", 400, "red"),
        ("shuffled", 300, "not evaluated"),
    ]
    assert table.frame["AUC less baseline's"][1] == 0
    (notice,) = against_baseline(results, study_of(specifications=names, baseline="failed"))
    assert "'failed' failed" in notice.text
