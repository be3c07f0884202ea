"""Matrix Market, in coordinate or array form."""

import io
import re
from pathlib import Path
from typing import Any

from jaxsp.io._containers import decoding
from jaxsp.io._limits import require_plausible
from jaxsp.io._text import read_text


def read_matrix_market(path: Path, encoding: str | None) -> Any:
    """The matrix in a Matrix Market file."""
    import scipy.io

    text = read_text(path, encoding)
    with decoding("Matrix Market"):
        rows, columns, stored, form, *_ = scipy.io.mminfo(io.StringIO(text))
    require_plausible((rows, columns), stored if form == "coordinate" else None)
    if stored > len(text):
        raise ValueError(f"it declares {stored:,} entries, but is too short to hold them")
    # SciPy reads the start of such a number, and drops the rest.
    if fault := re.search(r"(?m)^[ \t]*[^%\s].*?[^\d\s.eE+-].*", text):
        line = text.count("\n", 0, fault.start()) + 1
        raise ValueError(f"line {line}: {fault[0][:40]!r} is not a line of finite numbers")
    with decoding("Matrix Market"):
        return scipy.io.mmread(io.StringIO(text.rstrip() + "\n"), spmatrix=False)
