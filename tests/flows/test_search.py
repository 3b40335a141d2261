"""Selection, tuning and the comparison in `develop`, against real Prefect and MLflow."""

from pathlib import Path

import pytest

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import obligor
from tests.graphs import chain, graph_of
from tests.studies import write_study

SPECIFICATIONS = {
    "tuned": {"model": "logit", "selection": "iv", "trials": 3, "undersampling": {"ratio": 8}},
    "probit": {"model": "probit", "selection": "iv", "lifetime": {"months": 36}},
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
    assert sorted(run.info.run_name.split()[0] for run in runs) == sorted(
        ["develop", *SPECIFICATIONS]
    )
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


def test_lifetime_pds_reach_the_report_and_the_logged_model(developed):
    import mlflow.pyfunc

    done, client = developed
    probit = done.json["specifications"]["probit"]
    assert "Cumulative default by grade" in Path(done.json["report"]).read_text(encoding="utf-8")
    assert probit["metrics"]["train_mean_pd_36m"] > 2 * probit["metrics"]["train_mean_pd_12m"]
    (output,) = client.get_run(probit["run_id"]).outputs.model_outputs
    logged = mlflow.pyfunc.load_model(client.get_logged_model(output.model_id).artifact_location)
    answer = logged.predict(simulate_portfolio(5, 1).firms.to_pandas())
    assert list(answer.columns) == logged.metadata.get_output_schema().input_names()
    assert (answer["cumulative_pd_36m"] > answer["pd"]).all()


def test_prefect_draws_the_method_from_left_to_right(developed):
    done, client = developed
    graph = graph_of(client, done.json["specifications"]["tuned"]["run_id"], "Write the report")
    read = ["Read the study", "Read the data, build outcomes and features"]
    method = ["Split", "Undersample", "Bin and weigh evidence", "Select variables"]
    method += ["Search with Optuna", "Estimate", "Calibrate and grade"]
    method += ["Fit the lifetime hazards", "Cross-validate", "Evaluate", "Log to MLflow"]
    expected = {read[0]: set()} | chain(*read)
    for name in SPECIFICATIONS:
        unused = () if name == "tuned" else ("Undersample", "Search with Optuna")
        unused += () if name == "probit" else ("Fit the lifetime hazards",)
        expected |= {f"Split: {name}": set(read)}
        expected |= chain(*(f"{step}: {name}" for step in method if step not in unused))
    logged = {f"Log to MLflow: {name}" for name in SPECIFICATIONS}
    expected["Register the best on validation"] = logged
    expected["Write the report"] = logged | {"Register the best on validation"}
    assert graph == expected


def test_develop_runs_the_shared_validation_tests(developed):
    done, client = developed
    run = done.json["specifications"]["probit"]["run_id"]
    tables = {artifact.path for artifact in client.list_artifacts(run, "tables")}
    assert {"tables/validation-tests.csv", "tables/calibration-by-grade.csv"} <= tables
