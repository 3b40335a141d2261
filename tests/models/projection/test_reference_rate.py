"""The rate at which an obligor model's PDs hold, on a simulated book with a known cycle."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from benchmarks.outlook import DAYS, Reviews, simulate
from obligor.models.data.columns import KNOWN, TIME, Y
from obligor.models.model.model import Model
from obligor.models.monitoring.decision import decide
from obligor.models.projection.reference_rate import level_rate
from obligor.models.projection.term_structure import BookCurves, grade_curves, term_structure
from tests.models.projection.test_rate_projection import paths_of, settings_of
from tests.models.projection.test_term_structure import along
from tests.studies import fit_first, study_of

YEARS = np.arange(2000, 2025)
RATES = np.select([YEARS < 2012, YEARS < 2020, YEARS < 2024], [0.05, 0.02, 0.03], 0.08)
"""Of the defaults during each year. The last is a recession, and the model saw 2012 to 2020."""
ENDS = [date(year, 12, 31) for year in YEARS]
OBSERVED = pl.DataFrame({TIME: ENDS, KNOWN: ENDS, Y: RATES})


def model_of(**spec):
    random, year = np.random.default_rng(0), np.arange(2011, 2023).repeat(4000)
    debt = random.uniform(size=len(year))
    defaulted = random.random(len(year)) < 2 * debt * RATES[year + 1 - 2000]
    firms = pl.DataFrame(
        {"firm": range(len(year)), "year": year, "debt": debt, "defaulted": defaulted}
    )
    fitted = fit_first(firms, study_of({"model": "logit"} | spec, features=["debt"]))[0].model
    return Model.from_json(fitted.to_json())


@pytest.fixture(scope="module")
def pooled():
    return model_of()


def rate_of(model, observed=OBSERVED):
    return level_rate(model, observed, observed[Y].to_numpy(), 12)


def test_the_rate_is_that_of_the_windows_that_set_the_level(pooled):
    expected = (8 * 0.02 + 0.03) / 9
    assert rate_of(pooled) == pytest.approx(expected, rel=0.01)
    ahead = OBSERVED.with_columns(pl.col(TIME).dt.offset_by("-1y"))
    assert rate_of(pooled, ahead) == pytest.approx(expected, rel=0.01)
    latest = model_of(calibration={"level": "point_in_time", "window_months": 12})
    assert rate_of(latest) == pytest.approx(0.03, rel=0.01)
    assert rate_of(latest.model_copy(update={"level_periods": {}})) == pytest.approx(0.03, rel=0.01)


def test_no_rate_is_given_for_a_central_tendency_or_a_series_of_other_years(pooled):
    assert rate_of(model_of(calibration={"central_tendency": 0.04})) is None
    assert rate_of(pooled, OBSERVED.tail(4)) is None


def test_a_projection_that_starts_in_a_recession_has_the_recessions_pds(pooled):
    paths = along(replace(paths_of()[0], observed=OBSERVED), [0.08])
    terms = term_structure(pooled, paths, 12, settings_of())
    assert terms.cycle.reference == "level"
    assert terms.book["weighted"][0] == pytest.approx(0.08, rel=0.1)
    # Today's PDs of a model that reads the cycle have the recession in them already.
    book, aware = BookCurves.of_obligors(grade_curves(pooled)), {"philosophy": "pit"}
    terms = term_structure(pooled.model_copy(update=aware), paths, 12, settings_of(), book)
    assert terms.cycle.reference == "latest"


def test_a_model_that_was_recalibrated_in_a_recession_does_not_count_it_twice():
    review = Reviews(simulate(0, change_in=2020, multiple=3)).on(DAYS[-1])
    model, ends = (
        decide(review).model,
        pl.date_range(date(2006, 3, 31), DAYS[-1], "3mo", eager=True),
    )
    observed = pl.DataFrame({TIME: ends, KNOWN: ends, Y: [0.02] * 56 + [0.06] * 4})
    terms = term_structure(
        model, along(replace(paths_of()[0], observed=observed), [0.06] * 4), 3, settings_of()
    )
    assert model.stance.stated is None
    assert terms.book["weighted"][3] == pytest.approx(review.outlook.figures["pd"], rel=0.02)
    assert terms.cycle.long_run == pytest.approx(observed[Y].mean())
