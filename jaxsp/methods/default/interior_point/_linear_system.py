"""The Hessian by blocks, and the solution of (Hessian + diagonal) d = b through its structure."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp.methods.default.interior_point._factorisation import by_cholesky, by_pivoting
from jaxsp.methods.default.interior_point._lagrangian import Lagrangian
from jaxsp.methods.default.interior_point._rows import DenseRows, SparseRows
from jaxsp.methods.default.interior_point._structure import Structure

# While the Hessian's rows are taken, an array may be as large as they are, within these bounds.
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 2**20, 2**25
_SCALING_PASSES = 16
_SHIFT = 10  # Units in the last place.
_FLOOR = 5  # On the regularisation. Less lets rounding through; more needs more refinement.


class Hessian(NamedTuple):
    """What is not known to be 0 of the symmetric matrix."""

    rows: DenseRows | SparseRows
    diagonal: jax.Array  # 0 in the core.
    links: tuple[jax.Array, ...]  # For each leaf, the diagonal by which it meets its block.

    def map_entries(self, fn: Callable[[jax.Array], jax.Array]) -> "Hessian":
        return Hessian(self.rows.map_entries(fn), fn(self.diagonal), tuple(map(fn, self.links)))


class Factors(NamedTuple):
    """A Newton matrix that is ready to be solved with."""

    solve: Callable[[jax.Array], jax.Array]  # With a slightly regularised copy.
    times: Callable[[jax.Array], jax.Array]
    smooth_times: Callable[[jax.Array], jax.Array]  # With F' alone.
    diagonal: jax.Array


class System:
    """The places of the three kinds of block in w."""

    def __init__(self, structure: Structure, lagrangian: Lagrangian) -> None:
        self.structure, self.lagrangian, places = structure, lagrangian, lagrangian.places
        self.core, self.kept = structure.core, structure.core + structure.eliminated
        self.size = sum(lagrangian.sizes)
        self.leaves = [(places[leaf], places[other]) for leaf, other in structure.leaves]

    def hessian(self, w: jax.Array) -> Hessian:
        """By autodiff: one product for each row of the core, and one for each kind of diagonal."""
        _, product = jax.linearize(self.lagrangian.gradient, w)
        place = jnp.arange(self.size)

        def response(start: int, stop: int) -> jax.Array:
            return product(((place >= start) & (place < stop)).astype(w.dtype))

        def row(index: jax.Array) -> jax.Array:
            return product((place == index).astype(w.dtype))[: self.kept]

        room = min(max(self.core * self.size, _FEWEST_AT_ONCE), _MOST_AT_ONCE)
        at_once = max(room // max(self.structure.largest_array, self.size), 1)
        # Batches of one size, as a shorter last one would be compiled apart.
        batches = math.ceil(self.core / at_once)
        indices = jnp.arange(batches * math.ceil(self.core / batches)).reshape(batches, -1)
        matrix = jax.lax.map(jax.vmap(row), indices).reshape(-1, self.kept)[: self.core]
        entries = self.structure.sparse_entries
        rows = DenseRows(matrix) if entries is None else SparseRows(matrix, entries)
        diagonal, from_leaves = jnp.zeros_like(w), response(self.kept, self.size)
        if self.structure.has_diagonal:
            own = response(self.core, self.kept)[self.core : self.kept], from_leaves[self.kept :]
            diagonal = jnp.concatenate([diagonal[: self.core], *own])
        return Hessian(rows, diagonal, tuple(from_leaves[other] for _, other in self.leaves))

    def _whole(self, core: jax.Array, eliminated: jax.Array) -> jax.Array:
        return jnp.concatenate([core, eliminated, jnp.zeros(self.size - self.kept, core.dtype)])

    def times(self, hessian: Hessian, v: jax.Array) -> jax.Array:
        """The product with a vector."""
        image = self._whole(
            hessian.rows.times(v[: self.kept]), hessian.rows.from_core(v[: self.core])
        )
        image += hessian.diagonal * v
        for (leaf, other), link in zip(self.leaves, hessian.links, strict=True):
            image += self._placed(leaf, link * v[other]) + self._placed(other, link * v[leaf])
        return image

    def in_coordinates(self, hessian: Hessian, change: Callable[[jax.Array], jax.Array]) -> Hessian:
        """R' H R, where `change` applies R' and leaves alone what is stored as a diagonal."""
        assert isinstance(hessian.rows, DenseRows)
        changed = jax.vmap(change, 1, 1)(jax.vmap(change)(hessian.rows.to_array()))
        return hessian._replace(rows=DenseRows(changed))

    def _placed(self, place: slice, values: jax.Array) -> jax.Array:
        return jnp.pad(values, (place.start, self.size - place.stop))

    def equilibrate(
        self, hessian: Hessian, units: Any = 1.0, passes: int = _SCALING_PASSES
    ) -> jax.Array:
        """Units for the entries of w in which the non-zeros of each row are about 1 on average."""
        powers = hessian.map_entries(lambda a: _fourth_root(jnp.abs(a)))
        ones = jnp.ones(self.size, hessian.diagonal.dtype)
        counts = self.times(powers.map_entries(jnp.sign), ones)

        def balance(_: int, factors: jax.Array) -> jax.Array:
            means = factors * self.times(powers, factors) / counts
            return jnp.where(counts > 0, factors * jax.lax.rsqrt(means), factors)

        return jax.lax.fori_loop(0, passes, balance, _fourth_root(units * ones)) ** 4

    def factorise(self, hessian: Hessian, added: jax.Array, typical: jax.Array) -> Factors:
        """F' plus the diagonal `added`, whose `typical` size sets the regularisation.

        An entry for which `added` is infinite stays fixed.
        """
        k, kept, signs = self.core, self.kept, self.lagrangian.signs
        epsilon, is_fixed = tree.epsilon(added), added == jnp.inf
        # Dividing by a small pivot magnifies rounding, so an eliminated one keeps half the digits.
        place = jnp.arange(self.size)
        floor = _FLOOR * jnp.where((place >= k) & (place < kept), epsilon**0.5, _SHIFT * epsilon)
        pivots = hessian.diagonal + signs * jnp.where(
            is_fixed, typical / epsilon**2, added + floor * typical
        )
        added = jnp.where(is_fixed, 0, added)
        shares = [
            link / pivots[leaf] for (leaf, _), link in zip(self.leaves, hessian.links, strict=True)
        ]
        for (_, other), link, share in zip(self.leaves, hessian.links, shares, strict=True):
            pivots -= self._placed(other, link * share)
        rows, inverse = hessian.rows, 1 / pivots[k:kept]
        sign = self.structure.core_sign
        reduced = rows.upper_complement(inverse) if sign else rows.complement(inverse)
        # Redundant rows leave a pivot that is all rounding, unless the diagonal is raised above it.
        own = jnp.diagonal(reduced) + pivots[:k]
        raised = reduced, pivots[:k] + _SHIFT * epsilon * own, jnp.abs(own) + typical[:k]
        solve_core = by_cholesky(*raised, sign) if sign else by_pivoting(*raised)

        def solve(b: jax.Array) -> jax.Array:
            b = jnp.where(is_fixed, 0, signs * b)
            for (leaf, other), share in zip(self.leaves, shares, strict=True):
                b -= self._placed(other, share * b[leaf])
            d = solve_core(b[:k] - rows.to_core(inverse * b[k:kept]))
            d = self._whole(d, inverse * (b[k:kept] - rows.from_core(d)))
            for (leaf, other), share in zip(self.leaves, shares, strict=True):
                d += self._placed(leaf, b[leaf] / pivots[leaf] - share * d[other])
            return jnp.where(is_fixed, 0, d)

        def smooth_times(d: jax.Array) -> jax.Array:
            return signs * self.times(hessian, d)

        diagonal = jnp.concatenate([rows.diagonal(), hessian.diagonal[k:]])
        diagonal = jnp.abs(diagonal) + added + floor * typical
        return Factors(solve, lambda d: smooth_times(d) + added * d, smooth_times, diagonal)


def _fourth_root(a: jax.Array) -> jax.Array:
    """Means of logarithms would count rounding noise as entries, and plain ones settle slowly."""
    return jnp.sqrt(jnp.sqrt(a))
