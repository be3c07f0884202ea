"""How strongly a problem's gradients respond to a move, by finite differences."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model._problem import Problem


class Point(NamedTuple):
    """A point with the gradients p in x and q in y of the problem's smooth part."""

    x: Tree
    y: Tree
    p: Tree
    q: Tree


def evaluate(problem: Problem, x: Tree, y: Tree) -> Point:
    """The point (x, y) with its gradients."""
    return Point(x, y, *problem.gradients(x, y))


def rate_along(fn: Callable[[Tree], Tree], at: Tree, value: Tree, move: Tree) -> Tree:
    """The rate at which `fn` changes from its `value` along a move about as large as the point.

    A difference, because a derivative may not exist. Entries are 0 where the move leaves the region
    in which the function is finite.
    """
    fraction = tree.epsilon(at) ** (1 / 3)
    moved = fn(tree.add_scaled(at, fraction, move))
    rates = jax.tree.map(lambda new, old: (new - old) / fraction, moved, value)
    return jax.tree.map(lambda rate: jnp.where(jnp.isfinite(rate), rate, 0), rates)


def response(problem: Problem, at: Point, dx: Tree, dy: Tree) -> tuple[Tree, Tree]:
    """The rates at which p and q change along (dx, dy)."""
    return rate_along(lambda z: problem.gradients(*z), (at.x, at.y), (at.p, at.q), (dx, dy))
