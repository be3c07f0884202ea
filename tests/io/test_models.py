"""MPS and LP files: each is the model that it states, or is refused with its line."""

import highspy
import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import jaxsp
from jaxsp import problems
from jaxsp.io._read import read_source
from jaxsp.io._source import Options
from tests.io.samples import BOWL

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MPS = """NAME t
ROWS
 N obj
 L c1
COLUMNS
 x obj 1 c1 1
 y obj 2 c1 1
RHS
 rhs c1 4
ENDATA
"""
FIXED = """NAME          t
ROWS
 N  obj
 G  my row
COLUMNS
    my x      obj       1.5D+01        my row    1.0
RHS
              my row    4.0
BOUNDS
 UP b 1       my x      9.0
ENDATA
"""
LP = "Maximize\n obj: x + 2 y\nSubject To\n c1: x + y <= 4\nEnd\n"
MAX = MPS.replace("ROWS", "OBJSENSE MAXIMIZE\nROWS")
TWO_OBJECTIVES = MPS.replace(" L c1", " N obj2\n L c1").replace(" y obj", " x obj2 -5\n y obj")


def ending(lines, text=MAX):
    return text.replace("ENDATA", f"{lines}\nENDATA").replace("End", f"{lines}\nEnd")


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / ("a.mps" if "ENDATA" in text else "a.lp")
        path.write_text(text, "utf-8")
        return read_source(path, Options(relax=True))

    return read


def optimum(source):
    """Of a linear program, by SciPy."""
    problem = source.problem
    rows, box = problem.prox_y.term, problem.prox_x.term
    found = scipy.optimize.milp(
        problem.prox_x.c,
        constraints=(np.asarray(problem.coupling.A.matrix), rows.lower, rows.upper),
        bounds=(box.lower, box.upper),
    )
    return (found.fun + problem.constant) * (-1 if source.maximises else 1)


RIGHT = {
    "sense on its heading": (MAX, 8),
    "sense below, unindented": (MAX.replace(" MAXIMIZE", "\nmaximise"), 8),
    "sense at the end": (ending("OBJSENSE\n MAX", MPS), 8),
    "PuLP's comment": ("*SENSE:Maximize\n" + MPS, 8),
    "a section over the comment": ("*SENSE:Maximize\nOBJSENSE\n MIN\n" + MPS, 0),
    "a named objective": (TWO_OBJECTIVES.replace("ROWS", "OBJNAME\n obj2\nROWS"), -20),
    **{
        f"a column called {n}": (MAX.replace(" x ", f" {n} "), 8)
        for n in ("name", "RHS", "objsense")
    },
    "a split column": (MAX.replace("2 c1 1", "2\n z obj 0\n y c1 1"), 8),
    "three pairs": (MAX.replace(" L c1", " L c1\n L c2").replace("2 c1 1", "2 c1 1 c2 1"), 4),
    "lazy rows": (MAX.replace("COLUMNS", "LAZYCONS\n L c2\nCOLUMNS\n y c2 1"), 4),
    "fixed": (FIXED, 60),
    "no set names": (ending("BOUNDS\n UP y 1\n MI x").replace("rhs c1", "c1"), 5),
    "a negative range": (ending("RANGES\n r c1 -1", MPS.replace(" L ", " E ")), 3),
    "a comment": (MAX.replace("c1 4", "c1 4 $ hours"), 8),
    "a comment like an entry": (MAX.replace("c1 4", "c1 4 $in 2024"), 8),
    "fixed, with comments": (FIXED.replace(".0\n", ".0 $a note\n"), 60),
    "fixed, with dollars in names": (FIXED.replace("my row", "my $ro"), 60),
    "lp": (LP, 8),
    "lp, terse": ("\\* a\nplan *\\\nMAX 3+x+2y\nst x+y=<4 \\ hours\n-y>-1\nend", 8),
    "lp, awkward names": (LP.replace("x ", "inflow[1,2] ").replace(" y", " nancy.é"), 8),
    "lp, a row called max": (LP.replace("c1", "max"), 8),
    "lp, a variable called st": (LP.replace("c1: x", "st").replace(": x", ": 3 st"), 12),
    "lp, pasted spaces": (LP.replace("x + y", "x\xa0+\xa0y"), 8),
    "lp, bounds": (ending("Bounds\n x free\n -inf <= y <= 5", LP), 9),
    "lp, bounds from above": (ending("Bounds\n 3 >= y >= -3", LP), 7),
    "lp, binary": (ending("Binaries\n y\nGenerals\n x", LP), 5),
    "lp, lazy": (ending("Lazy Constraints\n c2: y <= 1", LP), 5),
    "lp, semicontinuous": (ending("bounds\n 5 <= x <= 6\nsemi-continuous\n x", LP), 8),
}


