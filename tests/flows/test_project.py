import numpy as np
import polars as pl
import pytest
import yaml

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.demos import write_demo
from obligor.tasks.reading.study import ready_studies
from tests.conftest import obligor
from tests.loans import loans
from tests.rate_studies import LINEAR, fit_rates
from tests.reverting import annual, firms, fitted
from tests.studies import write_study


@pytest.fixture(scope="module")
def demo(new_workspace):
    """The demo's study, cut to one specification as a user may edit it, and a scorecard's file."""
    workspace = new_workspace()
    path = write_demo("macro", workspace)
    study = yaml.safe_load(path.read_text())
    study["specifications"] = {"splines": study["specifications"]["splines"]}
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    (workspace / "grades.json").write_text(fitted()[0].model.to_json())
    annual(firms()).tail(50).write_csv(workspace / "book.csv")
    return workspace, path


@pytest.fixture(scope="module")
def projected(demo, prefect_server):
    workspace, path = demo
    developed = obligor("demo", "macro", "--workspace", workspace, "--json")
    assert developed.code == 0, developed.err
    book = "--obligor-model", workspace / "grades.json", "--obligors", workspace / "book.csv"
    done = obligor("project", path, *book, "--workspace", workspace, "--json")
    assert done.code == 0, done.err
    return developed, done


def test_the_demo_shows_naive_forecasts_and_windows(projected):
    developed, _ = projected
    metrics = developed.json["specifications"]["splines"]["metrics"]
    assert metrics["test_late_rmse"] < metrics["test_late_rmse_last_value"]
    for text in ("simulated data", "training mean", "last known value"):
        assert text in developed.err


def test_paths_term_structures_and_their_record(projected, demo):
    from obligor.tasks.storage.workspace import Workspace
    from obligor.tasks.tracking.tracker import Tracker

    summary = projected[1].json
    scenarios = summary["scenarios"]
    assert scenarios["downside"]["peak"] > scenarios["baseline"]["peak"]
    weighted = sum(entry["weight"] * np.array(entry["rates"]) for entry in scenarios.values())
    assert pl.read_csv(summary["paths"])["weighted"].to_numpy() == pytest.approx(weighted)
    assert np.mean(summary["non_linearity_gap"]) > 0
    assert any("'downside', 'unemployment" in text for text in summary["warnings"])
    terms = pl.read_csv(summary["term_structure"])
    assert terms.height == 4 * 10 * 60
    curves = pl.read_csv(summary["obligor_curves"]).pivot(
        "scenario", index=["firm", "months_ahead"], values="cumulative_pd"
    )
    assert curves.height == 50 * 5 and (curves["downside"] > curves["baseline"]).all()
    client = Tracker(Workspace.at(demo[0])).client
    logged = sorted(
        client.get_metric_history(summary["run_id"], "rate_weighted"), key=lambda m: m.step
    )
    assert [metric.value for metric in logged] == pytest.approx(weighted)
    logged = {file.path for file in client.list_artifacts(summary["run_id"])}
    assert "term-structure.csv" in logged and "obligor-curves.csv" not in logged


def checks_of(done):
    return [finding["check"] for finding in done.json["data"]["findings"]]


def test_a_study_goes_on_to_the_provision(projected, demo):
    from obligor.tasks.storage.workspace import Workspace
    from obligor.tasks.tracking.tracker import Tracker

    (workspace, path), curves = demo, projected[1].json["obligor_curves"]
    book = pl.read_csv(workspace / "book.csv")["firm"]
    rows = ({"facility": f"L{firm}", "obligor": firm} for firm in book)
    loans(*rows, undrawn=100).write_csv(file := path.with_name("loans.csv"))
    alone = obligor("provision", file, "--curves", curves, "--out", path.with_name("q1"), "--json")
    assert checks_of(alone) == ["facility-terms"]
    study = yaml.safe_load(path.read_text())
    study["provisions"] = {"facilities": "loans.csv", "previous": "q1"}
    (path := path.with_name("provided.yaml")).write_text(yaml.safe_dump(study, sort_keys=False))
    assert "each obligor's curves" in obligor("project", path, "--workspace", workspace).err
    given = "--obligor-model", workspace / "grades.json", "--obligors", workspace / "book.csv"
    done = obligor("project", path, *given, "--workspace", workspace, "--json")
    assert done.code == 0, done.err
    assert checks_of(done) == ["facility-terms"]
    # The command had to find the weights that the flow knows.
    assert done.json["provisions"]["ecl"] == pytest.approx(alone.json["ecl"], rel=1e-8)
    movement = pl.read_csv(done.json["provisions"]["movement"])
    assert movement["total"][1:-1].abs().max() < 0.01
    logged = Tracker(Workspace.at(workspace)).client.get_run(done.json["run_id"]).data.metrics
    assert logged["ecl_in_downside"] > logged["ecl"] == pytest.approx(alone.json["ecl"])


