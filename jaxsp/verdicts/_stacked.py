"""Both players as one vector z, so that each formula of the test is written and compiled once.

Each player is taken to minimise, so y's gradient changes sign. A solution has 0 in G(z) + dh(z).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import tree
from jaxsp._base.jaxprs.degree import degree
from jaxsp._base.jaxprs.reading import read_once
from jaxsp._base.tree import Tree
from jaxsp.model import Problem
from jaxsp.model.interface import rate_along
from jaxsp.prox import Term
from jaxsp.prox.interface import without_linear

_SHORT = 64


class Stacked:
    """A problem on vectors. The linear parts of its terms count to G, where they lose no digits."""

    def __init__(self, problem: Problem, x: Tree, y: Tree) -> None:
        self.problem: Any = problem
        self.columns = tree.size(x)
        self._restore = tree.ravel(x)[1], tree.ravel(y)[1]
        (h, c), (k, b) = without_linear(problem.prox_x, x), without_linear(problem.prox_y, y)
        self.terms, self.z, self.cost = (h, k), self.join(x, y), self.join(c, b)
        # A short mask is a constant, which saves a kernel at each use.
        self.index = (np if len(self.z) <= _SHORT else jnp).arange(len(self.z))
        self.is_x = self.index < self.columns

    @property
    def is_curved(self) -> tuple[bool, bool]:
        """Whether the smooth part may be other than linear in x, and in y."""
        return read_once(_curved_players, self.problem, *self.split(self.z))

    @property
    def counts_on_curvature(self) -> list[bool]:
        """A distribution need not, as it is never far from the origin."""
        return [a and not b.is_normalised for a, b in zip(self.is_curved, self.terms, strict=True)]

    @staticmethod
    def join(*parts: Tree) -> jax.Array:
        return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(parts)])

    def split(self, z: jax.Array) -> tuple[Tree, Tree]:
        return self._restore[0](z[: self.columns]), self._restore[1](z[self.columns :])

    def by_player(self, v: jax.Array) -> list[jax.Array]:
        """x's entries with 0 for y's, and the reverse."""
        return [jnp.where(self.is_x, v, 0), jnp.where(self.is_x, 0, v)]

    def per_player(self, pair: Any) -> jax.Array:
        """The first for x's entries, and the second for y's."""
        return jnp.where(self.is_x, pair[0], pair[1])

    def means(self, v: jax.Array, n: int, m: int) -> jax.Array:
        """For each entry, its player's total over n for x, or over m for y."""
        x, y = tree.reduce_together(sums=self.by_player(v))
        return jnp.where(self.is_x, x / max(n, 1), y / max(m, 1))

    def each(self, fn: Callable[..., Tree], *vectors: jax.Array) -> jax.Array:
        """`fn` of each player's term and its parts of the vectors."""
        return self.join(*map(fn, self.terms, *map(self.split, vectors)))

    def smooth_gradient(self, z: jax.Array) -> jax.Array:
        """G without the costs."""
        p, q = self.problem.gradients(*self.split(z))
        return self.join(p, tree.scale(-1, q))

    def response(self, gradient: jax.Array, move: jax.Array) -> jax.Array:
        """K times a move about as large as the point, where K is the derivative of G."""
        return rate_along(self.smooth_gradient, self.z, gradient, move)

    def pooled(self, *vectors: jax.Array) -> Any:
        """For each entry of each, the largest among those that must share its step."""

        def pool(term: Term, *parts: Tree) -> Any:
            if term.is_scalable:
                return map(term.pooled, parts)
            return [jnp.full(tree.size(parts[0]), peak) for peak in tree.reduce_together(parts)]

        return list(map(self.join, *map(pool, self.terms, *map(self.split, vectors))))

    def tangent(self, v: jax.Array) -> jax.Array:
        return self.each(lambda term, part: term.tangent(part), v)


def pooled(term: Term, sizes: Tree) -> Tree:
    if term.is_scalable:
        return term.pooled(sizes)
    return jax.tree.map(lambda leaf: jnp.full_like(leaf, tree.largest(sizes)), sizes)


def step_for(term: Term, steps: Tree) -> Any:
    """Pooled steps, as the term's prox takes them."""
    return steps if term.is_scalable else tree.ravel(steps)[0][0]


def _curved_players(problem: Problem, x: Tree, y: Tree) -> tuple[bool, bool]:
    in_x = degree(lambda x: problem.gradients(x, y)[0], x)
    return in_x > 0, degree(lambda y: problem.gradient_y(x, y), y) > 0
