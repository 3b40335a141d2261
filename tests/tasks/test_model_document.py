"""`export --format docx` from a model file, which needs no server."""

import json
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from obligor.models import recipe
from obligor.models.capital.chain_exhibits import chain_exhibits
from obligor.models.data.building.portfolio import build_sample
from obligor.models.exhibits import Chart, Notice, Panel, Series, Table
from obligor.models.export.document.assembly import model_document
from obligor.models.export.document.blocks import Absent
from obligor.models.export.document.methods import METHODS
from obligor.models.export.results import Results, after_recalibration
from obligor.models.model.calibration import RECALIBRATION, Affine
from obligor.models.model.registry import FAMILIES
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.export.results import read_results, write_results
from obligor.tasks.export.word import BLANK, SIMULATED
from obligor.tasks.reading.model import read_model
from obligor.tasks.reading.portfolio import Portfolio
from obligor.tasks.report.charts import png, pngs_for_paper
from obligor.tasks.report.development import development_report
from obligor.tasks.report.document import cells
from tests.conftest import obligor
from tests.documents import chapters_of, exported_document
from tests.studies import draft_first, study_of

pytestmark = pytest.mark.slow

FORMATS = Path(__file__).parents[1] / "formats"
MARKUP = '</w:t><w:fldSimple w:instr="DATE"/> & {PAGE}'
OUTLINE = ["Summary", *map(str, range(1, 15)), "Provenance", "Sign-off", "Annex A"]


@cache
def developed():
    """A scorecard with its results, as `develop` leaves them."""
    spec = {"model": "logit", "encoding": "woe", "screening": {"min_iv": 0}}
    study = study_of(spec, features=["leverage", "industry"], validation={"folds": 2}, seed=17)
    firms = simulate_portfolio(600, 12, level=1).firms
    firms = firms.with_columns(pl.col("industry").replace("Construction", MARKUP))
    portfolio = Portfolio(
        study, {"only": build_sample(firms, study, (), 12)}, {"firms.csv": "ab12"}
    )
    result = recipe.develop("only", portfolio.holdout("only"))
    report = development_report(portfolio, [result], {}, "run")
    return result.model, report.results["only"]


def saved(folder, model, results=None):
    (path := folder / "model.json").write_text(model.to_json())
    if results:
        write_results(path, model, results)
    return path


def written(folder, model, results=None):
    return exported_document(saved(folder, model, results), folder / "model.docx")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("document")
    document = written(folder, *developed())
    return document, chapters_of(document), folder


def test_each_result_stands_in_its_chapter(whole):
    (document, chapters, _), (_, results) = whole, developed()
    assert list(chapters)[: len(OUTLINE)] == OUTLINE
    expected = {
        "3": "defaulted",
        "4": "Rows in the file|",
        "5": "PSI of leverage|",
        "6": "Weights of evidence",
        "7": "Master scale",
        "8": "Default rates by horizon",
        "9": "Calibration by grade",
        "11": f"|{results.metrics['test_auc']:.4f}\n",
        "14": "thresholds.red_p|0.01|",
        "Provenance": "SHA-256 of firms.csv|ab12",
        "Annex A": "Points",
    }
    assert [key for key, text in expected.items() if text not in chapters[key]] == []
    text, exhibits = "\n".join(chapters.values()), [*results.exhibits, *results.context]
    assert "The seed is 17." in text and all(exhibit.topic for exhibit in exhibits)
    shown = [exhibit for exhibit in exhibits if exhibit.topic != "parameters"]
    assert [e for e in shown if (e.text if isinstance(e, Notice) else e.title) not in text] == []
    assert len(document.inline_shapes) == sum(isinstance(e, Chart) for e in shown) > 4


