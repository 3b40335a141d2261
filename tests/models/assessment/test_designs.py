"""Point-in-time and through-the-cycle models on simulated cycles."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from obligor.conf.data import Macro
from obligor.conf.errors import InputError
from obligor.conf.thresholds import Thresholds
from obligor.models.assessment.cycle.designs import through_the_cycle
from obligor.models.assessment.cycle.diagnostics import diagnose
from obligor.models.assessment.cycle.ratings import Ratings
from obligor.models.assessment.cycle.uses import early_warning, underwriting
from obligor.models.assessment.development_reference import obligor_reference
from obligor.models.assessment.result import Result
from obligor.models.data.columns import EXCLUDED, ID, OBLIGOR, PERIOD, ROW, TIME, WEIGHT, Y
from obligor.models.data.joined.macro import macro_table
from obligor.models.exhibits import Notice, Table
from obligor.models.model.family import Scored
from obligor.models.model.model import Model
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio
from obligor.models.statistics.migration import svd_mobility
from tests.studies import fit_first, study_of

SOURCE = Macro(path="macro.csv", time="year")
FEATURES = {name: name for name in RATIOS} | {
    "industry": "industry",
    "jobless": "unemployment",
    "rise": {"macro_change": "unemployment"},
    "rate": "unemployment / 200",
    "distance": {"merton": "solved", "equity": "exp(roa)", "debt": "leverage", "rate": "rate"},
    "peers": {"default_rate": "industry"},
}


@pytest.fixture(scope="module")
def simulated():
    return simulate_portfolio(1200, 24, first_year=2000, cycle=0.7)


@pytest.fixture(scope="module")
def small():
    """A book for the tests that compare no figure with the truth."""
    return simulate_portfolio(200, 24, first_year=2000, cycle=0.7)


def developed(simulated, spec, **keys):
    keys = {"features": FEATURES, "macro": [SOURCE], "split": {"test_from": 2017}} | keys
    study = study_of({"model": "logit"} | spec, **keys)
    fit, holdout = fit_first(simulated.firms, study, [macro_table(simulated.macro, SOURCE)])
    test = Scored(holdout.rows, fit.model.pd(holdout.rows, holdout.sample))
    return study.specifications["only"], fit, test, holdout


@pytest.fixture(scope="module")
def designs(simulated):
    return {design: developed(simulated, {"philosophy": design}) for design in ("pit", "ttc")}


def tables(exhibits):
    return {e.title: e.frame for e in exhibits if isinstance(e, Table)}


def test_each_design_has_its_horizon_its_name_and_its_variables(designs):
    for design, months, name, last in (("pit", 12, "", 2016), ("ttc", 36, "-36m", 2014)):
        spec, fit, _, holdout = designs[design]
        assert fit.model.horizon_months == months
        assert holdout.training.study.registered_name(spec) == f"simulated{name}"
        assert holdout.training.rows[TIME].max().year == last
    assert set(designs["pit"][3].sample.candidates) == set(FEATURES)
    assert designs["ttc"][3].sample.candidates == (*RATIOS, "industry", "distance")


@pytest.mark.parametrize("name", ["jobless", "rise", "peers", "gdp_growth"])
def test_through_the_cycle_refuses_a_macro_variable(small, name):
    with pytest.raises(InputError, match=f"refuses macro variables, but '{name}'"):
        developed(small, {"philosophy": "ttc", "features": ["roa", name]})


def test_accounts_are_no_macro_variables(small):
    accounts = {"path": "accounts.csv", "time": "year"}
    keys = {"features": ["roa", "leverage"], "accounts": accounts, "split": {"test_from": 2017}}
    study = study_of({"model": "logit", "philosophy": "ttc"}, **keys)
    file = macro_table(small.firms["firm", "year", "leverage"], study.joined[0])
    fit, _ = fit_first(small.firms.drop("leverage"), study, [file])
    inside, _ = fit_first(small.firms, study.replace(accounts=None))
    assert fit.train.pd == pytest.approx(inside.train.pd)
    reference = obligor_reference(fit, None)
    assert set(reference.inputs) == {"roa", "leverage"} and not reference.cyclical


def test_the_distance_to_default_can_be_left_out_or_insisted_on(small):
    *_, holdout = developed(small, {"distance_to_default": False})
    assert set(FEATURES) - set(holdout.sample.candidates) == {"distance"}
    with pytest.raises(InputError, match="no feature of the specification is one"):
        developed(small, {"distance_to_default": True, "features": ["roa"]})


def test_without_a_list_of_features_point_in_time_takes_the_macro_series(simulated):
    plain = replace(simulated, firms=simulated.firms.drop("true_pd"))
    _, fit, _, _ = developed(plain, {"philosophy": "pit"}, features=None)
    assert {"unemployment", "gdp_growth"} & set(fit.model.predictor.features)


def test_point_in_time_without_a_macro_variable_is_pointed_out(simulated):
    _, exhibits = diagnose(*developed(simulated, {"philosophy": "pit", "features": ["roa"]}))
    notices = " ".join(e.text for e in exhibits if isinstance(e, Notice))
    assert "no variable from a macro file" in notices
    assert "Not confirmed for early warning" in notices


def test_point_in_time_tracks_the_default_rate_more_closely_and_moves_more(designs):
    results = [
        Result(name, name, parts[1].model, diagnose(*parts)[0]) for name, parts in designs.items()
    ]
    samples = {name: parts[3].sample for name, parts in designs.items()}
    (exhibits,) = through_the_cycle(designs["pit"][3].training.study, results, samples).values()
    pit, ttc = tables(exhibits)["Designs through the cycle"].to_dicts()
    assert pit["RMSE"] < ttc["RMSE"] / 2
    assert pit["Correlation"] > 0.9 > 0.5 > ttc["Correlation"]
    assert pit["Mobility, deciles"] > ttc["Mobility, deciles"]
    assert pit["Mobility, PD scale"] > ttc["Mobility, PD scale"]
    assert [line.label for line in exhibits[-1].panels[0].series] == ["12 months", "36 months"]


def test_each_design_passes_its_own_cycle_test_and_fails_the_other(designs):
    found = {}
    for name, (_, fit, test, holdout) in designs.items():
        ratings, limits = Ratings.of(fit.model, holdout.sample), holdout.training.study.thresholds
        verdicts = early_warning(ratings, test, limits) + underwriting(
            ratings, fit.train, test, limits
        )
        found[name] = [verdict.status == "green" for verdict in verdicts]
    assert found["pit"][:4] == [True, True, True, False]
    assert found["ttc"][:2] + found["ttc"][3:] == [False, False, True, True, True]


def test_a_model_that_ranks_backwards_fails_both_uses(designs):
    _, fit, test, holdout = designs["pit"]
    ratings, limits = Ratings.of(fit.model, holdout.sample), holdout.training.study.thresholds
    ratings, test = replace(ratings, score=1 - ratings.score), replace(test, pd=1 - test.pd)
    verdicts = early_warning(ratings, test, limits)[1:]
    verdicts += underwriting(ratings, fit.train, test, limits)[1:]
    assert [verdict.status for verdict in verdicts] == ["red"] * 4


@pytest.mark.slow
def test_the_tests_of_a_use_hold_their_size_where_windows_overlap():
    """Right 12-month PDs of quarterly rows, and a lasting score that says nothing."""
    random, p_values = np.random.default_rng(0), []
    for _ in range(100):
        quarter_of_default = random.geometric(0.03, 500)
        firm, quarter = np.nonzero(np.arange(16) < quarter_of_default[:, None])
        score = (50 * random.normal(size=(500, 1)) + random.normal(size=(500, 16)).cumsum(1))[
            firm, quarter
        ]
        keys = {ROW: np.arange(len(firm)), ID: firm, OBLIGOR: firm, PERIOD: quarter}
        y = 1.0 * (quarter_of_default[firm] <= quarter + 4)
        rows = pl.DataFrame(keys | {Y: y, WEIGHT: 1.0, EXCLUDED: None})
        test = Scored(rows, 1 - 0.97**4 + 1e-7 * score)
        ratings, limits = Ratings(rows, test.pd, score, 12, 4), Thresholds()
        ordered = underwriting(ratings, test, test, limits)[2]
        p_values.append([t.p_value for t in (*early_warning(ratings, test, limits)[1:], ordered)])
    assert (np.array(p_values) < 0.05).mean(axis=0).max() <= 0.08


def test_mobility_is_that_of_one_year_moves_between_deciles():
    assert svd_mobility(np.array([[0.9, 0.1], [0.2, 0.8]])) == pytest.approx(0.15811388)
    firms = simulate_portfolio(600, 16, frequency="quarter", level=1).firms
    data = {"path": "firms.csv", "id": "firm", "time": "quarter"}
    study = study_of({"model": "logit"}, data=data, split={"test_share": 0.2})
    fit, holdout = fit_first(firms, study)
    rated = fit.model.score(firms).to_pandas()
    rated["step"] = rated["quarter"].rank(method="dense")
    rated["decile"] = np.ceil(rated["pd"].rank() / len(rated) * 10)
    moves = rated.merge(rated.assign(step=rated["step"] - 4), on=["firm", "step"])
    counts = moves.groupby(["decile_x", "decile_y"]).size().unstack(fill_value=0).to_numpy()
    expected = svd_mobility(counts / counts.sum(axis=1, keepdims=True))
    found = Ratings.of(fit.model, holdout.sample).on_deciles().mobility
    assert found == pytest.approx(expected, rel=1e-3)


def test_fit_statistics_and_clustered_errors_agree_with_statsmodels(designs):
    _, fit, _, holdout = designs["ttc"]
    rows = holdout.training.rows
    x = sm.add_constant(fit.model.predictor.encoding.matrix(rows))
    clusters = {"groups": rows[OBLIGOR].to_numpy()}
    peer = sm.Logit(rows[Y].to_numpy(), x).fit(disp=0, cov_type="cluster", cov_kwds=clusters)
    metrics, _ = diagnose(*designs["ttc"])
    assert metrics["pseudo_r2"] == pytest.approx(peer.prsquared)
    assert metrics["deviance_per_df"] == pytest.approx(-2 * peer.llf / peer.df_resid)
    assert fit.estimate.metrics["aic"] == pytest.approx(peer.aic)
    assert fit.estimate.coefficients["std_error"].to_numpy() == pytest.approx(peer.bse, rel=1e-3)


def test_contributions_are_shares_of_the_variance_of_the_score(small):
    categories = {"strength": ["roa", "leverage"]}
    spec = {"features": ["roa", "leverage", "industry", "jobless"]}
    parts = developed(small, spec, categories=categories)
    predictor, rows = parts[1].model.predictor, parts[1].train.rows
    terms = predictor.encoding.matrix(rows) * predictor.coefficients
    covariance, owners = np.cov(terms.T), np.array(predictor.encoding.owners)
    expected = {name: covariance[owners == name].sum() / covariance.sum() for name in owners}
    assert predictor.variance_shares(rows) == pytest.approx(expected)
    summed = tables(diagnose(*parts)[1])["Factor contributions by category"]
    assert dict(summed.rows()) == pytest.approx(
        {
            "strength": expected["roa"] + expected["leverage"],
            "industry": expected["industry"],
            "macro": expected["jobless"],
        }
    )


def test_a_stored_model_gives_the_test_pds_again(simulated, designs):
    _, fit, test, _ = designs["pit"]
    assert {"distance", "peers"} <= set(fit.model.inputs.features)
    model = Model.from_json(fit.model.to_json())
    scores = model.score(simulated.firms, [macro_table(simulated.macro, SOURCE)])
    assert np.array_equal(scores["pd"].gather(test.rows["__row"]), test.pd)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["pit", "ttc"])
def test_scrambling_everything_after_the_cut_off_changes_no_model(small, design):
    def scrambled(frame, first_year, names):
        later = pl.col("year").cast(pl.Int32) >= first_year
        shuffled = {n: pl.col(n).shuffle(seed) for seed, n in enumerate(names)}
        return frame.with_columns(pl.when(later).then(v).otherwise(n) for n, v in shuffled.items())

    def model(inputs_from, flags_from):
        firms = scrambled(small.firms, inputs_from, [*RATIOS, "industry"])
        firms = scrambled(firms, flags_from, ["defaulted"])
        macro = scrambled(small.macro, inputs_from, ["unemployment", "gdp_growth"])
        spec = {"philosophy": design, "winsorise": "gap", "calibration": "platt"}
        fit = developed(replace(small, firms=firms, macro=macro), spec)[1]
        return fit.model.model_dump(exclude={"reference"})

    # The cut-off is the end of 2017, when the flags of 2016 have just become known.
    original = model(2100, 2100)
    assert model(2017, 2017) == original
    assert model(2017, 2016) != original
