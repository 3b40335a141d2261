"""Dates and value labels in the files of SAS, Stata and SPSS."""

from datetime import date, datetime

import polars as pl
import pyreadstat
import pytest

from obligor.conf.errors import InputError
from obligor.conf.source import Source
from obligor.tasks.reading.table import read_table, read_with_notes

YEAR_END = date(2021, 12, 31)
SAS_DAY, SPSS_DAY = ((YEAR_END - first).days for first in (date(1960, 1, 1), date(1582, 10, 14)))


def saved(folder, kind, columns, **options):
    getattr(pyreadstat, f"write_{kind}")(pl.DataFrame(columns), folder / "extract", **options)
    return Source(path=str(folder / "extract"))


@pytest.mark.parametrize(
    ("kind", "declared", "stored", "expected"),
    [
        ("xport", "DTDATE9.", SAS_DAY * 86_400, YEAR_END),
        ("xport", "E8601DN10.", SAS_DAY * 86_400, YEAR_END),
        ("xport", "DATETIME20.", SAS_DAY * 86_400 + 60, datetime(2021, 12, 31, 0, 1)),
        ("xport", "DDMMYYP10.", SAS_DAY, YEAR_END),
        ("xport", "MONYY7.", SAS_DAY, YEAR_END),
        ("xport", "MONYY7.", SAS_DAY - 30, YEAR_END),
        ("xport", "MONYY7.", SAS_DAY - 16, date(2021, 12, 15)),
        ("xport", "YYQ6.", SAS_DAY - 91, YEAR_END),
        ("xport", "YYMMDD10.", SAS_DAY - 30, date(2021, 12, 1)),
        ("xport", "DATE9.", -1, date(1959, 12, 31)),
        ("xport", "DTI8.", 35, 35),
        ("xport", "DAYSLATE8.", 35, 35),
        ("sav", "MOYR8", (SPSS_DAY - 30) * 86_400, YEAR_END),
        ("sav", "QYR8", (SPSS_DAY - 91) * 86_400, YEAR_END),
        ("sav", "EDATE10", SPSS_DAY * 86_400, YEAR_END),
        ("dta", "%tdDD/NN/CCYY", 20151, date(2015, 3, 4)),
        ("dta", "%tcDDmonCCYY_HH:MM", SAS_DAY * 86_400_000, YEAR_END),
        ("dta", "%ty", 2015, 2015),
    ],
)
def test_a_date_is_read_by_its_declared_format(tmp_path, kind, declared, stored, expected):
    columns = {"x": [1.0, 2.0], "day": [float(stored), None]}
    source = saved(tmp_path, kind, columns, variable_format={"day": declared})
    assert read_table(source)["day"].to_list() == [expected, None]


def test_an_impossible_date_stops_only_those_who_need_it(tmp_path):
    columns = {"x": [1.0], "day": [SAS_DAY * 86_400.0]}
    source = saved(tmp_path, "xport", columns, variable_format={"day": "DATE9."})
    assert read_table(source, only=["x"]).columns == ["x"]
    with pytest.raises(InputError, match="'day' has the format DATE9"):
        read_table(source, periods=["day"])


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_flag_with_a_labelled_unknown_stays_a_flag(tmp_path, kind):
    labels = {"bad": {0: "fine", 1: "bust", 9: "unknown"}}
    source = saved(tmp_path, kind, {"bad": [0.0, 1, 9]}, variable_value_labels=labels)
    reading = read_with_notes(source)
    assert reading.table["bad"].to_list() == [0, 1, None] and "9 (unknown)" in reading.guesses[0]
    words = ["fine", "bust", "unknown"]
    assert read_table(source, {"bad": "text"})["bad"].to_list() == words
    assert read_table(source.replace(value_labels=["bad"]))["bad"].to_list() == words


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "cp1252", "utf_8", "utf-8-sig"])
def test_any_name_of_an_encoding_serves(tmp_path, encoding):
    source = saved(tmp_path, "sav", {"sector": ["Trade"]})
    assert read_table(source.replace(encoding=encoding))["sector"].to_list() == ["Trade"]
