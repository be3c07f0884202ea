"""The same solution as `_linear_solve.py` gives, from a factorisation of the whole matrix."""

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.batching import when
from jaxsp.driver._linear_solve import Product
from jaxsp.prox.interface import guarded

LARGEST_SYSTEM = 3000  # Rows. Beyond it a factorisation takes seconds, and MINRES seldom does.
_SHIFT = 10  # Units in the last place. Less leaves a singular matrix singular after rounding.
_REFINEMENTS = 3


def solve_directly(product: Product, b: jax.Array, signs: jax.Array) -> jax.Array:
    """A solution of B u = b for a symmetric B, or the least-squares fit if there is none.

    B's diagonal blocks are semidefinite with these `signs`, so a small shift makes it invertible.
    """
    epsilon = tree.epsilon(b)
    B = jax.vmap(product)(jnp.eye(len(b), dtype=b.dtype))
    # A smaller row may be nothing but rounding.
    factors = jax.lax.rsqrt(jnp.maximum(jnp.sum(jnp.abs(B), axis=1), epsilon**0.5))
    B, b = B * factors * factors[:, None], factors * b
    lu = jax.scipy.linalg.lu_factor(B + jnp.diag(_SHIFT * epsilon * signs))

    def refine(_: int, old: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        u = old[0] + jax.scipy.linalg.lu_solve(lu, old[1])
        return u, b - B @ u

    u, miss = jax.lax.fori_loop(0, _REFINEMENTS, refine, (jnp.zeros_like(b), b))
    miss, size, reach = tree.reduce_together(maxima=tree.absolute([miss, b, u]))
    # What lies outside B's range comes back divided by the shift.
    is_solved = (miss <= epsilon**0.5 * size) & (reach * epsilon**0.85 <= size)

    def least_squares(_: jax.Array) -> jax.Array:
        values, vectors = guarded(jnp.linalg.eigh, B)
        return vectors @ jnp.where(jnp.abs(values) <= epsilon**0.7, 0, b @ vectors / values)

    return factors * when(~is_solved, least_squares, u)
