"""`obligor provision` from file to file."""

from pathlib import Path

import openpyxl
import polars as pl
import pytest

from tests.conftest import obligor
from tests.loans import curve, loans, provide
from tests.reverting import annual, firms, fitted


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loans().write_csv("loans.csv")
    curve().write_csv("curves.csv")
    return lambda *more, file="loans.csv": obligor(
        "provision", file, "--curves", "curves.csv", *more
    )


@pytest.mark.slow
def test_the_demo_writes_a_movement_that_adds_up(tmp_path):
    done = obligor("demo", "provisions", "--workspace", tmp_path, "--json")
    assert done.code == 0 and "simulated data" in done.err
    summary, movement = done.json, pl.read_csv(done.json["movement"])
    assert movement.columns == ["line", "stage_1", "stage_2", "stage_3", "total"]
    assert movement["total"][:-1].sum() == pytest.approx(summary["ecl"])
    assert pl.read_csv(summary["facilities"])["ecl"].sum() == pytest.approx(summary["ecl"])
    assert "From the opening to the closing provision" in Path(summary["report"]).read_text()
    assert summary["data"] == {"status": "green", "findings": []}


def test_no_run_loses_an_earlier_one_or_an_input(run):
    assert run("--out", "q1").code == run("--out", "q2", "--previous", "q1").code == 0
    state = Path("q2/state.npz").read_bytes()
    for arguments, message in [
        (["--out", "q2", "--previous", "q1/../q2"], "would replace the input"),
        (["--out", "loans.csv"], "is a file"),
        (["--out", "q2", "--previous", "."], "has no state.npz"),
    ]:
        done = run(*arguments)
        assert done.code == 2 and message in done.err
    assert "would replace the input" in run("--out", "q2", file="q2/facilities.csv").err
    assert run("--out", "q2").code == 0 and not Path("q2/movement.csv").exists()
    assert [path.read_bytes() for path in Path("q2").glob("replaced-*/state.npz")] == [state]
    Path("q1/state.npz").write_bytes(state[:500])
    assert "is damaged" in run("--out", "q3", "--previous", "q1").err
    assert provide(loans(lgd=0.5), None, "q2").movement["total"][0] == pytest.approx(8000)


def test_ids_stay_text_everywhere(run):
    names = ["007", "7", "=1+1", "<b>x"]
    loans(*({"facility": name, "obligor": name} for name in names)).write_csv("loans.csv")
    written = ["007", "7", "'=1+1", "<b>x"]
    pl.concat(curve((n + 1) / 100, obligor=o) for n, o in enumerate(written)).write_csv(
        "curves.csv"
    )
    assert run("--out", "q1").code == run("--out", "q2", "--previous", "q1").code == 0
    found = pl.read_csv("q2/facilities.csv")
    assert found["facility"].to_list() == written
    assert found["ecl"].to_list() == pytest.approx([4000, 8000, 12_000, 16_000])
    assert pl.read_csv("q2/movement.csv").filter(line="new")["total"].item() == 0
    assert "<b>x" not in Path("q2/report.html").read_text()
    sheets = openpyxl.load_workbook("q2/workbook.xlsx")
    cells = [cell for sheet in sheets for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in names} == {"s"}


def test_rules_name_their_files_and_how_to_read(run):
    Path("policy").mkdir()
    Path("policy/plan.csv").write_text("facility,months_ahead,balance\nL,6,0\n")
    Path("policy/rules.yaml").write_text("balances: plan.csv")
    Path("loans.csv").write_text("facility;obligor;balance;months_left;lgd\nL;007;1.000;36;1\n")
    arguments = ("--out", "q1", "--rules", "policy/rules.yaml", "--json")
    assert "`read: [decimal=point]` in the rules" in run(*arguments).err
    Path("policy/rules.yaml").write_text("balances: plan.csv\nread: [decimal=comma]")
    assert run(*arguments).json["ecl"] == pytest.approx(1000 * (1 - 0.98**0.5))


def test_a_forecast_goes_in_unedited(run):
    Path("model.json").write_text(fitted()[0].model.to_json())
    annual(firms()).tail(20).write_csv("book.csv")
    assert obligor("forecast", "model.json", "book.csv", "--out", "curves.csv").code == 0
    year = pl.read_csv("curves.csv").filter(months_ahead=12)
    loans(*({"facility": firm, "obligor": firm} for firm in year["firm"])).write_csv("loans.csv")
    done = run("--out", "q1", "--json")
    assert done.json["ecl"] == pytest.approx(4e5 * year["cumulative_pd"].sum()), done.err
