"""What `serve` refuses, what it remembers, and how it catches up."""

import asyncio
import os
import shutil
import socket
from datetime import UTC, datetime
from uuid import uuid4

import polars as pl
import pytest
from pydantic import ValidationError

from obligor.conf.errors import InputError
from obligor.conf.schedule import Schedule
from obligor.models.exhibits import Notice, Table
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.report.document import Report
from obligor.tasks.serving.access import Access
from obligor.tasks.serving.studies import StudyLocation, note_study, noted_studies, read_note
from obligor.tasks.storage.workspace import Workspace
from tests.conftest import free_port, obligor, without_servers
from tests.receivers import mail_server, webhook
from tests.studies import study_of, write_study

FIRMS = simulate_portfolio(50, 3).firms


@pytest.fixture
def refusal(tmp_path, monkeypatch):
    """The message with which `serve` refuses to start, where no server is set."""
    monkeypatch.setattr(os, "environ", without_servers())

    def serve(*arguments):
        done = obligor("serve", *arguments, "--workspace", tmp_path / "workspace")
        assert done.code == 2
        assert not (tmp_path / "workspace" / "logs").exists()
        return done.err

    return serve


@pytest.mark.parametrize(
    ("busy", "free"), [("--prefect-port", "--mlflow-port"), ("--mlflow-port", "--prefect-port")]
)
def test_a_busy_port_is_named_with_its_flag(refusal, tmp_path, busy, free):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = refusal(write_study(tmp_path, FIRMS), busy, port, free, free_port())
    assert f"port {port} of 127.0.0.1" in message
    assert busy in message


def test_remote_access_needs_a_good_password(refusal):
    assert "needs authentication" in refusal("--allow-remote")
    os.environ["OBLIGOR_AUTH"] = "modeller:short"
    assert "at least 12 characters" in refusal("--allow-remote")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "server.invalid", "127.0.0.1.invalid"])
def test_any_host_but_loopback_needs_the_flag(host):
    # The rule alone: it neither resolves the name nor opens a socket.
    with pytest.raises(InputError, match="--allow-remote"):
        Access(host, credentials="modeller:a long password")


def test_studies_that_are_missing_or_share_a_name_are_said_so(refusal, tmp_path):
    assert "run `obligor demo` first" in refusal()
    gone = StudyLocation(str(tmp_path / "gone.yaml"))
    note_study(Workspace.at(tmp_path / "workspace"), "old", gone)
    assert "Not serving old" in refusal()
    study = write_study(tmp_path, FIRMS)
    assert "both named 'simulated'" in refusal(study, shutil.copy(study, tmp_path / "copy.yaml"))


def test_a_study_inside_the_workspace_moves_with_it(tmp_path):
    old, new = Workspace.at(tmp_path / "old"), Workspace.at(tmp_path / "new")
    old.root.mkdir()
    note_study(old, "simulated", StudyLocation.of(write_study(old.root, FIRMS), None, None))
    old.root.rename(new.root)
    [note] = noted_studies(new)
    assert read_note(new, note).load().data.path == str(new.root / "firms.csv")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cron": "quarterly"}, "expected minute, hour"),
        ({"cron": "0 6 31 2 *"}, "day-of-month"),
        ({"timezone": "Europe/Warsav"}, "Did you mean 'Europe/Warsaw'"),
    ],
)
def test_a_schedule_that_cannot_fire_is_refused(given, message):
    with pytest.raises(ValidationError, match=message):
        Schedule(**given)


def test_names_stay_text_in_the_dashboard():
    from markdown_it import MarkdownIt

    from obligor.tasks.serving.artifacts import summary_markdown

    name = "<b>a|b</b> *c* ![d](e)\n# f"
    verdict = [Notice(name, "red"), Table(name, pl.DataFrame({name: [name], "AUC": [0.5]}))]
    markdown = summary_markdown(Report(name, True, verdict, []), "links")
    page = MarkdownIt().enable("table").render(markdown)
    assert page.count("&lt;b&gt;a|b&lt;/b&gt; *c* ![d](e) # f") == 5
    assert page.count("<td") == 2


