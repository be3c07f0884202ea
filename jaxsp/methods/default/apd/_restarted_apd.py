"""An accelerated primal-dual method with momentum, backtracking and restarts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.batching import when
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Method
from jaxsp.methods.common._metric import Metric, gradient_length, move_length, unit_metric
from jaxsp.methods.common._moves import ascend, descend
from jaxsp.methods.default.apd import _scaling as metrics
from jaxsp.methods.default.apd import _steps as steps
from jaxsp.methods.default.apd._steps import Curvature
from jaxsp.model import Problem
from jaxsp.model.interface import evaluate, feasible_start
from jaxsp.prox.interface import times

_SUFFICIENT_DECAY = 0.3
_LONGEST_EPOCH = 0.36  # As a share of all steps so far.
_LONG_EPOCH = 20  # After one this long, the problem is hard enough to repay probing for a metric.
_LAST_Y_FROM_SHARE = 0.2


class _Epoch(NamedTuple):
    """What a restart sets afresh."""

    anchor: tuple[Tree, Tree]
    last: tuple[Tree, Tree]
    mean: tuple[Tree, Tree]
    q: Tree  # The gradient in y at the last query point and the last y.
    total: jax.Array  # The sum of the step lengths.
    load: Curvature  # The sum of their loads.
    steps: jax.Array


class _State(NamedTuple):
    epoch: _Epoch
    curvature: Curvature
    weight: jax.Array
    metric: Metric
    previous_residual: jax.Array
    previous_steps: jax.Array
    steps: jax.Array


class RestartedAPD(Method):
    """The default for every problem that is not purely bilinear. It needs no constants.

    With step length a, their sum A so far, alpha = a / (A + a) and weight s:

        (z, w) = mean + alpha * (last - mean)
        y+ = prox(y + s a q(z, w) + s A (q(z, y) - q(z_previous, y)))
        x+ = prox(x - a p(z, y+))
        mean <- mean + alpha * ((x+, y+) - mean)

    A trial stands if a alpha (Lxx + s Lyy) + s a^2 Lxy^2 <= 1 for the curvature that it met; one
    trial is one step. The factor alpha is Nesterov's acceleration: steps grow until the coupling
    limits them. Restarts adapt s and, where a prox is entrywise, a diagonal metric.

    It adds the averaging of Chen, Lan and Ouyang, "Optimal Primal-Dual Methods for a Class of
    Saddle Point Problems", to Hamedani and Aybat, "A Primal-Dual Algorithm with Line Search for
    General Convex-Concave Saddle Point Problems".
    """

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, Problem]:
        problem, x, y = feasible_start(problem, x0, y0)
        metric = unit_metric(problem, x, y)
        fixed, point = jax.lax.stop_gradient((problem, (x, y)))
        curvature = metrics.first_curvature(fixed, evaluate(fixed, *point), metric)
        epoch = _fresh_epoch(x, y)
        weight = jnp.ones_like(epoch.total)
        state = _State(epoch, curvature, weight, metric, weight * jnp.inf, epoch.steps, epoch.steps)
        return state, problem

    def step(self, state: _State, params: Problem) -> _State:
        problem, epoch, s, metric = params, state.epoch, state.weight, state.metric
        (x, y), A = epoch.last, epoch.total
        a = steps.step_length(state.curvature, A, s)
        alpha = a / (A + a)

        z, w = tree.mix(epoch.mean, epoch.last, alpha)
        q_ahead = problem.gradient_y(z, w)
        drift = tree.subtract(problem.gradient_y(z, y), epoch.q)
        y = ascend(problem, y, tree.add_scaled(q_ahead, A / a, drift), tree.scale(s * a, metric.y))
        p, q = problem.gradients(z, y)
        x = descend(problem, x, p, tree.scale(a, metric.x))
        mean = tree.mix(epoch.mean, (x, y), alpha)

        seen = _observe(*jax.lax.stop_gradient((problem, metric, (z, w), mean, y, (p, q, q_ahead))))
        accepted, curvature = steps.revise(state.curvature, seen, a, A, s)
        load = tree.add(epoch.load, steps.loads(curvature, a, A, s))
        advanced = _Epoch(epoch.anchor, (x, y), mean, q, A + a, load, epoch.steps + 1)
        state = state._replace(
            epoch=tree.where(accepted, advanced, epoch), curvature=curvature, steps=state.steps + 1
        )
        return _restart_if_due(problem, state, accepted, a)

    def output(self, state: _State) -> tuple[Tree, Tree]:
        return state.epoch.mean

    def last(self, state: _State) -> tuple[Tree, Tree]:
        return state.epoch.last


def _fresh_epoch(x: Tree, y: Tree) -> _Epoch:
    zero = jnp.zeros((), tree.dtype(x))
    load, count = Curvature(zero, zero, zero), jnp.zeros((), jnp.int32)
    return _Epoch((x, y), (x, y), (x, y), tree.zeros_like(y), zero, load, count)


def _observe(
    problem: Problem, metric: Metric, query: Tree, mean: Tree, y: Tree, gradients: Tree
) -> Curvature:
    """The curvature between the query point and the new mean, less what rounding could explain."""
    (z, w), (p, q, q_ahead) = query, gradients
    p_moved, q_moved = problem.gradients(mean[0], y)
    dx, dy = tree.subtract(mean, query)
    rounding = 4 * tree.epsilon(z)

    def bend(move: Tree, before: Tree, after: Tree) -> jax.Array:
        error = rounding * tree.dot(tree.absolute(move), tree.absolute(before))
        return tree.dot(move, tree.subtract(after, before)) - error

    turn = gradient_length(problem.prox_y.tangent(tree.subtract(q_moved, q)), metric.y)
    turn -= rounding * gradient_length(q, metric.y)
    length_x = move_length(dx, metric.x) + rounding * move_length(z, metric.x)
    length_y = move_length(dy, metric.y) + rounding * move_length(w, metric.y)
    seen = Curvature(
        xx=tree.ratio(bend(dx, p, p_moved), length_x**2),
        xy=tree.ratio(turn, length_x),
        yy=tree.ratio(bend(dy, problem.gradient_y(z, mean[1]), q_ahead), length_y**2),
    )
    return jax.tree.map(lambda value: jnp.maximum(value, 0), seen)


def _rounding_travel(state: _State) -> tuple[jax.Array, jax.Array]:
    """How far x and y may move in this epoch by their own rounding and that of their gradients."""
    epoch, (xx, xy, yy) = state.epoch, state.curvature
    size_x, size_y = map(move_length, epoch.last, state.metric)
    unit, count = 2 * tree.epsilon(xx), epoch.steps.astype(xx.dtype)
    reach = epoch.total * (2 + jnp.sqrt(count))  # Momentum piles up the errors of the gradients.
    return (
        unit * (count * size_x + reach * (xx * size_x + xy * size_y)),
        unit * (count * size_y + state.weight * reach * (xy * size_x + yy * size_y)),
    )


def _restart_if_due(problem: Problem, state: _State, accepted: jax.Array, a: jax.Array) -> _State:
    problem, fixed = jax.lax.stop_gradient((problem, state))
    epoch, s, metric = fixed.epoch, state.weight, state.metric
    travel = tree.subtract(epoch.last, epoch.anchor)
    dx, dy = map(move_length, travel, metric)
    # Distance over summed step lengths is the mean gradient mapping: a residual that costs nothing.
    residual = jnp.hypot(dx, dy / jnp.sqrt(s)) / epoch.total
    # Travel that rounding could explain must neither steer the weight nor pile up in a long epoch.
    noise_x, noise_y = _rounding_travel(fixed)
    is_at_rest = (dx <= noise_x) & (dy <= noise_y)
    change = jnp.where(is_at_rest, 1, steps.weight_change(dx, dy, s, epoch.load))
    is_lopsided = jnp.maximum(change, 1 / change) >= 0.99 * steps.LARGEST_WEIGHT_CHANGE
    is_due = (
        (residual <= _SUFFICIENT_DECAY * state.previous_residual)
        | (epoch.steps >= _LONGEST_EPOCH * state.steps)
        | (is_at_rest & (epoch.steps >= _LONG_EPOCH))
        | (is_lopsided & (epoch.steps > state.previous_steps))
    )

    def restart(state: _State) -> _State:
        # Where x's curvature slows x, y moves as a multiplier does, and its last value is the best.
        keeps_last = epoch.load.xx > _LAST_Y_FROM_SHARE * epoch.load.xy
        x, y = state.epoch.mean[0], tree.where(keeps_last, state.epoch.last[1], state.epoch.mean[1])

        def rescale(metric: Metric) -> Metric:
            at = evaluate(problem, *jax.lax.stop_gradient((x, y)))
            unit = steps.loads(steps.UNIT, a, epoch.total - a, s)
            return metrics.equilibrate(problem, at, metric, unit, state.steps)

        rescaled = metric
        if problem.prox_x.is_scalable or problem.prox_y.is_scalable:
            rescaled = when(is_due & (epoch.steps >= _LONG_EPOCH), rescale, metric)
        limit = tree.epsilon(s) ** -2
        weight = jnp.clip(s * change, 1 / limit, limit)
        mappings = map(times, jax.tree.map(jnp.reciprocal, metric), travel)
        along_x, along_y = map(gradient_length, mappings, rescaled)
        return state._replace(
            epoch=_fresh_epoch(x, y),
            weight=weight,
            metric=rescaled,
            previous_residual=jnp.hypot(along_x, along_y * jnp.sqrt(weight) / s) / epoch.total,
            previous_steps=epoch.steps,
        )

    is_due &= accepted & (epoch.steps >= 2)
    return when(is_due, restart, state)
