"""The heterogeneity and homogeneity of a model's grades."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from ...conf.thresholds import Thresholds
from ..exhibits import Exhibit, Notice
from ..model.family import Scored
from ..model.model import Model
from ..pipeline.passing_scale import outcomes_of
from ..statistics.grade_tests import (
    GroupCounts,
    difference,
    gross_difference,
    heterogeneity,
    homogeneity,
    subgroup_difference,
)
from ..statistics.traffic_lights import StatisticalTest, table_of_tests

_MOST_CATEGORIES = 20


@dataclass(frozen=True, eq=False)
class GradeTests:
    heterogeneity: list[StatisticalTest]
    """Each grade that has rows against the next."""
    halves: list[StatisticalTest]
    """The worse half of each grade against its better half."""
    categories: list[StatisticalTest]
    """In each grade, each common category of a text feature against the others."""


def _with_rates(test: StatisticalTest, first: float, second: float) -> StatisticalTest:
    if np.isnan(first + second):
        return test
    rates = f"{second:.2%} against {first:.2%}"
    return replace(test, reason="; ".join(filter(None, [rates, test.reason])))


def grade_tests(
    model: Model, scored: Scored, features: Sequence[str], limits: Thresholds
) -> GradeTests:
    """Test the grades' heterogeneity, and their homogeneity across halves and text features."""
    scale, outcomes = model.scale, outcomes_of(scored, scored.effect(model))
    grade, size = scale.position(scored.pd), len(scale.grades)
    whole = GroupCounts.of(outcomes.period, grade, size, outcomes.y, outcomes.weight)
    used = np.flatnonzero(whole.rows.sum(axis=0))
    steps, rates = difference(whole[used[:-1]], whole[used[1:]]), whole.rates
    neighbours = [
        _with_rates(
            heterogeneity(f"Grade {scale.grades[j]} over {scale.grades[i]}", z, limits),
            rates[i],
            rates[j],
        )
        for (i, j), z in zip(pairwise(used), steps, strict=True)
    ]

    def compared(
        parts: dict[str, tuple[GroupCounts, GroupCounts]], count: int = 0
    ) -> list[StatisticalTest]:
        z = {name: subgroup_difference(*sides) for name, sides in parts.items()}
        gross = {name: gross_difference(*sides) for name, sides in parts.items()}
        count = count or sum(int(np.isfinite(own).sum()) for own in z.values())
        return [
            _with_rates(
                homogeneity(
                    f"Grade {scale.grades[i]}: {name}", z[name][i], gross[name][i], count, limits
                ),
                rest.rates[i],
                own.rates[i],
            )
            for i in used
            for name, (rest, own) in parts.items()
        ]

    parts = {}
    for name in (name for name in features if scored.rows[name].dtype == pl.String):
        values = scored.rows[name].drop_nulls().alias("value").value_counts()
        common = values.sort(["count", "value"], descending=[True, False])["value"]
        # Of two categories, one test is the other's mirror image.
        for value in common.head(1 if len(common) == 2 else _MOST_CATEGORIES):
            inside = (scored.rows[name] == value).fill_null(False).to_numpy()
            own = GroupCounts.of(outcomes.period, grade, size, outcomes.y, outcomes.weight * inside)
            parts[f"{name} = {value}"] = (whole - own, own)
    halves = outcomes.halves(np.r_[0, scale.upper[:-1]], np.array(scale.upper))
    tested = [test for test in compared(parts) if test.p_value is not None]
    return GradeTests(neighbours, compared({"worse half": halves}, len(used)), tested)


def _failed(tests: list[StatisticalTest]) -> int:
    return sum(test.failed for test in tests)


def grade_exhibits(
    model: Model, train: Scored, test: Scored, features: Sequence[str], limits: Thresholds
) -> list[Exhibit]:
    """Return the tables of the grades' tests on the training and test rows. The test rows seldom
    hold enough defaults to pass, so only their red tests are findings."""
    fitted, tested = (grade_tests(model, rows, features, limits) for rows in (train, test))
    exhibits: list[Exhibit] = []
    for part, tests in (("training", fitted), ("test", tested)):
        failing = [each for each in tests.categories if each.failed]
        categories = f" Of {len(tests.categories)} tests of a category, those that fail are shown."
        notes = (
            "One-sided z tests within periods. Here a small p-value passes.",
            "Two-sided z tests within periods, against the rest of the grade. The p-values allow "
            f"for the number of tests.{categories if tests.categories else ''}",
        )
        tables = (
            table_of_tests(f"Heterogeneity on the {part} rows", tests.heterogeneity, notes[0]),
            table_of_tests(f"Homogeneity on the {part} rows", tests.halves + failing, notes[1]),
        )
        exhibits += [replace(table, folded=part == "test") for table in tables]
    on_test = {
        "heterogeneity": tested.heterogeneity,
        "homogeneity": tested.halves + tested.categories,
    }
    red = [f"{kind} ({t.name})" for kind, own in on_test.items() for t in own if t.status == "red"]
    if red:
        text = f"Red tests of the grades on the test rows: {'; '.join(red)}."
        exhibits.insert(0, Notice(text, "amber"))
    counts = {
        "neighbouring grades that are not told apart": _failed(fitted.heterogeneity),
        "grades whose halves differ": _failed(fitted.halves),
        "categories that differ from their grade": _failed(fitted.categories),
    }
    if said := [f"{what}: {count}" for what, count in counts.items() if count]:
        text = f"The grades fail tests on the training rows ({'; '.join(said)})."
        return [Notice(text, "amber"), *exhibits]
    return exhibits
