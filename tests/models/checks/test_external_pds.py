"""The Data line of `validate`, and its forms of outcome, on simulated books with true PDs."""

import re
import shlex

import numpy as np
import polars as pl
import pytest
from scipy import special

import obligor
from obligor.conf.errors import InputError
from obligor.models.assessment.validation.counts import total_lines
from obligor.models.assessment.validation.external import rated_rows
from obligor.models.assessment.validation.layout import Layout
from obligor.models.checks.external_pds import check_pds
from obligor.models.data.columns import WEIGHT, Y

KEYS = {"id": "firm", "time": "year"}
COUNTS = {"grade": "grade", "obligors": "n", "defaults": "d"}
YEAR, PD, DEFAULT = pl.col("year"), pl.col("pd"), pl.col("default")


def book(seed=0, firms=700, years=10, level=0.03, correlation=0.04, point_in_time=False):
    """Return a panel under a credit cycle, in which a new firm replaces each that defaults."""
    rng, parts, factor = np.random.default_rng(seed), [], 0.0

    def thresholds(count):
        return special.ndtri(level) * np.sqrt(1.25) + rng.normal(0, 0.5, count)

    names, own = np.arange(firms), thresholds(firms)
    for year in range(2010, 2010 + years):
        factor = 0.5 * factor + np.sqrt(0.75) * rng.normal()
        now = special.ndtr((own + np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
        fails = rng.random(firms) < now
        pd = now if point_in_time else special.ndtr(own)
        parts.append(pl.DataFrame({"firm": names, "year": year, "pd": pd, "default": fails * 1}))
        names = np.where(fails, names + firms, names)
        own = np.where(fails, thresholds(firms), own)
    return pl.concat(parts)


BOOK = book()
WITH_STATES = pl.concat(
    [BOOK, BOOK.filter(DEFAULT == 1).with_columns(YEAR + 1, pd=None)], how="vertical_relaxed"
)
WITH_STATES = WITH_STATES.filter(YEAR < 2020).with_columns(
    rating=pl.when(PD.is_null())
    .then(pl.lit("D"))
    .otherwise((pl.col("firm") % 3).replace_strict({0: "A", 1: "BBB", 2: "B"}, default=None))
)
FORMS = {
    "flag: default": BOOK,
    "final_period_of: failed": BOOK.with_columns(failed=DEFAULT.max().over("firm")),
    "in_default: rating = 'D'": WITH_STATES,
    "in_default: rating": WITH_STATES,
    "default_date: failed on": BOOK.with_columns(
        pl.when(DEFAULT == 1).then(pl.date(YEAR + 1, 7, 1)).max().over("firm").alias("failed on")
    ),
    "days_past_due: late": WITH_STATES.with_columns(late=PD.is_null() * 120),
}


def found(frame, **flags):
    layout = Layout(**{"pd": "pd", "outcome": "default"} | flags)
    return check_pds(rated_rows(frame, layout), layout)


def statuses(frame, **flags):
    return {(finding.check, finding.severity) for finding in found(frame, **flags)}


@pytest.mark.parametrize("outcome", FORMS)
def test_every_form_of_outcome_gives_the_flags_labels(outcome):
    layout = Layout("pd", outcome, **KEYS)
    rated = rated_rows(FORMS[outcome], layout)
    rows = rated.rows.filter(YEAR < 2019).sort("firm", "year")
    assert rows[Y].to_list() == BOOK.filter(YEAR < 2019).sort("firm", "year")["default"].to_list()
    assert not check_pds(rated, layout)


def test_a_form_is_read_from_text_and_needs_its_keys():
    frame = FORMS["default_date: failed on"].with_columns(
        pl.col("failed on").dt.strftime("%d %b %Y")
    )
    result = obligor.validate(frame, outcome="default_date: failed on", observed_until=2020, **KEYS)
    assert result.metrics["test_auc"] == obligor.validate(BOOK, **KEYS).metrics["test_auc"]
    with pytest.raises(InputError, match="follows obligors over time, so give id= and time="):
        obligor.validate(WITH_STATES, outcome="in_default: rating = 'D'")


def test_a_book_without_defaults_can_be_tested_in_any_form():
    frame = book(firms=50, years=3).with_columns(failed=0)
    for key in ("flag", "in_default", "final_period_of"):
        assert not found(frame, outcome=f"{key}: failed", **KEYS)


def test_a_label_of_all_that_ever_fail_is_red_and_its_remedy_works():
    frame = FORMS["final_period_of: failed"]
    first = found(frame, outcome="failed", **KEYS)[0]
    assert (first.check, first.severity) == ("outcome-shape", "red")
    (outcome,) = shlex.split(re.fullmatch(r"Give --outcome (.*)\.", first.remedy)[1])
    assert obligor.validate(frame, outcome=outcome, **KEYS).data["status"] == "green"
    data = obligor.validate(frame, outcome="failed", **KEYS).data
    assert data["status"] == "red"
    assert 'outcome="final_period_of: failed"' in data["findings"][0]["message"]


@pytest.mark.parametrize(
    ("change", "flags", "expected"),
    [
        (pl.when(DEFAULT + YEAR % 2 < 2).then(PD), {}, ("rows-lost", "red")),
        (pl.when(YEAR % 5 > 0).then("firm"), {}, ("keys", "amber")),
        ((1 - DEFAULT).alias("default"), {}, ("default-rate", "red")),
        ((1 - PD).alias("pd"), {}, ("default-rate", "red")),
        (PD, {"percent": True}, ("default-rate", "red")),
        (PD / pl.when(YEAR > 2015).then(100).otherwise(1), {}, ("scale-break", "red")),
        (PD / pl.when(YEAR > 2015).then(12).otherwise(1), {}, ("scale-break", "amber")),
    ],
)
def test_faults_are_found(change, flags, expected):
    assert expected in statuses(BOOK.with_columns(change), **KEYS, **flags)


def test_repeated_rows_and_vanishing_defaults_are_found():
    assert "keys" in dict(statuses(pl.concat([BOOK, BOOK.filter(DEFAULT == 1)]), **KEYS))
    gap = book(firms=3000).with_columns(DEFAULT * ~YEAR.is_between(2013, 2014))
    assert "vanishing-defaults" in dict(statuses(gap, **KEYS))


def test_the_outcomes_shape_is_checked_without_an_id():
    data = obligor.validate(FORMS["final_period_of: failed"], outcome="failed", time="year").data
    assert (data["status"], data["findings"][0]["check"]) == ("red", "outcome-shape")
    assert obligor.validate(BOOK, time="year").data["status"] == "green"


def test_clean_books_are_green():
    for seed in range(12):
        frame = book(seed, 300, 8, (0.002, 0.03)[seed % 2], 0.12, point_in_time=seed % 3 == 0)
        assert not found(frame, **KEYS), seed


GRADES = [("A", 0.004, 900, 5), ("B", 0.012, 1400, 18), ("C", 0.03, 800, 26), ("D", 0.08, 300, 22)]
GOOD, BAD, ALL = ("Hyvät", 0.0089, 2300, 23), ("Muut", None, 1100, 48), ("Kaikki", 0.02, 3400, 71)


def counts(lines):
    return pl.DataFrame(lines, ["grade", "pd", "n", "d"], orient="row")


@pytest.mark.parametrize(
    "lines",
    [
        [*GRADES[:2], GOOD, *GRADES[2:], BAD, ALL],
        [ALL, GOOD, *GRADES[:2], BAD, *GRADES[2:]],
        [*GRADES, GOOD, BAD, ALL],
        [GRADES[0], ("Paras", *GRADES[0][1:]), *GRADES[1:], ("Muut", 0.026, 2500, 66), ALL],
    ],
)
def test_subtotals_of_counts_are_left_out_in_any_language(lines):
    years = pl.concat(counts(lines).with_columns(year=year) for year in (2020, 2021))
    rated = rated_rows(years, Layout("pd", "default", time="year", **COUNTS))
    assert rated.rows[WEIGHT].sum() == 2 * 3400
    assert rated.left_out == {"a total of other lines": 6}


def test_grades_whose_counts_happen_to_add_up_stay():
    for obligors, defaults in (([100, 100, 200], [1, 2, 3]), ([100, 200, 100], [1, 4, 3])):
        assert not total_lines(
            np.array(obligors), np.array(defaults), np.array([1, 2, 3]) / 100
        ).any()


def test_percent_signs_are_divided_once():
    plain = counts(GRADES)
    signed = plain.with_columns((PD * 100).cast(pl.String) + "%")
    expected = obligor.validate(plain, **COUNTS).metrics
    for percent in (False, True):
        metrics = obligor.validate(signed, percent=percent, **COUNTS).metrics
        assert metrics == pytest.approx(expected, nan_ok=True)
