from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats

from obligor.conf.errors import InputError
from obligor.models.data.columns import Y
from obligor.models.lifetime.hazards import with_lifetime
from obligor.models.model.lifetime import Curves
from obligor.models.model.stance import Stance
from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.fitting import fit
from obligor.models.projection.factor import (
    Shift,
    implied_correlation,
    implied_persistence,
    reverting_rates,
)
from obligor.models.projection.paths import project
from obligor.models.projection.term_exhibits import compounding_notices, term_summary
from obligor.models.projection.term_structure import BookCurves, Clock, grade_curves, term_structure
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.simulation.register import simulate_register
from obligor.models.statistics.correlation import conditional_pd
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.scenarios import Request, read_scenarios
from obligor.tasks.reading.study import load_study
from tests.models.projection.test_rate_projection import SCENARIOS, paths_of, settings_of
from tests.rate_studies import fit_rates
from tests.registers import fit_register, register_study
from tests.reverting import fitted
from tests.studies import fit_first, study_of


@pytest.fixture(scope="module")
def scorecard():
    return fit_first(simulate_portfolio().firms, study_of({"model": "logit"}))[0]


@pytest.fixture(scope="module")
def paths():
    return paths_of()[0]


def along(paths, baseline, downside=None):
    """The paths with other rates, for as many periods as are given."""
    rates = {"baseline": baseline, "downside": baseline if downside is None else downside}
    centred = {name: np.array(values) for name, values in rates.items()}
    return replace(paths, periods=np.arange(len(baseline)), centred=centred)


def yearly_hazards(cumulative):
    return -np.expm1(np.diff(np.log1p(-cumulative), prepend=0))


def warnings_of(terms, model):
    return [e.text for e in term_summary(terms, model) if getattr(e, "level", "") == "amber"]


def test_the_one_factor_shift_is_vasiceks_and_averages_to_the_grades_pd():
    nodes, weight = hermegauss(20)
    pds, rho = np.array([0.001, 0.02, 0.3]), 0.12

    def conditional(pd, z):
        return stats.norm.cdf((stats.norm.ppf(pd) - np.sqrt(rho) * z) / np.sqrt(1 - rho))

    shift = Shift("one_factor", np.sqrt(1 - rho))
    shifted = np.array(
        [[shift.shifted_pd(p, 0.015, conditional(0.015, z)) for z in nodes] for p in pds]
    )
    assert shifted == pytest.approx(conditional(pds[:, None], nodes), abs=1e-9)
    assert shifted @ weight / weight.sum() == pytest.approx(pds)
    z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    assert implied_correlation(conditional(0.015, z)) == pytest.approx(rho, abs=0.001)


def test_a_logit_shift_multiplies_the_odds():
    assert Shift("logit").shifted_pd(0.2, 0.2, 1 / 3) == pytest.approx(1 / 3)
    assert Shift("logit").shifted_pd(0.5, 0.2, 1 / 3) == pytest.approx(2 / 3)


def test_reversion_ends_at_the_mean_rate_and_not_at_the_median_years():
    last = conditional_pd(0.02, 0.12, -2)
    rates = reverting_rates(last, 0.02, 0.12, 0.5 ** np.array([0, 1, 2, 3, 4, 5, 60]))
    expected = [100 * last, 4.1500, 2.9537, 2.4477, 2.2167, 2.1066, 2]
    assert 100 * rates == pytest.approx(expected, abs=5e-5)
    assert conditional_pd(0.02, 0.12, 0) == pytest.approx(0.014287, abs=5e-7)


def test_the_persistence_of_a_quarterly_factor_is_recovered():
    random, z = np.random.default_rng(0), [0.0]
    for _ in range(1200):
        z.append(0.85 * z[-1] + np.sqrt(1 - 0.85**2) * random.normal())
    rates = conditional_pd(0.02, 0.05, np.array(z))
    assert implied_persistence(rates, 3, 12) == pytest.approx(0.85**4, abs=0.08)


