"""What `RestartedAPD` learns by probing: its first curvature, and a step scale for each entry."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.methods.common._metric import Metric
from jaxsp.methods.default.apd._steps import Curvature
from jaxsp.model import Problem
from jaxsp.model.interface import Point, response
from jaxsp.prox import Term
from jaxsp.prox.interface import times

_PROBES = 8
_LARGEST_CHANGE = 100.0
_MEMORY = 0.9  # Below 1, it draws scales back to 1, so that noise cannot accumulate.


def _probe(problem: Problem, at: Point, metric: Metric, index: jax.Array) -> tuple[Tree, Tree]:
    """The response to a random move of x, or for an odd index y, of unit size in the metric."""
    moves_x = index % 2 == 0
    dx, dy = map(times, jax.tree.map(jnp.sqrt, metric), tree.noise((at.x, at.y), index))
    dx = tree.scale(moves_x, problem.prox_x.tangent(dx))
    dy = tree.scale(~moves_x, problem.prox_y.tangent(dy))
    extent = jnp.where(moves_x, tree.norm(at.x), tree.norm(at.y))
    stretch = tree.ratio(jnp.where(extent > 0, extent, 1), tree.norm((dx, dy)))
    dp, dq = response(problem, at, *tree.scale(stretch, (dx, dy)))
    along = problem.prox_x.tangent(dp), problem.prox_y.tangent(dq)
    return tree.scale(tree.ratio(3**0.5, stretch), along)


def first_curvature(problem: Problem, at: Point, metric: Metric) -> Curvature:
    """A rough figure, from one probe of each side. Rejected steps soon correct it."""

    def sizes(index: jax.Array) -> jax.Array:
        return jnp.stack([tree.norm(part) for part in _probe(problem, at, metric, index)])

    from_x, from_y = jax.lax.map(sizes, jnp.arange(2))
    xx, yx = from_x / max(tree.size(at.x), 1) ** 0.5
    xy, yy = from_y / max(tree.size(at.y), 1) ** 0.5
    # Where the gradients do not change at all, their size gives the step a scale.
    extent = tree.norm((at.x, at.y))
    slope = tree.norm((at.p, at.q)) / jnp.where(extent > 0, extent, 1)
    is_flat = xx + xy + yx + yy == 0
    return Curvature(xx, jnp.where(is_flat, slope + (slope == 0), jnp.maximum(xy, yx)), yy)


def equilibrate(
    problem: Problem, at: Point, metric: Metric, unit_loads: Curvature, seed: jax.Array
) -> Metric:
    """One Sinkhorn pass, towards equal row norms in the Jacobian of a step.

    `unit_loads` says how much a unit of each curvature weighs in the step condition.
    """

    def accumulate(rows: Any, index: jax.Array) -> tuple[Any, None]:
        moves_x = index % 2 == 0
        coupled = jnp.sqrt(unit_loads.xy)
        weights = (
            jnp.where(moves_x, unit_loads.xx, coupled),
            jnp.where(moves_x, coupled, unit_loads.yy),
        )
        seen = tuple(map(tree.scale, weights, _probe(problem, at, metric, index)))
        return tree.add(rows, tree.multiply(seen, seen)), None

    indices = _PROBES * seed + jnp.arange(_PROBES)
    (rows_x, rows_y), _ = jax.lax.scan(accumulate, tree.zeros_like((at.x, at.y)), indices)
    return Metric(
        _balance(problem.prox_x, metric.x, rows_x), _balance(problem.prox_y, metric.y, rows_y)
    )


def _balance(term: Term, scales: Tree, rows: Tree) -> Tree:
    if not term.is_scalable:
        return scales
    rows = tree.multiply(scales, term.pooled(rows))
    known = jax.tree.map(lambda row: ((row > 0) & (row < jnp.inf)).astype(row.dtype), rows)
    logarithms = jax.tree.map(lambda row, use: jnp.log(jnp.where(use, row, 1)), rows, known)
    typical = tree.ratio(tree.total(logarithms), tree.total(known))

    def update(scale: jax.Array, logarithm: jax.Array, use: jax.Array) -> jax.Array:
        change = jnp.exp(use * (typical - logarithm) / 2)
        return (scale * jnp.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)) ** _MEMORY

    return jax.tree.map(update, scales, logarithms, known)
