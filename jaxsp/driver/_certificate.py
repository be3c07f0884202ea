"""The check of a point: its value, its certified gap and its relative residual."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Scalar, Tree
from jaxsp.driver._extent import Extent, is_growing
from jaxsp.driver._gap import Side, sides
from jaxsp.driver._scales import Scales, gauge
from jaxsp.model import Problem
from jaxsp.model.interface import Bound, Point, evaluate
from jaxsp.prox.interface import times

_ROUNDING = 10  # Units in the last place that an iterate's error cannot be asked to go below.
_NEAR_ROUNDING = 300
_CURVATURE_SHARE = 1e-3
_FARTHEST_REACH = 100.0  # A bound more than this many lengths away is no measure of accuracy.


class Evidence(NamedTuple):
    """What one evaluation of the problem shows about a point."""

    at: Point
    sides: tuple[Side, Side]
    value: jax.Array
    is_finite: jax.Array
    reported_value: jax.Array


class Report(NamedTuple):
    """The verdict on a point."""

    x: Tree
    y: Tree
    value: jax.Array
    gap: jax.Array
    residual: jax.Array
    errors: jax.Array  # The largest violation of x's and of y's optimality condition, absolute.
    is_gap_tight: jax.Array  # Whether the gap shows the error, and not how far off the bounds are.
    is_vouched: jax.Array  # For x and y, whether its certified gain is small.
    at_rounding: jax.Array  # Whether the dtype could hold a much better point at all.


def examine(problem: Problem, x: Tree, y: Tree) -> Evidence:
    """Evaluates the problem afresh, so that nothing rests on a method's own book-keeping."""
    at = evaluate(problem, x, y)
    both = sides(problem, at)
    smooth = problem.smooth_value(x, y)
    finite = [jnp.all(jnp.isfinite(leaf)) for leaf in jax.tree.leaves((at, smooth))]
    finite += [~jnp.isnan(side.term_value) for side in both]
    value = smooth + both[0].term_value - both[1].term_value
    return Evidence(at, both, value, jnp.all(jnp.stack(finite)), problem.reported_value(x, value))


def judge(evidence: Evidence, scales: Scales, tol: Scalar) -> Report:
    """The residual is the worst of each gradient entry's error and the value's, all relative."""
    epsilon, gains = tree.epsilon(evidence.value), jnp.stack([side.gain for side in evidence.sides])
    each = map(_errors, evidence.sides, scales.rows, scales.lengths)
    errors: _Errors = jax.tree.map(lambda *pair: jnp.stack(pair), *each)

    # The value is its own scale. The sizes of its terms depend on where the origin is, so they
    # count only as far as a value of 0 needs: down to rounding, or to the cube of the tolerance.
    floor = jnp.clip(_ROUNDING * epsilon / tol, tol**2, 1)
    is_game = all(side.term.is_normalised for side in evidence.sides)
    terms = scales.coupling + jnp.sum(errors.terms) + jnp.min(scales.reach) / _ROUNDING
    scale = tree.largest(
        (evidence.value, is_game * scales.coupling, floor * terms, jnp.sum(errors.vanished))
    )
    # A first-order estimate overstates the gain of a player who meets curvature, so that player's
    # is judged more leniently, and the second-order estimate strictly.
    lenient = jnp.maximum(scale, jnp.maximum(_CURVATURE_SHARE, 3 * floor) * scales.curvature)
    strict = jnp.maximum(scale, floor**2 * tol * jnp.sum(scales.curvature))
    value_errors = (
        _relative(errors.first_order, lenient),
        _relative(errors.second_order, strict),
        _relative(jnp.abs(evidence.reported_value - evidence.value), lenient[0]),
    )
    residual = tree.largest((errors.worst_entry, *map(jnp.sum, value_errors), epsilon))

    limit = _NEAR_ROUNDING * epsilon
    blur = limit * (jnp.abs(evidence.value) + terms + scales.curvature + errors.vanished)
    is_sound = evidence.is_finite & jnp.isfinite(evidence.value) & ~jnp.isnan(residual)
    # The gradient's own rounding: on the support, and at a best response outside it. The second
    # is capped, as one huge strategy that nobody plays inflates the reach.
    gap = jnp.sum(gains)
    gap += 2 * epsilon * scales.coupling + jnp.minimum(2 * epsilon * jnp.sum(scales.reach), gap)
    return Report(
        evidence.at.x,
        evidence.at.y,
        evidence.reported_value,
        gap=jnp.where(is_sound, gap, jnp.inf),
        residual=jnp.where(is_sound, residual, jnp.inf).astype(gains.dtype),
        errors=errors.absolute,
        is_gap_tight=is_game | (jnp.sum(gains) < 2 * jnp.sum(errors.second_order)),
        is_vouched=gains <= 0.01 * scale,
        at_rounding=jnp.all((errors.overall <= limit) & (errors.first_order <= blur)),
    )


