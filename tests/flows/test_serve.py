"""One real `obligor serve` on 127.0.0.1, behind a password, from its start to Ctrl-C.

The tests share it and run in order. With SCREENSHOTS=docs/images they renew the docs' pictures.
"""

import getpass
import io
import json
import os
import re
import signal
import sqlite3
import ssl
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import psutil
import pytest
from PIL import Image

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.serving.addresses import is_served, join_serve
from obligor.tasks.serving.studies import StudyLocation, note_study
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.tracker import Tracker
from tests.browser import CHROMIUM, open_page
from tests.conftest import free_port, obligor, without_servers
from tests.receivers import SECRET, mail_server, webhook
from tests.studies import write_study

pytestmark = [
    pytest.mark.server,
    pytest.mark.skipif(os.name == "nt", reason="Ctrl-C is sent as a POSIX signal"),
]

LOGIN = ("modeller", "a password for the test")
SPECIFICATIONS = {
    "scorecard": {"model": "logit", "encoding": "woe", "features": ["leverage", "roa"]},
    "raw_logit": {"model": "logit", "features": ["leverage", "roa"]},
}
# Without a context of its own, each request would load the certificates that HTTP does not need.
PLAIN = {"verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "trust_env": False, "timeout": 60}
OBLIGOR = [sys.executable, "-c", "from obligor.flows.cli import main; main()"]


def eventually(found, seconds=600):
    deadline = time.monotonic() + seconds
    while not (result := found()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.3)
    return result


class Served:
    def __init__(self, folder, workspace, environment):
        self.folder, self.workspace, self.log = folder, workspace, folder / "serve.log"
        self.prefect, self.mlflow = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        ports = [url.rpartition(":")[2] for url in (self.prefect, self.mlflow)]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*OBLIGOR, "serve", "--prefect-port", ports[0], "--mlflow-port", ports[1]],
                env=without_servers() | {"OBLIGOR_WORKSPACE": str(workspace)} | environment,
                cwd=folder,
                stdout=log,
                stderr=log,
            )

    def link(self, label):
        return re.search(rf"^  {label} +(http\S+)", self.log.read_text(), re.M)[1]

    def api(self, method, path, **body):
        url = f"{self.prefect}/api/{path}"
        # The server answers 503 while a run holds its database, and Prefect's client retries too.
        for _ in range(20):
            reply = httpx.request(method, url, json=body, auth=LOGIN, **PLAIN)
            if reply.status_code != 503:
                break
            time.sleep(0.3)
        return reply.raise_for_status().json() if reply.content else reply.raise_for_status()

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)


@contextmanager
def serving(folder, workspace, **environment):
    served = Served(folder, workspace, environment)
    try:
        eventually(lambda: "Ctrl-C" in served.log.read_text() or served.process.poll() is not None)
        assert served.process.poll() is None, served.log.read_text()
        yield served
    finally:
        served.process.terminate()
        served.process.wait(120)


def all_gone(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(alive, processes))


def fire_once(served):
    """Wait for the schedule's first run, pause the schedule, and return the run."""
    deployment = served.api("GET", "deployments/name/recalibrate/simulated")
    started = {
        "deployment_id": {"any_": [deployment["id"]]},
        "state": {"type": {"not_any_": ["SCHEDULED"]}},
    }
    run = eventually(lambda: served.api("POST", "flow_runs/filter", flow_runs=started))[0]
    path = f"deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}"
    served.api("PATCH", path, active=False)
    return run


@pytest.fixture(scope="module")
def served(prefect_server, new_workspace, tmp_path_factory):
    """Serves, with no argument, a study that was developed before and that fires every minute."""
    folder, workspace = tmp_path_factory.mktemp("study"), new_workspace()
    firms = simulate_portfolio(1500, 14, seed=3).firms
    write_study(folder, firms, specifications=SPECIFICATIONS)
    developed = obligor("develop", folder / "study.yaml", "--workspace", workspace, "--json")
    assert developed.code == 0, developed.err
    schedule = {"cron": "* * * * *", "timezone": "Pacific/Kiritimati"}
    write_study(folder, firms, specifications=SPECIFICATIONS, schedule=schedule)
    with (
        webhook() as hook,
        mail_server() as mail,
        serving(
            folder, workspace, OBLIGOR_AUTH=":".join(LOGIN), OBLIGOR_ALERTS=f"{hook.url} {mail.url}"
        ) as served,
    ):
        served.hook = hook
        served.developed, served.inboxes = developed.json, (hook.messages, mail.messages)
        # The first tests run while the schedule waits for the next full minute.
        served.firing = ThreadPoolExecutor(1).submit(fire_once, served)
        yield served


