"""A sparse LDL' factorisation in a fixed order, which a quasi-definite matrix allows.

The index lists are data, so the compiled program is the same few loops for any pattern.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import tree
from jaxsp._base.batching import batch_last
from jaxsp._base.platform import is_cpu, unfused
from jaxsp.linalg import _square as square
from jaxsp.linalg._plan import Product, Stored

Array = jax.Array

_INSIDE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Lists(NamedTuple):
    """All that depends on the pattern. `_lists.py` makes them."""

    rows: Array  # Of the stored entries, in both triangles. Spare ones have row 0.
    columns: Array
    read_at: Array  # The row of the product that shows each entry,
    read_in: Array  # and its colour.
    colours: Array
    places: Array  # Of the entries and then of the extra values, in the work array.
    order: Array
    turns: Array
    diagonal: Array  # The places of that, in the order of elimination.
    updates: Any
    entries: Any
    tiles: Any
    core: Array


class _Factors(NamedTuple):
    lower: Array
    inverses: Array  # Of the pivots before the core.
    tiles: Array | None  # On the diagonal, the inverse of the unit triangle less the identity.
    core: Any


def _take(array: Array, places: Array) -> Array:
    return array.at[places].get(**_INSIDE)


def _plus(array: Array, places: Array, terms: Array) -> Array:
    """The barrier lets the terms be read from the array, which is then updated in place."""
    return array.at[places].add(jax.lax.optimization_barrier(terms), **_INSIDE)


def _plus_singles(array: Array, target: Array, source: Array, terms: Array) -> Array:
    """The spare ones, whose source is their target, share a place. A GPU would add them in turn."""
    if is_cpu():
        return _plus(array, target, terms)
    at = array.at[jnp.where(target == source, len(array), target)]
    return at.add(jax.lax.optimization_barrier(terms), mode="drop", wrap_negative_indices=False)


def _through(
    lists: Any, step: Callable[..., Any], state: Any, start: Any, stop: Any, backwards: bool = False
) -> Any:
    def turn(index: Array, state: Any) -> Any:
        at = stop - 1 - index if backwards else index
        options = {"keepdims": False, "allow_negative_indices": False}
        return step(state, *(jax.lax.dynamic_index_in_dim(each, at, **options) for each in lists))

    return jax.lax.fori_loop(start, stop, turn, state)


def _through_singles(
    chunks: Any, step: Callable[..., Any], v: Array, backwards: bool = False
) -> Array:
    """Spare chunks change nothing. An accelerator takes them too, as it then need not wait."""
    lists, count = chunks
    return _through(lists, step, v, 0, count if is_cpu() else len(lists[0]), backwards)


def _substitute(v: Array, target: Array, source: Array, entries: Array) -> Array:
    return _plus_singles(v, target, source, -entries * _take(v, source))


def _forwards(lists: Lists, lower: Array, b: Array) -> Array:
    (rows, columns), count = lists.entries
    return _through_singles(((rows, columns, lower), count), _substitute, _take(b, lists.order))


def _backwards(lists: Lists, lower: Array, v: Array) -> Array:
    (rows, columns), count = lists.entries
    v = _through_singles(((columns, rows, lower), count), _substitute, v, backwards=True)
    return _take(v, lists.turns)


class SparsePlan(Stored):
    """Values are one for each stored entry.

    The matrix that is factorised may have further entries and rows, which come with the diagonal.
    """

    def __init__(
        self, lists: Lists, first: int, tile: int, tile_count: int, colours: int, core_sign: int
    ) -> None:
        self.lists, self.first, self.tile, self.tile_count = lists, first, tile, tile_count
        self.colours, self.core_sign = colours, core_sign

    @property
    def _core_start(self) -> int:
        return len(self.lists.order) - len(self.lists.core) * self.tile

    @property
    def is_unpivoted(self) -> Array:
        return self.lists.turns < self._core_start

    def read(self, product: Product, like: Array) -> Array:
        lists = self.lists

        def add_colour(colour: Array, values: Array) -> Array:
            image = product((lists.colours == colour).astype(like.dtype))
            image = unfused(image)
            return jnp.where(lists.read_in == colour, _take(image, lists.read_at), values)

        return jax.lax.fori_loop(
            0, self.colours, add_colour, jnp.zeros_like(lists.rows, like.dtype)
        )

    def times(self, values: Array, v: Array) -> Array:
        terms = values * _take(v, self.lists.columns)
        return jnp.zeros_like(v).at[self.lists.rows].add(terms, **_INSIDE)

    def diagonal(self, values: Array) -> Array:
        rows, zeros = self.lists.rows, jnp.zeros_like(self.lists.colours, values.dtype)
        return zeros.at[rows].add(jnp.where(rows == self.lists.columns, values, 0), **_INSIDE)

    def factor(self, values: Array, diagonal: Array, sizes: Array) -> tuple[_Factors, Array]:
        lists, core = self.lists, self._core_start
        spare = jnp.full(1, self.core_sign or 1, values.dtype)
        diagonal, sizes = (
            _take(jnp.append(each, spare), lists.order) for each in (diagonal, sizes)
        )
        lower, inverses, tiles = batch_last(SparsePlan._eliminate)(self, values, diagonal)
        tiles = tiles.reshape(-1, self.tile, self.tile)
        if lists.tiles is None:
            last = tiles[0]
        else:
            tiles, more = self._factor_tiles(tiles, (core - self.first) // self.tile)
            inverses = jnp.append(inverses, more)
            last = _take(tiles, lists.core).transpose(0, 2, 1, 3).reshape(len(sizes) - core, -1)
        dense = square.factorise(last, jnp.zeros_like(last[0]), sizes[core:], self.core_sign)
        (wrong,) = tree.reduce_together([~(inverses * sizes[:core] > 0)])
        return _Factors(lower, inverses, None if lists.tiles is None else tiles, dense), ~wrong

    def _eliminate(self, values: Array, diagonal: Array) -> tuple[Array, Array, Array]:
        """The single pivots' entries and inverses, and what they leave of the tiles."""
        lists, columns, batch = self.lists, self.lists.entries.lists[1], values.shape[1:]
        end = self.first + columns.size
        # An entry above the diagonal goes to a place past the end.
        work = jnp.zeros((end + 2 + self.tile_count * self.tile**2, *batch), values.dtype)
        places = jnp.append(lists.places, lists.diagonal)
        work = work.at[places].add(jnp.concatenate([values, diagonal]), **_INSIDE)

        def update(work: Array, target: Array, a: Array, b: Array, pivot: Array) -> Array:
            terms = -_take(work, a) / _take(work, pivot) * _take(work, b)
            return _plus_singles(work, target, a, terms)

        work = _through_singles(lists.updates, update, work)
        lower = work[self.first : end].reshape(*columns.shape, *batch) / _take(work, columns)
        return lower, 1 / work[: self.first], work[end + 1 : -1]

    def _factor_tiles(self, tiles: Array, count: int) -> tuple[Array, Array]:
        """A column of tiles is left as L D."""
        lists, index = self.lists.tiles, np.arange(self.tile)

        def eliminate(column: Array, both: Array) -> Array:
            """Gauss's step on the lower triangle, and on what began as the identity beside it."""
            own = jax.lax.dynamic_index_in_dim(both[0], column, 2, keepdims=False)
            row = jax.lax.dynamic_index_in_dim(both[1], column, 1, keepdims=False)
            pivot = jax.lax.dynamic_index_in_dim(own, column, 1)
            multiples = jnp.where(index > column, own / pivot, 0)
            return both - multiples[..., None] * jnp.stack([own, row])[:, :, None]

        def take_pivots(state: Any, pivots: Array, start: Array, stop: Array) -> Any:
            (tiles, inverses), identity = state, jnp.eye(self.tile, dtype=state[0].dtype)
            both = jnp.stack(jnp.broadcast_arrays(_take(tiles, pivots), identity))
            both = jax.lax.fori_loop(0, self.tile, eliminate, both)
            inverses = inverses.at[pivots].set(1 / jnp.diagonal(both[0], 0, 1, 2), **_INSIDE)
            tiles = tiles.at[pivots].set(both[1] - identity, **_INSIDE)

            def update(tiles: Array, target: Array, a: Array, b: Array, pivot: Array) -> Array:
                left = -_take(tiles, a) * _take(inverses, pivot)[:, None]
                return _plus(tiles, target, left @ _take(tiles, b).mT)

            return _through(lists.updates.lists, update, tiles, start, stop), inverses

        # The last row serves the products with an inverse triangle.
        state = tiles, jnp.full((count + 1, self.tile), -1, tiles.dtype)
        chunks = *lists.pivots.lists, lists.ends[:-1], lists.ends[1:]
        tiles, inverses = _through(chunks, take_pivots, state, 0, lists.pivots.count)
        return tiles, inverses[:-1]

    def solve(self, factors: _Factors, b: Array) -> Array:
        lists, core = self.lists, self._core_start
        v = batch_last(_forwards)(lists, factors.lower, jnp.append(b, 0))
        v = self._substitute_tiles(factors, v, backwards=False)
        v = jnp.append(v[:core] * factors.inverses, factors.core.solve(v[core:]))
        v = self._substitute_tiles(factors, v, backwards=True)
        return batch_last(_backwards)(lists, factors.lower, v)

    def _substitute_tiles(self, factors: _Factors, v: Array, backwards: bool) -> Array:
        if (tiles := factors.tiles) is None:
            return v
        inverses = factors.inverses[self.first :].reshape(-1, self.tile)

        def substitute(parts: Array, row: Array, column: Array, tile: Array) -> Array:
            scale = jnp.where((row == column)[:, None], 1, -_take(inverses, column))
            if backwards:
                terms = jnp.sum(_take(tiles, tile) * _take(parts, row)[..., None], 1)
                return _plus(parts, column, scale * terms)
            source = scale * _take(parts, column)
            return _plus(parts, row, jnp.sum(_take(tiles, tile) * source[:, None], 2))

        (lists, count), parts = self.lists.tiles.entries, v[self.first :].reshape(-1, self.tile)
        return jnp.append(v[: self.first], _through(lists, substitute, parts, 0, count, backwards))
