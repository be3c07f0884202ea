"""The judge of any problem: its optimality conditions, against scales that probes measure.

The residual is the largest of these relative errors.

- Each entry of each player's condition, over the size of the terms that cancel in that entry.
- What the players could still gain, over the value. It is the certified gain where that is small,
  and otherwise an estimate from the errors and from complementary slackness.
- 1, for a point that has grown without its error falling, or until its rounding swamps the data,
  unless its gain is small anyway.
"""

import functools
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.batching import when
from jaxsp._base.tree import Tree
from jaxsp.model import Problem
from jaxsp.model.interface import Point, evaluate
from jaxsp.verdicts import _convexity as convexity
from jaxsp.verdicts._gains import certified_gain
from jaxsp.verdicts._history import History
from jaxsp.verdicts._judge import ALWAYS_MEASURED, Answer, Goal, Judge, Report, relative
from jaxsp.verdicts._optimality import Errors, Gauge, errors, gauge
from jaxsp.verdicts._scales import Scales, probed_scales, within_bounds

_ROUNDING = 10  # Units in the last place that an iterate's error cannot be asked to go below.
_CURVATURE_SHARE = 1e-3  # More would hide a flat direction's gain; less refuses distant solutions.
_FARTHEST_REACH = 100.0  # A bound more than this many lengths away is no measure of accuracy.
_LARGE_GAIN = 0.01  # Of the value.
_OLDEST_SCALES = 8  # Checks.
_INFORMATIVE = 0.1  # A larger residual says little about which of two points is better.
_SMALL = 1e-3  # The same, for a point whose absolute error is above the start's.


class _Side(NamedTuple):
    """One player's figures, as a minimisation."""

    errors: Errors
    gain: jax.Array
    term_value: jax.Array

    @property
    def most_gain(self) -> jax.Array:
        """Within the point's own size."""
        return jnp.fmin(self.gain, self.errors.total * self.errors.largest)


