"""However a table is saved or spelt, it reads as the clean file does."""

import gzip
import sqlite3
import zipfile
from datetime import date, datetime

import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from obligor.conf.errors import InputError
from obligor.conf.source import Source
from obligor.tasks.reading import decoding, delimited, parquet, raw
from obligor.tasks.reading.opening import fingerprint
from obligor.tasks.reading.study import source_from
from obligor.tasks.reading.table import read_blocks, read_table, read_with_notes

CLEAN = """\
firm,day,sector,sales,margin,listed
007,2020-01-31,Café,1234567.5,-0.125,true
008,2020-02-29,Trade,2500,0.07,false
009,2020-03-31,Trade,12.5,,false
"""
TABLE = pl.DataFrame(
    {
        "firm": ["007", "008", "009"],
        "day": ["2020-01-31", "2020-02-29", "2020-03-31"],
        "sector": ["Café", "Trade", "Trade"],
        "sales": [1234567.5, 2500, 12.5],
        "margin": [-0.125, 0.07, None],
        "listed": [True, False, False],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(path, **settings):
    source = Source(path=str(path), **settings)
    return read_table(source, {"firm": "text"}, ["day"], names=TABLE.columns)


def saved(folder, content, name="firms.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def swapped(*pairs, text=CLEAN):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def dated(*days):
    return swapped(*(part for pair in zip(TABLE["day"], days, strict=True) for part in pair))


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": swapped("é", "e\u0301"),
    "windows line ends": swapped("\n", "\r\n"),
    "mac line ends": swapped("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bars": swapped(",", "|"),
    "decimal commas": GERMAN,
    "separator line": "sep=;\n" + GERMAN,
    "thousands points": swapped("1234567", "1.234.567", "2500", "2.500", text=GERMAN),
    "thousands spaces": swapped("1234567", "1\xa0234\u202f567", text=GERMAN),
    "thousands commas": swapped("1234567.5", '"1,234,567.5"', "2500", '"2,500"'),
    "thousands apostrophes": swapped("1234567", "1'234'567"),
    "currency": swapped("2500", "$2500", "12.5", "12.5 €"),
    "percent": swapped("-0.125", "-12.5%", "0.07", "7 %"),
    "accounting negative": swapped("-0.125", "(0.125)"),
    "trailing minus": swapped("-0.125", "0.125-"),
    "typographic minus": swapped("-0.125", "\u22120.125"),
    "title": "Portfolio, all desks\n\n" + CLEAN,
    "export details": "Run,2020-04-01\nUser,risk\n" + CLEAN,
    "empty rows": swapped("\n008", "\n\n,,,,,\n  \n008") + "\n,,,,,\n",
    "empty columns": "\n".join(f",{line},," for line in CLEAN.splitlines()),
    "named empty column": swapped("\n", ",\n", "listed,", "listed,remark"),
    "row index": "\n".join(f"{n or ''},{line}" for n, line in enumerate(CLEAN.splitlines())),
    "totals and note": CLEAN + "Total,,,1237080,,\n\nSource: ledger\n",
    "names": swapped("firm,day,sector", " FIRM ,Day,Sector "),
    "spaces": swapped(",", " , "),
    "quotes": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.splitlines()),
    "yes and no": swapped("true", "Yes", "false", "NO"),
    "y and n": swapped("true", "Y", "false", "N"),
    "day first": dated("31/01/2020", "29/02/2020", "31/03/2020"),
    "month first": dated("1/31/20", "2/29/20", "3/31/20 12:00 AM"),
    "dotted dates": dated("31.01.2020", "29.02.2020", "31.03.2020"),
    "month names": dated("31JAN2020", "29-Feb-20", '"March 31, 2020"'),
    "compact dates": dated("20200131", "2020/02/29", "2020-03-31T00:00:00Z"),
    "excel serials": dated("43861", "43890", "43921"),
} | {
    f"missing as {word}": swapped("12.5,,", f"12.5,{word},")
    for word in ("NA", "n/a", "NULL", "?", "#N/A", "#DIV/0!", ".", "NaN", " ")
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spelling_reads_as_the_clean_file(tmp_path, name):
    assert_frame_equal(read(saved(tmp_path, SPELLINGS[name])), TABLE, check_exact=True)


@pytest.mark.parametrize("name", SPELLINGS)
def test_spelling_reads_the_same_in_small_pieces(tmp_path, monkeypatch, name):
    monkeypatch.setattr(decoding, "PIECE_BYTES", 110)
    monkeypatch.setattr(raw, "BLOCK_BYTES", 1)
    monkeypatch.setattr(delimited, "_TAIL_BYTES", 110)
    assert_frame_equal(read(saved(tmp_path, SPELLINGS[name])), TABLE, check_exact=True)


def test_archives(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/firms.tsv", swapped(",", "\t"))
        archive.writestr("__MACOSX/._firms.tsv", "\0")
    assert_frame_equal(read(tmp_path / "a.zip"), TABLE)
    TABLE.write_parquet(tmp_path / "firms.parquet")
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.write(tmp_path / "firms.parquet", "firms.parquet")
    with pytest.raises(InputError, match=r"holds 2 files.*sheet"):
        read(tmp_path / "a.zip")
    assert_frame_equal(read(tmp_path / "a.zip", sheet="firms.parquet"), TABLE)


def test_parquet_folder(tmp_path):
    table = TABLE.cast({"sector": pl.Categorical})
    for sector, part in table.group_by("sector"):
        (folder := tmp_path / f"sector={sector[0]}").mkdir()
        part.drop("sector").write_parquet(folder / "part-0.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert_frame_equal(read(tmp_path), TABLE, check_column_order=False)
    before = fingerprint(Source(path=str(tmp_path)))
    folder.rename(tmp_path / "sector=Other")
    assert fingerprint(Source(path=str(tmp_path))) != before


def test_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "firms.xlsx") as book:
        book.add_worksheet("Cover").write_column(0, 0, ["note", "see the next sheet"])
        sheet, day = book.add_worksheet("Firms"), book.add_format({"num_format": "dd/mm/yyyy"})
        sheet.write(0, 1, "Portfolio")
        sheet.write_row(2, 1, TABLE.columns)
        for row, values in zip((3, 5, 6), TABLE.rows(), strict=True):
            sheet.write_row(row, 1, values)
            sheet.write_datetime(row, 2, datetime.fromisoformat(values[1]), day)
        sheet.write(5, 4, "2,500.00")
        sheet.write_formula(6, 5, "=1/0", None, "#DIV/0!")
        book.add_worksheet("Small").write_column(0, 0, ["x", 1.23456789012345e-12, 1.234, "n/a"])
    path = tmp_path / "firms.xlsx"
    assert_frame_equal(read(path, sheet="firms"), TABLE, check_exact=True)
    assert read_table(Source(path=str(path))).shape == read(path).shape == TABLE.shape
    small = read(path, sheet="Small", decimal="comma")
    assert small["x"].to_list() == [1.23456789012345e-12, 1.234, None]
    with pytest.raises(InputError, match=r"no sheet 'Frims'\. Did you mean 'Firms'"):
        read(path, sheet="Frims")


def test_arff(tmp_path):
    content = (
        "% simulated\n@RELATION firms\n@attribute 'net sales' numeric\n@attribute name string\n"
        "@attribute code {1,2}\n@data\n1.5, 'O\\'Neil, Inc',1\n% between\n?,plain,2\n"
    )
    table = read(saved(tmp_path, content, "firms.arff"))
    assert table.to_dict(as_series=False) == {
        "net sales": [1.5, None],
        "name": ["O'Neil, Inc", "plain"],
        "code": ["1", "2"],
    }
    with pytest.raises(InputError, match="line 10 has 2 values"):
        read(saved(tmp_path, content + "1,a\n", "firms.arff"))


def test_query_on_sqlite_cannot_write(tmp_path):
    connection = sqlite3.connect(tmp_path / "bank.db")
    connection.execute(f"CREATE TABLE firms ({', '.join(TABLE.columns)})")
    connection.executemany("INSERT INTO firms VALUES (?, ?, ?, ?, ?, ?)", TABLE.rows())
    connection.commit()
    connection.close()
    source = source_from(f"sqlite:///{tmp_path / 'bank.db'}", ["query=SELECT * FROM firms"])
    with pytest.raises(InputError, match="readonly"):
        read_table(source.replace(query="DROP TABLE firms"))
    assert_frame_equal(read_table(source, {"firm": "text", "listed": "boolean"}, ["day"]), TABLE)


@pytest.mark.parametrize("url", ["pg://me:s3cret@127.0.0.1/a", "pg://127.0.0.1/a?password=s3cret"])
def test_a_password_in_the_url_is_refused_without_showing_it(url):
    with pytest.raises(InputError, match="OBLIGOR_DB_PASSWORD") as refusal:
        source_from(url, ["query=SELECT 1"])
    assert "s3cret" not in str(refusal.value)


AMBIGUOUS = [
    ("day\n01/02/2020\n03/02/2020\n", "dates", "day_first", "2020-02-01"),
    ("day\n01/02/2020\n03/02/2020\n", "dates", "month_first", "2020-01-02"),
    ('x,y\n"1,234",1\n"2,500",2\n', "decimal", "point", 1234),
    ("x;y\n1,234;1\n2,500;2\n", "decimal", "comma", 1.234),
    ("x;y\n1.234;1\n2.500;2\n", "decimal", "comma", 1234),
    ('x,y\n1.234,"1,5"\n', "decimal", "comma", 1234),
    (("name,x\n" + "Жилищный,1").encode("cp1251"), "encoding", "cp1251", "Жилищный"),
    ("name,x\nŁódź,1\n".encode("cp1250"), "encoding", "cp1250", "Łódź"),
]


@pytest.mark.parametrize(("content", "key", "value", "first"), AMBIGUOUS)
def test_ambiguity_names_the_setting_that_resolves_it(tmp_path, content, key, value, first):
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=f"firms.csv: .*`{key}: "):
        read(path)
    assert read(path, **{key: value}).item(0, 0) == first


def test_another_column_settles_an_ambiguity(tmp_path):
    path = saved(tmp_path, "day;end;x;y\n01/02/2020;13/02/2020;1.234;0,5\n")
    assert read(path).row(0) == ("2020-02-01", date(2020, 2, 13), 1234, 0.5)


REFUSED = [
    (swapped("2500", "pending"), "'sales' should hold a number, but row 3 holds 'pending'"),
    ("Title\n\n" + swapped("2500", "-"), "row 5 holds '-'"),
    ("x\n1.5\n2.5\nunknown\nunknown\nunknown\n", "row 4 holds 'unknown'"),
    (swapped("12.5", '"12,5"'), "row 4 holds '12,5'"),
    (swapped("2020-02-29", "2021-02-29"), "'day' should hold a period or date, but row 3"),
    (dated("31/01/2020", "02/29/2020", "31/03/2020"), "row 3 holds '02/29/2020'"),
    (swapped("margin", "sales "), "columns 4 and 5 are both named 'sales'"),
    (swapped("sales", "Sales", "margin", "SALES"), "'sales' may mean 'Sales' or 'SALES'"),
    (swapped("Café", "Café, bars"), "row 2 has 7 fields, but the header has 6"),
    (swapped("Trade,2500", "Trade, retail,2500"), "row 3 has 7 fields"),
    (CLEAN[:-12], "row 4 has 4 fields"),
    (swapped("0.07,false", '0.07,"false'), "row 3 has a quotation mark"),
    ("1,2\n3,4\n", "row 1 holds values where column names were expected"),
    (CLEAN.splitlines()[0], "it has no rows"),
    ("", "it is empty"),
    (gzip.compress(CLEAN.encode())[:-20], "cannot be read"),
    (b"PAR1 cut off", "cannot be read"),
    (b"\xd0\xcf\x11\xe0 cut off", "cannot be read"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not CSV"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"firms.csv: .*{message}"):
        read(saved(tmp_path, content))


def test_missing_values_can_be_added_and_kept(tmp_path):
    path = saved(tmp_path, "region,x\nNA,NA\nEU,-999.0\nnone,-\n,1\n")
    table = read(path, not_missing=["NA"], missing=["-999", "-", "none"])
    assert table.rows() == [("NA", None), ("EU", None), (None, None), (None, 1)]


def long_file(rows=3000):
    return "firm,note,x,y\n" + "".join(f'{n:05},"a,\nb",{n}.5,{n}\n' for n in range(rows))


def test_clean_numbers_are_parsed_without_passing_through_text(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "PIECE_BYTES", 10_000)
    monkeypatch.setattr(raw, "BLOCK_BYTES", 1)
    seen, regular = [], delimited._Layout.regular
    monkeypatch.setattr(
        delimited._Layout, "regular", lambda *given: seen.append(regular(*given)) or seen[-1]
    )
    source = Source(path=str(saved(tmp_path, long_file())))
    table = read_table(source, {"firm": "text"}, only=["x"])
    assert table.rows() == [(f"{n:05}", n + 0.5) for n in range(3000)]
    assert len(seen) > 5
    assert all(piece.schema == {"firm": pl.String, "x": pl.Float64} for piece in seen)


@pytest.mark.parametrize(
    ("fault", "message"),
    [("2900.5", "row 2902 holds 'oops'"), (",2900\n", "row 2902 has 3 fields")],
)
def test_a_late_fault_is_found_with_its_row(tmp_path, monkeypatch, fault, message):
    monkeypatch.setattr(decoding, "PIECE_BYTES", 10_000)
    monkeypatch.setattr(raw, "BLOCK_BYTES", 1)
    content = swapped(fault, "\n" if "\n" in fault else "oops", text=long_file())
    with pytest.raises(InputError, match=message):
        read_table(Source(path=str(saved(tmp_path, content))), only=["x"])


def test_blocks_are_bounded_and_keep_rows_that_lack_every_input(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "PIECE_BYTES", 10_000)
    monkeypatch.setattr(raw, "BLOCK_BYTES", 1)
    monkeypatch.setattr(parquet, "BLOCK_ROWS", 500)
    path = saved(tmp_path, swapped(",2900.5,", ",,", text=long_file()))
    whole = read_table(Source(path=str(path)))
    whole.write_parquet(tmp_path / "firms.parquet")
    for file in (path, tmp_path / "firms.parquet"):
        blocks = list(read_blocks(Source(path=str(file)), {"x": "number"}, [], []))
        assert max(block.height for block in blocks) < 600
        assert_frame_equal(pl.concat(blocks), whole.select("x"))
    assert (whole.height, whole["x"].null_count()) == (3000, 1)


def test_public_files(public_data):
    scores = read_with_notes(Source(path=str(public_data / "expert_scores.xls")))
    assert scores.table.shape == (5801, 12)
    assert scores.table["DEFAULT_FLAG"].sum() == 558
    assert "row 2" in scores.notes[1] and "'2000', '2008'" in scores.notes[2]
    polish = read_table(Source(path=str(public_data / "polish_5year.arff")), {"class": "boolean"})
    assert (polish.shape, polish["class"].sum()) == ((5910, 65), 410)
    assert read_table(Source(path=str(public_data / "UNRATE.csv")))["UNRATE"].null_count() == 1
