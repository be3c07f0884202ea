"""CPLEX's LP format, through HiGHS's reader.

That reader makes a model of nearly any text. So it gets only statements that have passed the
grammar here, under names that it cannot take for keywords. It also drops small coefficients, so it
gets them all times a power of two, which is taken out again without rounding.
"""

import math
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsp._base.extras import require_extra
from jaxsp.io._model import Model, as_program, from_triangle
from jaxsp.io._source import Options, Source, listed
from jaxsp.io._text import DECIMAL, read_text

_HEADING = re.compile(
    r"""\s*(?:(?P<max>max(?:imi[sz]e|imum)?)|(?P<min>min(?:imi[sz]e|imum)?)
    |(?P<st>subject\s+to|such\s+that|s\.t\.|st\.?)|(?P<lazy>lazy\s+constraints)|(?P<bounds>bounds?)
    |(?P<general>gen(?:erals?)?|integers?)|(?P<binary>bin(?:ary|aries)?)
    |(?P<semi>semi-continuous|semis?)|(?P<end>end)
    |(?P<unsupported>sos|user\s+cuts|general\s+constraints|pwlobj)
    )(?!\S)(?!\s*(?:[:<>=]|free\b|constraints\b))""",
    re.IGNORECASE | re.VERBOSE,
)
_NAME = r"[^\s\d.,;:<>=+*^/\[\]-](?:[^\s:<>=+*^\[\]-]|\[[^\s\[\]]*\])*"
# In the grammar a token is one letter: label, number, sign, comparison, infinity, free or variable.
_TOKEN = re.compile(
    rf"(?P<l>[^\s:<>=+*^]+)\s*:|(?P<s>[+-])|(?P<n>(?a:{DECIMAL}))"
    rf"|(?P<c>[<>]=?|=[<>]?)|(?P<i>inf(?:inity)?(?![^\s<>=]))|(?P<f>free(?!\S))|(?P<v>{_NAME})|\S",
    re.IGNORECASE,
)
_PRODUCT = r"n?v(?:\^2|\*v)"
_TERM = rf"(?:n?v|n|\[s?{_PRODUCT}(?:s{_PRODUCT})*\]/2)"
_LIMIT = "s?[ni]"
_GRAMMAR = {
    "objective": (
        rf"^l?(?:s{{0,2}}{_TERM}(?:s{{1,2}}{_TERM})*)?",
        "terms, with squares in [ ] / 2",
    ),
    "st": (rf"l?(?:s{{0,2}}n?v(?:s{{1,2}}n?v)*)?c{_LIMIT}", "linear terms, a comparison, a number"),
    "bounds": (rf"vf|vc{_LIMIT}|{_LIMIT}cv(?:c{_LIMIT})?", "a bound"),
    **dict.fromkeys(("general", "binary", "semi"), ("v", "variables")),
}
_COMPARISONS = {"<": "<=", "=<": "<=", ">": ">=", "=>": ">="}
_LARGEST_EXPONENT = 1000  # Of two, in a magnified coefficient. Sums of them stay finite.
_DROPPED = 1e-9  # By HiGHS, up to this size.
_UNLIMITED = "large_matrix_value", "infinite_cost", "infinite_bound"


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


_Statements = dict[str, list[list[_Token]]]  # By section.


def read_lp(path: Path, options: Options) -> Source:
    """The program in a file."""
    highspy = require_extra("highspy", "mps", "reading an LP file")
    maximises, sections = _sections(read_text(path, options.encoding))
    statements = {name: list(_statements(name, tokens)) for name, tokens in sections.items()}
    used = _variables(statements, "objective", "st")
    columns = used | _variables(statements, *_GRAMMAR)
    index = {name: i for i, name in enumerate(columns)}
    gain = _gain(statements)
    found = _through_highs(highspy, _plain_text(statements, index, gain))
    model = _model(found, statements, index, gain, maximises)
    unused = [name for name in columns if name not in used]
    notes = [f"neither the objective nor a constraint has {listed(unused)}"] if unused else []
    return as_program(model, options.relax).noting(*notes)


