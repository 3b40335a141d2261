"""Right, or not green: a seeded selection of what `python -m benchmarks.spoiling` tries."""

from collections import Counter
from itertools import islice

import pytest

from benchmarks.spoiling.extracts import SHAPES
from benchmarks.spoiling.faults import FAULTS
from benchmarks.spoiling.judging import (
    CLIMATES,
    Case,
    clean_book,
    data_verdict,
    double_faults,
    each_fault_once,
    judge,
)

pytestmark = pytest.mark.slow

MISSED = {"withdrawals_not_recorded", "percent_from_one_source", "no_defaults_in_one_year"}
"""The faults that leave a trace which the checks miss. docs/data-check.md names them as limits."""
CASES = [
    *each_fault_once(0, guessed=False),
    *islice(each_fault_once(0, guessed=True), 12, None, 24),
    *islice(double_faults(0), 6),
    Case("default dates", ("closed_accounts_lose_their_id",), False, "English", 3),
]


def is_limit(case):
    return any(FAULTS[name].unseen or name in MISSED for name in case.faults)


@pytest.mark.parametrize("case", [case for case in CASES if not is_limit(case)], ids=str)
def test_a_spoiled_extract_is_right_or_refused_or_not_green(case):
    ending, details = judge(case, whole=False)
    assert ending != "wrong", details


def test_the_judge_calls_a_green_result_with_too_low_a_level_wrong():
    assert (
        judge(Case("yearly flags", ("some_defaults_never_recorded",), False, "German"))[0]
        == "wrong"
    )


@pytest.mark.parametrize("shape", ["yearly states", "ratings"])
def test_the_short_form_reads_a_sound_extract_without_names(shape):
    ending, details = judge(Case(shape, (), True, "meaningless"))
    assert ending == "right", details


def test_clean_books_of_every_shape_and_climate_are_seldom_amber_and_not_red():
    # Each shape comes in every other climate, and each climate with every other shape.
    numbers = range(len(CLIMATES) * len(SHAPES))
    books = (clean_book(number) for number in numbers if sum(divmod(number, len(SHAPES))) % 2)
    colours = Counter(data_verdict(extract, case.guessed).status for case, _, extract in books)
    assert colours["amber"] <= 0.05 * colours.total() and not colours["red"]
