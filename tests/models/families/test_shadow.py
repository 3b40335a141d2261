"""A rating as the outcome, from the table of PDs to the backtest."""

import duckdb
import numpy as np
import polars as pl
import pytest
import yaml
from scipy import special

import obligor
from benchmarks.clean_books import portfolio_of
from obligor.conf.errors import InputError
from obligor.conf.study import Study
from obligor.models.backtest.findings import backtest_exhibits
from obligor.models.backtest.origins import holdout_at, plan_origins
from obligor.models.backtest.record import record_of
from obligor.models.backtest.refitting import refit
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import EXCLUDED, NOTCH, OBLIGOR, TIME
from obligor.models.data.outcomes.ratings import RatingScale
from obligor.models.estimators.ordered import fit_ordered
from obligor.models.estimators.single_index import fit_least_squares
from obligor.models.export.sql.query import model_sql
from obligor.models.model.model import Model
from obligor.models.model.splitting import split_sample, validation_folds
from obligor.models.statistics.agreement import Agreement
from obligor.models.values.agency_scales import MOODYS, STANDARD
from tests.conftest import obligor as command
from tests.ratings import FEATURES, GRADE_PDS, PDS, RETAIL, SLOPES, rating_study, simulate_ratings
from tests.studies import fit_first

FIRMS = simulate_ratings(400)
NOTCHES = {grade: notch for notch, grade in enumerate(STANDARD, 1)}
AGENCY = RatingScale(list(STANDARD), is_agency=True)
# The rates of 1981-2016 at six notches, as S&P published them.
PUBLISHED = {"AA": 0.0002, "A": 0.0006, "BBB": 0.0018, "BB": 0.0072, "B": 0.0376, "CCC/C": 0.2678}


def sample_of(frame, keys):
    study = Study.model_validate(keys | {"data": keys["data"] | {"path": "firms.csv"}})
    numbers = frame.with_columns(pl.col("year").cast(pl.String))
    return build_sample(numbers, study), study


def model_of(frame, keys):
    """The model that `obligor.fit` gives, without the folds, the data check and the report."""
    study = Study.model_validate(keys | {"data": keys["data"] | {"path": "firms.csv"}})
    return fit_first(frame, study)[0].model


def statuses(frame, keys, check):
    return [f.severity for f in portfolio_of(frame, keys).findings if f.check == check]


def test_missing_notches_are_linear_in_log_odds():
    pds = AGENCY.pds({"AAA": 0, **PUBLISHED})
    assert 100 * pds[[0, 9, 15]] == pytest.approx([0.0096, 0.2859, 10.6775], abs=5e-5)
    assert pds[16:] == pytest.approx(0.2678)
    assert AGENCY.pds(PDS)[:18] == pytest.approx(GRADE_PDS)


@pytest.mark.parametrize(
    ("outcome", "said"),
    [
        ({"pds": {}}, "gives no PD by itself"),
        ({"pds": {"BBB": 0.18, "B": 3.76}}, "must be a fraction"),
        ({"pds": {"BBB": 0.02, "B": 0.01}}, "falls from BBB to the worse grade B"),
        ({"pds": {"BBB": 0.002, "Baa2": 0.003}}, "two PDs"),
        ({"pds": {**PDS, "D": 0.9}}, "'D' is none of"),
        ({"grades": ["A", "BBB", "B"]}, "no grade of the scale"),
    ],
)
def test_a_wrong_table_or_scale_is_refused(outcome, said):
    with pytest.raises(InputError, match=said):
        obligor.fit(FIRMS, rating_study(outcome={"rating": "rating", "pds": PDS} | outcome))


@pytest.mark.parametrize(
    "keys",
    [
        {"capital": {}},
        {"validation": {"by": "time"}},
        {"schedule": {"cron": "0 6 1 1 *"}},
        {"spec": {"undersampling": {}}},
        {"spec": {"calibration": "platt"}},
        {"spec": {"horizon_months": 36}},
    ],
)
def test_what_needs_defaults_is_refused(keys):
    with pytest.raises(InputError, match="of a rating"):
        obligor.fit(FIRMS, rating_study(**keys))


