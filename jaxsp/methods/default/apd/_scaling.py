"""What `RestartedAPD` learns by probing: its first curvature, and a step scale for each entry."""

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.methods.common._metric import Metric, dots
from jaxsp.model import Problem
from jaxsp.model.interface import Point, response
from jaxsp.prox import Term
from jaxsp.prox.interface import times

_PROBES = 8  # More give steadier scales, at a gradient each.
_LARGEST_CHANGE = 100.0  # More mends bad scales sooner, and trusts a chance probe more.
_MEMORY = 0.9  # Below 1, it draws scales back to 1, so that noise cannot accumulate.


def _probe(problem: Problem, at: Point, metric: Metric, index: jax.Array) -> tuple[Tree, Tree]:
    """The response to a random move of x, or for an odd index y, of unit size in the metric."""
    moves_x = index & 1 == 0
    dx, dy = map(times, jax.tree.map(jnp.sqrt, metric), tree.noise((at.x, at.y), index))
    dx = tree.scale(moves_x, problem.prox_x.tangent(dx))
    dy = tree.scale(~moves_x, problem.prox_y.tangent(dy))
    (x_x, dx_dx), (y_y, dy_dy) = dots((at.x, at.x), (dx, dx)), dots((at.y, at.y), (dy, dy))
    extent = jnp.sqrt(jnp.where(moves_x, x_x, y_y))
    stretch = tree.ratio(jnp.where(extent > 0, extent, 1), jnp.sqrt(dx_dx + dy_dy))
    dp, dq = response(problem, at, *tree.scale(stretch, (dx, dy)))
    along = problem.prox_x.tangent(dp), problem.prox_y.tangent(dq)
    return tree.scale(tree.ratio(3**0.5, stretch), along)


def first_curvature(problem: Problem, at: Point, metric: Metric) -> jax.Array:
    """Rough values of Lxx, Lxy and Lyy, from one probe of each side. Steps soon correct them."""

    def sizes(index: jax.Array) -> jax.Array:
        return jnp.stack([tree.norm(part) for part in _probe(problem, at, metric, index)])

    from_x, from_y = jax.lax.map(sizes, jnp.arange(2))
    xx, yx = from_x / max(tree.size(at.x), 1) ** 0.5
    xy, yy = from_y / max(tree.size(at.y), 1) ** 0.5
    # Where the gradients do not change at all, their size gives the step a scale.
    extent = tree.norm((at.x, at.y))
    slope = tree.norm((at.p, at.q)) / jnp.where(extent > 0, extent, 1)
    is_flat = xx + xy + yx + yy == 0
    return jnp.stack([xx, jnp.where(is_flat, slope + (slope == 0), jnp.maximum(xy, yx)), yy])


def equilibrate(
    problem: Problem, at: Point, metric: Metric, coefficients: jax.Array, seed: jax.Array
) -> Metric:
    """One Sinkhorn pass, towards equal row norms in the Jacobian of a step.

    `coefficients` says how much a unit of each curvature weighs in the step condition.
    """

    xx, xy, yy = coefficients

    def accumulate(probe: jax.Array, rows: tuple[Tree, Tree]) -> tuple[Tree, Tree]:
        moves_x = probe & 1 == 0
        weights = jnp.where(moves_x, xx, xy), jnp.where(moves_x, xy, yy)
        seen = tuple(map(tree.scale, weights, _probe(problem, at, metric, _PROBES * seed + probe)))
        return tree.add(rows, tree.multiply(seen, seen))

    rows_x, rows_y = jax.lax.fori_loop(0, _PROBES, accumulate, tree.zeros_like((at.x, at.y)))
    return Metric(
        _balance(problem.prox_x, metric.x, rows_x), _balance(problem.prox_y, metric.y, rows_y)
    )


def _balance(term: Term, scales: Tree, rows: Tree) -> Tree:
    if not term.is_scalable:
        return scales
    logarithms = jax.tree.map(jnp.log, tree.multiply(scales, term.pooled(rows)))
    # A row that is empty, or has overflowed, says nothing.
    known = jax.tree.map(lambda each: jnp.isfinite(each).astype(each.dtype), logarithms)
    logarithms = jax.tree.map(lambda each: jnp.where(jnp.isfinite(each), each, 0), logarithms)
    typical = tree.ratio(*dots((logarithms, known), (known, known)))

    def update(scale: jax.Array, logarithm: jax.Array, use: jax.Array) -> jax.Array:
        change = jnp.exp(use * (typical - logarithm) / 2)
        return (scale * jnp.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)) ** _MEMORY

    return jax.tree.map(update, scales, logarithms, known)
