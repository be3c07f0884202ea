"""The core's rows of the Hessian, in the core's and the eliminated columns, dense or sparse."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxsp._base.node import Node

Array = jax.Array
_INSIDE = "promise_in_bounds"


class DenseRows(Node):
    """[C B], where C is square. They are kept apart, as a product with a slice would copy it."""

    def __init__(self, matrix: Array) -> None:
        self.C, self.B = matrix[:, : len(matrix)], matrix[:, len(matrix) :]

    @property
    def core(self) -> int:
        return len(self.C)

    def to_array(self) -> Array:
        return jnp.hstack([self.C, self.B])

    def map_entries(self, fn: Callable[[Array], Array]) -> "DenseRows":
        return self._replace(C=fn(self.C), B=fn(self.B))

    def times(self, v: Array) -> Array:
        """[C B] v."""
        return self.C @ v[: self.core] + self.B @ v[self.core :]

    def to_core(self, v: Array) -> Array:
        """B v."""
        return self.B @ v

    def from_core(self, v: Array) -> Array:
        """B' v."""
        return v @ self.B

    def diagonal(self) -> Array:
        return jnp.diagonal(self.C)

    def complement(self, weights: Array) -> Array:
        """C - B diag(weights) B'."""
        return self.C - jnp.einsum("ie,je->ij", self.B * weights, self.B)

    def upper_complement(self, weights: Array) -> Array:
        """The same, but with anything below the diagonal."""
        return self.complement(weights)


class SparseRows(Node):
    """The same by its non-zeros, column after column. There must be at most `capacity` of them."""

    def __init__(self, matrix: Array, capacity: int) -> None:
        self.shape = core, kept = matrix.shape
        counts = jnp.cumsum((matrix != 0).T.ravel(), dtype=jnp.int32)
        entries = jnp.arange(1, capacity + 1, dtype=jnp.int32)
        places = jnp.minimum(jnp.searchsorted(counts, entries), core * kept - 1)
        self.columns, self.rows = jnp.divmod(places, core)
        self.values = jnp.where(entries <= counts[-1], matrix[self.rows, self.columns], 0)
        self.longest = jnp.max(jnp.diff(counts[core - 1 :: core])[core - 1 :], initial=0)

    @property
    def core(self) -> int:
        return self.shape[0]

    def map_entries(self, fn: Callable[[Array], Array]) -> "SparseRows":
        return self._replace(values=fn(self.values))

    def _weighted(self, v: Array, places: Array) -> Array:
        return self.values * v.at[places].get(mode=_INSIDE, wrap_negative_indices=False)

    def times(self, v: Array) -> Array:
        terms = self._weighted(v, self.columns)
        return jax.ops.segment_sum(terms, self.rows, self.core, mode=_INSIDE)

    def to_core(self, v: Array) -> Array:
        return self.times(jnp.pad(v, (self.core, 0)))

    def from_core(self, v: Array) -> Array:
        terms = self._weighted(v, self.rows)
        return jax.ops.segment_sum(terms, self.columns, self.shape[1], mode=_INSIDE)[self.core :]

    def diagonal(self) -> Array:
        terms = jnp.where(self.rows == self.columns, self.values, 0)
        return jax.ops.segment_sum(terms, self.rows, self.core, mode=_INSIDE)

    def complement(self, weights: Array) -> Array:
        upper = self.upper_complement(weights)
        return jnp.where(jnp.tri(self.core, dtype=bool), upper.T, upper)

    def upper_complement(self, weights: Array) -> Array:
        """Turn t takes the products of those entries that are t apart in one column."""
        core, rows, columns = self.core, self.rows, self.columns
        weighted = self._weighted(jnp.pad(-weights, (core, 0)), columns)
        padded = [jnp.pad(each, (0, core)) for each in (self.values, rows, columns)]

        def add_products(turn: Array, flat: Array) -> Array:
            values, later_rows, later_columns = (
                jax.lax.dynamic_slice_in_dim(each, turn, len(rows)) for each in padded
            )
            products = jnp.where(later_columns == columns, weighted * values, 0)
            return flat.at[rows * core + later_rows].add(products, mode=_INSIDE)

        places = rows * core + jnp.minimum(columns, core - 1)
        own = jnp.where(columns < core, self.values, 0)
        flat = jax.ops.segment_sum(own, places, core * core, mode=_INSIDE)
        return jax.lax.fori_loop(0, self.longest, add_products, flat).reshape(core, core)
