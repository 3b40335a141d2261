"""What a workbook hides or formats must not change the values unsaid."""

from datetime import date

import openpyxl
import pytest
import xlsxwriter

from obligor.conf.errors import InputError
from obligor.conf.source import Source
from obligor.tasks.reading.table import read_with_notes

ROWS = [("firm", "ratio", "debt"), ("a", 0.0188, 7), ("b", 0.0242, 2), ("c", 0.029, 6)]


def written(tmp_path, fill, options=None, corner=(0, 0)):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet("Data")
        for number, row in enumerate(ROWS):
            sheet.write_row(corner[0] + number, corner[1], row)
        fill(book, sheet)
    return str(path)


def read(path, only=None, periods=(), **keys):
    return read_with_notes(Source(path=path, **keys), only=only, periods=periods)


@pytest.mark.parametrize("corner", [(0, 0), (2, 3)])
def test_a_percent_format_repeats_the_unit_of_a_column_in_percent(tmp_path, corner):
    def fill(book, sheet):
        for row, value, code in ((1, 0.0188, 10), (2, 0.0242, "0.0 %"), (3, 2.9, '0.0"%"')):
            style = book.add_format({"num_format": code})
            sheet.write(corner[0] + row, corner[1] + 1, value, style)

    path = written(tmp_path, fill, corner=corner)
    assert read(path, percent=["Ratio"]).table["ratio"].to_list() == [1.88, 2.42, 2.9]
    assert read(path).table["ratio"].to_list() == [0.0188, 0.0242, 2.9]


def test_a_percent_sign_repeats_the_unit_of_a_column_in_percent(tmp_path):
    (path := tmp_path / "a.csv").write_text("a;b\n1,88 %;5%\n2,42;7%\n(0,5%);1%\n")
    table = read(str(path), percent=["a"]).table
    assert table.rows() == [(1.88, 0.05), (2.42, 0.07), (-0.5, 0.01)]


@pytest.mark.parametrize("corner", [(0, 0), (2, 3)])
def test_formulas_stored_as_zero_are_refused_only_where_they_are_needed(tmp_path, corner):
    def fill(book, sheet):
        for row in (1, 2, 3):
            sheet.write_formula(corner[0] + row, corner[1] + 1, "=1/3")

    path = written(tmp_path, fill, corner=corner)
    with pytest.raises(InputError, match=f"'ratio' .* never calculated .3, .* row {corner[0] + 2}"):
        read(path, ["ratio"])
    assert read(path, ["debt"]).table["debt"].to_list() == [7, 2, 6]


def test_formulas_with_results_are_read_although_one_is_zero(tmp_path):
    def fill(book, sheet):
        for row, result in ((1, 0.5), (2, 0), (3, 0.25)):
            sheet.write_formula(row, 1, f"={result}", value=result)

    assert read(written(tmp_path, fill)).table["ratio"].to_list() == [0.5, 0, 0.25]


def test_one_formula_without_a_result_is_refused(tmp_path):
    book = openpyxl.load_workbook(path := written(tmp_path, lambda *_: None))
    book["Data"]["B3"] = "=C3/100"
    book.save(path)
    with pytest.raises(InputError, match="never calculated"):
        read(path)


def test_a_hidden_sheet_is_read_only_if_it_is_named(tmp_path):
    def fill(book, sheet):
        shown = book.add_worksheet("Today")
        shown.write_row(0, 0, ROWS[0])
        shown.write_row(1, 0, ("z", 0.5, 1))
        shown.activate()
        sheet.hide()

    path = written(tmp_path, fill)
    assert read(path, ["firm"]).table["firm"].to_list() == ["z"]
    assert read(path, sheet="Data").table.height == 3


def test_hidden_rows_are_read_and_counted(tmp_path):
    reading = read(written(tmp_path, lambda _, sheet: sheet.set_row(2, options={"hidden": True})))
    assert reading.table.height == 3
    assert [guess[:24] for guess in reading.guesses] == ["1 of the 3 rows are hidd"]


@pytest.mark.parametrize("keys", [{}, {"date_format": "excel"}])
@pytest.mark.parametrize(("in_1904", "number"), [(True, 43099), (False, 44561)])
def test_days_count_from_the_workbooks_own_origin(tmp_path, in_1904, number, keys):
    def fill(book, sheet):
        sheet.write_column(0, 3, ["bare", number, number, number])
        sheet.write(0, 4, "dated")
        sheet.write_column(1, 4, [date(2021, 12, 31)] * 3, book.add_format({"num_format": 14}))

    table = read(written(tmp_path, fill, {"date_1904": in_1904}), None, ["bare", "dated"], **keys)
    assert {value[:10] for value in table.table["bare", "dated"].row(0)} == {"2021-12-31"}
