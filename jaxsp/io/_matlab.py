"""MATLAB's .mat, up to version 7: a payoff matrix, or a quadratic program."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxsp._base import inputs
from jaxsp.io._containers import as_game, decoding, pick_payoffs
from jaxsp.io._limits import require_plausible
from jaxsp.io._source import Source
from jaxsp.problems import quadratic_program

_PROGRAM = ("P", "q", "A", "l", "u")


def read_mat(path: Path) -> Source:
    """The game or the program in a .mat file."""
    import scipy.io

    with decoding(".mat"), path.open("rb") as file:
        is_hdf5 = scipy.io.matlab.matfile_version(file)[0] == 2
        for _, shape, kind in [] if is_hdf5 else scipy.io.whosmat(file):
            require_plausible(shape, 0 if kind in ("sparse", "logical") else None)
        loaded = {} if is_hdf5 else scipy.io.loadmat(file, spmatrix=False)
    if is_hdf5:
        raise ValueError("MATLAB's version 7.3 is not read: save it with the option '-v7'")
    variables = {name: value for name, value in loaded.items() if name[:2] != "__"}
    if "payoff" in variables or not {"P", "q"} <= variables.keys():
        return as_game(pick_payoffs(variables))
    if missing := [name for name in _PROGRAM if name not in variables]:
        raise ValueError(f"a quadratic program needs {', '.join(_PROGRAM)}, but lacks {missing[0]}")
    return _program({"r": np.zeros(1)} | variables)


def _program(variables: dict[str, Any]) -> Source:
    """min x' P x / 2 + q x + r  subject to  l <= A x <= u."""

    import scipy.sparse

    def matrix(name: str) -> Any:
        inputs.require_real(variables[name].dtype, name)
        return scipy.sparse.csr_array(variables[name], dtype=np.float64)

    q, r, lower, upper = (matrix(name).toarray().ravel() for name in "qrlu")
    A, size = matrix("A"), len(q)
    if len(r) != 1 or not np.isfinite(r[0]) or not len(lower) == len(upper) == A.shape[0]:
        raise ValueError("r must be one finite number, and l and u need one for each row of A")
    # Last rows that are the identity are bounds on the variables, which a prox meets exactly.
    rows = A.shape[0] - size
    if (
        rows >= 0
        and A.shape[1] == size
        and (A[rows:] - scipy.sparse.eye_array(size)).count_nonzero() == 0
    ):
        constraints = A[:rows], lower[:rows], upper[:rows], lower[rows:], upper[rows:]
    else:
        constraints = A, lower, upper, None, None
    return Source(quadratic_program(matrix("P"), q, *constraints)._replace(constant=float(r[0])))
