"""Payoff tables as people save them."""

import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxsp.io._read import read_source
from jaxsp.io._source import Options

A = [[1, -2.5], [0.25, 4]]
ROWS, COLUMNS = ["Up", "Down"], ["Left", "Right"]


@pytest.fixture
def read(tmp_path):
    def read(content, name="game.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        source = read_source(tmp_path / name, Options(**options))
        return np.asarray(source.problem.coupling.A.matrix), source.row_names, source.variable_names

    return read


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("1;-2,5\r\n;\r\n0,25;4\r\n", (None, None)),
        ('1,"-2,5"\n"0,25",4', (None, None)),
        ("1 -2,5\n0,25 4", (None, None)),
        ("sep=|\n1|-2 1/2\n\xbc|4\n", (None, None)),
        ("1,\N{MINUS SIGN}2\xbd,\n1/4,4,\n", (None, None)),
        ("Payoffs; week 3, in 2024\n\n1,-2.5\n0.25,4\n", (None, None)),
        ("Left,Right\n1,-2.5\n0.25,4\n", (None, COLUMNS)),
        ("Up,1,-2.5\nDown,0.25,4\n", (ROWS, None)),
        ("My game,,\n,,\n,Left,Right\nUp,1,-2.5\nDown,0.25,4\n", (ROWS, COLUMNS)),
        (",,,\n,,Left,Right\n,Up,1,-2.5\n,Down,0.25,4\n", (ROWS, COLUMNS)),
        ("A \\ B;Left;Right\nUp;1;-2,5\nDown;0,25;4\n", (ROWS, COLUMNS)),
        ("     Left Right\nUp   1   -2.5\nDown 0.25 4\n", (ROWS, COLUMNS)),
        (",0,1\n0,1,-2.5\n1,0.25,4\n", (["0", "1"], ["0", "1"])),
        ('"Left" "Right"\n"1" 1 -2.5\n"2" 0.25 4\n', (["1", "2"], COLUMNS)),
        ("My game\nLeft Right\nGo up 1 -2.5\nDown 0.25 4\n", (["Go up", "Down"], COLUMNS)),
        ('"Up,\na,b,c,1\nor",1,-2.5\nDown,0.25,4\n', (["Up,\na,b,c,1\nor", "Down"], None)),
        ("strategy,10,20\nUp,1,-2.5\nDown,0.25,4\n", (ROWS, ["10", "20"])),
    ],
)
@pytest.mark.filterwarnings("error")
def test_every_layout_gives_the_same_game(content, names, read):
    payoffs, *found = read(content)
    assert_array_equal(payoffs, A)
    assert tuple(found) == names


@pytest.mark.filterwarnings("ignore:.*was read as|.*were read as")
@pytest.mark.parametrize("seed", range(60))
def test_random_tables_survive_being_saved(seed, read):
    rng = np.random.default_rng(seed)
    game = rng.integers(-9999, 9999, rng.integers(2, 6, 2)) / 100
    delimiter, mark = rng.choice(list(",;\t|")), rng.choice(list(".,"))
    words = ["Stein", "a, b", "x; y", 'say "no"', "2nd", "é €", "two words", "E1", "=A1"]
    rows, columns = (
        rng.choice(words, size).tolist() if rng.random() < 0.6 else None for size in game.shape
    )
    cells = [[f"{value:.2f}".replace(".", mark) for value in row] for row in game]
    cells = [[name, *row] for name, row in zip(rows, cells, strict=True)] if rows else cells
    cells = [[""] * bool(rows) + columns] * 1 + cells if columns else cells
    cells = [["Game 7, as played"], []] * rng.integers(2) + cells + [[]] * rng.integers(3)
    text = io.StringIO()
    ending, quoting = rng.choice(["\n", "\r\n", "\r"]), int(rng.integers(2))
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(cells)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
    payoffs, *names = read(text.getvalue().encode(encoding), rng.choice(["g.CSV", "g.txt"]))
    assert_array_equal(payoffs, game)
    assert names == [rows, columns]


