"""The certified duality gap, one player at a time."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model import Smooth
from jaxsp.prox import Term


def certified_gain(
    term: Term, smooth: Smooth | None, point: Tree, gradient: Tree, term_value: jax.Array
) -> jax.Array:
    """A bound on what a player who minimises could gain by moving alone, or `inf`."""
    # Convexity puts the smooth part above its tangent, whose minimum the conjugate gives.
    gain = _rounded_up(gradient, point, term_value, term.conjugate_value(tree.scale(-1, gradient)))
    if smooth is not None and smooth.may_be_strongly_convex:
        gain = jnp.fmin(gain, _strongly_convex_gain(term, smooth, point, gradient, term_value))
    return jnp.where(jnp.isnan(gain), jnp.inf, gain)


def _strongly_convex_gain(
    term: Term, smooth: Smooth, point: Tree, gradient: Tree, own: jax.Array
) -> jax.Array:
    """The same bound with a parabola for the tangent. Its minimum is a prox."""
    modulus = smooth.strong_convexity
    step = tree.ratio(1, modulus, otherwise=1)
    best = term.prox(tree.add_scaled(point, -step, gradient), step)
    move, at_best = tree.subtract(point, best), term(best)
    gain = _rounded_up(gradient, move, own, -at_best, -modulus / 2 * tree.dot(move, move))
    return jnp.where((modulus > 0) & jnp.isfinite(at_best), gain, jnp.inf)


def _rounded_up(gradient: Tree, point: Tree, *terms: Any) -> jax.Array:
    """<gradient, point> plus `terms`, a sum that cancels, raised by its rounding error."""
    size = tree.dot(tree.absolute(gradient), tree.absolute(point)) + sum(map(jnp.abs, terms))
    total = jnp.maximum(tree.dot(gradient, point) + sum(terms), 0)
    return (total + 2 * tree.epsilon(point) * size).astype(tree.dtype(point))
