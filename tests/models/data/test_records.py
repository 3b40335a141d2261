"""Where the records end. All books are simulated, with each default's true date known."""

from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy import special

from obligor.conf.errors import InputError
from obligor.models.assessment.records_end import records_notices
from obligor.models.assessment.review import ChampionReview, staleness
from obligor.models.assessment.validation.external import Layout, books, rated_rows
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import EXCLUDED, KNOWN, TIME, Y
from obligor.models.data.periods.calendar import MONTHS, add_months, period_end
from obligor.models.data.records.ending import MISDATED, EndEvidence
from obligor.models.data.sample import sample_to_score
from obligor.models.model.splitting import training_as_of
from obligor.models.monitoring.decision import decide
from obligor.models.pipeline.fitting import fit
from tests.histories import developed
from tests.studies import study_of

END, YEAR_BEFORE, YEAR_AFTER = date(2020, 12, 31), date(2019, 12, 31), date(2021, 12, 31)
FLAG, DATED = {"flag": "bad"}, {"default_date": "d"}
FINAL = {"final_period_of": "d IS NOT NULL"}
FREQUENCIES = pytest.mark.parametrize("frequency", ["year", "quarter", "month"])
ROW = pl.int_range(pl.len())
PART_OF_A_YEAR = (YEAR_AFTER, "year", 8000, 0.6)
"""Yearly flags as they stand some months before their last window closes."""


@cache
def history(frequency="quarter", obligors=2000, last_year=1.0):
    """Rows of 2015 to 2020, and defaults to 2021, whose rate is `last_year` times the usual."""
    random, per_year = np.random.default_rng(3), 12 // MONTHS[frequency]
    ids, x, rows, defaults = np.arange(obligors), random.normal(size=obligors), [], []
    for period in range(2015 * per_year, 2022 * per_year - 1):
        rows.append(pl.DataFrame({"id": ids.copy(), "t": period, "x": x.copy()}))
        level = last_year if period + 1 >= 2021 * per_year else 1
        gone = np.flatnonzero(random.random(obligors) < level * special.expit(x - 4) / per_year)
        defaults.append(pl.DataFrame({"id": ids[gone]}).with_columns(d=period + 1))
        ids[gone], x[gone] = ids.max() + 1 + np.arange(len(gone)), random.normal(size=len(gone))
    both = pl.concat(rows).join(pl.concat(defaults), on="id", how="left", maintain_order="left")
    both = both.with_columns(period_end(pl.col(c), frequency).alias(c) for c in "td")
    return both.filter(pl.col("t") <= END)


@cache
def extract(day=END, *book, months=12):
    """The book as a bank would extract it on a day: unmatured flags are zeros."""
    rows = history(*book).with_columns(pl.when(pl.col("d") <= day).then("d"))
    return rows.with_columns(bad=(pl.col("d") <= add_months(pl.col("t"), months)).fill_null(False))


def obligors(frequency, outcome):
    """A monthly book can be smaller, unless one month of final periods must show its end."""
    return 1500 if frequency == "month" and outcome is not FINAL else 4000


def study(outcome, model="logit", **keys):
    data = {"path": "book.csv", "time": "t"} | keys.pop("data", {"id": "id"})
    keys = {"features": ["x"], "split": {"test_share": 0.2}} | keys
    return study_of({"model": model}, data=data, outcome=outcome, **keys)


def sample(rows, outcome=FLAG, horizon=None, **keys):
    return build_sample(rows, study(outcome, **keys), horizon=horizon)


def said(found, today=None):
    (notice,) = records_notices(found.records, found.rows, today)
    assert "observed_until" in notice.text
    return notice


def assert_as_stated(rows, outcome, until=END, **keys):
    found = sample(rows, outcome, **keys)
    assert found.records.until == until
    stated = sample(rows, outcome | {"observed_until": str(until)}, **keys)
    assert found.eligible.equals(stated.eligible)
    return found


def mean_pd(rows, outcome):
    own = study(outcome)
    training = training_as_of(build_sample(rows, own), own, date.max)
    return fit("only", own.specifications["only"], training).model.score(rows)["pd"].mean()


def with_copies(rows, count, **changes):
    """The book with some more rows, of obligors of their own."""
    more = rows.filter(pl.col("d").is_null()).head(count).with_columns(id=-1 - ROW, **changes)
    return pl.concat([rows, more])