class GeneralJudge(Judge):
    """It reuses a large problem's scales; but a point passes only on scales measured at it."""

    needs_history: ClassVar[bool] = True

    def __init__(self, problem: Problem, x: Tree, y: Tree) -> None:
        self.history = History.empty(tree.dtype(x))
        self.scales = Scales.unmeasured(x, y)
        self.age = (
            None if tree.size((problem, x, y)) <= ALWAYS_MEASURED else jnp.int32(_OLDEST_SCALES)
        )
        self.diverges = jnp.zeros((), bool)

    @classmethod
    def measured_at(cls, problem: Problem, x: Tree, y: Tree) -> Self:
        judge = cls(problem, x, y)
        lengths = judge._sizes(problem, x, y)
        return judge._replace(scales=judge._measure(problem, evaluate(problem, x, y), lengths))

    def _sizes(self, problem: Any, x: Tree, y: Tree) -> jax.Array:
        return jnp.stack([mean_size(x), mean_size(y)])

    def _measure(self, problem: Any, at: Point, lengths: jax.Array) -> Scales:
        sizes = tuple(map(within_bounds, (problem.prox_x, problem.prox_y), at[:2], lengths))
        return probed_scales(problem, at, lengths, sizes)

    def assess(self, problem: Any, point: Tree, goal: Goal, is_last: Any) -> tuple[Report, Self]:
        (x, y), tol = point, goal.tol
        at, smooth = evaluate(problem, x, y), problem.smooth_value(x, y)
        own = tuple(jnp.asarray(v, smooth.dtype) for v in (problem.prox_x(x), problem.prox_y(y)))
        value, size, old = smooth + own[0] - own[1], self._sizes(problem, x, y), self.scales
        is_inert = old.coupling + old.curvature < tol * jnp.abs(value)
        has_vanished = self.history.has_vanished(size, tol, is_inert)
        lengths = jnp.where(has_vanished, jnp.maximum(self.history.peak, 10 * size / tol), size)
        if self.age is None:
            scales = self._measure(problem, at, lengths)
        else:
            has_moved = jnp.any((lengths > 4 * old.lengths) | (old.lengths > 4 * lengths))
            is_due = (self.age >= _OLDEST_SCALES) | is_last | has_moved
            scales = when(is_due, lambda _: self._measure(problem, at, lengths), old)

        sides = _sides(problem, at, own, scales)
        history, has_run_off = self.history.including(size, sides.errors.largest)
        # The terms of a variable that has vanished count as they were at its peak.
        shrinkage = jnp.where(has_vanished, tree.ratio(history.peak, size), 0)
        reported = self.reported_value(problem, x, y, value)
        residual, gap, above_rounding, is_gain_large = _weigh(
            problem, sides, scales, value, jnp.abs(reported - value), shrinkage, tol
        )
        diverges = jnp.any(has_run_off & is_gain_large) | _is_swamped(sides, scales, history, value)
        residual = jnp.maximum(residual, diverges)

        is_finite = jnp.isfinite(smooth + jnp.sum(sides.errors.value_terms)) & ~jnp.isnan(sum(own))
        is_sound = is_finite & jnp.isfinite(value) & ~jnp.isnan(residual)
        answer = Answer(
            x,
            y,
            reported,
            jnp.where(is_sound, gap, jnp.inf),
            jnp.where(is_sound, residual, jnp.inf),
            jnp.where(is_finite, jnp.where(is_sound, history.relative_error, jnp.inf), jnp.nan),
        )
        history = tree.where(is_finite, history, self.history)
        judge = self._replace(history=history, scales=scales, diverges=diverges)
        if self.age is None:
            return Report(answer, above_rounding), judge
        is_provisional = ~is_due & goal.is_met(answer)
        age = jnp.where(is_provisional, _OLDEST_SCALES, jnp.where(is_due, 1, self.age + 1))
        return Report(answer, above_rounding, is_provisional), judge._replace(age=age)

    def prefers(self, new: Answer, old: Answer, goal: Goal) -> jax.Array:
        def rank(answer: Answer) -> jax.Array:
            is_informative = answer.residual < jnp.where(answer.error > 1, _SMALL, _INFORMATIVE)
            return jnp.where(is_informative, answer.residual, 1 + answer.error)

        by_gap = (goal.gap_tol >= 0) & jnp.isfinite(new.gap + old.gap)
        return jnp.where(by_gap, new.gap < old.gap, rank(new) <= rank(old))

    def step_lengths(self, problem: Problem, x: Tree, y: Tree) -> tuple[Tree, Tree]:
        for_x, for_y = _gauges(problem, evaluate(problem, x, y), self.scales)
        return for_x.step, for_y.step

    def is_diverging(self) -> Any:
        return self.diverges

    def doubts_convexity(self, problem: Problem) -> Any:
        if convexity.has_own_term(problem) or convexity.has_curved_constraint(problem):
            return True
        return convexity.is_curved(problem) and self.scales.may_bend_wrongly

    def refutes_convexity(self, problem: Problem, x: Tree, y: Tree) -> jax.Array:
        bent = convexity.bent_constraints(problem, x, y).values()
        return functools.reduce(jnp.logical_or, bent, convexity.is_refuted(problem, x, y))


def mean_size(variable: Tree) -> jax.Array:
    """The mean magnitude of the entries."""
    return tree.total(tree.absolute(variable)) / max(tree.size(variable), 1)


def _gauges(problem: Problem, at: Point, scales: Scales) -> list[Gauge]:
    terms = problem.prox_x, problem.prox_y
    return list(map(gauge, terms, at[:2], at[2:], scales.rows, scales.sizes))


