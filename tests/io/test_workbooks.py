import datetime
import sys

import openpyxl
import pytest
from numpy.testing import assert_array_equal

from jaxsp import io
from jaxsp.io._read import read_source
from jaxsp.io._source import Options

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A = [[3, -1, 2.125], [-2, 4, 0.5]]
TABLE = [[None, "L", "M", "R"], ["a", *A[0]], ["#1 seed", *A[1]]]


@pytest.fixture
def saved(tmp_path):
    def saved(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "game.xlsx")
        return tmp_path / "game.xlsx"

    return saved


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (TABLE, {}),
        ([["Week 3"], [], *([None, *row] for row in TABLE)], {}),
        ([*TABLE[:2], ["#1 seed", " \N{MINUS SIGN}2", "4", "1/2"]], {}),
        ([*TABLE[:2], ["#1 seed", -2, 4, "0,5"]], {"decimal": ","}),
    ],
)
def test_a_sheet_is_read_with_its_labels(rows, options, saved):
    source = read_source(saved(about=[["Only words"]], game=rows), Options(**options))
    assert_array_equal(source.problem.coupling.A.matrix, A)
    assert (source.row_names, source.variable_names) == (["a", "#1 seed"], ["L", "M", "R"])


def test_only_a_point_in_text_may_part_thousands(saved):
    assert_array_equal(io.read(saved(game=[[7, 2.125]])).coupling.A.matrix, [[7, 2.125]])
    with pytest.warns(UserWarning, match="'2.125' was read as a decimal"):
        io.read(saved(game=[[7, "2.125"]]))


def test_one_of_several_sheets(saved):
    path = saved(first=TABLE, Second=[[7]])
    with pytest.warns(UserWarning, match="'first' was read, and not 'Second'. --sheet"):
        assert_array_equal(io.read(path).coupling.A.matrix, A)
    for sheet in ("second", 3):
        assert_array_equal(io.read(path, sheet=sheet).coupling.A.matrix, [[7]])
    with pytest.raises(ValueError, match=r"no sheet 'third', only .*'Second'"):
        io.read(path, sheet="third")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([None, "=B2", "=C2", "=D2"], "formula in B4"),
        (["c", 1, datetime.date(2024, 1, 2), 1], "line 4, column 3: '2024-01-02"),
        (["c", 1, "#DIV/0!", 1], "line 4, column 3"),
        (["c", 1, 1], "line 4, column 4: the cell is empty"),
        (["c", 1, 1, "0,5"], "decimal mark"),
        (["Total", 1, 3, 2], "summary"),
    ],
)
def test_a_cell_that_is_no_payoff_is_refused(row, message, saved):
    with pytest.raises(ValueError, match=f"sheet 'game': .*{message}"):
        io.read(saved(game=[*TABLE, row]))


def test_a_missing_extra_is_named(saved, monkeypatch):
    path = saved(game=TABLE)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[xlsx\]"):
        io.read(path)