@pytest.mark.slow
@FREQUENCIES
@pytest.mark.parametrize("outcome", [FLAG, FINAL, DATED])
def test_unmatured_zeros_are_no_survivors(frequency, outcome):
    found = assert_as_stated(extract(END, frequency, obligors(frequency, outcome)), outcome)
    truth = extract(YEAR_AFTER, frequency, obligors(frequency, outcome)).filter(
        pl.col("t") <= YEAR_BEFORE
    )
    assert (found.eligible.height, found.eligible[Y].sum()) == (truth.height, truth["bad"].sum())
    assert said(found).level == ("info" if outcome is DATED else "amber")


def test_the_pd_is_that_of_the_matured_rows():
    right = mean_pd(extract(), FLAG | {"observed_until": "2020Q4"})
    assert mean_pd(extract(), FLAG) == right
    assert mean_pd(extract(), FLAG | {"observed_until": "2021Q4"}) < 0.92 * right


@pytest.mark.slow
@pytest.mark.parametrize("day", [date(2019, 12, 31), date(2021, 6, 30)])
@pytest.mark.parametrize("outcome", [FLAG, DATED])
def test_records_may_end_before_or_after_the_last_row(day, outcome):
    assert_as_stated(extract(day, "quarter", 4000), outcome, day)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", [FLAG, FINAL, DATED])
@pytest.mark.parametrize(
    ("frequency", "count", "day"),
    [
        ("year", 1, date(2029, 12, 31)),
        ("year", 4, date(2022, 12, 31)),
        ("quarter", 1, date(2029, 12, 31)),
        ("month", 4, date(2022, 12, 31)),
    ],
)
def test_misdated_rows_close_no_window(frequency, outcome, count, day):
    rows = with_copies(extract(END, frequency, obligors(frequency, outcome)), count, t=day)
    found = sample(rows, outcome)
    assert (found.records.until, found.eligible[TIME].max()) == (END, YEAR_BEFORE)
    assert (found.rows[EXCLUDED] == MISDATED).sum() == count
    assert f"{MISDATED}: {count}" in said(found).text
    assert staleness(found, date(2030, 1, 1), 3)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", [FLAG, FINAL, DATED])
@pytest.mark.parametrize("count", [1, 500])
def test_a_thin_last_period_closes_no_window(outcome, count):
    rows = with_copies(extract(END, "quarter", 4000), count, t=date(2021, 3, 31))
    assert sample(rows, outcome).records.until == END


@pytest.mark.parametrize(
    ("count", "day"), [(1, date(2021, 3, 31)), (3, date(2022, 6, 30)), (900, date(2099, 12, 31))]
)
def test_misdated_default_dates_close_no_window(count, day):
    found = sample(with_copies(extract(END, "quarter", 4000), count, d=day), DATED)
    assert (found.records.until, found.records.lone_defaults) == (END, count)
    assert said(found).level == "amber"


def test_a_placeholder_for_no_date_is_no_default_and_closes_no_window():
    found = sample(with_copies(extract(END, "quarter", 4000), 900, d=date(9999, 12, 31)), DATED)
    assert (found.records.until, found.records.lone_defaults) == (END, 0)


def test_a_trickle_of_later_default_dates_lowers_no_pd():
    found = sample(extract(YEAR_AFTER, "quarter", 4000, 0.15), DATED).records
    assert (found.doubtful_after or found.until) == END


@pytest.mark.slow
@FREQUENCIES
@pytest.mark.parametrize("survivors_only", [False, True])
def test_unmatured_blanks_are_open_windows(frequency, survivors_only):
    known = (pl.col("t") <= YEAR_BEFORE) | (pl.col("bad") & survivors_only)
    rows = extract(date(2021, 6, 30), frequency).with_columns(pl.when(known).then("bad"))
    assert_as_stated(rows, FLAG)


def test_longer_horizons_end_with_the_same_records():
    assert assert_as_stated(extract(), FLAG, horizon=36).eligible[TIME].max().year == 2017
    assert_as_stated(extract(END, "year", 4000, months=36), FLAG | {"horizon_months": 36})


def test_a_panel_without_ids_shows_its_end_too():
    assert_as_stated(extract(), FLAG, data={})