WIDE, SQUARE = [[3, -1, 2], [-2, 4, 0.5]], [[3, -1], [-2, 4]]


@pytest.mark.parametrize(
    ("content", "note", "expected"),
    [
        ("0,1,2\n3.0,-1.0,2.0\n-2.0,4.0,0.5", "line 1 was read as labels.*--labels", WIDE),
        ("0,3.0,-1.0,2.0\n1,-2.0,4.0,0.5", "first column was read as labels", WIDE),
        ("move,10,20,30\na,3.0,-1.0,2.0\nb,-2.0,4.0,0.5", "line 1 was read as labels", WIDE),
        ("Unnamed: 0,L,M,R\n0,3.0,-1.0,2.0\n1,-2.0,4.0,0.5", "'Unnamed: 0'", WIDE),
        (",Unnamed: 0,L,R\n0,a,3,-1\n1,b,-2,4", "'Unnamed: 0'", SQUARE),
        (",index,L,R\n0,0,3,-1\n1,1,-2,4", "'index'", SQUARE),
        ('"X","V1","V2"\n1,3,-1\n2,-2,4', "'X' was read as labels", SQUARE),
        ("Left Right\nPlan 1 5 2\nPlan 2 3 4", "one name.*--labels rows", [[5, 2], [3, 4]]),
        ("0,1\n3,-1\n-2,4", "line 1 was read as payoffs.*--labels columns", [[0, 1], *SQUARE]),
        ("X,Y,Z\n1,3,0\n2,0,4", "as payoffs.*--labels both", [[1, 3, 0], [2, 0, 4]]),
        ("bid,L,R\n10,3,0\n20,0,4", "as payoffs.*--labels both", [[10, 3, 0], [20, 0, 4]]),
        (",bid,L,R\n0,10,3,0\n1,20,0,4", "column 2 .*as payoffs", [[10, 3, 0], [20, 0, 4]]),
        (",L,R\n#1 seed,1,2\nb,3,-1\nc,-2,4", "line 2 began with #", SQUARE),
        ("A,,\nB,3,-1\nC,-2,4", "line 1, 'A,,', was read as a title", SQUARE),
        (",L,R\nA,win,lose\nB,3,-1\nC,-2,4", "line 2.*as the header", SQUARE),
        (",L,All\nB,3,-1\nAll,-2,4", "'All' was read as a strategy", SQUARE),
        (',L,R\nU,"3,3","0,5"\nD,"5,0","1,1"', "two players' payoffs", [[3.3, 0.5], [5, 1.1]]),
        ("   C    D\nC  3,3  0,5\nD  5,0  1,1", "two players' payoffs", [[3.3, 0.5], [5, 1.1]]),
    ],
)
def test_a_table_with_two_readings_says_which_was_taken(content, note, expected, read):
    with pytest.warns(UserWarning, match=note) as notes:
        assert_array_equal(read(content, "game.txt")[0], expected)
    assert len(notes) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("0,1\n3.0,-1.0\n-2.0,4.0", {"labels": "none"}, [[0, 1], *SQUARE]),
        ("0,1\n3,-1\n-2,4", {"labels": "columns"}, SQUARE),
        ("Plan 1 5\nPlan 2 3", {"labels": "rows"}, [[1, 5], [2, 3]]),
        ("3,3;0,5", {"decimal": ","}, [[3.3, 0.5]]),
        ("1,2\n3,4", {}, [[1, 2], [3, 4]]),
        ("0,-1,1\n1,0,-1\n-1,1,0", {}, [[0, -1, 1], [1, 0, -1], [-1, 1, 0]]),
        (',L,R\n"#1 seed",3,-1\nb,-2,4', {}, SQUARE),
    ],
)
def test_a_table_with_one_reading_gets_no_note(content, options, expected, read):
    assert_array_equal(read(content, **options)[0], expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delimiter", ";\t|, ")
@pytest.mark.parametrize("minus", ["-", "\N{EN DASH}"])
def test_points_that_may_part_thousands_get_a_note(delimiter, minus, read):
    content = f"Rock;0;{minus}1.000;2.500\nPaper;7;12.345;-30".replace(";", delimiter)
    decimals = [[0, -1, 2.5], [7, 12.345, -30]]
    with pytest.warns(UserWarning, match="1.000' was read as a decimal.*--decimal ,") as notes:
        assert_array_equal(read(content)[0], decimals)
    assert_array_equal(read(content, decimal=".")[0], decimals)
    advised = {"delimiter": ","} if "--delimiter" in str(notes[0].message) else {}
    thousands = read(content, decimal=",", **advised)[0]
    assert_array_equal(thousands, [[0, -1000, 2500], [7, 12345, -30]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("2.500;0.125", [2.5, 0.125]),
        ("2.500;1.5", [2.5, 1.5]),
        ("2.500;1234.500", [2.5, 1234.5]),
        ("2.500;1,5", [2500, 1.5]),
        ("2.500;1.000.000", [2500, 1e6]),
        ("2.500;1,000,000", [2.5, 1e6]),
        ("2.500,1.000", [2.5, 1]),
        ("2.125,1", [2.125, 1]),
    ],
)
def test_another_cell_may_settle_what_a_point_is(content, expected, read):
    assert_array_equal(read(content)[0], [expected])


def test_a_code_page_is_read_with_a_note_or_as_told(read):
    with pytest.warns(UnicodeWarning, match="--encoding"):
        assert read("Café;1\nThé;2".encode("cp1252"))[1] == ["Café", "Thé"]
    assert read("Да;1\nЯд;2".encode("cp1251"), encoding="cp1251")[1] == ["Да", "Яд"]


@pytest.mark.parametrize(
    ("content", "message", "option", "expected"),
    [
        ("1,234;2\n3;4", "line 1, column 1.*--decimal", {"decimal": ","}, [[1.234, 2], [3, 4]]),
        ("1,234;2\n3;4", "--decimal", {"decimal": "."}, [[1234, 2], [3, 4]]),
        (",5,7\n2,1,2\n9,3,4", "line 1, column 1.*--labels", {"labels": "both"}, [[1, 2], [3, 4]]),
        ("a,1,2\n7,3,4", "line 1, column 1.*--labels", {"labels": "rows"}, [[1, 2], [3, 4]]),
        ("a,1\nTotal,1", "summary.*--labels", {"labels": "rows"}, [[1], [1]]),
        ("id,a\n7,1\n9,2", "line 2, column 1.*--labels", {"labels": "both"}, [[1], [2]]),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(content, message, option, expected, read):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert_array_equal(read(content, **option)[0], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("NA,NA\n1,2\n3,4", "line 1, column 1: 'NA'"),
        ("#N/A,1\n1,2", "line 1, column 1: '#N/A'"),
        ("1,oops\n1,2", "line 1, column 2: 'oops'"),
        ("a,b\nUp,1,oops\nDown,1,2", "line 2, column 3: 'oops'"),
        ("Up,1,2\nDown,1", "line 2 has 2 entries"),
        ("1.5;2\n3;4,5", "line 2, column 2: '4,5' has the wrong decimal mark"),
        ('"(1,-1)","(0,0)"\n1,2', "line 1, column 1"),
        ("1,2\n3,4\nThe end", "line 3"),
        (",L,R\nA,,\nB,3,4\nC,5,0", "line 2, column 2: the cell is empty"),
        ("1,2,3,4,5\n1,2,3,,5", "line 2, column 4: the cell is empty"),
        ("a,b\nc,d", "no numbers"),
        (b"PK\x03\x04\0\0\0\xff", "not utf-8 text"),
    ],
)
def test_no_bad_row_is_taken_for_a_title(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)
