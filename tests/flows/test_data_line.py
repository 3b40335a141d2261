"""The Data line in every output of `develop`, `backtest` and `recalibrate`, on real servers."""

import html
import re
from pathlib import Path

import polars as pl
import pytest

from benchmarks.quarters import simulate_history
from obligor.conf.errors import InputError
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.registry import Registry
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import obligor
from tests.documents import chapters_of, exported_document
from tests.histories import HISTORY
from tests.receivers import webhook
from tests.studies import write_study

FIRMS = simulate_history(1500, 9, seed=0, first_year=2011, shift_in=2018)
EARLY = FIRMS.filter(pl.col("quarter") < "2017")
BROKEN = EARLY.with_columns(pl.col("roa") * (1 + 99 * (pl.col("quarter") >= "2016")))
NAME, REASON = "simulated", "The unit is mended in <next> quarter's extract"

pytestmark = pytest.mark.usefixtures("prefect_server")


def run(folder, command, firms, *flags, **changes):
    study = write_study(folder, firms, **HISTORY | changes)
    return obligor(command, study, "--workspace", folder / "work", "--json", *flags)


def registry_of(folder):
    return Registry(Tracker(Workspace.at(folder / "work")))


def text_of(done):
    page = Path(done.json["report"]).read_text(encoding="utf-8")
    return html.unescape(re.sub(r"<[^>]*>", " ", page.partition("</nav>")[2]))


def assert_leads(done, folder, command, colour, next_words):
    """Check the terminal, the report, `--json` and MLflow. The Data line precedes `next_words`."""
    assert done.code == 0, done.err
    assert done.json["data"]["status"] == colour
    for text in (done.err, text_of(done)):
        assert 0 <= text.find(f"Data: {colour}.") < text.find(next_words)
    assert "The sample over time" in Path(done.json["report"]).read_text(encoding="utf-8")
    client = registry_of(folder).client
    runs = client.search_runs([client.get_experiment_by_name(NAME).experiment_id])
    parent = next(r for r in runs if "mlflow.parentRunId" not in r.data.tags)
    own = [r for r in runs if r.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    assert parent.data.tags["command"] == command and own
    for tags in (r.data.tags for r in (parent, *own)):
        assert tags["data_status"] == colour and f"Data: {colour}" in tags["mlflow.note.content"]


def document_of(folder, model=f"{NAME}@champion"):
    place = ("--workspace", folder / "work")
    return chapters_of(exported_document(model, folder / f"{model}.docx", *place))


def test_a_study_that_is_not_strict_registers_under_a_red_line(tmp_path):
    done = run(tmp_path, "develop", BROKEN)
    assert_leads(done, tmp_path, "develop", "red", "is best on validation")
    assert [(f["check"], f["status"]) for f in done.json["data"]["findings"]] == [
        ("scale-break", "red")
    ]
    assert registry_of(tmp_path).require(NAME, "champion")
    assert "Data: red." in document_of(tmp_path)["Summary"]

    accepted = run(
        tmp_path, "develop", BROKEN, checks={"strict": True, "accept": {"scale-break": REASON}}
    )
    assert_leads(accepted, tmp_path, "develop", "green", "is best on validation")
    assert REASON in text_of(accepted)
    latest = registry_of(tmp_path).client.search_model_versions(f"name = '{NAME}'")[0].version
    assert REASON in "\n".join(document_of(tmp_path, f"{NAME}@{latest}").values())


def test_the_data_line_leads_a_backtest(tmp_path):
    done = run(tmp_path, "backtest", BROKEN, "--start", "2015Q3", "--end", "2015Q4")
    assert_leads(done, tmp_path, "backtest", "red", "refitted, on")


@pytest.mark.parametrize("command", ["develop", "backtest", "recalibrate"])
def test_a_strict_study_stops_before_any_fit(tmp_path, command):
    from obligor.flows import backtesting, development, recalibration

    done = run(tmp_path, command, BROKEN, checks={"strict": True})
    assert done.code == 2 and "Data: red." in done.err and "checks.strict" in done.err
    # The dashboard starts the flow itself, without the command's own checks.
    flows = (development.develop, backtesting.backtest, recalibration.recalibrate)
    flow = next(flow for flow in flows if flow.name == command)
    with pytest.raises(InputError, match="Data: red"):
        flow(str(tmp_path / "study.yaml"), workspace=str(tmp_path / "work"))
    assert not list(tmp_path.rglob("scorecard.json")) and not list(tmp_path.rglob("report.html"))


def test_a_new_unit_since_the_champion_blocks_promotion_and_alerts(tmp_path, monkeypatch):
    assert run(tmp_path, "develop", EARLY).json["data"]["status"] == "green"
    # All periods have the new unit, so only the champion's file can show the break.
    today = FIRMS.with_columns(pl.col("liquidity") / 100)
    settings = {"recalibration": {"auto_promote": True, "max_pd_change": 2}}
    stopped = run(tmp_path, "recalibrate", today, "--as-of", "2019Q4", checks={"strict": True})
    assert stopped.code == 2 and "'liquidity' is about 100 times smaller" in stopped.err
    with webhook() as receiver:
        monkeypatch.setenv("OBLIGOR_ALERTS", receiver.url)
        done = run(tmp_path, "recalibrate", today, "--as-of", "2019Q4", **settings)
    assert_leads(done, tmp_path, "recalibrate", "red", f"{NAME}: {done.json['action']}.")
    registry = registry_of(tmp_path)
    assert int(registry.require(NAME, "champion").version) == 1
    assert "the data check is not red" in registry.waiting(NAME).tags["failed_gates"]
    assert "red data" in receiver.messages[0]["subject"]
    assert "Data: red." in document_of(tmp_path, f"{NAME}@candidate")["Summary"]
    assert "Data: red" in obligor("status", "--workspace", tmp_path / "work").out