@pytest.mark.parametrize("name", RIGHT)
def test_the_optimum_is_the_one_worked_out_by_hand(name, read):
    text, value = RIGHT[name]
    assert optimum(read(text)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("lower", "upper", "relaxed"), [(-5, -2, (-5, 0)), (2, 5, (0, 5)), (-2, 5, (-2, 5))]
)
@pytest.mark.parametrize(
    "text",
    [
        ending("BOUNDS\n LO b x {}\n SC b x {}"),
        ending("BOUNDS\n LO b x {}\n SI b x {}"),
        ending("Bounds\n {} <= x <= {}\nSemi-continuous\n x", LP),
        ending("Bounds\n {} <= x <= {}\nGenerals\n x\nSemis\n x", LP),
    ],
    ids=["SC", "SI", "lp", "lp, integer"],
)
def test_a_relaxed_semicontinuous_column_reaches_zero(text, lower, upper, relaxed, read):
    box = read(text.format(lower, upper)).problem.prox_x.term
    assert (box.lower[0], box.upper[0]) == relaxed


NOTED = {
    "minus infinity": (ending("BOUNDS\n UP b y -1"), 3),
    "first N row": (TWO_OBJECTIVES, 0),
    "taken as 1": (MAX.replace(" y obj", " m 'MARKER' 'INTORG'\n y obj"), 5),
    "'a', 'b' in BOUNDS": (ending("BOUNDS\n UP a x 1\n UP b y 1"), 3),
    "RHS.*Several name 'c1'": (ending(" a c1 9 obj -1"), 9),
    "'', 'rhs' in RHS": (ending(" c1 9"), 8),
    "RANGES.*Several name 'c1'": (ending("RANGES\n b c1 1\n a c1 2", MPS), 3),
    "BOUNDS.*Several name 'y'": (ending("BOUNDS\n UP b y 1\n UP a y 2\n LO a x 3.5"), 4.5),
    "BOUNDS.*Several name 'x'": (ending("BOUNDS\n UP a x 1\n FX b x 3"), 8),
    "from line 13": (MAX + "RHS\n rhs obj 7\n", 8),
    "has 'yy'": (ending("Bounds\n yy <= 1", LP), 8),
}


@pytest.mark.parametrize("note", NOTED)
def test_a_convention_that_solvers_differ_on_gets_a_note(note, read):
    with pytest.warns(UserWarning, match=note):
        assert optimum(read(NOTED[note][0])) == pytest.approx(NOTED[note][1])