@pytest.mark.slow
@FREQUENCIES
@pytest.mark.parametrize("last_year", [1.0, 0.6, 0.3])
def test_a_complete_last_year_keeps_its_rows_even_if_it_is_good(frequency, last_year):
    rows = extract(YEAR_AFTER, frequency, 2000, last_year)
    found = sample(rows)
    assert found.eligible.height == rows.height
    if last_year == 1:
        assert said(found).level == "info"


@pytest.mark.slow
@pytest.mark.parametrize(
    "book",
    [(END, "year", 120), (END, "quarter", 120), (YEAR_AFTER, "year", 2000, 0.3), PART_OF_A_YEAR],
)
def test_unclear_rows_are_kept_and_lower_no_pd(book):
    rows = extract(*book)
    found = sample(rows)
    assert (found.eligible.height, found.records.doubtful_after) == (rows.height, END)
    assert said(found).level == "amber"
    without, trusting = (mean_pd(rows, FLAG | {"observed_until": y}) for y in ("2020", "2021"))
    assert trusting < 0.97 * without
    assert mean_pd(rows, FLAG) == pytest.approx(without, rel=0.01)


def test_defaults_dated_once_a_year_are_no_collapse():
    rows = extract(YEAR_AFTER).with_columns(
        bad=(pl.col("d").dt.year() == pl.col("t").dt.year() + 1).fill_null(False)
    )
    assert sample(rows).eligible.height == rows.height


def loans(*vintages):
    """For each vintage: its start, its loans, its defaults, and their date."""
    rows = [(t, d if n < bad else None) for t, count, bad, d in vintages for n in range(count)]
    return pl.DataFrame(rows, {"t": pl.String, "d": pl.String}, orient="row").with_columns(
        id=ROW, x=ROW % 7
    )


OLD, NEW = ("2012-06-10", 400, 30, "2014-03-15"), ("2017-06-10", 800, 250, "2019-03-15")
LOANS = DATED | {"horizon_months": 36}


def test_default_dates_after_the_last_row_keep_the_recent_vintage():
    found = sample(loans(OLD, NEW, ("2017-06-10", 20, 20, "2020-11-15")), LOANS)
    assert (found.records.basis, found.eligible.height) == (EndEvidence.DEFAULT_DATES, 1220)


def test_a_lone_late_default_keeps_a_vintage_only_if_that_raises_the_pd():
    lone = ("2012-06-10", 1, 1, "2024-06-15")
    found = sample(loans(OLD, NEW, lone), LOANS)
    assert found.eligible[Y].mean() == pytest.approx(280 / 1201)
    assert said(found).level == "amber"
    # In 2021 the lone date had not come, and so showed nothing.
    assert found.as_of(date(2021, 1, 1)).eligible.height == 401
    assert sample(loans(OLD, ("2017-06-10", 800, 20, NEW[3]), lone), LOANS).eligible.height == 401


def test_a_vintage_that_is_left_out_although_it_is_worse_is_named():
    assert "31.25%, against 7.50%" in said(sample(loans(OLD, NEW), LOANS)).text


@pytest.mark.parametrize("outcome", [FLAG, DATED])
def test_loans_with_one_row_each(outcome):
    random = np.random.default_rng(1)
    start = np.datetime64("2013-01-01") + random.integers(0, 8 * 365, 8000)
    default = start + random.exponential(12 * 365, 8000).astype(int) + 1
    rows = pl.DataFrame({"t": start, "d": default}).with_columns(id=ROW, x=ROW % 7)
    rows = rows.with_columns(pl.when(pl.col("d") <= END).then("d"))
    rows = rows.with_columns(bad=(pl.col("d") <= add_months(pl.col("t"), 24)).fill_null(False))
    found = sample(rows, outcome | {"horizon_months": 24})
    assert date(2020, 9, 30) <= found.records.until <= END
    assert found.eligible[Y].mean() == pytest.approx(1 - np.exp(-2 / 12), rel=0.08)


@FREQUENCIES
@pytest.mark.parametrize("outcome", [{"rate": "rate"}, {"defaults": "bad", "performing": "n"}])
def test_a_series_of_rates_or_counts(frequency, outcome):
    def until(day):
        rows = (
            extract(day, frequency, obligors(frequency, outcome))
            .group_by("t")
            .agg(pl.sum("bad"), n=pl.len())
        )
        rows = rows.sort("t").with_columns(rate=pl.col("bad") / pl.col("n"), x=ROW % 5)
        return sample(rows, outcome, model="macro_linear", data={}).records.until

    assert (until(END), until(YEAR_AFTER)) == (END, YEAR_AFTER)


