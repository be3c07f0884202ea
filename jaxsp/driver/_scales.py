"""The sizes that make an error relative.

At a solution the gradients and the value may all be 0, so they cannot be their own yardstick. What
counts is the size of the terms that cancel in them, and random probes near the point reveal it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model import Problem
from jaxsp.model.interface import Point, Program, response
from jaxsp.prox import Term

_ROW_PROBES = 4


class Scales(NamedTuple):
    """Fields that are pairs hold x's figure and y's."""

    lengths: jax.Array  # The size of a typical entry.
    rows: tuple[Tree, Tree]  # How far each gradient entry moves if all entries move by `lengths`.
    reach: jax.Array  # The same, weighted by the point and summed: a change of the value.
    coupling: jax.Array  # The size of the terms of the value in which x meets y.
    curvature: jax.Array  # The size of those in which x meets itself, and y itself.


def default_tolerance(point: Tree) -> float:
    """1e-6 in float64 and 1e-4 in float32."""
    return 1e-6 if tree.epsilon(point) < 1e-10 else 1e-4


def unmeasured(x: Tree, y: Tree) -> Scales:
    """A placeholder of the right shapes."""
    zero = jnp.zeros((), tree.dtype(x))
    pair = jnp.stack([zero, zero])
    return Scales(pair, tree.zeros_like((x, y)), pair, zero, pair)


def measure(problem: Problem, at: Point, lengths: jax.Array) -> Scales:
    """The scales at a point."""
    point = at.x, at.y
    sizes = tuple(map(problem._entry_sizes, point, lengths))

    def along(pair: Tree) -> Tree:
        return problem.prox_x.tangent(pair[0]), problem.prox_y.tangent(pair[1])

    def probe(found: Scales, index: jax.Array) -> tuple[Scales, Any]:
        """The first probes move all entries alike. Two more move x, then y, entry by own size."""
        noise = tree.scale(3**0.5, tree.noise(point, index))
        is_row, is_x, is_y = index < _ROW_PROBES, index == _ROW_PROBES, index > _ROW_PROBES
        alike = tree.multiply(sizes, along(noise))
        own = tuple(map(tree.scale, (is_x, is_y), tree.multiply(noise, point)))
        rates = response(problem, at, *tree.where(is_row, alike, own))
        by_x, by_y = map(tree.total, tree.absolute(tree.multiply(rates, point)))
        rows = jax.tree.map(jnp.hypot, found.rows, tree.scale(_ROW_PROBES**-0.5, along(rates)))
        return found._replace(
            rows=tree.where(is_row, rows, found.rows),
            reach=found.reach + is_row * jnp.stack([by_x, by_y]) / _ROW_PROBES,
            coupling=found.coupling + (is_x * by_y + is_y * by_x) / 2,
            curvature=found.curvature + jnp.stack([is_x * by_x, is_y * by_y]),
        ), None

    start = unmeasured(*point)._replace(lengths=lengths)
    found = jax.lax.scan(probe, start, jnp.arange(_ROW_PROBES + 2))[0]
    if not isinstance(problem, Program):
        return found
    # An empty row has no terms, and may not borrow the size of a huge one.
    return found._replace(rows=tuple(map(_filled, found.rows)))


def _filled(rows: Tree) -> Tree:
    return jax.tree.map(
        lambda row: jnp.where(row > 0, row, jnp.minimum(tree.largest(rows), 1)), rows
    )


class Gauge(NamedTuple):
    """The scales of one player's optimality condition."""

    rows: Tree  # The size of the terms in each entry.
    slope: jax.Array  # The largest of them.
    step: Tree  # A step just long enough to cross the point, if the error were total.


def gauge(term: Term, point: Tree, gradient: Tree, rows: Tree, length: jax.Array) -> Gauge:
    """From one player's part of `Scales`. The step is one for each entry if the prox allows it."""
    along = term.tangent(gradient)
    rows = tree.add(rows, tree.absolute(along))
    # The part of the gradient across the domain, such as a constant in all payoffs, brings its
    # rounding errors with it. It counts, but only so much.
    across = tree.absolute(tree.subtract(gradient, along))
    rows = jax.tree.map(lambda row, extra: row + jnp.minimum(extra, 5 * row), rows, across)
    rows = term.pooled(rows)
    slope = tree.largest(rows)
    slope = jnp.where(slope > 0, slope, 1)
    rows = jax.tree.map(
        lambda row: jnp.where(row > tree.epsilon(row) ** 2 * slope, row, slope), rows
    )
    span = jnp.maximum(tree.largest(point), length)
    span = jnp.where(span > 0, span, 1)
    return Gauge(
        rows, slope, jax.tree.map(lambda row: span / row, rows if term.is_scalable else slope)
    )
