"""Point-in-time and through-the-cycle designs in one study, against real Prefect and MLflow."""

from pathlib import Path

import polars as pl
import pytest

from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import obligor
from tests.studies import write_study

SIMULATED = simulate_portfolio(500, 20, first_year=2005, cycle=0.7)
STUDY = {
    "macro": [{"path": "macro.csv", "time": "year"}],
    "population": {"filters": {"no utilities": "industry <> 'Utilities'", "late": "year > 2005"}},
    "features": {
        "roa": "roa",
        "rise": {"macro_change": "unemployment"},
        "distance": {
            "merton": "solved",
            "equity": "exp(roa)",
            "debt": "leverage",
            "volatility": 0.4,
            "rate": 0.02,
        },
    },
    "specifications": {name: {"model": "logit", "philosophy": name} for name in ("pit", "ttc")},
}


@pytest.fixture(scope="module")
def developed(prefect_server, new_workspace, tmp_path_factory):
    folder, workspace = tmp_path_factory.mktemp("designs"), new_workspace()
    SIMULATED.macro.write_csv(folder / "macro.csv")
    study = write_study(folder, SIMULATED.firms, **STUDY)
    done = obligor("develop", study, "--workspace", workspace, "--json")
    assert done.code == 0, done.err
    return done.json, folder, workspace


def test_the_designs_are_registered_apart_and_each_is_validated_for_its_use(developed):
    summary, _, workspace = developed
    registered = Tracker(Workspace.at(workspace)).client.search_registered_models()
    assert {model.name for model in registered} == {"simulated", "simulated-36m"}
    pit, ttc = (summary["specifications"][name]["metrics"] for name in ("pit", "ttc"))
    assert pit["mobility"] > ttc["mobility"]
    page = Path(summary["report"]).read_text(encoding="utf-8")
    for text in (
        "Fitness for early warning",
        "Fitness for underwriting",
        "Designs through the cycle",
        "Default rates by horizon",
        "outside the population: no utilities",
        "Composition by industry",
        "Factor contributions",
        "Migration between deciles",
    ):
        assert text in page


def test_a_macro_change_is_scored_from_its_file_or_from_a_column(developed, tmp_path):
    summary, folder, _ = developed
    model, rows = summary["specifications"]["pit"]["model"], SIMULATED.firms.tail(20)
    rise = SIMULATED.macro["unemployment"].diff()[-1]

    def scored(frame, where):
        frame.write_csv(where / "new.csv")
        done = obligor("score", model, where / "new.csv", "--out", tmp_path / "pds.csv")
        assert done.code == 0, done.err
        return pl.read_csv(tmp_path / "pds.csv")["pd"].to_list()

    joined = scored(rows, folder)
    assert scored(rows.with_columns(rise=rise), tmp_path) == pytest.approx(joined)
    assert max(scored(rows.with_columns(rise=rise + 1), tmp_path)) > max(joined)