def arrears(last="days"):
    late = pl.Series("days", 120 * (np.random.default_rng(0).random(history().height) < 0.04))
    rows = history().with_columns(late)
    rows = rows.with_columns(days=pl.when(pl.col("t") < END).then("days").otherwise(last))
    return sample(rows, {"days_past_due": "days"}, model="panel_probit")


@pytest.mark.parametrize("last", [pl.lit(0), pl.when(pl.col("days") > 0).then("days")])
def test_arrears_that_are_not_yet_posted_for_all(last):
    assert arrears().eligible[KNOWN].max() == END
    assert arrears(last).eligible[KNOWN].max() == date(2020, 9, 30)


def test_row_order_and_the_size_of_weights_change_nothing():
    rows = extract().sample(fraction=1, shuffle=True, seed=0).with_columns(w=1e-5)
    found = sample(rows, data={"id": "id", "weight": "w"}).records
    assert (found.until, found.basis) == (END, EndEvidence.COLLAPSE)


def test_the_clock_only_adds_a_warning():
    found = sample(extract(YEAR_AFTER))
    assert said(found, YEAR_AFTER).level == "info"
    assert "2,000 rows count as matured" in said(found, date(2021, 11, 1)).text


def action(rows, outcome, day, fitted_until=END):
    own = study(outcome)
    found = build_sample(rows, own)
    champion = developed(own, found, fitted_until)
    return decide(ChampionReview.of(own, own.specifications["only"], champion, found, day)).action


@pytest.mark.slow
@pytest.mark.parametrize(
    "book", [(END, "quarter", 4000), (YEAR_AFTER, "year", 4000, 0.3), PART_OF_A_YEAR]
)
def test_the_quarterly_job_lowers_no_pd_on_open_or_unclear_windows(book):
    assert action(extract(*book), FLAG, YEAR_AFTER) == "keep"
    assert action(extract(*book), FLAG | {"observed_until": "2021"}, YEAR_AFTER) != "keep"


def test_the_quarterly_job_still_raises_pds_on_unclear_windows():
    rows, day = extract(YEAR_AFTER, "quarter", 4000, 3.0), date(2021, 10, 15)
    assert sample(rows).as_of(day).records.doubtful_after == END
    assert action(rows, FLAG, day) == "recalibrate"


@pytest.mark.parametrize("outcome", [FLAG, FINAL, DATED])
def test_an_earlier_day_sees_what_an_extract_of_that_day_holds(outcome):
    day = date(2018, 12, 31)
    then, now = (sample(extract(d).filter(pl.col("t") <= d), outcome) for d in (day, END))
    keys = [TIME, KNOWN, Y, "x"]
    assert now.as_of(day).eligible[keys].equals(then.as_of(day).eligible[keys])
    assert (now.as_of(day).records.until, now.as_of(day).records.doubtful_after) == (day, None)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", [FLAG, DATED])
def test_a_group_rate_is_held_where_the_records_end_before_the_rows(outcome):
    def rates(day):
        rows = extract(day, "quarter", 4000)
        built = sample(rows, outcome, features={"f": {"default_rate": 1}})
        scored = sample_to_score(rows, built.inputs)
        assert scored.counts == built.counts
        return dict(scored.rows.select(TIME, "f").unique().rows()), scored.counts

    (complete, usual), (early, counts) = rates(END), rates(YEAR_BEFORE)
    assert early == {day: complete[min(day, YEAR_BEFORE)] for day in complete}
    ((_, rule),) = counts.keys() - usual.keys()
    assert str(YEAR_BEFORE) in rule and counts["f", rule] == 16000


def test_outside_pds_are_validated_on_closed_windows_unless_overruled():
    rows = extract().with_columns(pd=0.02)

    def book(**keys):
        layout = Layout("pd", "bad", **{"id": "id", "time": "t"} | keys)
        return books([rated_rows(rows, layout)], layout)[0]

    assert (book().matured[TIME].max(), book().rows.height) == (YEAR_BEFORE, rows.height)
    assert book(observed_until="2021").matured.height == rows.height
    with pytest.raises(InputError, match="--time"):
        book(observed_until="2021", time=None)
