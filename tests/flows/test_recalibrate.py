"""`recalibrate` and `promote` against real Prefect and MLflow, on a simulated history."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from pathlib import Path

import polars as pl
import pytest
from prefect import get_client

from benchmarks.quarters import simulate_history
from obligor.tasks.monitoring.dating import as_of_date
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.registry import Registry
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import obligor
from tests.documents import chapters_of, exported_document
from tests.graphs import chain, graph_of
from tests.histories import HISTORY
from tests.processes import eventually, runs_in
from tests.receivers import SECRET, mail_server, webhook
from tests.studies import write_study

FIRMS = simulate_history(2000, 12, seed=0, first_year=2011, shift_in=2018, break_in=2021)
NAME, FIRST, STABLE, SHIFTED, BROKEN = "simulated", "2016Q1", "2017Q4", "2019Q4", "2022Q3"


class Bank:
    """A study and a workspace."""

    def __init__(self, folder, workspace):
        self.folder, self.workspace = folder, workspace
        self.registry = Registry(Tracker(Workspace.at(workspace)))
        self.write()

    def write(self, firms=FIRMS, **changes):
        self.study = write_study(self.folder, firms, **HISTORY | changes)

    def arguments(self, as_of):
        return [
            "recalibrate",
            self.study,
            "--as-of",
            as_of,
            "--workspace",
            self.workspace,
            "--json",
        ]

    def run(self, as_of):
        return obligor(*self.arguments(as_of))

    def start(self, as_of):
        command = [sys.executable, "-c", "from obligor.flows.cli import main; main()"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*command, *self.arguments(as_of)], **pipes)

    def promote(self, version, reason="approved", name=NAME):
        options = ["--reason", reason, "--by", "risk-committee", "--workspace", self.workspace]
        return obligor("promote", name, version, *options)

    def status(self, *arguments):
        return obligor("status", *arguments, "--workspace", self.workspace)

    def flow_run(self, done):
        tags = self.registry.client.get_run(done.json["models"][NAME]["run_id"]).data.tags
        with get_client(sync_client=True) as client:
            run = client.read_flow_run(tags["prefect.flow_run_id"])
        return run.name, run.state_name

    def state(self, name=NAME):
        """The number of versions, the champion and the candidate."""
        client = self.registry.client
        aliases = {key: int(v) for key, v in client.get_registered_model(name).aliases.items()}
        count = len(client.search_model_versions(f"name = '{name}'"))
        return count, aliases.get("champion"), aliases.get("candidate")


@pytest.fixture(scope="module")
def first(prefect_server, new_workspace, tmp_path_factory):
    bank = Bank(tmp_path_factory.mktemp("study"), new_workspace())
    return bank, bank.run(FIRST)


@pytest.fixture
def bank(first, new_workspace, tmp_path):
    """A workspace whose version 1 is the champion."""
    bank, registry = Bank(tmp_path, new_workspace()), first[0].registry
    model = registry.load(registry.require(NAME, "1"))
    with bank.registry.tracker.run(load_study(bank.study), "develop", {}) as run_id:
        bank.registry.log_model(run_id, model)
        bank.registry.register(NAME, run_id, model, {})
    return bank


@pytest.fixture
def alerts(monkeypatch):
    """What commands send to a webhook."""
    with webhook() as receiver:
        monkeypatch.setenv("OBLIGOR_ALERTS", receiver.url)
        yield receiver.messages


def outcome(done):
    assert done.code == 0, done.err
    return done.json["action"], done.json["version"]


def wait_until(process, text):
    assert any(text in line for line in process.stderr), f"it ended without saying '{text}'"


def test_with_no_champion_one_is_developed_once(first):
    bank, done = first
    assert outcome(done) == ("redevelop", 1)
    assert "There is no champion" in done.err
    assert bank.flow_run(done) == (f"{NAME} as of {FIRST}", "New champion")
    # As if a kill had come between the version and its aliases.
    for alias in ("champion", "candidate"):
        bank.registry.client.delete_registered_model_alias(NAME, alias)
    assert outcome(bank.run(FIRST)) == ("redevelop", 1)
    assert bank.state() == (1, 1, 1)


def assert_current_pds(bank, mean_pd):
    """The candidate has taken the outlook's level, so its PDs are the champion's current ones."""
    newest, scores = bank.folder / "newest.csv", []
    FIRMS.filter(pl.col("quarter") == SHIFTED).drop("default_date").write_csv(newest)
    for alias in ("champion", "candidate"):
        out = bank.folder / f"{alias}.csv"
        options = ["--out", out, "--current", "--workspace", bank.workspace]
        assert "as of 2019-12-31" in obligor("score", f"{NAME}@{alias}", newest, *options).err
        scores.append(pl.read_csv(out))
    champion, candidate = scores
    assert champion["current_pd"].mean() == pytest.approx(mean_pd)
    assert champion["pd"].mean() < mean_pd / 1.2
    assert champion["current_pd"].to_list() == pytest.approx(candidate["pd"].to_list())
    assert candidate["current_pd"].equals(champion["current_pd"])


def test_keep_recalibrate_promote_and_roll_back(bank, alerts):
    options = ["--out", bank.folder / "pd.csv", "--current", "--workspace", bank.workspace]
    unreviewed = obligor("score", f"{NAME}@champion", bank.folder / "firms.csv", *options)
    assert (unreviewed.code, "no review" in unreviewed.err) == (2, True)
    stable = bank.run(STABLE)
    assert outcome(stable) == ("keep", None)
    assert (bank.flow_run(stable)[1], alerts) == ("Green: kept", [])
    shifted = bank.run(SHIFTED)
    assert outcome(shifted) == ("recalibrate", 2)
    assert bank.state() == (2, 1, 2)
    found, client = shifted.json["models"][NAME], bank.registry.client
    assert client.get_run(found["run_id"]).data.metrics == pytest.approx(found["metrics"])
    assert float(client.get_model_version(NAME, "2").tags["candidate_pd_change"]) > 0.5
    page = Path(shifted.json["report"]).read_text(encoding="utf-8")
    for title in ("Calibration by grade", "Grades under the candidate", "Migration from 2018Q4"):
        assert title in page
    assert bank.flow_run(shifted)[1] == "Red: candidate waiting"
    [alert] = alerts
    assert alert["subject"] == f"obligor: {NAME} as of 2019-12-31: red finding, candidate waiting"
    assert f"obligor promote {NAME} 2 --reason" in alert["body"]
    outlook = found["outlook"]
    assert outlook["lower"] < outlook["pd"] == found["metrics"]["outlook_pd"] < outlook["upper"]
    for text in (alert["body"], page, shifted.err, bank.status().out):
        assert f"next 12 months is {outlook['pd']:.2%}" in text
    assert ("Validation tests" in page, "Validation tests" in shifted.err) == (True, False)
    assert_current_pds(bank, outlook["pd"])

    first_page = Path(stable.json["report"]).read_text(encoding="utf-8")
    assert ("All reviews so far" in first_page, "All reviews so far" in page) == (False, True)
    status = bank.status("--json").json["models"][NAME]
    reviews = [done.json["models"][NAME] for done in (stable, shifted)]
    for review, shown in zip(reviews, status["reviews"], strict=True):
        assert (shown["champion"], shown["status"]) == (1, review["status"])
        assert shown["metrics"] == pytest.approx(review["metrics"])
    change = found["metrics"]["candidate_pd_change"]
    assert status["candidate"]["effect"]["pd_change"] == pytest.approx(change, rel=1e-5)
    assert status["candidate"]["metrics"] == {}
    out, place = bank.folder / "model.docx", ("--workspace", bank.workspace)
    chapters = chapters_of(exported_document(f"{NAME}@candidate", out, *place))
    assert "review as of 2019-12-31" in chapters["9"] and "Key figures" not in chapters["Summary"]
    assert f"moves the mean PD by {change:+.0%}" in bank.status(NAME).out
    due = datetime.fromisoformat(status["next_run"]["at"])
    assert (due.month % 3, due.day, due.hour, status["next_run"]["scheduled"]) == (1, 1, 6, False)
    assert 0 <= (due - datetime.now(UTC)).days < 93

    # A later date without a new outcome gives the same model.
    assert outcome(bank.run("2020-01-15")) == ("recalibrate", 2)

    assert bank.promote("candidate").code == 0
    again = bank.run(SHIFTED)
    assert (outcome(again), again.json["models"][NAME]["outlook"]) == (("recalibrate", 2), outlook)
    assert bank.state() == (2, 2, None)
    assert bank.promote(1, "rolled back").code == 0
    assert outcome(bank.run(SHIFTED)) == ("recalibrate", 2)
    assert bank.state() == (2, 1, None)
    log = [json.loads(text) for _, text in sorted(client.get_registered_model(NAME).tags.items())]
    assert [(e["version"], e["promoted_over"], e["promotion_reason"]) for e in log] == [
        ("1", "", "There was no champion."),
        ("2", "1", "approved"),
        ("1", "2", "rolled back"),
    ]
    assert log[1]["promoted_by"] == "risk-committee"
    assert datetime.fromisoformat(log[0]["promoted_at"]) <= datetime.now(UTC)
    status = bank.status("--json").json["models"][NAME]
    assert (status["champion"]["version"], status["candidate"]) == (1, None)
    assert [(e["version"], e["over"]) for e in status["promotions"]] == [(1, None), (2, 1), (1, 2)]
    assert "rolled back" in bank.status().out
    assert "Did you mean 'simulated'" in bank.status("simulted").err


def test_a_killed_redevelopment_leaves_the_champion_and_its_rerun_registers(bank):
    before = bank.registry.load(bank.registry.require(NAME, "champion"))
    with bank.start(BROKEN) as process:
        wait_until(process, "fitting on")
        process.kill()
    assert bank.state() == (1, 1, 1)
    done = bank.run(BROKEN)
    assert outcome(done) == ("redevelop", 2)
    assert bank.state() == (2, 1, 2)
    assert bank.registry.load(bank.registry.require(NAME, "champion")) == before
    assert bank.registry.load(bank.registry.require(NAME, "2")).as_of == date(2022, 9, 30)
    assert "shows its PDs before the candidate's new level" in done.err
    metrics = done.json["models"][NAME]["metrics"]
    assert metrics["held_out_challenger_auc"] > metrics["held_out_champion_auc"]
    graph = graph_of(bank.registry.client, done.json["models"][NAME]["run_id"], "Write the report")
    review = [
        "Find the champion",
        "Score with the champion",
        "Validate",
        "Decide",
        "Plan the refit",
    ]
    succession = ["Choose the best on validation", "Set the level", "Compare with the champion"]
    succession += ["Measure the shift", "Register", "Log the review"]
    for steps in (review, succession):
        for task, before in chain(*(f"{step}: {NAME}" for step in steps)).items():
            assert before <= graph[task] <= before | {f"Decide: {NAME}"}
    assert f"Plan the refit: {NAME}" in graph["Split: scorecard"]
    assert graph[f"Choose the best on validation: {NAME}"] == {"Log to MLflow: scorecard"}
    assert graph["Write the report"] == {f"Log the review: {NAME}"}


def test_a_repeated_review_keeps_its_data_line(bank):
    bank.write(FIRMS.with_columns(pl.col("leverage") * 100))
    first, again = bank.run(SHIFTED), bank.run(SHIFTED)
    assert "were run before" in again.err
    assert (first.json["data"]["status"], again.json["data"]) == ("red", first.json["data"])


def test_two_at_once_register_one_version(bank):
    with ThreadPoolExecutor(1) as pool, Workspace.at(bank.workspace).lock(f"recalibrate-{NAME}"):
        other = bank.start(SHIFTED)
        wait_until(other, "waiting for another")
        own = pool.submit(bank.run, SHIFTED)
        eventually(lambda: own.done() or len(runs_in(bank.workspace)) == 3)
    summaries = [json.loads(other.communicate()[0]), own.result().json]
    assert [(s["action"], s["version"]) for s in summaries] == [("recalibrate", 2)] * 2
    assert bank.state() == (2, 1, 2)


def test_automatic_promotion_needs_every_gate(bank, alerts):
    settings = {"auto_promote": True, "max_pd_change": 2}
    bank.write(FIRMS.filter(pl.col("quarter") <= SHIFTED), recalibration=settings)
    stale = bank.run("2020Q4")
    assert "The data is stale" in stale.err
    assert "stale data" in alerts[0]["subject"]
    assert (outcome(stale), bank.state()) == (("recalibrate", 2), (2, 1, 2))
    bank.write(recalibration=settings)
    promoted = bank.run("2020Q1")
    assert (outcome(promoted), bank.state()) == (("recalibrate", 3), (3, 3, None))
    assert bank.flow_run(promoted)[1] == "Red: new champion"
    assert bank.registry.require(NAME, "3").tags["promoted_by"] == "automatic"


@pytest.mark.parametrize("obstacle", ["unrecorded champion", "second person"])
def test_automatic_promotion_stops_at_an_unrecorded_champion_and_at_the_rule(
    bank, alerts, obstacle
):
    if obstacle == "second person":
        bank.registry.impose_second_person(NAME)
    else:
        client = bank.registry.client
        client.delete_registered_model_tag(NAME, *client.get_registered_model(NAME).tags)
    bank.write(recalibration={"auto_promote": True, "max_pd_change": 2})
    done = bank.run("2020Q1")
    assert (outcome(done), bank.state()) == (("recalibrate", 2), (2, 1, 2))
    page = Path(done.json["report"]).read_text(encoding="utf-8")
    assert ("auto_promote does not apply" in page) == (obstacle == "second person")
    for sign in ("changed outside obligor" in page, "unrecorded champion" in alerts[0]["subject"]):
        assert sign == (obstacle == "unrecorded champion")


def test_the_champion_keeps_its_own_features_and_refuses_a_changed_schema(bank):
    features = {"leverage": "-leverage", "roa": "roa", "liquidity": "liquidity"}
    bank.write(features=features, approval={"second_person": True})
    done = bank.run(STABLE)
    assert outcome(done) == ("keep", None)
    assert bank.registry.needs_second_person(NAME)  # No new version was needed for that.
    assert "changed or dropped leverage" in done.err
    words = pl.when(pl.col("roa") > 0).then(pl.lit("profit")).otherwise(pl.lit("loss"))
    for firms, features, message in [
        (FIRMS.drop("roa"), ["leverage"], "no column 'roa'"),
        (
            FIRMS.with_columns(roa=words),
            HISTORY["features"],
            "'roa' held number and now holds text",
        ),
    ]:
        bank.write(firms, features=features)
        done = bank.run(SHIFTED)
        assert done.code == 2
        assert "schema of firms.csv has changed" in done.err
        assert message in done.err
    assert bank.state() == (1, 1, 1)


def test_each_registered_name_is_reviewed_by_itself(bank):
    horizons = {"year": 12, "half": 6, "too_long": 120}
    bank.write(
        specifications={k: {"model": "logit", "horizon_months": v} for k, v in horizons.items()}
    )
    done = bank.run("2016Q2")
    actions = {name: (m["action"], m["version"]) for name, m in done.json["models"].items()}
    assert actions[NAME] == ("keep", None)
    assert actions[f"{NAME}-6m"] == ("redevelop", 1) == (done.json["action"], done.json["version"])
    assert done.code == 2
    assert f"'{NAME}-120m' failed" in done.err


def test_promote_refuses_what_is_absent_unexplained_or_damaged(bank):
    assert "Did you mean 'simulated'" in bank.promote(1, name="simulted").err
    assert "no version '7'" in bank.promote(7).err
    assert "say why" in bank.promote(1, " ").err
    assert "champion already" in bank.promote(1).out
    next(bank.workspace.rglob("model.json")).write_text("{")
    assert "has changed since it was registered" in bank.promote(1).err


def test_the_date_is_the_scheduled_one_in_the_study_s_zone(tmp_path):
    study = write_study(tmp_path, FIRMS.head(50), **HISTORY, schedule={"timezone": "Asia/Tokyo"})
    portfolio, due = load_portfolio(load_study(study)), datetime(2020, 3, 31, 21, tzinfo=UTC)
    assert as_of_date(portfolio, "", due) == date(2020, 4, 1)
    assert as_of_date(portfolio, "2019Q1", due) == date(2019, 3, 31)
    for as_of, message in [("soon", "not a period or date"), ("2001", "has no row by")]:
        done = obligor("recalibrate", study, "--as-of", as_of, "--workspace", tmp_path / "unused")
        assert done.code == 2
        assert message in done.err
    assert not (tmp_path / "unused").exists()


def test_a_command_that_fails_alerts_each_address_without_the_error(tmp_path, monkeypatch):
    study = write_study(tmp_path, FIRMS.head(50).with_columns(quarter=pl.lit("ACME")), **HISTORY)
    arguments = ["recalibrate", study, "--workspace", tmp_path / "workspace"]
    with webhook() as hook, mail_server() as mail:
        monkeypatch.setenv("OBLIGOR_ALERTS", f"{hook.url}-wrong {hook.url} {mail.url}")
        done = obligor(*arguments)
    assert (done.code, "ACME" in done.err, SECRET in done.err) == (2, True, False)
    assert "did not reach address 1 of OBLIGOR_ALERTS (HTTP 404)" in done.err
    for [alert] in (hook.messages, mail.messages):
        assert alert["subject"] == "obligor: recalibrate of study.yaml failed"
        assert "ACME" not in str(alert)
    monkeypatch.setenv("OBLIGOR_ALERTS", SECRET)
    done = obligor(*arguments)
    assert (done.code, "Address 1 of" in done.err, SECRET in done.err) == (2, True, False)


def test_status_makes_no_workspace(tmp_path):
    done = obligor("status", "--workspace", tmp_path / "absent")
    assert (done.code, (tmp_path / "absent").exists()) == (2, False)