def judge_by_gap(bound: Bound) -> Report:
    """The verdict on the point as the problem repairs it. The residual is the relative gap."""
    x, y, value, gap, blur = bound
    gap, blur = jax.lax.stop_gradient((gap, blur))
    gap, yes = jnp.where(jnp.isfinite(gap), gap, jnp.inf), jnp.ones(2, bool)
    residual = jnp.where(gap < jnp.inf, _relative(gap, jax.lax.stop_gradient(value)), jnp.inf)
    at_rounding = gap <= _NEAR_ROUNDING * blur
    return Report(x, y, value, gap, residual, jnp.stack([gap, gap]), yes[0], yes, at_rounding)


def is_escaping(
    report: Report, extent: Extent, tol: Scalar, first_errors: Scalar = jnp.inf
) -> jax.Array:
    """Whether only its size makes the point look good, with no certified gain to vouch for it.

    It may still be growing, or have grown until rounding stopped it with its error undiminished.
    """
    is_no_better = jnp.sum(extent.peak * (report.errors - first_errors / 10)) > 0
    is_suspect = is_growing(extent, tol) | ((extent.now > 100 * extent.start) & is_no_better)
    return jnp.any(is_suspect & ~report.is_vouched)


class _Errors(NamedTuple):
    worst_entry: jax.Array  # Of the optimality condition, each relative to its own terms.
    overall: jax.Array  # The same, relative to the largest term.
    absolute: jax.Array
    first_order: jax.Array  # How much the player could gain nearby, if nothing curved.
    second_order: jax.Array  # How much one well-scaled step would gain.
    terms: jax.Array  # The size of the value's first-order terms.
    vanished: jax.Array  # The size that they would have, if the variable has shrunk to 0.


def _relative(error: jax.Array, scale: jax.Array) -> jax.Array:
    return tree.ratio(error, scale, otherwise=jnp.where(error == 0, 0, jnp.inf))


def _errors(side: Side, rows: Tree, length: jax.Array) -> _Errors:
    term, point, size = side.term, side.point, tree.absolute(side.point)
    gradient = term.tangent(side.gradient)
    rows, slope, step = gauge(term, point, side.gradient, rows, length)
    rate = jax.tree.map(jnp.reciprocal, step)
    moved = term.prox(tree.subtract(point, times(step, gradient)), step)
    move = tree.subtract(point, moved)
    unmet = times(rate, move)
    subgradient = tree.subtract(unmet, gradient)

    # What the step is too short to show counts as error: rounding may stall a solve, not pass it.
    error = tree.add(tree.absolute(unmet), times(rate, tree.scale(tree.epsilon(point), size)))
    entry_scales = jax.tree.map(jnp.maximum, rows, tree.absolute(subgradient))
    slackness = jnp.abs(side.term_value - term(moved) - tree.dot(subgradient, move))
    nearby = jnp.where(
        jnp.isfinite(side.gain),
        _FARTHEST_REACH * tree.total(size) * tree.largest(error),
        tree.dot(size, error),
    )
    return _Errors(
        worst_entry=tree.largest(jax.tree.map(jnp.divide, error, entry_scales)),
        overall=tree.largest(unmet) / tree.largest((slope, side.gradient)),
        absolute=tree.largest(error),
        first_order=jnp.fmin(side.gain, slackness + nearby),
        second_order=jnp.fmin(side.gain, slackness + tree.dot(move, unmet)),
        terms=tree.dot(size, tree.absolute(side.gradient)) + jnp.abs(side.term_value),
        vanished=jnp.where(length > 100 * tree.rms(point), length * tree.total(rows), 0),
    )
