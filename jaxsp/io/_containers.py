"""What the formats that a library reads have in common."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxsp._base import inputs
from jaxsp._base.sparse import is_scipy_sparse
from jaxsp.io._source import Source
from jaxsp.problems import matrix_game


@contextlib.contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Reports whatever a library raises on a damaged file as one `ValueError`."""
    try:
        yield
    except Exception as error:  # They raise a dozen kinds, from `EOFError` to `zlib.error`.
        raise ValueError(f"not a readable {kind} file ({error})") from None


def pick_payoffs(arrays: Mapping[str, Any]) -> Any:
    """The array named `payoff`, or else the only matrix."""
    if "payoff" in arrays:
        return arrays["payoff"]
    tables = {name: array for name, array in arrays.items() if getattr(array, "ndim", 0) == 2}
    # MATLAB stores scalars and vectors as matrices too.
    matrices = [name for name, array in tables.items() if min(array.shape) > 1] or list(tables)
    if len(matrices) != 1:
        found = ", ".join(map(repr, arrays)) or "nothing"
        raise ValueError(f"expected one matrix, or one named 'payoff', but found {found}")
    return arrays[matrices[0]]


def as_game(matrix: Any) -> Source:
    """The game whose payoffs a file holds."""
    inputs.require_real(matrix.dtype, "the payoff matrix")
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"a payoff matrix needs rows and columns, but the shape is {matrix.shape}")
    matrix = matrix.astype(np.float64)
    values = matrix.tocoo().data if is_scipy_sparse(matrix) else matrix
    inputs.require_finite(values, "the payoff matrix")
    return Source(matrix_game(matrix))
