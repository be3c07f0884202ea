"""The term x' P x / 2 of a quadratic program."""

from typing import Any

import jax
import numpy as np

from jaxsp._base import inputs, tree
from jaxsp._base.closure import Closed
from jaxsp._base.sparse import is_scipy_sparse
from jaxsp.model import Smooth
from jaxsp.operators import Operator
from jaxsp.operators.interface import Matrix, is_sparse
from jaxsp.problems._parts import matrix

_LARGEST_CHECKED = 1000  # Rows that hold an entry off the diagonal. Beyond it, only the diagonal.


def _half_form(x: jax.Array, P: Operator) -> jax.Array:
    return tree.dot(x, P(x)) / 2


class _QuadraticForm(Smooth):
    def __init__(self, P: Operator, is_symmetric: bool) -> None:
        super().__init__(Closed(_half_form), P)
        self._is_symmetric, self.is_quadratic = is_symmetric, True

    def gradient(self, x: jax.Array) -> jax.Array:
        (P,) = self.args
        return P(x) if self._is_symmetric else (P(x) + P.adjoint(x)) / 2

    def hessian_diagonal(self) -> jax.Array | None:
        (P,) = self.args
        return P.diagonal() if isinstance(P, Matrix) else None

    def hessian_matrix(self) -> Matrix | None:
        (P,) = self.args
        return P if isinstance(P, Matrix) else None


def quadratic_form(P: Any, size: int) -> Smooth:
    """x' P x / 2, for a P that is refused if it can be seen not to be positive semidefinite."""
    is_explicit = is_scipy_sparse(P) or not (is_sparse(P) or isinstance(P, Operator))
    if is_explicit:
        P = (
            P.astype(inputs.float_dtype(P.dtype))
            if is_sparse(P)
            else inputs.finite_array(P, "P", 2)
        )
    shape = P.shape if is_explicit else matrix(P, "P")[1:]
    if shape != (size, size):
        raise ValueError(f"P has shape {shape}, but c has {size} entries")
    if is_explicit:
        P = (P + P.T) / 2
    operator = matrix(P, "P")[0]
    if is_explicit and inputs.is_concrete(P) and not inputs.is_distributed(P):
        _require_semidefinite(P.tocsr() if is_sparse(P) else np.asarray(P))
    return _QuadraticForm(operator, is_explicit)


def _require_semidefinite(P: Any) -> None:
    diagonal = P.diagonal()
    least = min(diagonal.min(), 0) / max(abs(P).max(), np.finfo(P.dtype).tiny)
    coupled = np.flatnonzero(np.ravel((P != 0).sum(axis=1)) > (diagonal != 0))
    if 0 < len(coupled) <= _LARGEST_CHECKED:
        block = P[coupled][:, coupled]
        block = block.toarray() if is_sparse(P) else block
        values = np.linalg.eigvalsh(block.astype(np.float64))
        least = min(least, values[0] / np.abs(values).max())
    # Data that was rounded to a few digits may miss by that much.
    if least < -1e-5:
        raise ValueError("P is not positive semidefinite, so the program is not convex")