def test_runs_have_their_user_source_and_dataset(served):
    client = Tracker(Workspace.at(served.workspace)).client
    run = client.get_run(served.developed["specifications"]["scorecard"]["run_id"])
    tags, [used] = run.data.tags, run.inputs.dataset_inputs
    assert run.info.user_id == getpass.getuser()
    assert tags["mlflow.source.name"] == str(served.folder / "study.yaml")
    assert "Variables: leverage, roa" in tags["mlflow.note.content"]
    assert (used.dataset.name, used.dataset.digest[:16]) == ("firms.csv", tags["data_sha256"][:16])
    assert {"name": "roa", "type": "double"} in json.loads(used.dataset.schema)["mlflow_colspec"]


def test_both_servers_ask_for_the_password(served):
    search = f"{served.mlflow}/api/2.0/mlflow/experiments/search?max_results=1"
    for url in (f"{served.prefect}/api/hello", search):
        logins = (None, (LOGIN[0], "another long password"), LOGIN)
        codes = [httpx.get(url, auth=a, **PLAIN).status_code for a in logins]
        assert codes == [401, 401, 200]
    assert LOGIN[1] not in served.log.read_text() + (served.workspace / "serve.json").read_text()


def test_everything_listens_on_loopback_only(served):
    sockets = [c for p in served.descendants() for c in p.net_connections() if c.status == "LISTEN"]
    assert len(sockets) >= 2
    assert {connection.laddr.ip for connection in sockets} == {"127.0.0.1"}


def test_other_commands_join_it_if_they_have_the_password(served, monkeypatch):
    monkeypatch.setattr(os, "environ", without_servers())
    join_serve(Workspace.at(served.workspace))
    assert "PREFECT_API_URL" not in os.environ
    os.environ["OBLIGOR_AUTH"] = ":".join(LOGIN)
    join_serve(Workspace.at(served.workspace))
    assert os.environ["PREFECT_API_URL"] == f"{served.prefect}/api"
    assert os.environ["PREFECT_API_AUTH_STRING"] == ":".join(LOGIN)


def test_a_second_serve_of_the_workspace_is_refused(served):
    done = obligor("serve", "--workspace", served.workspace)
    assert done.code == 2
    assert f"already being served, at {served.prefect}" in done.err


def test_with_shared_servers_it_starts_only_a_runner_which_dies_with_it(served, tmp_path):
    study = write_study(tmp_path, simulate_portfolio(50, 3).firms, name="shared")
    note_study(Workspace.at(tmp_path), "shared", StudyLocation.of(study, None, None))
    shared = {
        "PREFECT_API_URL": f"{served.prefect}/api",
        "PREFECT_API_AUTH_STRING": ":".join(LOGIN),
        "MLFLOW_TRACKING_URI": served.mlflow,
        "MLFLOW_TRACKING_USERNAME": LOGIN[0],
        "MLFLOW_TRACKING_PASSWORD": LOGIN[1],
    }
    with serving(tmp_path, tmp_path, **shared) as second:
        assert second.link("runs").startswith(served.mlflow)
        [schedule] = served.api("GET", "deployments/name/recalibrate/shared")["schedules"]
        assert schedule["schedule"]["cron"] == "0 6 1 1,4,7,10 *"
        children = second.descendants()
        assert children
        assert not any("server" in child.cmdline() for child in children)
        second.process.kill()
        eventually(lambda: all_gone(children), 60)


def alerts_on(served, run):
    """The webhook's alert and the mail that link to a run. Each must come once."""

    def arrived():
        own = [[m for m in inbox if run["id"] in m["body"]] for inbox in served.inboxes]
        return all(own) and own

    [posted], [mailed] = eventually(arrived, 120)
    return posted, mailed


def test_a_crash_is_an_alert_without_its_message(served):
    deployment = served.api("GET", "deployments/name/develop/simulated")["id"]
    run = served.api("POST", f"deployments/{deployment}/create_flow_run", state={"type": "PENDING"})
    crashed = {"type": "CRASHED", "message": "row 7 holds ACME"}
    served.api("POST", f"flow_runs/{run['id']}/set_state", state=crashed, force=True)
    for alert in alerts_on(served, run):
        assert alert["subject"] == "obligor: develop of simulated failed"
        assert "ACME" not in str(alert)
    served.api("DELETE", f"flow_runs/{run['id']}")
    pages = [served.api("POST", f"{kind}/filter") for kind in ("automations", "block_documents")]
    assert [len(page) for page in pages] == [2, 0]
    assert SECRET not in str(pages) + served.log.read_text()


