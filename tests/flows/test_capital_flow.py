"""Capital PDs through a refit of the quarterly job, against real Prefect and MLflow."""

from datetime import date

import polars as pl
import pytest

from obligor.models.data.building.portfolio import build_sample
from obligor.models.statistics.risk_weights import risk_weight
from tests.conftest import obligor
from tests.flows.test_recalibrate import BROKEN, FIRMS, NAME, Bank, outcome
from tests.graphs import graph_of
from tests.histories import HISTORY, developed
from tests.studies import study_of


def test_a_refit_renews_the_capital_pds_and_reports_their_cost(
    prefect_server, new_workspace, tmp_path
):
    firms = FIRMS.with_columns(loan=100 * pl.col("leverage").abs())
    capital = {
        "exposure": "loan",
        "deficiencies": [{"category": "B", "reason": "A new market", "relative": 0.1}],
    }
    bank, study = Bank(tmp_path, new_workspace()), study_of(**HISTORY, capital=capital)
    bank.write(firms, capital=capital)
    registry = bank.registry
    champion = developed(study, build_sample(firms, study), date(2016, 3, 31))
    with registry.tracker.run(study, "develop", {}) as run_id:
        registry.register(NAME, run_id, champion, {})

    done = bank.run(BROKEN)
    assert outcome(done) == ("redevelop", 2)
    review = done.json["models"][NAME]
    graph = graph_of(registry.client, review["run_id"], "Write the report")
    assert graph["Set the capital PDs: scorecard"] == {"Cross-validate: scorecard"}
    cohorts = registry.load(registry.require(NAME, "2")).capital.cohorts
    assert (cohorts.periods[0], cohorts.periods[-1]) == (4 * 2011, 4 * 2021 + 2)

    today, book, out = firms.filter(quarter=BROKEN), tmp_path / "book.csv", tmp_path / "pd.csv"
    today.write_csv(book)
    scored = obligor(
        "score", f"{NAME}@candidate", book, "--out", out, "--workspace", bank.workspace
    )
    assert scored.code == 0, scored.err
    scores = pl.read_csv(out)
    assert (scores["capital_pd"] > 1.1 * scores["long_run_pd"]).all()
    before, after = (
        today["loan"].to_numpy() @ risk_weight(own["capital_pd"].to_numpy(), 0.4)
        for own in (champion.score(today), scores)
    )
    assert review["metrics"]["candidate_rwa_change"] == pytest.approx(after / before - 1, abs=0.002)
    assert "Risk-weighted assets change by" in done.err
