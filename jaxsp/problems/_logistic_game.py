"""The minimax game of Zhu, Liu and Tran-Dinh, "New Primal-Dual Algorithms", section 7.2."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import inputs
from jaxsp._base.closure import Closed
from jaxsp.model import ConvexLinear, Coupling, Problem, Smooth
from jaxsp.model.interface import Function
from jaxsp.operators import Operator, norm
from jaxsp.problems._parts import loss_of_product, matrix, sparse_uniform, vector
from jaxsp.prox import Simplex


def _mean_softplus(scores: jax.Array) -> jax.Array:
    return jnp.mean(jax.nn.softplus(scores))


def _logistic_loss(x: jax.Array, X: Operator) -> jax.Array:
    return loss_of_product(_mean_softplus, x, X)


class _LogisticLoss(Smooth):
    """Its constant costs the norm of X, so it is computed only when a method asks."""

    def __init__(self, X: Operator) -> None:
        Function.__init__(self, Closed(_logistic_loss), (X,))
        self.strong_convexity, self.may_be_strongly_convex = 0.0, False

    @property
    def lipschitz(self) -> jax.Array:
        (X,) = self.args
        return norm(X) ** 2 / (4 * X.output_zeros(float).size)


def _costs(x: jax.Array, b: jax.Array) -> jax.Array:
    return b / (1 + x)


def _concave_payment(x: jax.Array, y: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.sum(_costs(x, b) * (y - y**2 / 2))


def logistic_game(X: Any, b: Any, concave: bool = False) -> Problem:
    """min over x, max over y, each on a simplex, of mean log(1 + exp(X x)) + <b / (1 + x), l(y)>.

    `b` has one non-negative entry for each column of X. l(y) is y, or y - y^2 / 2 with `concave`.
    The paper prints l(y) = -y^2 / 2, with which the coupling would be concave in x.
    """
    X, _, columns = matrix(X, "X")
    b = vector(b, "b", columns, f"X has {columns} columns (b holds costs, not labels)")
    inputs.require(b, lambda entry: entry >= 0, "b must not be negative, or the game is not convex")
    peak = b.max()
    coupling = (
        Coupling(Closed(_concave_payment), b, lxx=peak, lxy=peak, lyy=peak)
        if concave
        else ConvexLinear(Closed(_costs), b, lxx=2 * peak, lxy=peak)
    )
    uniform = np.full(columns, 1 / columns, b.dtype)
    loss = _LogisticLoss(X)
    return Problem(coupling, loss, Simplex(), prox_y=Simplex(), x0=uniform, y0=uniform)


def random_logistic_game(
    key: jax.Array,
    samples: int,
    features: int,
    *,
    density: Any = 1.0,
    concave: bool = False,
    dtype: Any = float,
) -> Problem:
    """A `logistic_game` with X drawn as in `random_matrix_game` and b uniform on [0, 1]."""
    keys = jax.random.split(key)
    X = sparse_uniform(keys[0], (samples, features), density, dtype)
    return logistic_game(X, jax.random.uniform(keys[1], (features,), dtype), concave)
