"""The passes up and down one player's information sets.

A pass is one loop over batches of information sets. A batch holds whole sets of one depth, and all
batches have one width, so the program is the same for a tree of any size and depth.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import tree
from jaxsp._base.node import Node
from jaxsp._base.tree import Tree
from jaxsp.operators import Sparse
from jaxsp.operators.interface import Entries, with_patterns

Array = jax.Array

_BATCHES_PER_DEPTH = 2  # On average. More leave fewer places spare, and take more turns.
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def _picked(values: Tree, places: Array) -> Tree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf).at[places].get(**_IN_BOUNDS), values)


class Sets(NamedTuple):
    """Some sequences, grouped by the information set of their last action."""

    firsts: Array  # For each, the place among them of its set's first action.

    def total(self, values: Array) -> Array:
        """For each sequence, the sum over its set."""
        sums = jnp.zeros_like(values).at[self.firsts].add(values, **_IN_BOUNDS)
        return _picked(sums, self.firsts)

    def best(self, values: Array, softness: Any = None) -> Array:
        """The same for the maximum, or the most that a mean plus so many times its entropy is."""
        peaks = jnp.full_like(values, -jnp.inf).at[self.firsts].max(values, **_IN_BOUNDS)
        peaks = _picked(peaks, self.firsts)
        if softness is None:
            return peaks
        return peaks + softness * jnp.log(self.total(jnp.exp(tree.ratio(values - peaks, softness))))

    def log_shares(self, logarithms: Array) -> Array:
        """The logarithms of weights, as those of probabilities."""
        logarithms -= self.best(logarithms)
        return logarithms - jnp.log(self.total(jnp.exp(logarithms)))


class Batch(NamedTuple):
    """Sets of one depth. Spare places hold the empty sequence, and their results are dropped."""

    sequences: Array
    sets: Sets
    start: Array  # This and the next are places among all sequences in order of depth.
    parents: Array
    is_used: Array

    def of(self, values: Tree) -> Tree:
        """Its own entries of vectors over all sequences."""
        return _picked(values, self.sequences)


class Passes(Node):
    """A `GameTree`, laid out for them."""

    def __init__(self, parents: np.ndarray, actions: np.ndarray) -> None:
        self.size, self.set_count = 1 + int(actions.sum()), len(actions)
        # From here on, the empty sequence is a set of its own.
        counts = np.r_[1, actions]
        ends = np.cumsum(counts)
        owners = np.repeat(np.arange(len(counts)), counts)
        firsts, leading = (ends - counts)[owners], np.r_[0, parents][owners]

        depths = _depths(owners[parents])
        self.depth = int(depths.max())
        batches = _BATCHES_PER_DEPTH * max(self.depth, 1)
        self._width = max(-(-self.size // batches), int(counts.max()))
        by_depth = np.argsort(depths, kind="stable")
        starts = _batch_starts(depths[by_depth], counts[by_depth], self._width)
        order = np.argsort(depths[owners], kind="stable")
        places, order = np.argsort(order), np.pad(order, (0, self._width))
        self._firsts, self._starts, self._places = _indices(firsts, starts, places)
        self._in_order = _indices(order, places[leading[order]], order - firsts[order])
        (self._set_sizes,) = _indices(counts[owners])
        # As matrices, whose patterns Newton steps can read even under `jit`.
        self._members = _selection(owners, np.arange(self.size), (len(counts), self.size))
        self._sources = _selection(np.arange(1, len(counts)), parents, (len(counts), self.size))

    @property
    def sets(self) -> Sets:
        """All the sequences."""
        return Sets(self._firsts)

    @property
    def batch_count(self) -> int:
        """The turns of a pass."""
        return len(self._starts) - 1

    def behaviour(self, weights: Array) -> Array:
        """In proportion to the positive weights of each set, or else even."""
        weights = jnp.maximum(weights, 0)
        total = self.sets.total(weights)
        # XLA may multiply by 1 / total, which can leave a sure action one unit short.
        is_all = weights == total
        sizes = jnp.where(total == 0, self._set_sizes, 1).astype(total.dtype)
        return jnp.where(is_all, 1, weights) / jnp.where(is_all, sizes, total)

    def sequence_form(self, behaviour: Array) -> Array:
        return self.downward(jnp.ones((), behaviour.dtype), lambda at, t: t * at.of(behaviour))

    def set_totals(self, values: Array) -> Array:
        """The sum over each set's sequences, after the entry of the empty one."""
        return self._members(values)

    def for_sequences(self, of_sets: Array) -> Array:
        """Such a vector, with each entry repeated for its set's sequences."""
        return self._members.adjoint(of_sets)

    def set_reaches(self, strategy: Array) -> Array:
        """What those are for a strategy: 1, and then the entry of each set's parent."""
        return self._sources(strategy).at[0].add(1)

    def upward(self, values: Tree, share: Callable[[Batch, Tree], Tree]) -> Tree:
        """`values`, where each sequence has gained the `share` of each one that extends it.

        `share` takes a batch and its final values.
        """

        def visit(at: Batch, values: Tree) -> Tree:
            def added(leaf: Array, amounts: Array) -> Array:
                # An accelerator would add the spare places' zeros to the root in turn.
                places = leaf.at[jnp.where(at.is_used, at.parents, len(leaf))]
                return places.add(amounts, mode="drop", wrap_negative_indices=False)

            own = jax.tree.map(lambda leaf: self._window(leaf, at.start), values)
            return jax.tree.map(added, values, share(at, own))

        return self._pass(visit, _picked(values, self._in_order[0]), reverse=True)

    def downward(self, root: Tree, rule: Callable[[Batch, Tree], Tree]) -> Tree:
        """Vectors that begin with `root`. `rule` gives a batch's entries from its parents'."""

        def visit(at: Batch, values: Tree) -> Tree:
            def written(leaf: Array, entries: Array) -> Array:
                """Its spare places are those of later batches."""
                return jax.lax.dynamic_update_slice_in_dim(
                    leaf, entries, at.start, 0, allow_negative_indices=False
                )

            return jax.tree.map(written, values, rule(at, _picked(values, at.parents)))

        rest = 0, self.size + self._width - 1
        return self._pass(
            visit, jax.tree.map(lambda a: jnp.pad(a[None], rest), root), reverse=False
        )

    def _window(self, array: Any, start: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(array, start, self._width, allow_negative_indices=False)

    def _pass(self, visit: Callable[[Batch, Tree], Tree], values: Tree, reverse: bool) -> Tree:
        """`values` is in order of depth, where a batch is a slice. The result is in the tree's."""
        places = jnp.arange(self._width, dtype=np.int32)

        def turn(values: Tree, ends: tuple[Array, Array]) -> tuple[Tree, None]:
            start, is_used = ends[0], places < ends[1] - ends[0]
            sequences, parents, ranks = (
                jnp.where(is_used, self._window(each, start), 0) for each in self._in_order
            )
            return visit(
                Batch(sequences, Sets(places - ranks), start, parents, is_used), values
            ), None

        ends = self._starts[:-1], self._starts[1:]
        return _picked(jax.lax.scan(turn, values, ends, reverse=reverse)[0], self._places)

    def expected_values(self, gains: Array, behaviour: Array) -> Array:
        """For each sequence, its gain and the mean gain after it."""
        return self.upward(gains, lambda at, values: at.of(behaviour) * values)

    def best_values(self, gains: Array, softness: Any = None) -> Array:
        """For each sequence, its gain and the most that can be gained after it.

        With a `softness`, each set also gains that many times the entropy of its actions.
        """

        def share(at: Batch, values: Array) -> Array:
            is_first = at.sets.firsts == jnp.arange(len(values))
            return jnp.where(is_first, at.sets.best(values, softness), 0)

        return self.upward(gains, share)


def _indices(*lists: Any) -> tuple[Any, ...]:
    return tuple(np.asarray(each, np.int32) for each in lists)


def _selection(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Sparse:
    return with_patterns(Sparse(Entries(np.ones(len(rows), np.float32), rows, columns, shape)))


def _depths(parent_sets: np.ndarray) -> np.ndarray:
    depths = [0]
    for parent in parent_sets.tolist():
        depths.append(depths[parent] + 1)
    return np.array(depths)


def _batch_starts(depths: np.ndarray, counts: np.ndarray, width: int) -> list[int]:
    """For sets in order of depth, where each batch begins among their sequences, and the end."""
    starts, place, level = [1], 1, 1
    for depth, count in zip(depths[1:].tolist(), counts[1:].tolist(), strict=True):
        if depth > level or place + count - starts[-1] > width:
            starts.append(place)
        place, level = place + count, depth
    return [*starts, place]