def _sections(text: str) -> tuple[bool, dict[str, list[_Token]]]:
    """Whether the file maximises, and the tokens of each section."""
    sections: dict[str, list[_Token]] = {name: [] for name in _GRAMMAR}
    sense, section = None, ""
    text = re.sub(r"\\\*[^\\]*\*\\|\\.*", lambda comment: "\n" * comment[0].count("\n"), text)
    for number, line in enumerate(text.split("\n"), 1):
        heading = _HEADING.match(line)
        # A word that cannot start a section here is a variable.
        if heading and (name := heading.lastgroup or "") != section != "end":
            if sense is None and name in ("max", "min"):
                sense, section, line = name, "objective", line[heading.end() :]
            elif sense is not None and name not in ("max", "min"):
                section, line = "st" if name == "lazy" else name, line[heading.end() :]
        for match in _TOKEN.finditer(line):
            if section not in sections:
                fault = {
                    "": "expected Minimize or Maximize, as in CPLEX's LP format",
                    "end": "there is more after End",
                }.get(section, "this section is not supported")
                raise ValueError(f"line {number}: {fault}")
            tokens, word = sections[section], match[match.lastgroup or 0]
            is_two = bool(tokens) and tokens[-1].kind in "^/" and re.fullmatch(r"2\.?0*", word)
            other = word if word in "[]^*/" else "?"
            tokens.append(_Token("2" if is_two else match.lastgroup or other, word, number))
    if section != "end":
        raise ValueError("there is no End line, so the file is cut short or is not CPLEX's LP")
    return sense == "max", sections


def _statements(section: str, tokens: list[_Token]) -> Iterator[list[_Token]]:
    pattern, expected = _GRAMMAR[section]
    grammar, kinds, start = re.compile(pattern), "".join(token.kind for token in tokens), 0
    while start < len(tokens):
        match = grammar.match(kinds, start)
        end = match.end() if match else start
        # Or the y in x >= 2 y would begin the next statement.
        runs_on = start < end < len(tokens) and tokens[end].line == tokens[end - 1].line
        if end == start or (runs_on and section in ("st", "bounds") and kinds[end] != "l"):
            token = tokens[end]
            raise ValueError(f"line {token.line}, at {token.text[:40]!r}: expected {expected}")
        _check(tokens[start:end])
        yield tokens[start:end]
        start = end


def _check(statement: list[_Token]) -> None:
    """Refuses what the grammar passes, but would not be read as it is meant."""
    signs = [_COMPARISONS.get(text, text) for kind, text, _ in statement if kind == "c"]
    if len(signs) == 2 and signs not in (["<=", "<="], [">=", ">="]):
        raise ValueError(f"line {statement[0].line}: the comparisons must both be <= or both >=")
    seen, is_quadratic = set(), False
    for kind, text, line in statement:
        is_quadratic = kind == "[" or (is_quadratic and kind != "]")
        if kind == "n" and math.isinf(float(text)):
            raise ValueError(f"line {line}: {text[:40]!r} is not a finite number")
        # As in 3 (x + y) and x/2, which the format would take for names.
        if kind == "v" and (text.count("(") != text.count(")") or re.search(r"/[\d.]*$", text)):
            raise ValueError(f"line {line}, at {text[:40]!r}: multiply the terms out")
        if kind == "v" and not is_quadratic:
            if text in seen:  # Solvers differ on whether it adds to the first or replaces it.
                raise ValueError(f"line {line}: {text[:40]!r} has a duplicate term")
            seen.add(text)


def _variables(statements: _Statements, *sections: str) -> dict[str, None]:
    tokens = (token for name in sections for statement in statements[name] for token in statement)
    return dict.fromkeys(token.text for token in tokens if token.kind == "v")


def _gain(statements: _Statements) -> float:
    """The power of two that makes the coefficients as large as they can safely be."""
    sums = statements["objective"] + statements["st"]
    written = [token for each in sums for token in _with_coefficients(each) if token.kind == "k"]
    largest = max((float(token.text) for token in written), default=1.0)
    gain = 2.0 ** (_LARGEST_EXPONENT - math.frexp(max(largest, 1.0))[1])
    for _, text, line in written:
        if 0 < gain * float(text) <= 4 * _DROPPED:  # A product's is halved twice.
            raise ValueError(f"line {line}: {text[:40]} is too small to be read beside {largest:g}")
    return gain