def finished(served, run_id):
    def final():
        run = served.api("GET", f"flow_runs/{run_id}")
        return run["state_type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and run

    run = eventually(final)
    assert run["state_type"] == "COMPLETED", served.log.read_text()
    return run


@pytest.fixture(scope="module")
def review(served):
    """The run that the schedule fired, once it has finished."""
    return finished(served, served.firing.result()["id"])


def test_the_schedule_fires_a_recalibration_as_of_its_own_date(served, review):
    assert review["auto_scheduled"]
    due = datetime.fromisoformat(review["expected_start_time"])
    [artifact] = served.api("POST", "artifacts/filter", flow_runs={"id": {"any_": [review["id"]]}})
    assert str(due.astimezone(ZoneInfo("Pacific/Kiritimati")).date()) in artifact["data"]
    linked = re.search(rf"\({served.mlflow}/#/experiments/\d+/runs/(\w+)", artifact["data"])[1]
    tags = Tracker(Workspace.at(served.workspace)).client.get_run(linked).data.tags
    assert (tags["command"], tags["prefect.flow_run_id"]) == ("recalibrate", review["id"])


def test_a_scheduled_run_tells_its_result_by_state_log_event_and_alert(served, review):
    assert re.fullmatch(r"simulated as of \d{4}-\d\d-\d\d", review["name"])
    assert re.fullmatch("(Red|Amber): (stale data|candidate waiting)", review["state_name"])
    for alert in alerts_on(served, review):
        assert alert["subject"].startswith(f"obligor: {review['name']}: ")
        assert "stale data" in alert["subject"]
    ours = {
        "event": {"name": ["obligor.review.finished"]},
        "related": {"id": [f"prefect.flow-run.{review['id']}"]},
    }
    [event] = eventually(lambda: served.api("POST", "events/filter", filter=ours)["events"], 60)
    assert event["payload"]["stale"]
    assert event["resource"]["obligor.status"] == review["state_name"].partition(":")[0].lower()
    logs = served.api("POST", "logs/filter", logs={"flow_run_id": {"any_": [review["id"]]}})
    lines = [entry["message"] for entry in logs]
    assert "simulated: validating version 1" in lines
    assert "Finished in state Completed()" not in lines


def test_an_alert_that_fails_shows_in_status_and_leaves_its_address_nowhere(
    served, review, monkeypatch
):
    alerts_on(served, review)
    monkeypatch.setattr(served.hook, "status", 503)
    deployment = served.api("GET", "deployments/name/develop/simulated")["id"]
    run = served.api("POST", f"deployments/{deployment}/create_flow_run", state={"type": "PENDING"})
    served.api("POST", f"flow_runs/{run['id']}/set_state", state={"type": "FAILED"}, force=True)
    eventually(lambda: any(served.workspace.glob("alerts/[!.]*.json")), 120)
    served.api("DELETE", f"flow_runs/{run['id']}")
    monkeypatch.setattr(os, "environ", without_servers())
    waiting = obligor("status", "--workspace", served.workspace, "--json").json
    assert {(a["address"], a["failure"]) for a in waiting["undelivered_alerts"]} == {
        (1, "HTTP 503")
    }
    assert "did not reach address 1" in obligor("status", "--workspace", served.workspace).out
    written = [served.log, *(p for p in served.workspace.rglob("*") if p.is_file())]
    assert [path for path in written if SECRET.encode() in path.read_bytes()] == []


def test_a_block_is_saved_without_its_key(served):
    kind = served.api("GET", "block_types/slug/secret")["id"]
    ours = {"block_type_id": {"any_": [kind]}}
    schema = served.api("POST", "block_schemas/filter", block_schemas=ours)[0]["id"]
    block = {"block_type_id": kind, "block_schema_id": schema, "data": {"value": "a password"}}
    saved = served.api("POST", "block_documents/", name="own", **block)["id"]
    read = served.api("GET", f"block_documents/{saved}?include_secrets=true")
    assert read["data"] == block["data"]
    assert not any(b"fernet_key" in p.read_bytes() for p in served.workspace.glob("prefect/*.db*"))


def test_status_knows_that_the_schedule_is_paused(served, review, monkeypatch):
    monkeypatch.setattr(os, "environ", without_servers() | {"OBLIGOR_AUTH": ":".join(LOGIN)})
    assert "schedule is paused" in obligor("status", "--workspace", served.workspace).out


def picture(page, name, height):
    if folder := os.environ.get("SCREENSHOTS"):
        page.wait_for_timeout(2000)
        clip = {"x": 0, "y": 0, "width": page.viewport_size["width"], "height": height}
        shot = page.screenshot(clip=clip, mask=[page.get_by_text("file://")], mask_color="white")
        Image.open(io.BytesIO(shot)).quantize(128).save(Path(folder, f"{name}.png"), optimize=True)


@pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
def test_the_dashboards_show_a_backtest_from_the_form_a_review_and_the_specifications(
    served, review
):
    from playwright.sync_api import expect

    with open_page(http_credentials={"username": LOGIN[0], "password": LOGIN[1]}) as page:
        page.goto(served.link("backtest"))
        page.locator("input[type=password]").fill(":".join(LOGIN))
        page.keyboard.press("Enter")
        page.get_by_role("textbox", name="study").fill("study.yaml")
        page.get_by_role("textbox", name="start").fill("2019")
        picture(page, "backtest-form", 560)
        page.get_by_role("button", name="Submit").click()
        address = page.get_by_role("link", name="View run").get_attribute("href")
        page.goto("about:blank")
        finished(served, address.rpartition("/")[2])

        page.goto(f"{served.prefect}{address}?tab=Artifacts")
        page.get_by_text("Completed").first.wait_for()
        page.get_by_role("link", name="Backtest: simulated").click()
        page.get_by_role("cell", name="Never refitted").first.wait_for()
        expect(page.get_by_text("2019 to 2023").first).to_be_visible(timeout=90_000)
        picture(page, "backtest-summary", 860)
        in_mlflow = page.get_by_role("link", name="The run in MLflow").get_attribute("href")
        assert in_mlflow.startswith(served.mlflow)

        page.goto(f"{served.prefect}/v2/artifacts/key/simulated-recalibrate")
        page.get_by_role("link", name=review["name"]).first.wait_for()
        page.goto(f"{served.prefect}/v2/runs/flow-run/{review['id']}")
        page.get_by_text(review["state_name"], exact=True).first.wait_for()
        page.get_by_text("validating version 1").wait_for()
        picture(page, "quarterly-run", 860)

        # MLflow opens its assistant's panel on a first visit, and the figures must fit beside it.
        page.set_viewport_size({"width": 1600, "height": 860})
        page.goto(served.link("runs"))
        client = Tracker(Workspace.at(served.workspace)).client
        for entry in served.developed["specifications"].values():
            row = page.locator(f".ag-center-cols-container [row-id*='{entry['run_id']}']")
            status = client.get_run(entry["run_id"]).data.tags["status"]
            keys = ("validation_auc", "test_auc", "test_mean_pd", "test_default_rate")
            for text in (status, *(str(entry["metrics"][key])[:8] for key in keys)):
                expect(row.get_by_text(text)).to_be_in_viewport(ratio=0.5, timeout=90_000)
        page.get_by_role("button", name="Close", exact=True).click()
        picture(page, "mlflow-specifications", 480)
        page.set_viewport_size({"width": 1280, "height": 860})

        rows = page.locator(".ag-pinned-left-cols-container [role=row]")
        page.goto("about:blank")
        page.goto(served.link("reviews"))
        rows.filter(has_text=review["name"]).first.wait_for()
        page.goto("about:blank")
        page.goto(served.link("backtests"))
        for name in SPECIFICATIONS:
            rows.filter(has_text=name).locator(".ag-checkbox-input").click()
        page.get_by_role("button", name="Compare", exact=True).click()
        page.get_by_text("Comparing 2 Runs").wait_for()
        for section in ("Visualizations", "Parameters"):
            page.get_by_role("button", name=section, exact=True).click()
        links = page.get_by_role("rowheader").get_by_role("link").all_inner_texts()
        runs = [client.get_run(run_id) for run_id in links if re.fullmatch(r"\w{32}", run_id)]
        assert {run.info.run_name for run in runs} == set(SPECIFICATIONS)
        for run in runs:
            shown = f"{round(run.data.metrics['frozen_auc'], 3):g}"
            page.get_by_role("grid").get_by_text(shown, exact=True).first.wait_for()
        picture(page, "mlflow-compare", 780)

        refit = client.get_logged_model(runs[0].outputs.model_outputs[-1].model_id)
        model = f"experiments/{refit.experiment_id}/models/{refit.model_id}"
        page.goto(f"{served.mlflow}/#/{model}/artifacts?workflowType=machine_learning")
        page.get_by_text("calibration.png").click()
        plot = page.get_by_alt_text("calibration.png")
        assert eventually(lambda: plot.evaluate("image => image.naturalWidth"), 60) > 1000
        picture(page, "mlflow-calibration", 580)


def test_ctrl_c_stops_every_child(served):
    children = served.descendants()
    assert len(children) >= 6
    deployment = served.api("GET", "deployments/name/develop/simulated")["id"]
    run = served.api("POST", f"deployments/{deployment}/create_flow_run", state={"type": "RUNNING"})
    served.process.send_signal(signal.SIGINT)
    assert served.process.wait(120) == 0
    assert all_gone(children)
    assert not is_served(Workspace.at(served.workspace))
    assert "Traceback" not in served.log.read_text()
    with closing(sqlite3.connect(served.workspace / "prefect" / "prefect.db")) as database:
        tagged = database.execute("SELECT id FROM flow_run WHERE tags LIKE '%cut short%'")
        assert (run["id"],) in tagged.fetchall()
