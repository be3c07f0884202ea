"""Stacks of convex quadratics, and the constants that Zhu, Liu and Tran-Dinh give for them."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base import inputs
from jaxsp._base.closure import Closed
from jaxsp.model import ConvexLinear, Smooth
from jaxsp.model.interface import Function
from jaxsp.operators import norm


def _products(A: jax.Array, x: jax.Array) -> jax.Array:
    rows = A.reshape(-1, A.shape[-1])
    return jnp.matmul(rows, x, precision="highest").reshape(A.shape[:-1])


@jax.custom_jvp
def _half_forms(A: jax.Array, x: jax.Array) -> jax.Array:
    return jnp.sum(_products(A, x) * x, axis=-1) / 2


# For symmetric A the gradient is the product that the value used, which halves the passes over A.
_half_forms.defjvps(
    lambda dA, _, A, x: _half_forms(dA, x), lambda dx, _, A, x: _products(_products(A, x), dx)
)


def _quadratics(x: jax.Array, A: jax.Array, b: jax.Array, c: Any) -> jax.Array:
    return _half_forms(A, x) + _products(b, x) + c


def _factored_quadratics(x: jax.Array, A: jax.Array, b: jax.Array, c: Any) -> jax.Array:
    return jnp.sum(_products(A, x) ** 2, axis=-1) / 2 + _products(b, x) + c


def _form_and_matrices(A: Any, factored: bool) -> tuple[Closed, jax.Array]:
    if factored:
        return Closed(_factored_quadratics), inputs.on_device(A)
    return Closed(_quadratics), jnp.asarray((A + A.mT) / 2)


def quadratic(A: Any, b: Any, factored: bool = False) -> Smooth:
    """x' A x / 2 + b x, or with A' A for A."""
    return Smooth(*_form_and_matrices(A, factored), b, 0.0)


class QuadraticConstraints(ConvexLinear):
    """g_i(x) = x' A[i] x / 2 + b[i] x + c[i], on the ball of `radius` if there is one.

    Its constants cost a norm for each matrix, so they are computed only when a method asks.
    """

    def __init__(self, A: Any, b: Any, c: Any, radius: Any, factored: bool = False) -> None:
        form, matrices = _form_and_matrices(A, factored)
        Function.__init__(self, form, (matrices, b, c))
        self._radius, self._power = radius, 2 if factored else 1

    def _norms(self) -> tuple[jax.Array, jax.Array]:
        A, b, _ = self.args
        return jax.vmap(norm)(A) ** self._power, jnp.linalg.norm(b, axis=1)

    @property
    def lxx(self) -> jax.Array:
        of_A, _ = self._norms()
        return len(of_A) ** 0.5 * jnp.max(of_A, initial=0)

    @property
    def lxy(self) -> jax.Array | None:
        if self._radius is None:
            return None
        of_A, of_b = self._norms()
        return jnp.linalg.norm(of_A * self._radius + of_b)

    @property
    def variation_bound(self) -> jax.Array | None:
        if self._radius is None:
            return None
        (of_A, of_b), D = self._norms(), self._radius
        return jnp.linalg.norm(of_A * D**2 / 2 + of_b * D + jnp.abs(self.args[2]))
