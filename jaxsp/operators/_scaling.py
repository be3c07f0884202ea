"""The units in which a matrix is equilibrated."""

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp.operators._matrix import Matrix

_PASSES = 8  # Each carries a change of units one more row and column along a chain of constraints.


def geometric_scaling(A: Matrix) -> tuple[jax.Array, jax.Array]:
    """Factors on the columns and on the rows that bring each line's geometric mean near 1.

    Unlike scaling by norms, it undoes a change of units of a line that has a single small entry.
    Curtis and Reid, "On the Automatic Scaling of Matrices for Gaussian Elimination".
    """
    pattern = A.map_entries(lambda a: (a != 0).astype(a.dtype))
    logarithms = A.map_entries(lambda a: jnp.log(jnp.where(a == 0, 1, jnp.abs(a))))
    dtype = tree.dtype(A.largest_entry())
    columns, rows = jnp.ones(A.shape[1], dtype), jnp.ones(A.shape[0], dtype)
    in_row, in_column = (jnp.maximum(n, 1) for n in (pattern(columns), pattern.adjoint(rows)))
    of_row, of_column = logarithms(columns), logarithms.adjoint(rows)

    def balance(_: int, old: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        rows = -(of_row + pattern(old[0])) / in_row
        return -(of_column + pattern.adjoint(rows)) / in_column, rows

    on_columns, on_rows = jax.lax.fori_loop(0, _PASSES, balance, (0 * columns, 0 * rows))
    return jnp.exp(on_columns), jnp.exp(on_rows)