@pytest.mark.slow
def test_known_coefficients_and_the_true_mean_pd_are_recovered():
    firms = simulate_ratings(4000, 2)
    specs = {name: {"model": name, "winsorise": 0} for name in ("ordered_logit", "least_squares")}
    result = obligor.fit(firms, rating_study(specifications=specs))
    assert result.data["status"] == "green"
    table = result.tables["Model: ordered_logit / Coefficients"]
    fitted = {term: (value, error) for term, value, error in table[:, :3].rows()}
    for term, true in SLOPES.items():
        assert fitted[term][0] == pytest.approx(true, abs=3 * fitted[term][1])
    retail = fitted.get("sector = Retail") or (-fitted["sector = Energy"][0], 0)
    assert retail[0] == pytest.approx(RETAIL, abs=0.2)
    for name in specs:
        assert result.score(firms, name)["pd"].mean() == pytest.approx(
            firms["true_pd"].mean(), 0.05
        )
    scores = result.score(firms, "ordered_logit")
    assert np.log(scores["pd"] / firms["true_pd"].clip(0.0005)).std() < 0.1
    own_pds = GRADE_PDS[scores["shadow_grade"].replace_strict(NOTCHES).to_numpy() - 1]
    assert own_pds.mean() < 0.7 * firms["true_pd"].mean()


@pytest.mark.slow
def test_the_scale_may_be_another_agencys_numbered_or_listed():
    def scores(names, **outcome):
        spelt = dict(zip(STANDARD, names, strict=True))
        outcome |= {"rating": "rating", "pds": {spelt[grade]: pd for grade, pd in PDS.items()}}
        frame = FIRMS.with_columns(pl.col("rating").replace_strict(spelt))
        model = obligor.fit(frame, rating_study(outcome=outcome)).models["shadow"]
        found = Model.from_json(model.to_json()).score(FIRMS)
        back = {str(name): grade for grade, name in spelt.items()}
        return found["pd"].to_numpy(), found["shadow_grade"].replace_strict(back).to_list()

    words = [f"class {letter}" for letter in "zyxwvutsrqponmlkjihgf"]
    plain = model_of(FIRMS, rating_study()).score(FIRMS)
    pds, grades = plain["pd"].to_numpy(), plain["shadow_grade"].to_list()
    for other in (scores(MOODYS), scores(range(1, 22)), scores(words, grades=words)):
        assert other[0] == pytest.approx(pds) and other[1] == grades


@pytest.mark.slow
@pytest.mark.parametrize("family", ["ordered_logit", "ordered_probit", "least_squares"])
def test_the_exported_query_gives_the_same_pds(family):
    spec = {"model": family, "calibration": {"central_tendency": 0.02}}
    model = model_of(FIRMS, rating_study(spec))
    with duckdb.connect() as database:
        database.register("firms", FIRMS.to_arrow())
        found = database.sql(model_sql(model, "duckdb", "firms")).pl().sort("firm", "year")
    assert found["pd"].to_numpy() == pytest.approx(model.score(FIRMS)["pd"].to_numpy(), rel=1e-6)
    assert found["pd"].mean() == pytest.approx(0.02, rel=0.1)


def test_rows_without_a_grade_are_counted():
    row = pl.int_range(pl.len())
    rating = pl.when(row == 0).then(pl.lit("SD")).when(row == 1).then(pl.lit("NR"))
    frame = FIRMS.with_columns(rating=rating.when(pl.col("size") > -1).then("rating"))
    reasons = dict(sample_of(frame, rating_study())[0].rows[EXCLUDED].value_counts().rows())
    assert reasons["already in default"] == 1
    assert reasons["no rating"] == frame["rating"].null_count() + 1


@pytest.mark.parametrize("split", [{"test_share": 0.2}, {"test_from": 2017}])
def test_no_obligor_is_on_both_sides_of_any_split(split):
    sample, study = sample_of(FIRMS, rating_study(split=split))
    test = split_sample(sample, study)
    origins = [holdout_at(sample, study, origin) for origin in plan_origins(sample, study)]
    folds = validation_folds(test.training)
    assert len(folds) == 3
    for each in (test, *folds, *origins):
        assert each.rows.height and not set(each.rows[OBLIGOR]) & set(each.training.rows[OBLIGOR])
        assert not each.out_of_time or each.training.rows[TIME].max() < each.rows[TIME].min()


@pytest.mark.slow
def test_the_test_ratings_change_nothing_in_the_model():
    keys = rating_study({"encoding": "woe", "selection": "forward"}, split={"test_from": 2018})
    changed = FIRMS.with_columns(pl.when(pl.col("year") < 2018).then("rating").fill_null("CC"))
    first, second = (obligor.fit(f, keys).models["shadow"] for f in (FIRMS, changed.reverse()))
    assert first.score(FIRMS)["pd"].to_numpy() == pytest.approx(
        second.score(FIRMS)["pd"].to_numpy()
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["forward", "backward", "iv", "exhaustive"])
def test_selection_keeps_the_true_variables_with_the_right_signs(method):
    selection = {"method": method, "signs": {"size": "positive"}}
    model = model_of(FIRMS, rating_study({"selection": selection}))
    assert {"leverage", "roa"} <= set(model.predictor.features) <= {"leverage", "roa", "sector"}