def test_a_rate_model_scores_a_file(demo, tmp_path):
    rates, _ = fit_rates(LINEAR)
    folder = demo[1].parent
    text = rates.model.model_dump_json()
    for name in ("monthly", "quarterly"):
        text = text.replace('"macro.csv"', f'"simulated_{name}.csv"', 1)
    (tmp_path / "model.json").write_text(text)
    out = tmp_path / "scores.csv"
    done = obligor("score", tmp_path / "model.json", folder / "simulated_rates.csv", "--out", out)
    assert done.code == 0, done.err
    assert pl.read_csv(out)["pd"][: len(rates.train.pd)].to_numpy() == pytest.approx(rates.train.pd)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--weight", 0.5], "3 scenarios but 1 weights"),
        (["--weight", 0.5] * 3, "add up to 1"),
        (["--scenario", "absent.csv"], "There is no file"),
        (
            ["--scenario", "{folder}/simulated_quarterly.csv", "--model", "{grades}"],
            "obligor model",
        ),
        (["--obligor-model", "absent.json"], "no model file"),
        (["--obligors", "{folder}/simulated_rates.csv"], "add --obligor-model"),
    ],
)
def test_bad_requests_stop_before_any_server(demo, tmp_path, arguments, message):
    names = {"folder": demo[1].parent, "grades": demo[0] / "grades.json"}
    arguments = [str(argument).format(**names) for argument in arguments]
    done = obligor("project", demo[1], *arguments, "--workspace", tmp_path / "unused")
    assert done.code == 2
    assert message in " ".join(done.err.split())
    assert not (tmp_path / "unused").exists()


def test_a_study_of_obligors_is_pointed_to_the_right_command(tmp_path):
    done = obligor("project", write_study(tmp_path, simulate_portfolio().firms))
    assert done.code == 2
    assert "--obligor-model simulated@champion" in " ".join(done.err.split())


def test_the_ready_study_projects_backtests_and_recalibrates(
    public_data, prefect_server, new_workspace
):
    workspace = new_workspace()
    study = yaml.safe_load(ready_studies()["us-business-loans"].read_text())
    study["specifications"] = {"averaged": study["specifications"]["averaged"]}
    path = workspace / "study.yaml"
    path.write_text(yaml.safe_dump(study, sort_keys=False))

    def run(command, *arguments):
        places = ["--data-dir", public_data, "--workspace", workspace, "--json"]
        done = obligor(command, path, *arguments, *places)
        assert done.code == 0, done.err
        return done.json

    summary = run("project")
    assert (summary["periods"][0], summary["periods"][-1]) == ("2024Q1", "2027Q1")
    adverse = summary["scenarios"]["severely_adverse"]
    assert summary["scenarios"]["baseline"]["peak"] < 0.035 < adverse["peak"] < 0.07
    assert (np.diff([adverse["band"][0], adverse["rates"], adverse["band"][1]], axis=0) > 0).all()
    out = workspace / "scores.csv"
    done = obligor("score", summary["model"], public_data / "DRBLACBS.csv", "--out", out)
    assert done.code == 0, done.err
    assert pl.read_csv(out)["pd"].drop_nulls()[-1] == pytest.approx(0.0102, abs=0.001)
    periods = run("backtest", "--start", "2023Q3")["specifications"]["averaged"]["periods"]
    assert [entry["period"] for entry in periods] == [f"2023Q{n}" for n in (3, 4)]
    assert run("recalibrate", "--as-of", "2017-12-31")["action"] == "keep"
