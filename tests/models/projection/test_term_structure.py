from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats

from obligor.conf.errors import InputError
from obligor.models.data.columns import Y
from obligor.models.projection.paths import project
from obligor.models.projection.term_exhibits import misfits
from obligor.models.projection.term_structure import (
    cumulated,
    implied_correlation,
    logit_shift,
    one_factor_shift,
    term_structure,
)
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.simulation.register import simulate_register
from tests.models.projection.test_rate_projection import SCENARIOS, paths_of, settings_of
from tests.rate_studies import fit_rates
from tests.registers import fit_register, register_study
from tests.studies import fit_first, study_of


@pytest.fixture(scope="module")
def scorecard():
    return fit_first(simulate_portfolio().firms, study_of({"model": "logit"}))[0]


def test_the_one_factor_shift_is_vasiceks_and_averages_to_the_grades_pd():
    z, weight = hermegauss(40)
    pds, rho = np.array([0.001, 0.02, 0.3]), 0.12

    def conditional(pd):
        return stats.norm.cdf((stats.norm.ppf(pd) - np.sqrt(rho) * z) / np.sqrt(1 - rho))

    shifted = one_factor_shift(pds, conditional(0.015), 0.015, rho)
    assert shifted == pytest.approx(np.array([conditional(pd) for pd in pds]))
    assert shifted @ weight / weight.sum() == pytest.approx(pds)
    z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    assert implied_correlation(conditional(0.015)) == pytest.approx(rho, abs=0.001)


def test_a_logit_shift_multiplies_the_odds():
    assert logit_shift(np.array([0.2]), np.array([1 / 3]), 0.2)[0] == pytest.approx([1 / 3])
    assert logit_shift(np.array([0.5]), np.array([1 / 3]), 0.2)[0] == pytest.approx([2 / 3])


def test_pds_compound_over_their_own_horizon():
    quarterly = cumulated(np.array([0.1] * 4 + [0.2] * 4), horizon_months=12, step=3)
    assert quarterly[[3, 7]] == pytest.approx([0.1, 1 - 0.9 * 0.8])
    assert cumulated(np.full(3, 0.3), horizon_months=36, step=12)[-1] == pytest.approx(0.3)


@pytest.mark.parametrize("shift", ["one_factor", "logit"])
def test_term_structures(scorecard, shift):
    paths, _ = paths_of()
    terms = term_structure(scorecard.model, paths, 1, settings_of(shift=shift))
    by = terms.cumulative
    assert (np.diff(by["weighted"], axis=0) > 0).all()
    assert (by["downside"][:, -1] > by["baseline"][:, -1]).all()
    assert by["weighted"] == pytest.approx(0.7 * by["baseline"] + 0.3 * by["downside"])
    table = terms.table([str(period) for period in paths.periods])
    summed = table.select(pl.col("marginal_pd").cum_sum().over("scenario", "grade")).to_series()
    assert summed.to_numpy() == pytest.approx(table["cumulative_pd"].to_numpy())

    flat = replace(paths, centred=dict.fromkeys(SCENARIOS, np.full(36, paths.observed[Y][-1])))
    still = term_structure(scorecard.model, flat, 1, settings_of(shift=shift, reference="latest"))
    position, pd = scorecard.model.scale.position(scorecard.train.pd), scorecard.train.pd
    means = [pd[position == grade].mean() for grade in range(len(still.grades))]
    assert still.cumulative["weighted"][:, 11] == pytest.approx(means)


def test_pds_that_do_not_compound_from_the_first_month_are_flagged(scorecard):
    assert misfits(scorecard.model) == []
    (notice,) = misfits(scorecard.model.model_copy(update={"gap_months": 24}))
    assert "starts 24 months ahead" in notice.text
    register = simulate_register(200, 13)
    for model, count in (("panel_probit", 1), ("transition_pd", 0)):
        study = register_study({"model": model, "pooled": True})
        fitted, _ = fit_register(study, register.arrears, register.accounts)
        assert len(misfits(fitted.model)) == count


def test_the_two_kinds_of_model_are_not_confused(scorecard):
    paths, model = paths_of()
    with pytest.raises(InputError, match="must have grades"):
        term_structure(model, paths, 1, settings_of())
    with pytest.raises(InputError, match="need a model of the default rate"):
        project(scorecard.model, fit_rates()[1].sample, {}, settings_of())