@pytest.mark.slow
def test_a_search_minimises_the_notches_off():
    result = obligor.fit(FIRMS, rating_study({"trials": 4, "search": {"winsorise": [0.45, 0.01]}}))
    trials = result.tables["Model: shadow / Search trials"]
    assert trials.filter(Result="best")["winsorise"].item() == "0.01"


def test_a_rare_sector_of_poor_ratings_gets_its_own_term():
    poor = pl.col("firm").is_in([f"F{n:05}" for n in range(8)])
    frame = FIRMS.with_columns(
        sector=pl.when(poor).then(pl.lit("Shipping")).otherwise("sector"),
        rating=pl.when(poor).then(pl.lit("B-")).otherwise("rating"),
    )
    scores = model_of(frame, rating_study()).score(frame.filter(poor))
    assert scores["shadow_grade"].replace_strict(NOTCHES).mean() > 14


@pytest.mark.parametrize(
    "restated",
    [
        pl.col("rating").replace_strict(NOTCHES) <= 10,
        -pl.col("rating").replace_strict(NOTCHES) + pl.col("noise") / 10,
        pl.col("rating").replace_strict(
            {g: "sound" if n < 8 else "weak" for g, n in NOTCHES.items()}
        ),
        pl.col("rating").shift(1).over("firm").replace_strict(STANDARD, MOODYS, default=None),
    ],
    ids=["investment grade", "score", "text", "another agency"],
)
def test_a_feature_that_restates_the_target_is_a_finding(restated):
    frame = FIRMS.with_columns(copy=restated)
    keys = rating_study(features=[*FEATURES, "copy"])
    assert statuses(frame, keys, "restated-target") in (["red"], ["amber"])


@pytest.mark.slow
def test_init_writes_a_study_that_runs_once_it_has_the_pds(tmp_path):
    frame = FIRMS.drop("true_pd").with_columns(notch=pl.col("rating").replace_strict(NOTCHES))
    frame.write_csv(tmp_path / "firms.csv")
    finished = command("init", tmp_path / "firms.csv", "--out", tmp_path / "study.yaml")
    assert finished.code == 0, finished.err
    study = yaml.safe_load((tmp_path / "study.yaml").read_text())
    assert study["outcome"]["rating"] == "rating" and study["features"] == FEATURES
    with pytest.raises(InputError, match="gives no PD by itself"):
        obligor.fit(frame, study)
    study["outcome"]["pds"] = PDS
    assert set(obligor.fit(frame, study).models) == {"shadow", "challenger"}


def test_a_table_in_percent_is_a_red_finding():
    outcome = {"rating": "rating", "pds": {"AA": 0.02, "BBB": 0.18}}
    assert statuses(FIRMS, rating_study(outcome=outcome), "default-rate") == ["red"]


def test_a_backtest_pools_the_held_out_obligors():
    sample, study = sample_of(FIRMS, rating_study(subranges=["sector"]))
    fits = {}
    for origin in plan_origins(sample, study):
        fits[origin] = refit("shadow", sample, study, origin, next(iter(fits.values()), None))
    record = record_of("shadow", sample, study, fits)
    exact = np.average(record.series("test_exact"), weights=record.series("test_rows"))
    assert record.metrics["test_exact"] == pytest.approx(exact)
    assert record.metrics["frozen_somers_d"] > 0.4 and 150 < record.metrics["test_rows"] < 500
    titles = {getattr(exhibit, "title", "") for exhibit in backtest_exhibits(record, sample)}
    assert "Groups against ratings" in titles and "ROC and calibration" not in titles


RATIOS = ["Current Ratio", "Long-term Debt / Capital", "EBITDA Margin", "Pre-Tax Profit Margin"]
RATIOS += ["Asset Turnover", "ROA - Return On Assets"]


@pytest.fixture
def reference(public_data):
    """S&P's last rating of each company and year, with everything below B- as one grade."""
    rows = pl.read_csv(public_data / "agency_ratings.csv")
    day = pl.col("Rating Date").str.to_date("%m/%d/%Y")
    return (
        rows.filter(pl.col("Rating Agency").str.starts_with("Standard"), pl.col("Rating") != "D")
        .sort(day, maintain_order=True)
        .with_columns(pl.col("Rating").replace_strict(NOTCHES).clip(1, 17).alias(NOTCH))
        .with_columns(year=day.dt.year())
        .unique(["CIK", "year"], keep="last", maintain_order=True)
    )


