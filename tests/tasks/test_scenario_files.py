"""Scenarios in the layouts of supervisors and economists. The series are simulated."""

import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from obligor.conf.errors import InputError
from obligor.conf.study import Study
from obligor.tasks.reading.portfolio import read_portfolio
from obligor.tasks.reading.scenarios import Request, checked_scenarios

QUARTERS = [f"Q{n % 4 + 1} {2015 + n // 4}" for n in range(40)]
PAST = pl.DataFrame({"quarter": QUARTERS[:32]}).with_columns(
    jobless=6 + pl.int_range(32).sin().round(2), growth=2 + pl.int_range(32).cos().round(2)
)
PATHS = {
    name: pl.DataFrame({"quarter": QUARTERS[32:]}).with_columns(
        jobless=6 + step * pl.int_range(8).sqrt(), growth=2 - step * pl.int_range(8).sqrt()
    )
    for name, step in (("Baseline", 0.1), ("Adverse", 0.9))
}
STACKED = pl.concat(path.with_columns(Scenario=pl.lit(name)) for name, path in PATHS.items())
LONG = STACKED.unpivot(index=["Scenario", "quarter"])
ACROSS = LONG.pivot("quarter", values="value").with_columns(Unit=pl.lit("percent"))


def read(folder, table, weights=(), name="all", **keys):
    PAST.with_columns(odr=pl.col("jobless") / 300).write_csv(folder / "rates.csv")
    if isinstance(table, pl.DataFrame):
        table.write_csv(folder / "published")
    study = Study(
        name="layouts",
        data={"path": str(folder / "rates.csv"), "time": "quarter"},
        outcome={"rate": "odr"},
        specifications={"linear": {"model": "macro_linear"}},
        projection={"scenarios": {name: {"path": str(folder / "published"), **keys}}},
    )
    study = Request((), weights, {}).applied(study, "", folder)
    return study.projection.weights, checked_scenarios(study, read_portfolio(study), None).tables


def assert_is(table, name):
    assert_frame_equal(table.frame["jobless", "growth"], PATHS[name].drop("quarter"))
    assert str(table.frame["__time"][0]) == "2023-03-31"


@pytest.mark.parametrize(
    "table",
    [
        STACKED,
        STACKED.rename({"quarter": "Date"}),
        pl.concat([PAST.with_columns(Scenario=pl.lit("Actual")), STACKED]),
        LONG,
        ACROSS,
    ],
    ids=["stacked", "own name for the time", "with history", "long", "across"],
)
def test_all_scenarios_in_one_file(tmp_path, table):
    weights, tables = read(tmp_path, table, (0.7, 0.3))
    assert weights == {"Baseline": 0.7, "Adverse": 0.3}
    for name in PATHS:
        assert_is(tables[name], name)
    assert_is(read(tmp_path, table, name="adverse", weight=1)[1]["adverse"], "Adverse")


def test_a_scenario_that_the_file_lacks_is_chosen_by_where(tmp_path):
    with pytest.raises(InputError, match=r"`where: \{Scenario: Baseline\}`"):
        read(tmp_path, STACKED, weight=1)
    assert_is(
        read(tmp_path, STACKED, weight=1, where={"Scenario": "Baseline"})[1]["all"], "Baseline"
    )


@pytest.mark.parametrize("corner", ["Variable", ""])
def test_periods_across_the_columns(tmp_path, corner):
    table = ACROSS.filter(Scenario="Adverse").drop("Scenario", "Unit").rename({"variable": corner})
    assert_is(read(tmp_path, table)[1]["all"], "Adverse")


def test_several_countries_are_refused_until_one_is_chosen(tmp_path):
    table = ACROSS.rename({"Scenario": "Country"})
    with pytest.raises(InputError, match="`where: Country=Baseline`"):
        read(tmp_path, table)
    assert_is(read(tmp_path, table, where="Country=Baseline")[1]["all"], "Baseline")


def test_a_workbook_with_history_above_the_projections(tmp_path):
    rows = [[None], [None, "jobless", "growth"], ["Historical data", 0, 0], *PAST.rows()]
    rows += [["Projections"], *PATHS["Adverse"].rows(), ["Guidance", "Level", "Growth rate"]]
    with xlsxwriter.Workbook(tmp_path / "published") as book:
        book.add_worksheet().write_row("A2", ["jobless", "Last revised in", 2023])
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    assert_is(read(tmp_path, None)[1]["all"], "Adverse")
