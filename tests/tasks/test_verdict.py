from types import SimpleNamespace

import polars as pl

from obligor.models.assessment.result import Result
from obligor.models.exhibits import Notice, Table
from obligor.tasks.report.development import development_verdict
from obligor.tasks.report.document import cells, merged, without_empty_notes


def result(name, auc, *exhibits):
    metrics = {"validation_auc": auc, "test_mean_pd": 0.0067, "test_default_rate": 0.0097}
    return Result(name, "book", SimpleNamespace(converged=True), metrics, list(exhibits))


def statuses(**by_test):
    return Table("Tests", pl.DataFrame({"Test": list(by_test), "Status": list(by_test.values())}))


def test_a_winner_without_findings_is_green_and_its_level_is_given():
    loser = result("a", 0.7, Notice("Doubtful.", "amber"), statuses(Normality="red"))
    (headline,) = development_verdict([loser, result("b", 0.8, statuses(Level="green"))], "")
    assert headline.level == "green"
    assert "predicts 0.67% where 0.97% defaulted" in headline.text


def test_a_winner_with_a_red_test_is_not_green_and_each_test_is_named_once():
    exhibits = Notice("Level fails.", "amber"), statuses(Level="red", Normality="red")
    loser = result("a", 0.7, Notice("Separated.", "red"))
    headline, *others = development_verdict([loser, result("b", 0.8, *exhibits)], "")
    assert headline.level == "info"
    texts = [notice.text for notice in others]
    assert texts == ["b: Level fails.", "b: Red tests: Normality.", "a: Separated."]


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


def test_a_finding_of_several_specifications_is_said_once_and_the_gravest_first():
    low = Notice("Too low in 2018.", "amber")
    assert merged({"a": [Notice("Fine."), low], "b": [low, Notice("Diverged.", "red")]}) == [
        Notice("b: Diverged.", "red"),
        Notice("a, b: Too low in 2018.", "amber"),
        Notice("a: Fine."),
    ]