def test_the_banks_part_is_blank_and_nothing_is_signed_or_claimed(whole):
    document, chapters, _ = whole
    for number in ("2", "3", "6", "10", "12"):
        assert "[To be written by the bank." in chapters[number]
    assert f"Owner|{BLANK}" in chapters["1"] and f"Date of approval|{BLANK}" in chapters["1"]
    assert [line.partition("|")[2] for line in chapters["Sign-off"].split("\n")[1:5]] == ["||"] * 4
    assert "need a capital section" in chapters["10"] and "no capital PDs" in chapters["Summary"]
    (claim,) = [p.text for p in document.paragraphs if "compli" in p.text]
    assert "does not claim" in claim
    assert SIMULATED in document.sections[0].header.paragraphs[0].text


def test_text_stays_text_and_nothing_is_fetched(whole):
    _, chapters, folder = whole
    assert MARKUP in chapters["Annex A"]
    with zipfile.ZipFile(folder / "model.docx") as package:
        assert b"<w:fldSimple" not in package.read("word/document.xml")
        links = [name for name in package.namelist() if name.endswith(".rels")]
        assert not [name for name in links if b"External" in package.read(name)]


def test_stored_exhibits_are_shown_as_the_report_shows_them(whole):
    model, results = developed()
    stored = read_results(whole[2] / "model.results", model)
    pairs = zip(
        [*results.exhibits, *results.context], [*stored.exhibits, *stored.context], strict=True
    )
    for before, after in pairs:
        show = {Chart: png, Table: cells, Notice: str}[type(before)]
        assert (before.topic, show(before)) == (after.topic, show(after))


def test_a_document_is_never_replaced_and_needs_its_ending(whole):
    folder = whole[2]
    before = (folder / "model.docx").read_bytes()
    for name, said in (("model.docx", "may hold edits"), ("model.doc", "ends in .docx")):
        done = obligor("export", folder / "model.json", "--format", "docx", "--out", folder / name)
        assert (done.code, said in done.err) == (2, True)
    assert (folder / "model.docx").read_bytes() == before


def test_the_topic_places_an_exhibit_and_no_cell_of_a_wide_table_is_lost(tmp_path):
    wide = pl.DataFrame({"Row": ["a\x00"]} | {f"Column {n}": [1000.5 + n] for n in range(30)})
    long = pl.DataFrame({"n": range(250)})
    exhibits = [
        Table("Performance", wide, formats=dict.fromkeys(wide.columns, ".1f"), topic="data"),
        Table("Trials", long, folded=True, topic="method"),
        Table("Nothing", long.clear(), topic="method"),
    ]
    model = developed()[0].model_copy(update={"simulated": False})
    document = written(tmp_path, model, Results({}, exhibits))
    chapters = chapters_of(document)
    assert all(f"|{1000.5 + n}" in chapters["4"] for n in range(30))
    assert chapters["4"].count("a\ufffd|") == chapters["4"].count("Performance") > 1
    assert "Annex B: 'Trials'" in chapters["6"] and "first 200 of 250" in chapters["Annex B"]
    assert "Simulated" not in document.sections[0].header.paragraphs[0].text


def test_the_summary_counts_the_colours_of_tables_without_a_finding():
    tests = Table(
        "Homogeneity", pl.DataFrame({"Status": ["red", "green", "green"]}), topic="grades"
    )
    summary = model_document(developed()[0], Results({}, [tests]), {}).chapters[0].blocks
    (counted,) = (block for block in summary if isinstance(block, Table))
    assert counted.frame.rows() == [("Homogeneity", 1, 0, 2, "7")]


def test_a_chart_of_many_panels_is_printed_over_several_pages():
    panel = Panel([Series("line", np.arange(3), np.arange(3))])
    assert [len(pngs_for_paper(Chart("", [panel] * count))) for count in (0, 8, 9)] == [0, 1, 2]


def test_the_data_line_is_stored_whatever_its_words_and_release_2_has_none(tmp_path):
    model, results = developed()
    assert results.data_line.level == "green" and results.data_line in results.context
    line = Notice("The extract has faults.", "red")
    file = saved(tmp_path, model, Results({}, data_line=line)).with_suffix(".results")
    assert model_document(model, read_results(file, model), {}).chapters[0].blocks[1] == line
    earlier = json.loads(file.read_text())
    del earlier["data_line"]
    file.write_text(json.dumps(earlier))
    assert read_results(file, model).data_line is None


