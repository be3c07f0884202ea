"""The matrix-free back end. Its only factors are those that scale the rows and columns."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from jaxsp._base import tree
from jaxsp.linalg._minres import solve_symmetric
from jaxsp.linalg._plan import Plan, Product

Array = jax.Array

_PASSES = 3
_PROBES = 6


class MatrixFreePlan(Plan):
    """It solves in the least-squares sense. `pooled` gives one size to rows that must share it."""

    def __init__(self, tol: Any, max_steps: Any, pooled: Product) -> None:
        self.tol, self.max_steps, self.pooled = tol, max_steps, pooled

    def read(self, product: Product, like: Array) -> Partial:
        return Partial(product)

    def times(self, values: Partial, v: Array) -> Array:
        return values(v)

    def factor(self, values: Partial, diagonal: Array, sizes: Array) -> tuple[Any, Any]:
        """Sinkhorn's passes bring each row's norm near 1, as far as random probes show it."""
        most = tree.epsilon(sizes) ** -0.25  # A smaller row may be nothing but rounding.

        def balance(index: Array, scale: Array) -> Array:
            def add_probe(probe: Array, squares: Array) -> Array:
                move = scale * tree.noise(scale, _PROBES * index + probe)
                return squares + 3 / _PROBES * (scale * (values(move) + diagonal * move)) ** 2

            squares = self.pooled(jax.lax.fori_loop(0, _PROBES, add_probe, jnp.zeros_like(scale)))
            return jnp.where(squares > 0, jnp.minimum(scale * squares**-0.25, most), scale)

        scale = jax.lax.fori_loop(0, _PASSES, balance, jax.lax.rsqrt(jnp.abs(sizes)))
        return (values, diagonal, scale), True

    def solve(self, factors: Any, b: Array) -> Array:
        values, diagonal, scale = factors

        def product(u: Array) -> Array:
            return scale * (values(scale * u) + diagonal * scale * u)

        return scale * solve_symmetric(product, scale * b, self.tol, self.max_steps)
