"""Following the remedy in a refusal works. Each remedy is taken from the message itself."""

import ast
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

from obligor.conf.errors import InputError
from obligor.tasks.reading import table
from obligor.tasks.reading.portfolio import read_portfolio
from obligor.tasks.reading.study import load_study
from tests.conftest import obligor
from tests.remedies import promised, settings_in
from tests.tasks.test_file_forms import FIRMS, STUDY, rates
from tests.test_remedies import nodes

BOOK = FIRMS.head(480).drop("sector")
YEAR, FIRST = pl.col("year"), pl.int_range(pl.len()) == 0
RATES = rates().drop("lockdown")
COUNTS = RATES.select("date", "jobless", obligors=4000, defaults=(pl.col("odr") * 4000).cast(int))
NUMBERED = BOOK.with_columns(year=YEAR - 2011)


def csv(frame=BOOK, **columns):
    return frame.with_columns(**columns).write_csv().encode()


def with_first(text):
    return pl.when(FIRST).then(pl.lit(text)).otherwise(pl.col("leverage").cast(pl.String))


def zipped():
    with zipfile.ZipFile("made.zip", "w") as archive:
        archive.writestr("notes.txt", "Notes")
        archive.writestr("book.csv", csv())
    return Path("made.zip").read_bytes()


READING = {
    "dates": lambda: csv(year=pl.format("01/02/{}", YEAR)),
    "date_format": lambda: csv(year=pl.format("3112{}", YEAR)),
    "decimal": lambda: csv(leverage=pl.format("1.{}", pl.int_range(100, 580))).replace(b",", b";"),
    "encoding": lambda: csv(firm="Фирма" + pl.col("firm")).decode().encode("cp1251"),
    "frequency": lambda: csv(NUMBERED),
    "missing": lambda: csv(leverage=with_first("not known")),
    "sheet": zipped,
    "header_row": lambda: b"a,b,c,d\n" + b"\n".join([b"1,2"] * 3) + b"\n" + csv(),
    "wide": lambda: csv(BOOK.pivot("year", index="firm", values="default"), leverage=1.5),
}
"""For each setting, a file that is refused without it."""
FILLED_IN = {
    "sheet=NAME": "sheet=book.csv",
    "header_row=N": "header_row=5",
    "wide=NAME": "wide=default",
}
"""What a user would write for a message's placeholder."""


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal_of(study):
    Path("study.yaml").write_text(yaml.safe_dump(study))
    try:
        read_portfolio(load_study("study.yaml")).verdict().stop_if_strict()
    except InputError as error:
        return str(error)
    return None


@pytest.mark.slow
@pytest.mark.parametrize("key", READING)
def test_a_reading_setting_works_in_the_study_and_as_a_flag(key):
    Path("in").write_bytes(READING[key]())
    first = {"wide": True} if key == "wide" else {"header_row": 1} if key == "header_row" else {}
    study = STUDY | {"data": STUDY["data"] | {"path": "in", **first}}
    message = refusal_of(study)
    setting = FILLED_IN.get(settings_in(message)[0], settings_in(message)[0])
    assert setting.startswith(f"{key}=")
    value = setting.partition("=")[2]
    written = re.search(rf"`({key}: [^`]+)` beside", message)
    keys = {key: [value] if key == "missing" else value}
    keys = yaml.safe_load(written[1]) if written and setting in message else keys
    assert refusal_of(study | {"data": study["data"] | keys}) is None
    roles = ("--id", "firm", "--time", "year", "--outcome", "flag: default", "--out", "new.yaml")
    done = obligor("init", "in", *roles, "--read", setting)
    assert done.code == 0 or (key == "wide" and "No column is left" in done.err), done.err


def test_every_setting_that_a_refusal_names_is_followed_here():
    offered = {
        call.args[0].value
        for node in nodes("how_to_set")
        if isinstance(node, ast.Raise)
        for call in ast.walk(node)
        if getattr(getattr(call, "func", None), "id", "") == "how_to_set"
    }
    assert len(offered) > 5 and offered <= {*READING, "where"}


