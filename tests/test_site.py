"""The manual builds strictly as a site that loads nothing remote, with a whole Python reference."""

import inspect
import json
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import griffe
import pytest

import obligor
from obligor.models.model.model import Model
from obligor.tasks.python.provisioning import ProvisionResult
from obligor.tasks.python.results import FitResult, ValidationResult

SETTINGS = Path(__file__).parents[1] / "docs" / "site"
REMOTE = re.compile(r"\s*(https?:)?//")
NAMED = [getattr(obligor, name) for name in obligor.__all__]
RESULTS = [FitResult, ValidationResult, ProvisionResult]


def public_callables():
    """Return the public functions and estimators, and the methods that obligor itself defines."""
    found = {one.__name__: one for one in NAMED if not one.__name__.endswith("Error")}
    for owner in filter(inspect.isclass, [*NAMED, *RESULTS]):
        for name, method in inspect.getmembers(owner, inspect.isfunction):
            if not name.startswith("_") and method.__module__.startswith("obligor."):
                found[f"{owner.__name__}.{name}"] = method
    return found | {"Model.score": Model.score}


@pytest.mark.parametrize("name", public_callables())
def test_a_public_docstring_lists_every_parameter(name):
    public = public_callables()[name]
    assert public.__doc__
    sections = griffe.Docstring(inspect.cleandoc(public.__doc__)).parse("google", warnings=False)
    listed = [one for part in sections if part.kind == "parameters" for one in part.value]
    taken = [parameter for parameter in inspect.signature(public).parameters if parameter != "self"]
    assert [one.name for one in listed] == taken
    assert all(one.description.endswith(".") for one in listed)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = ["-m", "mkdocs", "build", "--strict", "-f", SETTINGS / "mkdocs.yml", "-d", folder]
    built = subprocess.run([sys.executable, *command], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


class RemoteAssets(HTMLParser):
    """Collects the addresses on other hosts that a page loads. A link to follow is not one."""

    def __init__(self):
        super().__init__()
        self.found = []

    def handle_starttag(self, tag, attrs):
        if tag != "a":
            loaded = (value for key, value in attrs if value and not key.startswith("xmlns"))
            self.found += filter(REMOTE.match, loaded)


def remote_assets(text):
    parser = RemoteAssets()
    parser.feed(text)
    text = re.sub("(?s)<code>.*?</code>", "", text)  # Code that is only shown loads nothing.
    in_styles = re.findall(r"""(?:url\(|@import)\s*["']?([^"')]*)""", text)
    # The theme asks a repository's host for the figures of a badge with this mark.
    badges = re.findall('data-md-component="source"', text)
    return [*parser.found, *filter(REMOTE.match, in_styles), *badges]


@pytest.mark.parametrize(
    "text",
    [
        '<link rel="stylesheet" href="https://fonts.example/css">',
        '<script src="//cdn.example/shim.js"></script>',
        "@font-face{src:url('https://fonts.example/a.woff2')}",
        '@import "https://cdn.example/a.css";',
        '<a href="https://forge.example" data-md-component="source">',
    ],
)
def test_a_remote_asset_would_be_seen(text):
    assert remote_assets(text)


@pytest.mark.slow
def test_the_site_loads_nothing_remote(site):
    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert {file.suffix for file in files} == {".html", ".css"}
    found = {file.name: remote_assets(file.read_text(encoding="utf-8")) for file in files}
    assert {name: assets for name, assets in found.items() if assets} == {}


@pytest.mark.slow
def test_the_search_finds_every_public_name_in_the_reference(site):
    index = json.loads((site / "search" / "search_index.json").read_text(encoding="utf-8"))
    places = [entry["location"] for entry in index["docs"]]
    shown = [place for place in places if place.startswith("site/reference.html#")]
    for name in {*obligor.__all__, *public_callables()}:
        assert any(place.endswith(f".{name}") for place in shown), name
    assert "notebook.html" in places
    assert not any(place.startswith("source/") for place in places)


@pytest.mark.slow
def test_a_link_to_a_source_file_shows_that_file(site):
    assert 'href="source/models/recipe.py.html"' in (site / "architecture.html").read_text("utf-8")
    assert "fit_model" in (site / "source" / "models" / "recipe.py.html").read_text("utf-8")
