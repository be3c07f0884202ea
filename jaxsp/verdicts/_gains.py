"""The certified duality gap."""

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model import Smooth
from jaxsp.prox import Term
from jaxsp.verdicts._stacked import Stacked


def certified_gap(view: Stacked, G: jax.Array, h: jax.Array, size: jax.Array) -> jax.Array:
    """A bound on what the players could gain by moving alone, or `inf`.

    It is a sum that cancels, so it is raised by the rounding error of terms of this `size`.
    """
    smooth = view.problem.smooth_x, view.problem.smooth_y
    for_x, for_y = map(_least, view.terms, smooth, view.split(view.z), view.split(G))
    gap = jnp.maximum(tree.dot(G, view.z) + h - for_x - for_y, 0)
    gap += 2 * tree.epsilon(G) * (size + jnp.abs(for_x) + jnp.abs(for_y))
    return jnp.where(jnp.isnan(gap), jnp.inf, gap).astype(G.dtype)


def _least(term: Term, smooth: Smooth | None, point: Tree, slope: Tree) -> jax.Array:
    """The minimum of the term plus the smooth part's tangent, or a parabola that lies below it."""
    least = -term.conjugate_value(tree.scale(-1, slope))
    if smooth is None or not smooth.may_be_strongly_convex:
        return least
    modulus = smooth.strong_convexity
    step = tree.ratio(1, modulus, otherwise=1)
    best = term.prox(tree.add_scaled(point, -step, slope), step)
    move = tree.subtract(point, best)
    at_best = tree.dot(slope, best) + term(best) + modulus / 2 * tree.dot(move, move)
    return jnp.where((modulus > 0) & jnp.isfinite(at_best), jnp.fmax(least, at_best), least)
