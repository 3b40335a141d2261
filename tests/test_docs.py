"""The manual's examples run, and what it lists or generates agrees with the code."""

import inspect
import json
import pkgutil
import re
import shlex
from functools import cache
from importlib import import_module
from pathlib import Path
from runpy import run_path

import jsonschema
import polars as pl
import pytest
import typer
import yaml

from obligor.conf.study import Study
from obligor.flows import commands
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.demos import corporate
from tests.conftest import obligor
from tests.studies import SIMULATED

ROOT = Path(__file__).parents[1]
README, PYTHON = ROOT / "README.md", ROOT / "docs" / "python.md"
TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(*languages, pages=PAGES):
    found = [
        code
        for page in pages
        for language, code in FENCE.findall(text_of(page))
        if language in languages
    ]
    assert found
    return found


def command_lines(pages=PAGES):
    lines = "".join(blocks("sh", "bat", pages=pages)).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("obligor ")]


@cache
def real_commands():
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    return typer.main.get_command(commands.app).commands


def listed(heading):
    """A table of python.md: the quoted words of each row, by the row's first."""
    section = text_of(PYTHON).partition(f"# {heading}\n")[2].partition("\n#")[0]
    rows = [re.findall(r"`([^`]+)`", row) for row in section.splitlines() if row.startswith("| `")]
    return {first: rest for first, *rest in rows}


def uses_a_workspace(code):
    return "obligor.flows" in code or "obligor.tasks" in code


def test_every_block_names_a_language_that_is_checked():
    languages = {language for page in PAGES for language, _ in FENCE.findall(text_of(page))}
    # tests/flows/test_team.py runs the blocks in "ini" and "py", which need servers.
    assert languages <= {"python", "yaml", "sh", "bat", "text", "ini", "py"}


@pytest.mark.slow
@pytest.mark.parametrize("code", [c for c in blocks("python") if not uses_a_workspace(c)], ids=len)
def test_examples_without_a_workspace_run(code, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "firms.csv" in code:
        simulate_portfolio(500).firms.drop("true_pd").write_csv("firms.csv")
    exec(code, {})
    assert capsys.readouterr().out


def test_the_readme_study_runs_from_python_and_is_handed_over(
    prefect_server, new_workspace, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OBLIGOR_WORKSPACE", str(new_workspace()))
    Path("study.yaml").write_text(blocks("yaml", pages=[README])[0], encoding="utf-8")
    firms = simulate_portfolio(500).firms
    firms.write_csv("firms.csv")
    names = {}
    for code in filter(uses_a_workspace, blocks("python")):
        exec(code, names)
    for found in names["result"]["specifications"].values():
        assert found["metrics"]["test_auc"] > 0.7
        assert listed_metrics("obligors") <= {key.removeprefix("test_") for key in found["metrics"]}

    for line in command_lines([README]):
        if line[0] in ("score", "export"):
            finished = obligor(*line)
            assert finished.code == 0, finished.err
    assert names["scores"].height == firms.height
    assert pl.read_csv("pd.csv")["pd"].to_numpy() == pytest.approx(names["scores"]["pd"].to_numpy())
    assert "SELECT" in text_of(Path("pd.sql"))


def test_the_tutorial_goes_as_it_says(prefect_server, new_workspace, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OBLIGOR_WORKSPACE", str(new_workspace()))
    corporate.write(tmp_path)
    Path("simulated_firms.csv").rename("firms.csv")
    said = {}
    for line in command_lines([TUTORIAL]):
        if line[0] != "serve":  # It never ends, and has tests of its own.
            finished = obligor(*line)
            assert finished.code == 0, finished.err
            said[line[0]] = finished.out + finished.err
    colours = re.findall(r"^\| (\w+) \| .*\? \| (\w+) \|$", text_of(TUTORIAL), re.MULTILINE)
    assert len(colours) == 3
    for aspect, colour in colours:
        assert re.search(rf"^{aspect} +{colour} ", said["develop"], re.MULTILINE), said["develop"]
    assert "06:00 UTC" in said["status"]
    last = pl.col("year") == 2023
    truth = pl.read_csv("firms.csv").filter(last)["true_pd"].mean()
    assert pl.read_csv("pd.csv").filter(last)["pd"].mean() == pytest.approx(truth, rel=0.35)


def listed_metrics(kind):
    cells = re.findall(rf"^\| {kind}(?:,[^|]*)? \|(.*)$", text_of(PYTHON), re.MULTILINE)
    assert cells
    return set(re.findall(r"`(\w+)`", "".join(cells)))


@pytest.mark.parametrize("code", blocks("yaml"), ids=len)
def test_yaml_examples_are_valid_studies(code):
    given = yaml.safe_load(code)
    if "name" not in given:
        given = SIMULATED | given | {"data": SIMULATED["data"] | given.get("data", {})}
    Study.model_validate(given)
    schema = json.loads(text_of(ROOT / "docs" / "study.schema.json"))
    jsonschema.Draft202012Validator(schema).validate(given)


@pytest.mark.parametrize("line", command_lines(), ids=" ".join)
def test_command_lines_parse(line):
    name, *arguments = line
    assert real_commands()[name].make_context(name, arguments).args == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", FENCE.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCE.sub("", text_of(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_generated_files_are_current():
    generated = run_path(str(ROOT / "docs" / "generate.py"))["generated"]()
    stale = [path.name for path, text in generated.items() if text_of(path) != text]
    assert stale == [], "run `make docs`"


def test_commands_and_flags_are_the_listed_ones():
    real = {
        name: [
            word if word.startswith("-") else word.upper()
            for parameter in command.params
            for word in (*parameter.opts, *parameter.secondary_opts)
        ]
        for name, command in real_commands().items()
    }
    assert real == listed("Commands")


def test_python_names_are_the_listed_ones():
    names = listed("Python names")
    layers = {f"obligor.{layer}" for layer in ("flows", "tasks", "conf", "models")}
    assert set(names) == {"obligor", *layers}
    names["obligor"] += [name for layer in layers for name in names[layer]]
    for module, public in names.items():
        assert set(import_module(module).__all__) == set(public)
        assert all(callable(getattr(import_module(module), name)) for name in public)
    for name in names["obligor.flows"]:
        taken = inspect.signature(getattr(import_module("obligor.flows"), name)).parameters
        own = listed("Running a study")[name]
        assert set(taken) == {"study", "data", "data_dir", "workspace", *own}


def test_environment_variables_are_the_listed_ones():
    source = "".join(
        text_of(file)
        for layer in ("flows", "tasks", "conf")
        for file in ROOT.glob(f"{layer}/**/*.py")
    )
    ours = {name for name in listed("Environment variables") if name.startswith("OBLIGOR_")}
    assert set(re.findall(r"\bOBLIGOR_[A-Z_]+", source)) == ours