@pytest.mark.parametrize(("period", "step"), [(3, 12), (12, 3), (12, 36), (1, 12)])
def test_periods_of_any_length_compound_to_the_models_curve(period, step):
    steps = 72 // step
    curves = Curves(
        np.linspace(0.02, 0.1, steps)[None], np.full((1, steps), 0.1 * (step >= period))
    )
    clock, present, total = Clock(period, step, 12), 1.0, 0.0
    for pds, stays in clock.periods(curves, 72 // period):
        total += present * clock.in_period(pds)
        present *= (1 - clock.in_period(pds)) * stays
    assert total == pytest.approx(curves.cumulative[:, -1])


@pytest.mark.parametrize("shift", ["one_factor", "logit"])
def test_term_structures(scorecard, paths, shift):
    terms = term_structure(scorecard.model, paths, 1, settings_of(shift=shift))
    by = terms.cumulative
    assert (np.diff(by["weighted"], axis=0) > 0).all()
    assert (by["downside"][:, -1] > by["baseline"][:, -1]).all()
    assert by["weighted"] == pytest.approx(0.7 * by["baseline"] + 0.3 * by["downside"])
    table = terms.table([str(period) for period in paths.periods])
    summed = table.select(pl.col("marginal_pd").cum_sum().over("scenario", "grade")).to_series()
    assert summed.to_numpy() == pytest.approx(table["cumulative_pd"].to_numpy())
    assert any("looks 12 months ahead" in text for text in warnings_of(terms, scorecard.model))

    flat = along(paths, [paths.observed[Y][-1]] * 12)
    still = term_structure(scorecard.model, flat, 1, settings_of(shift=shift, reference="latest"))
    position, pd = scorecard.model.scale.position(scorecard.train.pd), scorecard.train.pd
    means = [pd[position == grade].mean() for grade in range(len(still.grades))]
    assert still.cumulative["weighted"][:, 11] == pytest.approx(means)
    assert still.book["weighted"][11] == pytest.approx(pd.mean())
    assert warnings_of(still, scorecard.model) == []


@pytest.mark.slow
@pytest.mark.parametrize("exits", ["censored", "competing"])
def test_todays_rate_gives_each_obligor_its_own_curve(paths, exits):
    made, holdout = fitted(exits)
    curves = made.model.curves(holdout.rows[:200], holdout.sample)
    flat = along(paths, [paths.observed[Y][-1]] * 20)
    terms = term_structure(
        made.model, flat, 3, settings_of(reference="latest"), BookCurves.of_obligors(curves)
    )
    table = terms.obligor_table(pl.DataFrame({"firm": range(200)}), curves)
    assert table["months_ahead"][:6].to_list() == [12, 24, 36, 48, 60, 12]
    for name in (*SCENARIOS, "weighted"):
        own = table.filter(scenario=name)
        assert own["cumulative_pd"].to_numpy() == pytest.approx(curves.cumulative.ravel())
        assert own["marginal_pd"].to_numpy() == pytest.approx(curves.marginal.ravel())
    assert warnings_of(terms, made.model) == []


@pytest.mark.parametrize("shift", ["one_factor", "logit"])
def test_the_books_survivors_meet_each_periods_rate(paths, shift):
    model, rates = fitted()[0].model, [0.0384, 0.06, 0.01, 0.02, 0.03]
    terms = term_structure(
        model, along(paths, rates), 12, settings_of(reference="book", shift=shift)
    )
    assert yearly_hazards(terms.book["baseline"]) == pytest.approx(rates)
    by_grade = np.average(terms.cumulative["baseline"], axis=0, weights=model.scale.shares)
    assert yearly_hazards(by_grade) == pytest.approx(rates)


@pytest.mark.slow
def test_the_reference_follows_the_model_and_the_series(paths):
    model, history = fitted()[0].model, paths.observed[Y]

    def cycle(own_rate=False, **changes):
        changed = model.model_copy(update=changes)
        stance = Stance.of(changed.level, changed.philosophy, anchored=False)
        changed = changed.model_copy(update={"stance": stance})
        return term_structure(changed, paths, 1, settings_of(), own_rate=own_rate).cycle

    assert (cycle().reference, cycle().long_run) == ("level", cycle().rate)
    undated = {"level_periods": {}, "as_of": None}
    assert cycle(**undated).rate == pytest.approx(history.mean())
    assert cycle(level="point_in_time", **undated).rate == history[-1]
    assert cycle(level="point_in_time").long_run == pytest.approx(history.mean())
    assert cycle(level="long_run") == cycle()
    own_pd = np.average(model.scale.typical_pds(), weights=model.scale.shares)
    assert cycle(own_rate=True).rate == pytest.approx(own_pd)


@pytest.mark.parametrize("reference", ["latest", "average"])
def test_after_the_scenario_each_grade_returns_to_its_own_hazard(paths, reference):
    model = fitted()[0].model
    settings = settings_of(reference=reference, persistence=0.2)
    terms = term_structure(model, along(paths, [0.08]), 12, settings)
    ratio = yearly_hazards(terms.cumulative["baseline"]) / grade_curves(model).hazards
    assert (ratio[:, 0] > 1.5).all() and (ratio[:, 1] > 1.05).all()
    assert ratio[:, -1] == pytest.approx(1, abs=0.04)


RATES = st.lists(st.floats(0.001, 0.15), min_size=3, max_size=3)


@given(
    RATES,
    st.lists(st.floats(0, 0.1), min_size=3, max_size=3),
    st.sampled_from(["censored", "competing"]),
    st.sampled_from(["latest", "average", "book"]),
    st.sampled_from(["one_factor", "logit"]),
)
def test_a_worse_scenario_never_lowers_a_pd(paths, rates, more, exits, reference, shift):
    made, holdout = fitted(exits)
    curves = made.model.curves(holdout.rows[:300], holdout.sample)
    settings = settings_of(reference=reference, shift=shift, persistence=0.5)
    scenarios = along(paths, rates, np.add(rates, more))
    terms = term_structure(made.model, scenarios, 12, settings, BookCurves.of_obligors(curves))
    for by in (terms.cumulative, terms.stress.cumulative(curves)):
        assert (by["downside"] >= by["baseline"] - 1e-10).all()
        assert (np.diff(by["downside"], axis=1) >= 0).all()
    assert (np.diff(terms.cumulative["downside"], axis=0) >= 0).all()


def test_higher_unemployment_never_lowers_a_pd(scorecard):
    rise = pl.when(pl.int_range(pl.len()).is_between(5, 15)).then(2.0).otherwise(0.0)
    worse = SCENARIOS["baseline"].with_columns(pl.col("unemployment") + rise)
    paths, _ = paths_of(scenarios=SCENARIOS | {"downside": worse})
    for model in (scorecard.model, fitted()[0].model):
        by = term_structure(model, paths, 1, settings_of()).cumulative
        assert (by["downside"] >= by["baseline"]).all()
        assert (by["downside"][:, -1] > 1.02 * by["baseline"][:, -1]).all()


def test_a_stress_that_lowers_the_books_pd_is_flagged(scorecard, paths):
    mild = along(paths, [0.5 * paths.observed[Y][-1]] * 12)
    (text,) = warnings_of(term_structure(scorecard.model, mild, 1, settings_of()), scorecard.model)
    assert "lowers the book's 12-month PD" in text


def test_the_severely_adverse_scenario_raises_every_us_grades_pd(public_data):
    study = load_study("us-business-loans", None, public_data)
    study = Request([], [], {}).applied(study, "", public_data)
    holdout = load_portfolio(study).holdout("linear")
    firms = load_study("us-lifetime", None, public_data)
    firms = firms.replace(specifications={"scorecard": firms.specifications["scorecard"]})
    spec = firms.specifications["scorecard"].replace(lifetime={})
    training = load_portfolio(firms).holdout("scorecard").training
    plain = fit("scorecard", spec, training)
    models = plain.model, with_lifetime(plain, spec, training).model
    for name in ("linear", "dynamic"):
        rates = fit(
            name, choose(study.specifications[name], holdout.training).spec, holdout.training
        )
        scenarios = read_scenarios(study, rates.model.inputs, [])
        paths = project(rates.model, holdout.sample, scenarios, study.projection)
        for model in models:
            terms = term_structure(model, paths, 3, study.projection)
            by = terms.cumulative
            assert (by["severely_adverse"][:, 11] > by["baseline"][:, 11]).all()
            # Delinquencies were far higher in the models' own years than they are at the start.
            assert terms.cycle.rate > 2 * paths.observed["__y"][-1]
            terms = term_structure(model, paths, 3, study.projection.replace(reference="latest"))
            assert (terms.cumulative["severely_adverse"][:, 3] > terms.pds).all()


def test_an_obligor_in_default_stays_there_and_out_of_the_book(scorecard, paths):
    curves = Curves(np.array([[0.02], [1 - 1e-12]]), np.zeros((2, 1)))
    book = BookCurves.of_obligors(curves)
    terms = term_structure(scorecard.model, along(paths, [0.001]), 12, settings_of(), book)
    assert book.curves.hazards.tolist() == [[0.02]]
    assert terms.stress.cumulative(curves)["baseline"][1, 0] == 1


def test_pds_that_do_not_compound_from_the_first_month_are_flagged(scorecard):
    assert compounding_notices(scorecard.model) == []
    (notice,) = compounding_notices(scorecard.model.model_copy(update={"gap_months": 24}))
    assert "starts 24 months ahead" in notice.text
    register = simulate_register(200, 13)
    for model, count in (("panel_probit", 1), ("transition_pd", 0)):
        study = register_study({"model": model, "pooled": True})
        fitted, _ = fit_register(study, register.arrears, register.accounts)
        assert len(compounding_notices(fitted.model)) == count


def test_the_two_kinds_of_model_are_not_confused(scorecard):
    paths, model = paths_of()
    with pytest.raises(InputError, match="must have grades"):
        term_structure(model, paths, 1, settings_of())
    with pytest.raises(InputError, match="need a model of the default rate"):
        project(scorecard.model, fit_rates()[1].sample, {}, settings_of())