def _sides(problem: Problem, at: Point, own: tuple[jax.Array, ...], scales: Scales) -> _Side:
    """Both players' figures, each as a pair."""
    terms, smooth = (problem.prox_x, problem.prox_y), (problem.smooth_x, problem.smooth_y)
    points, gradients = at[:2], (at.p, tree.scale(-1, at.q))
    found = map(errors, terms, points, gradients, own, _gauges(problem, at, scales))
    gains = map(certified_gain, terms, smooth, points, gradients, own)
    return jax.tree.map(lambda *pair: jnp.stack(pair), *map(_Side, found, gains, own))


def _is_swamped(sides: _Side, scales: Scales, history: History, value: jax.Array) -> jax.Array:
    """Whether the point has grown until cancellation takes half the digits, and may gain much.

    So far out, rounding hides a violation as large as the data, which the start's errors stand for.
    """
    found, _, own = sides
    data = jnp.abs(value) + jnp.sum(jnp.abs(own) + found.total * history.first_error)
    may_gain = jnp.any(sides.most_gain > _LARGE_GAIN * jnp.abs(value))
    return history.has_grown & may_gain & (tree.epsilon(value) ** 0.5 * scales.coupling > data)


def _weigh(
    problem: Problem,
    sides: _Side,
    scales: Scales,
    value: jax.Array,
    misreport: jax.Array,
    shrinkage: jax.Array,
    tol: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """The residual, the gap, the error over its rounding, and whether each gain is large."""
    (found, gains, own), epsilon = sides, tree.epsilon(value)
    linear = jnp.where(
        gains < jnp.inf, _FARTHEST_REACH * found.total * found.largest, found.weighted
    )
    first_order = jnp.fmin(gains, found.slackness + linear)
    # A variable that is 0 gives the step no length, and is judged by its entries alone.
    second_order = jnp.fmin(gains, found.slackness + found.one_step * (found.total > 0))

    # The value is its own scale. The sizes of its terms depend on where the origin is, so they
    # count only as far as a value of 0 needs: down to rounding, or to the cube of the tolerance.
    floor = jnp.clip(_ROUNDING * epsilon / tol, tol**2, 1)
    terms = scales.coupling + jnp.sum(found.value_terms + jnp.abs(own))
    terms += jnp.sum((scales.coupling + scales.curvature) * shrinkage)
    terms += jnp.min(found.reach) / _ROUNDING
    # One that stands clear of that floor is no 0, and may lose just one more digit to it.
    most = jnp.where(jnp.abs(value) > 10 * tol * floor * terms, 10 * jnp.abs(value), jnp.inf)
    scale = jnp.clip(floor * terms, jnp.abs(value), most)
    if problem.prox_x.is_normalised and problem.prox_y.is_normalised:
        scale = jnp.maximum(scale, scales.coupling)
    # A first-order estimate overstates the gain of a player who meets curvature, so that player's
    # is judged more leniently, and the second-order estimate strictly.
    lenient = jnp.maximum(scale, jnp.maximum(_CURVATURE_SHARE, 3 * floor) * scales.curvature)
    strict = jnp.maximum(scale, floor**2 * tol * jnp.sum(scales.curvature))
    of_value = jnp.stack([relative(first_order, lenient), relative(second_order, strict)]).sum(1)
    residual = jnp.max(jnp.maximum(found.worst_entry, of_value), initial=epsilon)
    residual = jnp.maximum(residual, relative(misreport, lenient[0]))

    # The gradient's own rounding: on the support, and at a best response outside it. The second
    # is capped, as one huge strategy that nobody plays inflates the reach.
    gap = jnp.sum(gains)
    gap += 2 * epsilon * scales.coupling + jnp.minimum(2 * epsilon * jnp.sum(found.reach), gap)
    in_value = relative(first_order, jnp.abs(value) + terms + scales.curvature)
    noise = (_ROUNDING * epsilon) ** 2 * (terms + jnp.sum(scales.curvature))
    is_gain_large = (sides.most_gain > _LARGE_GAIN * jnp.abs(value) + noise) & (terms > 0)
    return residual, gap, jnp.max(jnp.maximum(found.overall, in_value)) / epsilon, is_gain_large