SEGMENTS = [pl.lit("large"), pl.lit("small & new")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frame", "given"),
    [
        (pl.concat(COUNTS.with_columns(segment=s) for s in SEGMENTS), ()),
        (pl.concat(RATES.with_columns(segment=s) for s in SEGMENTS), ("--outcome", "rate: odr")),
        (
            BOOK.with_columns(default=pl.col("default").replace_strict({0: "A", 1: "B"})),
            ("--outcome", "default"),
        ),
        (
            BOOK.with_columns(
                default=pl.col("leverage") * 1e4 + 3e4, leverage=np.arange(480) % 7 / 3
            ),
            ("--outcome", "default"),
        ),
        (BOOK.with_columns(leverage=with_first("n.v.")), ()),
    ],
    ids=["counts by segment", "rates by segment", "two words", "amounts", "a word among numbers"],
)
def test_the_flag_that_init_advises_works(frame, given):
    frame.write_csv("in.csv")
    refused = obligor("init", "in.csv", *given)
    assert refused.code == 2
    message = refused.err.rpartition("Error: ")[2]
    flag = re.search(r"""--(outcome "(\\.|[^"])*"|read ('[^']*'|[^\s)]+))""", message)
    assert flag, message
    done = obligor("init", "in.csv", *given, *shlex.split(flag[0]), "--out", "new.yaml")
    assert done.code == 0, done.err


def followed(study, message, value):
    """Return the study with the first key that a message names, such as `outcome.unit: percent`."""
    if section := re.search(r"`(checks: [^`]+)`", message):
        return study | yaml.safe_load(section[1])
    named = re.search(r"(?:[Ss]et|as) (data|outcome|join)\.(\w+)(?:: (\w+))?", message)
    assert named, message
    setting = {named[2]: yaml.safe_load(named[3]) if named[3] else value}
    if named[1] == "join":
        return study | {"join": [study["join"][0] | setting]}
    return study | {named[1]: study[named[1]] | setting}


RATE_STUDY = {
    "outcome": {"rate": "odr"},
    "features": None,
    "specifications": {"a": {"model": "macro_linear"}},
}


@pytest.mark.parametrize(
    ("frame", "data", "changes", "value"),
    [
        (RATES.with_columns(pl.col("odr") * 100), {"time": "date"}, RATE_STUDY, None),
        (RATES, {}, RATE_STUDY, "date"),
        (BOOK, {"time": "year"}, {"outcome": {"final_period_of": '"default" = 1'}}, "firm"),
        (BOOK, STUDY["data"], {"join": [{"path": "more.csv"}], "features": ["size"]}, "filed"),
        (
            BOOK.with_columns(1 - pl.col("default")).rename({"literal": "ok"}),
            STUDY["data"],
            {"outcome": {"flag": "ok"}, "checks": {"strict": True}},
            None,
        ),
    ],
    ids=["unit", "time", "id", "join.time", "accept"],
)
def test_the_key_that_a_study_is_advised_to_set_works(frame, data, changes, value):
    frame.write_csv("in.csv")
    BOOK.select("firm", filed="year", size="leverage").write_csv("more.csv")
    study = STUDY | {"data": data | {"path": "in.csv"}} | changes
    assert refusal_of(followed(study, refusal_of(study), value)) is None


def test_a_command_without_read_does_not_advise_it():
    Path("in").write_bytes(READING["dates"]())
    refusal_of(STUDY | {"data": STUDY["data"] | {"path": "in"}})
    done = obligor("develop", "study.yaml", "--workspace", "workspace")
    assert done.code == 2 and "`dates: day_first`" in done.err and "--read" not in done.err


def test_the_check_of_all_refusals_is_in_force():
    assert hasattr(table.read_with_notes, "__wrapped__")
    assert promised("To say which, add it (or --read 'a=b c').") == {"a": "b c"}
    assert promised("Look. If it is so, add it (or --read a=b).") is None
