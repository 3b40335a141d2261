"""Input past a limit is refused, and so is a study that is not sound YAML."""

import gzip
import zipfile

import polars as pl
import pytest
import xlsxwriter
import yaml

from obligor.conf import limits
from obligor.conf.errors import InputError
from obligor.conf.source import Source
from obligor.conf.study import Study
from obligor.models.data.building.portfolio import build_sample
from obligor.tasks.reading.documents import read_section
from obligor.tasks.reading.table import read_table
from tests.studies import SIMULATED, study_of

STUDY = yaml.safe_dump(SIMULATED, sort_keys=False)


def refused(path, message):
    with pytest.raises(InputError, match=message):
        read_table(Source(path=str(path)))


def test_columns(tmp_path):
    (tmp_path / "a.csv").write_text(",".join(f"x{n}" for n in range(limits.COLUMNS + 1)))
    refused(tmp_path / "a.csv", "10,001 columns")


def test_line_length(tmp_path, monkeypatch):
    monkeypatch.setattr("obligor.tasks.reading.decoding.PIECE_BYTES", 100)
    monkeypatch.setattr(limits, "LINE_BYTES", 1000)
    (tmp_path / "a.csv").write_text("x" * 2000)
    refused(tmp_path / "a.csv", "a line is longer")


def test_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_BYTES", 10**6)
    content = b"x\n" + b"0\n" * 10**6
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(content))
    refused(tmp_path / "a.csv.gz", "unpacks to more than the limit")
    for name, members in {"a.zip": ["a.csv"], "a.xlsx": ["[Content_Types].xml"]}.items():
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(members[0], content)
        refused(tmp_path / name, "unpacks to more than the limit")


def test_cells_scattered_over_a_whole_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "x")
        for n in range(1, 200):
            sheet.write(100 * n, 80 * n, 1)
    refused(tmp_path / "a.xlsx", "reaches to cell WNI19901")


def test_categories():
    rows = range(limits.CATEGORIES + 1)
    table = pl.DataFrame({"name": [f"n{n}" for n in rows]}).with_columns(
        firm="name", year=2020, defaulted=0
    )
    with pytest.raises(InputError, match="'name' has 10,001 categories"):
        build_sample(table, study_of(features=None))


DOUBLINGS = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DOUBLINGS, "aliases expand past the limit"),
        ("a: &a [*a]", "alias holds itself"),
        ("a: " + "[" * 60 + "]" * 60, "nested more than 50 deep"),
        ("#" * (limits.YAML_BYTES + 1), "larger than the limit"),
        (STUDY + "name: again", "'name' is given twice"),
        (STUDY + "seed: 2020-02-31", "impossible"),
        ("data:\n\tpath: pg://me:s3cret@127.0.0.1/a", "not readable YAML in line 2"),
        ("a: !!python/name:os.getcwd", "not readable YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_unsound_yaml(tmp_path, content, message):
    (tmp_path / "study.yaml").write_text(content)
    with pytest.raises(InputError, match=f"study.yaml: .*{message}") as refusal:
        read_section(tmp_path / "study.yaml", Study)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_may_be_saved_by_any_editor_and_share_settings(tmp_path, encoding):
    text = STUDY.replace("name: simulated", "name:\xa0café").replace("scorecard:", "one: &shared")
    (tmp_path / "study.yaml").write_text(text + "  two: {<<: *shared, l2: 1}", encoding)
    study = read_section(tmp_path / "study.yaml", Study)
    assert (study.name, study.specifications["two"].encoding) == ("café", "woe")
