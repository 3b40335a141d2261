"""What a study's SQL expressions compute, and what they may not do."""

import math

import polars as pl
import pytest

from obligor.conf.errors import InputError
from obligor.models.data.expressions import evaluate_sql, holds, names_in, quoted

ROWS = pl.DataFrame(
    {
        "a": [1.0, 0.0, -3.0, None],
        "b": [-0.0, 0.0, 2.0, 1.0],
        'net "x"': ["Failed", "alive", None, "FAILED"],
        "flag": [True, False, None, True],
    }
)


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("coalesce(a / b, 9)", [math.inf, 9, -1.5, 9]),
        ("a / b > 1", [True, None, False, None]),
        ("CASE WHEN ln(a) > -1 THEN 1 ELSE 0 END", [1, 0, 0, 0]),
        ("abs(1 / " * 24 + "1" + ")" * 24, [1] * 4),
        ("1 / 2", [0.5] * 4),
        ("pow(2, -1)", [0.5] * 4),
        (quoted('net "x"') + " = 'failed'", [True, False, None, True]),
        ("flag = 'Yes'", [True, False, None, True]),
    ],
)
def test_values(sql, expected):
    assert evaluate_sql(ROWS, sql, "x").to_list() == expected


def test_division_by_a_constant_is_correctly_rounded():
    rows = pl.DataFrame({"x": range(2000)}, {"x": pl.Float64})
    assert evaluate_sql(rows, "x / 100", "x").to_list() == [x / 100 for x in range(2000)]


def test_a_missing_answer_does_not_hold():
    assert holds(ROWS, "a >= 0", "x").to_list() == [True, True, False, False]
    with pytest.raises(InputError, match="must be a condition"):
        holds(ROWS, "a", "x")


def test_names_are_listed_once():
    assert sorted(names_in('ln(a) / a + "b c"', "x")) == ["a", "b c"]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("a - avg(a)", "not a function of a single row"),
        ("abs(a) OVER (ORDER BY b)", "not part of an expression"),
        ("(SELECT 1)", "not part of an expression"),
        ("a; DROP TABLE t", "cannot use the expression"),
        ("net sales", "double quotes"),
        ("a +", "not valid SQL"),
        ("flg", "Did you mean 'flag'"),
        ("(" * 200 + "a" + ")" * 200, "nested more than 25 deep"),
        ("+".join("a" * 200), "nested more than 100 deep"),
        ("a" * 100_001, "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(sql, message):
    with pytest.raises(InputError, match=f"features.x: .*{message}"):
        evaluate_sql(ROWS, sql, "features.x")