def _with_coefficients(terms: list[_Token]) -> Iterator[_Token]:
    """The same, with a number of the kind k before each variable or product, even if it is 1."""
    kinds = ["", *(token.kind for token in terms), ""]
    for before, token, after in zip(kinds, terms, kinds[2:], strict=False):
        if token.kind == "v" and before not in ("n", "*"):
            yield _Token("k", "1", token.line)
        yield token._replace(kind="k") if (token.kind, after) == ("n", "v") else token


def _plain_text(statements: _Statements, index: dict[str, int], gain: float) -> str:
    """The sense and the kinds of the variables are left out, as they need no reader."""

    def spelled(kind: str, text: str, _: int) -> str:
        if kind == "k":
            return repr(gain * float(text))
        if kind == "v":
            return f"x{index[text]}"
        return {"l": "", "i": "inf", "2": "2"}.get(kind, _COMPARISONS.get(text, text))

    lines = []
    for heading, name in [("min", "objective"), ("st", "st"), ("bounds", "bounds")]:
        lines.append(heading)
        for statement in statements[name]:
            tokens = statement if name == "bounds" else _with_coefficients(statement)
            lines.append(" ".join(spelled(*token) for token in tokens))
    # A variable that only a later section names must still be a column.
    known = _variables(statements, "objective", "st", "bounds")
    lines += (f"x{i} >= 0" for name, i in index.items() if name not in known)
    return "\n".join([*lines, "end\n"])


def _through_highs(highspy: Any, text: str) -> Any:
    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        copy, log = Path(folder, "model.lp"), Path(folder, "log")
        copy.write_text(text, "utf-8")
        options = {"log_to_console": False, "log_file": str(log), "small_matrix_value": _DROPPED}
        for name, value in (options | dict.fromkeys(_UNLIMITED, math.inf)).items():
            highs.setOptionValue(name, value)
        status = highs.readModel(str(copy))
        highs.setOptionValue("log_file", "")  # Closes it.
        if status == highspy.HighsStatus.kError:
            fault = re.search(r"ERROR: +(.*)", log.read_text("utf-8", "replace"))
            raise ValueError(f"HiGHS cannot read it ({fault[1] if fault else 'no cause given'})")
    return highs.getModel()


def _model(
    found: Any, statements: _Statements, index: dict[str, int], gain: float, maximises: bool
) -> Model:
    lp, rows, size = found.lp_, statements["st"], len(index)
    if list(lp.col_names_) != [f"x{i}" for i in range(size)] or lp.num_row_ != len(rows):
        raise ValueError("HiGHS read other rows or columns than the file has")
    general, binary, semi = (
        [index[name] for name in _variables(statements, section)]
        for section in ("general", "binary", "semi")
    )
    x_lower, x_upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
    x_lower[binary], x_upper[binary] = x_lower[binary].clip(min=0), x_upper[binary].clip(max=1)
    return Model(
        maximises,
        list(index),
        [row[0].text if row[0].kind == "l" else f"c{i}" for i, row in enumerate(rows, 1)],
        np.array(lp.col_cost_) / gain,
        from_triangle(_matrix(found.hessian_, (size, size)) / gain),
        lp.offset_,
        _matrix(lp.a_matrix_, (len(rows), size)) / gain,
        np.array(lp.row_lower_),
        np.array(lp.row_upper_),
        x_lower,
        x_upper,
        general + binary,
        semi,
    )


def _matrix(stored: Any, shape: tuple[int, int]) -> Any:
    import scipy.sparse

    starts = np.array(stored.start_)
    if not starts.any():
        return scipy.sparse.csc_array(shape)
    values, rows = np.array(stored.value_, np.float64), np.array(stored.index_, np.int64)
    return scipy.sparse.csc_array((values[: starts[-1]], rows[: starts[-1]], starts), shape)
