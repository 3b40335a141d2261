from types import SimpleNamespace

import polars as pl

from obligor.models.assessment.result import Result
from obligor.models.assessment.validation.book import Findings
from obligor.models.assessment.validation.suite import at_a_glance
from obligor.models.exhibits import Notice, Table
from obligor.models.statistics.traffic_lights import StatisticalTest
from obligor.tasks.report.development import development_verdict
from obligor.tasks.report.document import by_file, cells, merged, without_empty_notes


def result(name, auc, *notices, **statuses):
    metrics = {"validation_auc": auc, "test_mean_pd": 0.0067, "test_default_rate": 0.0097}
    findings = Findings([StatisticalTest(test, 0, 0, status) for test, status in statuses.items()])
    model = SimpleNamespace(converged=True, capital=None)
    return Result(name, "book", model, metrics, list(notices), findings=findings)


def test_a_winner_without_findings_is_green_and_its_level_is_given():
    loser = result("a", 0.7, Notice("Doubtful.", "amber"), Normality="red")
    (headline,) = development_verdict([loser, result("b", 0.8, Level="green")], "")
    assert headline.level == "green"
    assert "predicts 0.67% where 0.97% defaulted" in headline.text


def test_a_winner_with_a_red_test_is_amber_and_only_the_table_names_the_test():
    winner = result("b", 0.8, Notice("Doubtful.", "amber"), Level="amber", Normality="red")
    loser = result("a", 0.7, Notice("Separated.", "red"))
    headline, *others = development_verdict([loser, winner], "")
    assert headline.level == "amber"
    assert [notice.text for notice in others] == ["b: Doubtful.", "a: Separated."]
    assert development_verdict([result("b", 0.8, Level="amber")], "")[0].level == "info"


def test_each_aspect_takes_the_colour_of_its_gravest_test():
    def statuses(**fields):
        tests = {
            s: StatisticalTest(s, 0, 0, s) for s in ("green", "amber", "red", "for information")
        }
        aspects = {
            "Ranking": [tests["green"], tests["for information"]],
            "Calibration": [tests["green"], tests["amber"]],
            "Stability": [StatisticalTest.skipped("PSI", "there is no reference"), tests["green"]],
        }
        (table,) = at_a_glance("", Findings(aspects=aspects, **fields))
        return table.frame["Status"].to_list()

    assert statuses() == ["green", "amber", "not evaluated"]
    assert statuses(metrics={"auc": 0.55, "auc_lower": 0.48, "auc_upper": 0.62})[0] == "amber"
    assert statuses(grades={"3": StatisticalTest("Jeffreys", 0, 0, "red")})[1] == "red"


def test_a_winner_whose_level_fails_is_amber_and_one_that_a_cycle_explains_is_not():
    def headline(level):
        winner = result("b", 0.8)
        winner.findings.level.append(Notice("The mean PD is below the default rate.", level))
        return development_verdict([winner], "")[0]

    assert headline("amber").level == "amber"
    assert "Its level fails" in headline("amber").text
    assert headline("info").level == "green"


def test_only_p_values_are_shown_as_below_a_limit():
    values = [0.0, 3e-65, 0.03, None]
    table = Table("t", pl.DataFrame({"Jeffreys p": values, "p-value": values, "Gap": values}))
    assert cells(table) == [
        ["<0.0001", "<0.0001", "0"],
        ["<0.0001", "<0.0001", "3e-65"],
        ["0.03"] * 3,
        [""] * 3,
    ]


def test_a_note_column_is_shown_only_if_it_holds_a_note():
    def shown(notes):
        return without_empty_notes(Table("t", pl.DataFrame({"x": [1, 2], "Note": notes}))).frame

    assert shown(["", None]).columns == ["x"]
    assert shown(["", "too few rows"]).columns == ["x", "Note"]


def test_a_guess_about_several_files_is_said_once():
    guesses = ["m.csv: Monthly: a guess.", "Monthly: a guess.", "m.csv: Day first."]
    assert [notice.text for notice in by_file(guesses, ["firms.csv", "m.csv"])] == [
        "m.csv, firms.csv: Monthly: a guess.",
        "m.csv: Day first.",
    ]


def test_ranking_without_a_development_auc_says_what_its_green_means():
    untested = [StatisticalTest.skipped("AUC against development", "that AUC is not known")]
    metrics = {"auc": 0.8, "auc_lower": 0.75, "auc_upper": 0.85}
    (table,) = at_a_glance("", Findings(metrics=metrics, aspects={"Ranking": untested}))
    assert table.frame.row(0)[1:] == (
        "green",
        "AUC 0.800 (0.750 to 0.850)",
        "Tested only against chance, as that AUC is not known.",
    )


def test_a_finding_of_several_specifications_is_said_once_and_the_gravest_first():
    low = Notice("Too low in 2018.", "amber")
    assert merged({"a": [Notice("Fine."), low], "b": [low, Notice("Diverged.", "red")]}) == [
        Notice("b: Diverged.", "red"),
        Notice("a, b: Too low in 2018.", "amber"),
        Notice("a: Fine."),
    ]
