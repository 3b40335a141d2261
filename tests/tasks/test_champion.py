"""The quarterly job gives a champion the PDs that `score` gives, however an extract is spelt."""

from datetime import date

import polars as pl
import pytest

from obligor.models.assessment.validation.book import PD
from obligor.models.data.columns import ROW
from obligor.models.pipeline.fitting import fit
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.monitoring.champion import champion_review_of
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study
from tests.studies import SIMULATED, fit_first, study_of, write_study

pytestmark = pytest.mark.slow

FIRMS = simulate_portfolio(1000, level=0.5).firms
FEATURES = {
    "roa": "roa",
    "industry": "industry",
    "builder": "CASE WHEN industry = 'Construction' THEN 1 ELSE 0 END",
}
INDUSTRY = pl.col("industry")


@pytest.mark.parametrize(
    "spelling", [INDUSTRY.str.to_uppercase(), INDUSTRY.str.to_lowercase() + " "]
)
@pytest.mark.parametrize("feature", ["industry", "builder"])
@pytest.mark.parametrize("encoding", ["woe", "raw"])
def test_categories_in_another_spelling_keep_their_pds(encoding, feature, spelling, tmp_path):
    spec = {
        "model": "logit",
        "encoding": encoding,
        "features": ["roa", feature],
        "screening": {"min_iv": 0},
    }
    keys = {"features": FEATURES, "specifications": {"only": spec}}
    champion = fit_first(FIRMS, study_of(**keys))[0].model
    assert feature in champion.predictor.features
    study = load_study(write_study(tmp_path, FIRMS.with_columns(spelling), **keys))
    review, notices = champion_review_of(
        load_portfolio(study), "simulated", champion, date(2024, 12, 31)
    )
    expected = champion.score(FIRMS.filter(year="2023"))["pd"].to_numpy()
    assert review.book.newest.sort(ROW)[PD].to_numpy() == pytest.approx(expected, rel=1e-9)
    assert notices == []


def test_a_missing_code_that_only_the_study_knows_is_pointed_out(tmp_path):
    champion = fit_first(FIRMS, study_of())[0].model
    coded = FIRMS.with_columns(roa=pl.when(pl.col("year") < "2023").then("roa").otherwise(-999))
    study = load_study(write_study(tmp_path, coded, data=SIMULATED["data"] | {"missing": ["-999"]}))
    review, (notice,) = champion_review_of(
        load_portfolio(study), "simulated", champion, date(2024, 12, 31)
    )
    scored = champion.score(coded.filter(year="2023"))["pd"]
    assert scored.mean() > 1.2 * review.book.newest[PD].mean()
    assert (notice.level, "spellings of a missing value" in notice.text) == ("amber", True)


def reviewed(champion, firms, folder, **keys):
    portfolio = load_portfolio(load_study(write_study(folder, firms, **keys)))
    return champion_review_of(portfolio, "simulated", champion, date(2024, 12, 31))


@pytest.mark.parametrize(
    ("then", "now"), [("Y N", "1 0"), ("1 0", "Y N"), ("Y N", "yes N"), ("Y N U", "Y N")]
)
def test_a_flag_in_another_spelling_keeps_its_pds(then, now, tmp_path):
    def watched(words):
        yes, no, *early = map(pl.lit, words.split())
        watch = pl.when(pl.col("leverage") > 0.6).then(yes).when(pl.col("year") > "2012").then(no)
        return FIRMS.with_columns(watch=watch.otherwise([no, *early][-1]))

    keys = {"features": ["roa", "watch"]}
    first = load_portfolio(load_study(write_study(tmp_path, watched(then), **keys)))
    champion = fit(
        "scorecard", first.study.specifications["scorecard"], first.holdout("scorecard").training
    ).model
    assert "watch" in champion.predictor.features
    review, notices = reviewed(champion, watched(now), tmp_path, **keys)
    expected = champion.score(watched(then).filter(year="2023"))["pd"].to_numpy()
    assert review.book.newest.sort(ROW)[PD].to_numpy() == pytest.approx(expected, rel=1e-9)
    assert notices == []


def test_a_batch_that_was_loaded_twice_is_pointed_out(tmp_path):
    champion = fit_first(FIRMS, study_of())[0].model
    _, (notice,) = reviewed(champion, pl.concat([FIRMS, FIRMS.filter(year="2022")]), tmp_path)
    assert "1,000 rows repeat an obligor and period" in notice.text


def test_new_ids_that_hide_a_year_of_defaults_are_pointed_out(tmp_path):
    year = pl.col("year").cast(int)
    defaults = FIRMS.filter(defaulted=1).with_columns((year + 1).cast(str), state=pl.lit("D"))
    rated = pl.concat([FIRMS.with_columns(state=pl.lit("A")), defaults]).filter(year <= 2023)
    keys = {"outcome": {"in_default": "state = 'D'"}}
    champion = fit_first(rated, study_of(**keys))[0].model
    assert reviewed(champion, rated, tmp_path, **keys)[1] == []
    renumbered = rated.with_columns(firm=pl.format("{}-{}", year > 2021, "firm"))
    _, (notice,) = reviewed(champion, renumbered, tmp_path, **keys)
    assert (notice.level, "Most rows of 2021" in notice.text) == ("amber", True)
