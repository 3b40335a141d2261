"""Selection, tuning and the comparison in `develop`, against real Prefect and MLflow."""

from pathlib import Path

import pytest

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.tracking.tracker import Tracker
from obligor.tasks.workspace import Workspace
from tests.conftest import obligor
from tests.studies import write_study

SPECIFICATIONS = {
    "tuned": {"model": "logit", "selection": "iv", "trials": 3},
    "probit": {"model": "probit", "selection": "iv"},
    "searched": {"model": "logit", "selection": "exhaustive"},
}


@pytest.fixture(scope="module")
def developed(prefect_server, new_workspace, tmp_path_factory):
    workspace = new_workspace()
    study = write_study(
        tmp_path_factory.mktemp("study"),
        simulate_portfolio(500, 12, seed=2, level=0.7).firms,
        features=["leverage", "roa", "liquidity"],
        specifications=SPECIFICATIONS,
        baseline="probit",
    )
    done = obligor("develop", study, "--workspace", workspace, "--json")
    assert done.code == 0, done.err
    return done, Tracker(Workspace.at(workspace)).client


def test_trials_reach_mlflow_as_artifacts_of_their_specification(developed):
    done, client = developed
    runs = client.search_runs([client.get_experiment_by_name("simulated").experiment_id])
    assert sorted(run.info.run_name for run in runs) == sorted(["develop", *SPECIFICATIONS])
    run = done.json["specifications"]["tuned"]["run_id"]
    paths = {a.path for folder in ("tables", "plots") for a in client.list_artifacts(run, folder)}
    assert {"tables/search-trials.csv", "plots/search-history.png"} <= paths
    assert float(client.get_run(run).data.params["l2"]) > 0


def test_the_report_compares_and_states_its_caveats(developed):
    done, _ = developed
    page = Path(done.json["report"]).read_text(encoding="utf-8")
    for words in (
        "Paired DeLong tests",
        "tuned against probit",
        "Descriptive only",
        "Validation is optimistic for",
        "Leading models",
    ):
        assert words in page
    assert "exhaustive search over 7 candidates" in done.err