REFUSED = {
    "line 6: the row 'my roe'": FIXED.replace("my row    1.0", "my roe    1.0"),
    "line 12: the column 'xx'": ending("BOUNDS\n UP b xx 1"),
    "line 12: the column 'z'": ending("QUADOBJ\n x z 1"),
    "line 11: the row 'c2'": ending(" rhs c2 1"),
    "line 13: .*duplicate bound": ending("BOUNDS\n UP b x 1\n UP b x 2"),
    "line 11: .*duplicate entry in RHS": ending(" rhs c1 5"),
    "line 12: .*duplicate entry in RHS": ending(" b c1 5\n b c1 6"),
    "line 8: the row '.c2'": MAX.replace("c1", "$c1").replace("2 $c1", "2 $c2"),
    "line 2: expected MAX or MIN": MAX.replace("MAXIMIZE", "MAXX"),
    "line 3: 'MAX' is outside": MAX.replace("OBJSENSE MAXIMIZE", "SENSE\n MAX"),
    "not an N row": MPS.replace("ROWS", "OBJNAME c1\nROWS"),
    "line 11: 'BOUND'": ending("BOUND\n UP b x 1"),
    "line 12: .*SOS": ending("SOS\n S1 SOS s 1"),
    "line 11: .*'c1' is quadratic": ending("QSECTION c1\n x x 1"),
    "line 16: .*duplicate": ending(" b a 1", BOWL),
    "QMATRIX must be whole": BOWL.replace("QUADOBJ", "QMATRIX"),
    "above the upper one for 'x'": ending("BOUNDS\n LO b x 2\n UP b x 1"),
    "above the upper one for 'y'": ending("BOUNDS\n LO b y 2\n SC b y 1"),
    "line 1: expected Minimize": "max: x + 2 y;\nc1: x + y <= 4;\n",
    "no End": LP.replace("End", ""),
    "line 2, at 'y'": LP.replace("+ 2 y", "y"),
    "line 2, at '\\+'": LP.replace("2 y", "[ y ^ 2 ]"),
    "line 2.*multiply": LP.replace("x + 2 y", "2 (x + y)"),
    "line 4, at 'c1'": LP.replace("x + y", "x + y + 1"),
    "line 4, at 'y'": LP.replace("+ y <= 4", "<= 4 y\n + x >= 0"),
    "line 4: 'x' has a duplicate": LP.replace("x + y", "x + y + x"),
    "line 4: 1e-200 is too small": LP.replace("x + y", "1e-200 x + 1e200 y"),
    "line 4: '1e999' is not a finite": LP.replace("<= 4", "<= 1e999"),
    "line 5, at 'r'": ending(" r: 1 <= x + y <= 2", LP),
    "line 5, at 'q'": ending(" q: [ x ^ 2 ] <= 2", LP),
    "line 6: .*not supported": ending("SOS\n s: S1:: x:1 y:2", LP),
    "line 6: the comparisons": ending("Bounds\n 1 <= x >= 3", LP),
    "line 6: .*after End": LP + "c2: x <= 1",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_rightly_is_refused(message, read):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize(
    "text",
    [
        BOWL.replace("QUADOBJ", "QMATRIX\n b a 1"),
        BOWL.replace("QUADOBJ", "QSECTION cost"),
        BOWL.replace("QUADOBJ", "ENDATA\nNAME bowl\nQUADOBJ"),
        "max\n 3 a - [ 2 a^2 + a * b + b * a + 2 b * b ] / 2\nst\n a + b < 100\nend",
        "min\n - 3 a - [ - 2 a^2 - 2 a * b ] / 2 + [ 2 b^2 ] / 2\nend",
    ],
)
def test_every_spelling_of_a_quadratic_objective(text, read):
    problem = read(text).problem
    assert_array_equal(problem.smooth_x.args[0].matrix, [[2, 1], [1, 2]])
    assert_array_equal(problem.prox_x.c, [-3, 0])


@pytest.mark.parametrize("size", [1e-300, 1e-13, 1e-12, 1e-9, 0.1, 1e15, 1e19, 1e25, 1e300])
def test_numbers_of_any_size_are_read_exactly_and_as_from_mps(size, read):
    lp = """min
 - {0} x + y + {0} + [ {0} x^2 + {0} x * z + {0} z * x + {0} z * z + y^2 ] / 2
st
 r: {0} x + y <= {0}
bounds
 - {0} <= x <= {0}
end"""
    mps = """ROWS\n N obj\n L r\nCOLUMNS\n x obj -{0} r {0}\n y obj 1 r 1\n z obj 0
RHS\n b obj -{0} r {0}\nBOUNDS\n LO b x -{0}\n UP b x {0}
QUADOBJ\n x x {0}\n x z {0}\n z z {0}\n y y 1\nENDATA"""
    found, expected = (read(text.format(size)).problem for text in (lp, mps))
    assert found.smooth_x.args[0].matrix[0, 0] == found.coupling.A.matrix[0, 0] == size
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert_array_equal(ours, theirs)


def test_a_tiny_square_alone_keeps_a_program_bounded(read):
    problem = read("min\n-x + [ 1e-12 x^2 ] / 2\nst\nx >= 0\nend").problem
    assert jaxsp.solve(problem).value == pytest.approx(-5e11)


EVERY_SECTION = """NAME t
OBJSENSE
 MAX
OBJNAME @obj
ROWS
 N @obj
 L @c1
COLUMNS
 @x @obj 1 @c1 1
 m 'MARKER' 'INTORG'
 @y @obj 2
 @y @c1 1
 m 'MARKER' 'INTEND'
RHS
 @rhs @c1 4
 @obj -1
RANGES
 @r @c1 1
BOUNDS
 FR @b @x
 MI @y
 UP @b @y 5
ENDATA"""


@pytest.mark.parametrize("prefix", ["", "$"])
@pytest.mark.parametrize("comment", ["", " $note", "\t$a long note", " $ c1 7", " $", " $5 $each"])
def test_a_dollar_starts_a_comment_unless_it_starts_a_name(comment, prefix, read):
    text = EVERY_SECTION.replace("@", prefix).replace("\n", f"{comment}\n{comment}\n")
    source = read(text + comment)
    assert optimum(source) == pytest.approx(10)
    assert (source.variable_names, source.row_names) == (
        [f"{prefix}x", f"{prefix}y"],
        [f"{prefix}c1"],
    )


def test_a_column_may_appear_only_as_a_square(read):
    with pytest.warns(UserWarning, match="'c', which COLUMNS lacks"):
        source = read(ending(" c c 1", BOWL).replace("QUADOBJ", " FR bound c\nQUADOBJ"))
    assert source.variable_names == ["a", "b", "c"]


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("seed", range(8))
def test_random_models_survive_being_written_by_highs(seed, suffix, tmp_path):
    rng = np.random.default_rng(seed)
    A, c = rng.integers(-3, 4, (4, 5)) / 4, rng.uniform(1, 2, 5).round(3)
    ranges = [(-np.inf, 2), (-1, np.inf), (3, 3)] + [(-2, 5)] * (suffix == ".mps")
    lower, upper = rng.choice(ranges, 4).T
    boxes = [*ranges, (0, np.inf), (-np.inf, np.inf), (-np.inf, -1), (0, 7), (-3, -1)]
    x_lower, x_upper = rng.choice(boxes, 5).T
    sign, highs, rows = (-1) ** seed, highspy.Highs(), scipy.sparse.csr_array(A)
    highs.setOptionValue("output_flag", False)
    highs.addCols(5, c, x_lower, x_upper, 0, [], [], [])
    highs.addRows(4, lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    highs.changeObjectiveSense(highspy.ObjSense(sign))
    highs.changeObjectiveOffset(1.5)
    highs.writeModel(str(tmp_path / f"a{suffix}"))
    found = read_source(tmp_path / f"a{suffix}", Options()).problem
    expected = problems.linear_program(sign * c, A, lower, upper, x_lower, x_upper)
    leaves = (jax.tree.leaves(each) for each in (found, expected._replace(constant=sign * 1.5)))
    for ours, theirs in zip(*leaves, strict=True):
        assert_allclose(ours, theirs)