def test_results_of_release_1_go_to_an_annex(tmp_path):
    path = saved(tmp_path, developed()[0], Results({}))
    table = {"title": "Performance", "frame": {"Metric": ["AUC"], "Test": ["0.7500"]}, "note": ""}
    old = {
        "model_sha256": json.loads(path.with_suffix(".results").read_text())["model_sha256"],
        "metrics": {"test_auc": 0.75, "test_mean_pd": 0.02},
        "notices": [{"text": "Too few defaults.", "level": "amber"}],
        "tables": [table | {"formats": {}, "folded": False, "headline": False}],
    }
    path.with_suffix(".results").write_text(json.dumps(old))
    chapters = chapters_of(exported_document(path, tmp_path / "model.docx"))
    assert "AUC|0.7500" in chapters["Annex B"] and "Absent: the sources" in chapters["4"]
    assert "amber|Too few defaults." in chapters["Summary"] and "2.000%|0.75" in chapters["Summary"]


def test_a_recalibrated_model_shows_no_earlier_figure_as_its_own():
    model, results = developed()
    steps = [*model.calibration, Affine(purpose=RECALIBRATION, intercept=0.5)]
    model = model.model_copy(update={"calibration": steps})
    for text in ("First level.", "Second level."):
        results = after_recalibration(results, [Notice(text)], Notice(f"Data of the {text}"))
    chapters = {
        c.title.partition(".")[0]: c.blocks for c in model_document(model, results, {}).chapters
    }
    assert "Key figures" not in [getattr(block, "title", "") for block in chapters["Summary"]]
    assert chapters["Summary"][1] == Notice("Data of the Second level.")
    assert Notice("Second level.") in chapters["9"] and Notice("First level.") not in chapters["9"]
    assert chapters["11"][0].text == "As developed"
    assert "Performance (as developed)" in [getattr(block, "title", "") for block in chapters["11"]]


def test_the_capital_chain_needs_no_results_and_stands_once_after_a_recalibration(tmp_path):
    study = study_of({"model": "logit"}, features=["leverage", "roa"], capital={})
    model = draft_first(simulate_portfolio(600, 12, level=1).firms, study)[0].model
    chapters = chapters_of(written(tmp_path, model))
    assert all(f"|{pd:.3%}|" in chapters["10"] for pd in model.capital.capital_pd)
    assert "Long-run average" in chapters["8"] and "Long-run calibration" in chapters["9"]
    assert "mean capital PD" in chapters["Summary"] and "heterogeneity" in chapters["7"]
    chain = chain_exhibits(model)
    results = after_recalibration(Results({}, chain), chain, Notice("Data: green."))
    margins = model_document(model, results, {}).chapters[10].blocks
    assert [getattr(block, "title", "") for block in margins].count("Capital PDs") == 1


def test_every_stored_model_has_a_document_that_says_what_is_absent():
    assert set(METHODS) == set(FAMILIES)
    models = [read_model(path) for path in sorted(FORMATS.glob("*/*/*.json"))]
    assert {model.family for model in models} == set(FAMILIES)
    for model in models:
        chapters = model_document(model, None, {}).chapters
        (absent,) = (block for block in chapters[11].blocks if isinstance(block, Absent))
        assert (
            "No results came" in absent.text and Notice(METHODS[model.family]) in chapters[6].blocks
        )


def test_a_rate_has_no_grades_margins_or_overrides(tmp_path):
    document = exported_document(FORMATS / "1" / "rate" / "macro_gam.json", tmp_path / "a.docx")
    chapters = chapters_of(document)
    assert [key for key, text in chapters.items() if "not apply" in text] == ["7", "8", "10", "12"]
