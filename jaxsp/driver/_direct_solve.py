"""The same solution as `_linear_solve.py` gives, from a factorisation of the whole matrix."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from jaxsp._base import tree
from jaxsp._base.batching import when
from jaxsp.driver._linear_solve import Product, null_curvature, power_of_two
from jaxsp.prox.interface import guarded

LARGEST_SYSTEM = 3000  # Rows. Beyond it a factorisation takes seconds, and MINRES seldom does.
_SHIFT = 0.8  # As a power of epsilon. Less magnifies rounding in a null space; more refines slowly.
_REFINEMENTS = 3
_CANCELLED = 4  # Such terms, beside their row. Fewer doubt twin strategies; more hide flat ones.
_IN_DOUBT = (
    4  # Times what rounding gives a null direction. Less would now and then divide by noise.
)


class LU(NamedTuple):
    """SciPy's form holds row swaps instead, and would compile a loop over them for each solve."""

    triangles: jax.Array
    order: jax.Array

    @classmethod
    def of(cls, matrix: jax.Array) -> "LU":
        triangles, _, order = jax.lax.linalg.lu(matrix)
        return cls(triangles, order)

    def solve(self, b: jax.Array) -> jax.Array:
        half = solve_triangular(self.triangles, b[self.order], lower=True, unit_diagonal=True)
        return solve_triangular(self.triangles, half)


class Factors(NamedTuple):
    """A symmetric matrix with its rows and columns scaled, and the LU factors of that, shifted."""

    matrix: jax.Array
    scale: jax.Array
    lu: LU

    def solve_shifted(self, b: jax.Array) -> jax.Array:
        """What lies outside the matrix's range comes back divided by `shift`."""
        return self.scale * self.lu.solve(self.scale * b)


def shift(like: jax.Array) -> float:
    """The least that `factorise` adds to the diagonal."""
    return tree.epsilon(like) ** _SHIFT


def factorise(product: Product, signs: jax.Array, pooled: Product) -> Factors:
    """B's diagonal blocks are semidefinite with these `signs`, so a shift makes it invertible."""
    B = jax.vmap(product)(jnp.eye(len(signs), dtype=signs.dtype))
    # A smaller row may be nothing but rounding.
    rows = jnp.maximum(jnp.sum(jnp.abs(B), axis=1), tree.epsilon(B) ** 0.5)
    scale = power_of_two(jax.lax.rsqrt(pooled(rows)))
    B = B * scale * scale[:, None]
    # Small rows keep the whole shift, as the right side's rounding errors are no smaller in them.
    return Factors(B, scale, LU.of(B + jnp.diag(shift(B) * jnp.maximum(scale**2, 1) * signs)))


def solve_directly(
    factors: Factors, b: jax.Array, probe: jax.Array, hidden: jax.Array
) -> jax.Array:
    """A solution of B u = b, or the least-squares fit if there is none, or NaN if that is unclear.

    `probe` is a random right side. The shift hides a flat direction, and b may be too faint along
    it to show that. `hidden` samples the terms that have cancelled in each row, and is 0 if none.
    """
    B, scale, lu = factors
    both = scale * jnp.stack([b, probe])

    def refine(_: int, old: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        u = old[0] + lu.solve(old[1].T).T
        return u, both - u @ B.T

    u, miss = jax.lax.fori_loop(0, _REFINEMENTS, refine, (jnp.zeros_like(both), both))
    is_regular = jnp.all(jnp.abs(miss) <= tree.epsilon(b) ** 0.5 * jnp.abs(both).max(1)[:, None])
    return scale * when(~is_regular, lambda _: _solve_deflated(B, both[0], hidden * scale**2), u[0])


def _solve_deflated(B: jax.Array, b: jax.Array, hidden: jax.Array) -> jax.Array:
    """By LU factors with no shift, once the directions that only rounding curves are set aside."""
    _, V = guarded(jnp.linalg.eigh, B)
    # Rayleigh quotients, as the eigenvalues carry the rounding errors of the largest one.
    curvature = jnp.abs(jnp.sum(V * (B @ V), 0))
    hidden += (hidden > 0) * _CANCELLED * jnp.sum(jnp.abs(B), axis=1)
    terms = jnp.sqrt(jnp.sum(V**2 * (B**2 @ V**2), 0)) + hidden @ V**2
    noise = null_curvature(terms, 1.0)
    null = jnp.where(curvature <= _IN_DOUBT * noise, V, 0)
    outside = b @ null
    u = LU.of(B + null @ null.T).solve(b - null @ outside)
    # A direction in doubt matters only if b has more than rounding errors along it.
    is_felt = jnp.abs(outside) > shift(b) * tree.norm(u)
    return jnp.where(jnp.any(is_felt & (curvature > noise)), jnp.nan, u)
