"""One player's optimality condition, entry by entry, read from a proximal gradient step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.prox import Term
from jaxsp.prox.interface import times

_MOST_ACROSS = 5


class Gauge(NamedTuple):
    """The scales of the condition."""

    rows: Tree  # The size of the terms in each entry of the gradient.
    step: Tree  # Just long enough to cross the point, if the error were total.


class Errors(NamedTuple):
    """How far the condition is from holding."""

    worst_entry: jax.Array  # Each entry relative to its own terms.
    largest: jax.Array  # Absolute.
    overall: jax.Array  # Relative to the largest term.
    slackness: jax.Array  # The error of complementary slackness.
    weighted: jax.Array  # The errors weighted by the point: what they cost the value, if linear.
    one_step: jax.Array  # What the step gains.
    value_terms: jax.Array  # The size of the value's first-order terms.
    reach: jax.Array  # The gradient's terms weighted by the point.
    total: jax.Array  # The point's 1-norm.


def gauge(term: Term, point: Tree, gradient: Tree, rows: Tree, sizes: Tree) -> Gauge:
    """From the terms that moves of `sizes` cause. The step is for each entry if the prox allows."""
    along = term.tangent(gradient)

    def with_gradient(row: jax.Array, whole: jax.Array, part: jax.Array) -> jax.Array:
        # What lies across the domain, such as a constant in all payoffs, brings its rounding
        # errors with it. It counts, but only so much.
        row = row + jnp.abs(part)
        return row + jnp.minimum(jnp.abs(whole - part), _MOST_ACROSS * row)

    rows = term.pooled(jax.tree.map(with_gradient, rows, gradient, along))
    spans = term.pooled(jax.tree.map(jnp.maximum, sizes, tree.absolute(point)))
    steepest, widest = tree.reduce_together(maxima=[rows, spans])
    steepest, widest = jnp.where(steepest > 0, steepest, 1), jnp.where(widest > 0, widest, 1)
    # An empty row has no terms, and may not borrow the size of a huge one.
    rows = jax.tree.map(lambda row: jnp.where(row > 0, row, jnp.minimum(steepest, 1)), rows)
    if not term.is_scalable:
        return Gauge(rows, widest / steepest)
    return Gauge(rows, jax.tree.map(lambda s, row: jnp.where(s > 0, s, widest) / row, spans, rows))


def errors(term: Term, point: Tree, gradient: Tree, term_value: jax.Array, scales: Gauge) -> Errors:
    """For a player who minimises `term` plus a function with this `gradient`."""
    each, (rows, step) = jax.tree.map, scales
    size, along, rate = tree.absolute(point), term.tangent(gradient), each(jnp.reciprocal, step)
    moved = term.prox(tree.subtract(point, times(step, along)), step)
    move = tree.subtract(point, moved)
    unmet = times(rate, move)
    subgradient = tree.subtract(unmet, along)
    # What the step is too short to show counts as error: rounding may stall a solve, not pass it.
    error = tree.add_scaled(tree.absolute(unmet), tree.epsilon(point), times(rate, size))
    terms = each(jnp.maximum, rows, tree.absolute(subgradient))
    worst, largest, largest_term, slack, *sums = tree.reduce_together(
        maxima=[each(jnp.divide, error, terms), error, each(jnp.hypot, terms, gradient)],
        sums=[
            tree.multiply(subgradient, move),
            tree.absolute(tree.multiply(size, unmet)),
            tree.multiply(move, unmet),
            tree.absolute(tree.multiply(point, gradient)),
            tree.multiply(size, rows),
            size,
        ],
    )
    return Errors(
        worst, largest, largest / largest_term, jnp.abs(term_value - term(moved) - slack), *sums
    )