def test_a_missed_quarter_is_caught_up_once_unless_paused(prefect_server, tmp_path):
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.runner import Runner
    from prefect.states import Cancelled, Crashed, Scheduled

    from obligor.flows.deployments import deploy

    year = datetime.now().year + 2

    def start(month, year=year, cron="0 6 1 1,4,7,10 *"):
        """Deploy as a `serve` started in that month would; returns the runs waiting."""
        study = study_of(name="missed", schedule={"cron": cron, "timezone": "Asia/Tokyo"})
        now = datetime(year, month, 20, tzinfo=UTC)
        key = deploy(Runner(), study, StudyLocation("study.yaml"), Workspace.at(tmp_path), now)
        waiting = FlowRunFilter(
            deployment_id={"any_": [key["recalibrate"]]}, state={"type": {"any_": ["SCHEDULED"]}}
        )
        return client.read_flow_runs(flow_run_filter=waiting)

    with get_client(sync_client=True) as client:
        assert start(5) == []  # A new schedule has missed nothing.
        [run] = start(5)
        assert run.expected_start_time == datetime(year, 3, 31, 21, tzinfo=UTC)
        assert [again.id for again in start(6)] == [run.id]

        client.set_flow_run_state(run.id, Cancelled(message="Runner is shutting down."), force=True)
        [second] = start(6)
        client.update_flow_run(second.id, tags=["cut short"])
        client.set_flow_run_state(second.id, Cancelled(message="In other words."), force=True)
        [again] = start(6)
        client.set_flow_run_state(again.id, Cancelled(), force=True)
        assert start(6) == []

        # A time before the schedule was last deployed is made up only if its run was cut short.
        assert start(5, year=2020) == []
        due = Scheduled(scheduled_time=datetime(2020, 3, 31, 21, tzinfo=UTC))
        old = client.create_flow_run_from_deployment(run.deployment_id, state=due)
        client.set_flow_run_state(old.id, Crashed(), force=True)
        [third] = start(5, year=2020)
        client.delete_flow_run(third.id)

        [schedule] = client.read_deployment_schedules(run.deployment_id)
        client.update_deployment_schedule(run.deployment_id, schedule.id, active=False)
        assert start(8) == []
        assert [s.active for s in client.read_deployment_schedules(run.deployment_id)] == [False]
        start(8, cron=None)
        assert client.read_deployment_schedules(run.deployment_id) == []


def test_alerts_follow_the_environment_and_stay_paused(prefect_server, monkeypatch):
    from prefect import get_client

    from obligor.tasks.serving.automations import automate_alerts

    def start(*urls):
        """As `serve` does; returns whether each automation is on."""
        monkeypatch.setenv("OBLIGOR_ALERTS", " ".join(urls))
        automate_alerts("Małe firmy", [uuid4()])
        return {a.name.split()[-1]: a.enabled for a in client.read_automations()}

    with get_client(sync_client=True) as client, webhook() as hook, mail_server() as mail:
        assert start(hook.url, mail.url) == {"findings": True, "failures": True}
        [failures] = client.read_automations_by_name("Małe firmy: alert on failures")
        client.pause_automation(failures.id)
        assert start(mail.url) == {"findings": True, "failures": False}
        assert start() == {}


def test_the_address_blocks_of_a_study_that_is_no_longer_served_are_deleted(
    prefect_server, new_workspace, monkeypatch
):
    from prefect import get_client

    from obligor.flows import deployments
    from obligor.tasks.serving.alerts import block_of

    workspace = Workspace.at(new_workspace())
    note_study(workspace, "retired", StudyLocation("gone.yaml"))
    monkeypatch.setattr(deployments.TaggingRunner, "start", lambda self: asyncio.sleep(0))
    with get_client(sync_client=True) as client, webhook() as hook, mail_server() as mail:
        for name, url in {"retired-1": hook.url, "retired-2": mail.url, "kept-1": hook.url}.items():
            block_of(url).save(f"obligor-alerts-{name}")
        deployments.run(workspace, [])
        assert [block.name for block in client.read_block_documents()] == ["obligor-alerts-kept-1"]
