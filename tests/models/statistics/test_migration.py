"""Migration statistics against values worked from the ECB's formulas (February 2019)."""

import numpy as np
import pytest

from obligor.models.statistics.migration import Migration, svd_mobility

MOVES = np.array([[1.0, 1, 1], [1, 1, 0], [0, 1, 1]])


def test_bandwidth():
    assert Migration(MOVES, np.zeros(3), np.zeros(3)).bandwidth == pytest.approx((0.75, 2 / 3))
    assert Migration(np.eye(3), np.zeros(3), np.zeros(3)).bandwidth == (0, 0)


def test_z_counts_those_who_defaulted():
    migration = Migration(MOVES, np.array([0.0, 1, 0]), np.zeros(3))
    assert migration.z[1, 2] == pytest.approx(1.2247, abs=5e-5)
    assert migration.z[2, 0] == pytest.approx(1.4142, abs=5e-5)
    assert migration.p_values[2, 0] == pytest.approx(0.92135, abs=5e-6)
    assert np.isnan(migration.z.diagonal()).all()


def test_a_move_across_an_empty_grade_is_not_tested():
    moves = np.array([[900.0, 0, 100], [0, 0, 0], [200, 0, 800]])
    migration = Migration(moves, np.zeros(3), np.zeros(3))
    assert not (migration.p_values < 0.5).any()
    assert migration.drift == pytest.approx(-0.1)


def test_mobility_of_two_states():
    assert svd_mobility(np.array([[0.9, 0.1], [0.2, 0.8]])) == pytest.approx(0.15811388)
    with_empty_grade = np.array([[90.0, 0, 10], [0, 0, 0], [20, 0, 80]])
    migration = Migration(with_empty_grade, np.full(3, 7.0), np.full(3, 9.0))
    assert migration.mobility == pytest.approx(0.15811388)
    assert Migration(np.zeros((2, 2)), np.ones(2), np.ones(2)).mobility is None


def test_rows_are_followed_by_period_and_not_by_position():
    obligor, period, grade, defaulted = np.array(
        [
            *[(0, 1, 0, 0), (0, 2, 1, 0), (0, 3, 1, 0)],
            *[(1, 1, 1, 0), (1, 3, 0, 0)],  # A gap counts as leaving.
            *[(2, 2, 1, 1), (2, 3, 0, 0)],  # Default comes before a later grade.
            *[(3, 2, 0, 0), (3, 3, 0, 0), (3, 3, 1, 0)],  # A repeat takes the worst grade.
        ]
    ).T
    found = Migration.of(obligor, period, grade, 2, defaulted=defaulted)
    assert found.moves.tolist() == [[0, 2], [0, 1]]
    assert (found.defaulted.tolist(), found.left.tolist()) == ([0, 1], [0, 1])
    assert found.table(["A", "B"]).frame.row(1) == pytest.approx(("B", 3, 0, 1 / 3, 1 / 3, 1 / 3))
    assert Migration.of(obligor, period, grade, 2, step=2).moves.tolist() == [[0, 1], [1, 0]]
    assert Migration.of(obligor, period, grade, 2, step=5).started.tolist() == [0, 0]
