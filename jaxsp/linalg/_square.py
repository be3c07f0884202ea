"""LAPACK's factorisations of a symmetric matrix plus a diagonal.

JAX hands back a factor by rows, and LAPACK reads one by columns. So the solves are written on its
transpose, which spares a copy.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree

Array = jax.Array

_GROWTH = 30  # Of the shift. More needs fewer factorisations, and leaves more to refine.
_SHIFT = 10  # Units in the last place.


def nanoseconds(rows: float, sign: int) -> float:
    """Of `factorise` and a few solves, as fitted on a CPU."""
    return 12 * rows**2 + rows**3 / (90 if sign else 45)


def factorise(lower: Array, diagonal: Array, sizes: Array, sign: int) -> "LU | Cholesky":
    """For a matrix that is semidefinite with that `sign`, or else 0. Its lower triangle is read."""
    # Redundant rows leave a pivot that is all rounding, unless the diagonal is raised above it.
    own = jnp.diagonal(lower) + diagonal
    diagonal, sizes = diagonal + _SHIFT * tree.epsilon(own) * own, jnp.abs(own) + jnp.abs(sizes)
    if sign:
        return Cholesky.of(lower, diagonal, sizes, sign)
    whole = jnp.where(jnp.tri(len(lower), dtype=bool), lower, lower.T)
    return LU.of(whole + jnp.diag(diagonal), jax.lax.rsqrt(sizes))


def _substituted(triangle: Array, b: Array, **options: bool) -> Array:
    return jax.lax.linalg.triangular_solve(triangle, b[:, None], left_side=True, **options)[:, 0]


class LU(NamedTuple):
    """For any matrix. SciPy's form holds row swaps, and would loop over them in each solve."""

    triangles: Array
    order: Array
    scale: Array

    @classmethod
    def of(cls, matrix: Array, scale: Array) -> "LU":
        triangles, _, order = jax.lax.linalg.lu(matrix * scale * scale[:, None])
        return cls(triangles.T, order, scale)

    def solve(self, b: Array) -> Array:
        b = (self.scale * b)[self.order]
        half = _substituted(self.triangles, b, transpose_a=True, unit_diagonal=True)
        return self.scale * _substituted(self.triangles, half, transpose_a=True, lower=True)


class Cholesky(NamedTuple):
    """The diagonal is raised until rounding leaves the matrix definite."""

    upper: Array
    sign: Array

    @classmethod
    def of(cls, lower: Array, diagonal: Array, sizes: Array, sign: int) -> "Cholesky":
        def attempt(last: tuple[Array, Array]) -> tuple[Array, Array]:
            shifted = sign * lower + jnp.diag(sign * diagonal + last[1] * sizes)
            return jax.lax.linalg.cholesky(shifted, symmetrize_input=False), _GROWTH * last[1]

        def has_failed(last: tuple[Array, Array]) -> Array:
            return jnp.isnan(last[0][-1, -1]) & (last[1] < _GROWTH)

        first = jnp.full_like(lower, jnp.nan), jnp.asarray(tree.epsilon(lower), lower.dtype)
        return cls(jax.lax.while_loop(has_failed, attempt, first)[0].T, jnp.int8(sign))

    def solve(self, b: Array) -> Array:
        return _substituted(self.upper, _substituted(self.upper, self.sign * b, transpose_a=True))
