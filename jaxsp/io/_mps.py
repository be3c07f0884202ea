"""MPS and QPS, through HiGHS's reader."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxsp._base.extras import require_extra
from jaxsp.io._source import Options, Source
from jaxsp.io._text import read_text
from jaxsp.problems import linear_program, quadratic_program

# HiGHS goes on past these, with a model that is not the one in the file.
_FAULT = re.compile(r"^(?:ERROR: +(.*)|WARNING: +(.*(?:not defined|duplicate ).*): ignored)$", re.M)
_WITH_VALUES = ("COLUMNS", "RHS", "RANGES", "QUADOBJ", "QMATRIX", "QSECTION")
_BOUNDS_WITH_VALUES = ("UP", "LO", "FX", "LI", "UI")
_VALUE = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.I | re.ASCII)
_SECTION = re.compile(
    r"(ROWS|COLUMNS|RHS|RANGES|BOUNDS|QUADOBJ|QMATRIX|SOS|ENDATA|OBJSENSE)\s*$|(QSECTION)\s"
)


def read_mps(path: Path, options: Options) -> Source:
    """The program in a file. With `relax`, integer columns become continuous."""
    import scipy.sparse

    highspy = require_extra("highspy", "mps", "reading MPS and QPS")
    model = _parse(highspy, read_text(path, options.encoding))
    lp, kinds = model.lp_, highspy.HighsVarType
    names, x_lower = list(lp.col_names_), np.array(lp.col_lower_)
    discrete = {i: kind for i, kind in enumerate(lp.integrality_) if kind != kinds.kContinuous}
    if discrete and not options.relax:
        raise ValueError(
            f"{len(discrete)} columns are not continuous, such as {names[min(discrete)]!r}. To "
            "solve the relaxation, pass relax=True, or --relax on the command line"
        )
    semicontinuous = [index for index, kind in discrete.items() if kind != kinds.kInteger]
    x_lower[semicontinuous] = np.minimum(x_lower[semicontinuous], 0)

    sign = -1 if lp.sense_ == highspy.ObjSense.kMaximize else 1
    A = _matrix(lp.a_matrix_, (lp.num_row_, lp.num_col_))
    bounds = np.array(lp.row_lower_), np.array(lp.row_upper_), x_lower, np.array(lp.col_upper_)
    linear = sign * np.array(lp.col_cost_), A, *bounds
    if model.hessian_.dim_:
        triangle = _matrix(model.hessian_, (lp.num_col_, lp.num_col_))
        P = triangle + triangle.T - scipy.sparse.diags_array(triangle.diagonal())
        problem = quadratic_program(sign * P, *linear)
    else:
        problem = linear_program(*linear)
    problem = problem._replace(constant=sign * lp.offset_)
    return Source(problem, sign < 0, names or None, list(lp.row_names_) or None)


def _parse(highspy: Any, text: str) -> Any:
    if not re.search(r"^\s*ENDATA", text, re.M | re.I):
        raise ValueError("there is no ENDATA line, so the file is cut short or is not MPS")
    _require_numbers(text)
    highs = highspy.Highs()
    # A copy, because HiGHS goes by the extension and may have been built without gzip.
    with tempfile.TemporaryDirectory() as folder:
        copy, log = Path(folder, "model.mps"), Path(folder, "log")
        copy.write_text(text + "\n", "utf-8")
        options = {"log_to_console": False, "log_file": str(log), "small_matrix_value": 1e-12}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        status = highs.readModel(str(copy))
        highs.setOptionValue("log_file", "")  # Closes it.
        fault = _FAULT.search(log.read_text("utf-8", "replace").replace(str(copy), "the file"))
    if fault or status == highspy.HighsStatus.kError:
        raise ValueError((fault[1] or fault[2]) if fault else "not a readable MPS file")
    if highs.getNumCol() == 0:
        raise ValueError("the file has no columns")
    return highs.getModel()


def _require_numbers(text: str) -> None:
    """HiGHS takes what it can of a value, so that 1,5 is 1 and a word is 0."""
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        fields = re.sub(r"\s\$\s.*", "", line).split()
        if heading := _SECTION.match(line.strip().upper()):
            section = heading[1] or heading[2]
        elif len(fields) > 1 and fields[0][0] != "*" and "'MARKER'" not in fields:
            is_bound = section == "BOUNDS" and fields[0] in _BOUNDS_WITH_VALUES
            values = fields[-1:] * (is_bound or section in _WITH_VALUES)
            # Names in the fixed form may hold spaces, so only the last value's place is sure.
            values += [
                f for f in fields[2:3] if re.fullmatch(r"[+-]?\d+,\d+", f) and len(fields) == 5
            ]
            if wrong := next((value for value in values if not _VALUE.fullmatch(value)), None):
                raise ValueError(f"line {number}: {wrong[:40]!r} is not a number")


def _matrix(stored: Any, shape: tuple[int, int]) -> Any:
    import scipy.sparse

    starts = np.array(stored.start_)
    values, rows = np.array(stored.value_, np.float64), np.array(stored.index_, np.int64)
    return scipy.sparse.csc_array((values[: starts[-1]], rows[: starts[-1]], starts), shape)