def ranks(rows, training):
    known = np.sort(training[RATIOS].to_numpy(), axis=0).T
    columns = zip(known, rows[RATIOS].to_numpy().T, strict=True)
    return np.array([k.searchsorted(x) + k.searchsorted(x, "right") for k, x in columns]).T / (
        2 * training.height
    )


def test_the_estimates_on_agency_ratings_are_those_of_statsmodels(reference):
    data = ranks(reference, reference), reference[NOTCH].to_numpy(), np.ones(1780), RATIOS
    (logit, cuts), (probit, _) = (fit_ordered(*data, probit=probit) for probit in (False, True))
    close = {"abs": 2e-4}
    assert logit.slopes == pytest.approx(
        [1.8575, 2.5767, 1.2162, -3.3924, 0.3580, -0.6935], **close
    )
    assert probit.slopes == pytest.approx(
        [1.0104, 1.4098, 0.5819, -1.8284, 0.1246, -0.391], **close
    )
    assert [logit.loglik, probit.loglik] == pytest.approx([-4297.9877, -4308.4388], **close)
    assert cuts[[0, 9, 15]] == pytest.approx([-3.3756, 1.4105, 5.3823], **close)
    plain = np.sqrt(np.diag(logit.covariance))[-6:]
    assert plain == pytest.approx([0.1568, 0.1661, 0.3014, 0.3584, 0.2792, 0.3133], **close)
    covariance = fit_ordered(*data, reference["CIK"], probit=False)[0].covariance * 535 / 536
    clustered = np.sqrt(np.diag(covariance))[-6:]
    assert clustered == pytest.approx([0.2807, 0.2942, 0.4565, 0.5798, 0.4563, 0.4839], **close)


def test_the_held_out_figures_on_agency_ratings(reference):
    y, obligor_of = reference[NOTCH].to_numpy(), reference["CIK"].rank("dense").to_numpy() - 1
    sectors, table = (
        reference["Sector"].to_dummies(drop_first=True).to_numpy(),
        AGENCY.pds(PUBLISHED),
    )
    (ordered, squares), pd = np.zeros((2, 1780), int), np.zeros(1780)
    for held in (obligor_of % 5 == fold for fold in range(5)):
        x = np.c_[ranks(reference, reference.filter(~held)), sectors]
        data = x[~held], y[~held], np.ones((~held).sum()), list(map(str, range(x.shape[1])))
        logit, cuts = fit_ordered(*data, probit=False)
        ordered[held] = np.unique(y[~held])[cuts.searchsorted(x[held] @ logit.slopes)]
        line = fit_least_squares(*data, None, data[2])
        squares[held] = (line.intercept + x[held] @ line.slopes).round().clip(1, 17)
        below = special.expit(cuts - (x[held] @ logit.slopes)[:, None])
        pd[held] = np.diff(below, prepend=0, append=1) @ table[np.unique(y[~held]) - 1]
    keys = ("exact", "within_1", "within_2", "mean_notches", "somers_d", "kappa")
    for grades, expected in (
        (ordered, [0.153, 0.415, 0.621, 2.317, 0.453, 0.559]),
        (squares, [0.148, 0.420, 0.628, 2.308, 0.452, 0.539]),
    ):
        metrics = Agreement.of(y, grades, np.ones(1780)).metrics()
        assert [metrics[key] for key in keys] == pytest.approx(expected, abs=6e-4)
    errors = Agreement.of(y, ordered, np.ones(1780), obligor_of).errors
    assert [errors["within_2"], errors["mean_notches"]] == pytest.approx([0.018, 0.07], rel=0.15)
    means = [100 * each.mean() for each in (table[y - 1], pd, table[ordered - 1])]
    assert means == pytest.approx([1.714, 1.702, 0.647], abs=1e-3)


def test_the_pipeline_gives_those_estimates(reference):
    ranked = reference.with_columns(pl.DataFrame(ranks(reference, reference), RATIOS, orient="row"))
    # The test sample is a copy of the rows, in a later year and under other ids.
    copy = ranked.with_columns(-pl.col("CIK"), year=pl.lit(2020, pl.Int32))
    frame = pl.concat([ranked, copy]).with_columns(
        pl.col(NOTCH).alias("notch"), pl.col("year").clip(2019)
    )
    spec = {"winsorise": 0, "screening": {"min_iv": 0, "max_correlation": 1}}
    keys = {"data": {"time": "year"}, "features": RATIOS, "split": {"test_from": 2020}}
    keys["outcome"] = {"rating": "notch", "pds": {9: 0.002, 15: 0.04}}
    metrics = obligor.fit(frame.drop(NOTCH), rating_study(spec, **keys)).metrics["shadow"]
    assert metrics["loglik"] == pytest.approx(-4297.9877, abs=2e-4)
