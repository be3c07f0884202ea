"""The sizes that make an error relative.

At a solution the gradients and the value may all be 0, so they cannot be their own scale. What
counts is the size of the terms that cancel in them.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model import Problem
from jaxsp.model.interface import Point, response
from jaxsp.prox import Term

ROW_PROBES = 4  # With fewer, some row of a large problem would by chance look much too small.


class Scales(NamedTuple):
    """Fields that are pairs hold x's figure and y's."""

    lengths: jax.Array  # The size of a typical entry.
    sizes: tuple[Tree, Tree]  # What each entry counts for.
    rows: tuple[Tree, Tree]  # How far each gradient entry moves if all entries move by `sizes`.
    coupling: jax.Array  # The size of the terms of the value in which x meets y.
    curvature: jax.Array  # The size of those in which x meets itself, and y itself.
    may_bend_wrongly: jax.Array  # Unless that curvature was seen, and was convex-concave.

    @classmethod
    def unmeasured(cls, x: Tree, y: Tree) -> Self:
        pair, zeros = jnp.zeros(2, tree.dtype(x)), tree.zeros_like((x, y))
        return cls(pair, zeros, zeros, jnp.zeros((), pair.dtype), pair, jnp.ones((), bool))


def within_bounds(term: Term, point: Tree, size: Tree) -> Tree:
    """`size` for each entry, or less where the term's bounds allow the entry no more."""
    if jnp.ndim(jax.tree.leaves(size)[0]) == 0:
        size = jax.tree.map(lambda leaf: jnp.full_like(leaf, jax.tree.leaves(size)[0]), point)
    if not term.entrywise:
        return size
    ends = (term.prox(tree.scale(sign, size), tree.epsilon(point) ** 2) for sign in (1, -1))
    return jax.tree.map(lambda s, a, b: jnp.minimum(s, jnp.maximum(abs(a), abs(b))), size, *ends)


def probed_scales(problem: Problem, at: Point, lengths: jax.Array, sizes: Tree) -> Scales:
    """The scales, from the gradients' response to moves with random signs."""
    point = at.x, at.y

    def along(pair: Tree) -> Tree:
        return problem.prox_x.tangent(pair[0]), problem.prox_y.tangent(pair[1])

    def probe(index: jax.Array) -> Tree:
        """The first probes move all entries by `sizes`. Two more move x, then y, by themselves."""
        noise = tree.scale(3**0.5, tree.noise(point, index))
        moves_alone = index == ROW_PROBES, index > ROW_PROBES
        alone = tuple(map(tree.scale, moves_alone, tree.multiply(noise, point)))
        move = tree.where(index < ROW_PROBES, tree.multiply(sizes, along(noise)), alone)
        rates = response(problem, at, *move)
        return tree.where(index < ROW_PROBES, along(rates), rates)

    seen = jax.lax.map(probe, jnp.arange(ROW_PROBES + 2))
    rows = jax.tree.map(lambda leaf: root_mean_square(leaf[:ROW_PROBES]), seen)

    def weigh(side: int) -> list[jax.Array]:
        """The side's terms with the other, those with itself, and its curvature along its move."""
        own, other = (
            jax.tree.map(
                lambda leaf, v, at=ROW_PROBES + mover: leaf[at] * v, seen[side], point[side]
            )
            for mover in (side, 1 - side)
        )
        bend = tree.multiply(own, tree.noise(point, ROW_PROBES + side)[side])
        parts = [tree.absolute(other), tree.absolute(own), bend, tree.absolute(point[side])]
        return tree.reduce_together(sums=parts)

    coupling, curvature, bend, extent = map(jnp.stack, zip(weigh(0), weigh(1), strict=True))
    bends_rightly = jnp.all((bend * jnp.array([1, -1]) >= 0) & (extent > 0))
    return Scales(lengths, sizes, rows, jnp.mean(coupling), curvature, ~bends_rightly)


def root_mean_square(stack: jax.Array) -> jax.Array:
    """Over the few entries of the first axis, without overflow."""
    total = stack[0]
    for part in stack[1:]:
        total = jnp.hypot(total, part)
    return total * len(stack) ** -0.5
