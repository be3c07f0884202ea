"""Restarted, reflected Halpern PDHG."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.batching import batch_max, when
from jaxsp._base.degree import degree
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Method
from jaxsp.methods.common._metric import Metric, gradient_length, move_length
from jaxsp.methods.common._moves import extrapolate
from jaxsp.methods.default.pdhg import _quadratic as quadratic
from jaxsp.methods.default.pdhg._products import Products, products_for
from jaxsp.methods.default.pdhg._scaling import curvature_diagonal, equilibrated_metric
from jaxsp.model import Bilinear, Problem
from jaxsp.model.interface import feasible_start
from jaxsp.operators.interface import largest_singular_value
from jaxsp.prox.interface import times

_SUFFICIENT_DECAY = 0.1
_NECESSARY_DECAY = 0.8
_LONGEST_EPOCH = 0.3  # As a share of all steps so far.
_SHORTEST_EPOCH = 4
_DRIFT = 0.1  # Rounding error that an epoch gathers a step, in units in the last place.
_LARGEST_WEIGHT_CHANGE = 10.0
_WEIGHT_SPEED = 0.7
_NORM_STEPS = 12
_NORM_MARGIN = 1.03
_NORM_SLACK = 3.0  # A norm this far above every stretch of an epoch is lowered, by this at most.


class _Norm(NamedTuple):
    used: jax.Array  # What sets the step: |A| on the rows and columns that are in play.
    whole: jax.Array  # |A| along the domains.
    seen: jax.Array  # The most that A has stretched a move in this epoch.


class _Iterate(NamedTuple):
    x: Tree
    y: Tree
    p: Tree  # A'y and A x, so that a step costs one product each way.
    q: Tree
    lift: Any  # For a quadratic f, else `None`, as are `pace` and `diagonal`.


class _State(NamedTuple):
    z: _Iterate
    anchor: _Iterate
    image: _Iterate  # T(z) of the last step: feasible, and the output.
    pace: Any
    norm: _Norm
    weight: jax.Array
    anchor_size: jax.Array  # In the weighted norm.
    first_residual: jax.Array
    last_residual: jax.Array
    epoch_steps: jax.Array
    steps: jax.Array


class _Verdict(NamedTuple):
    """What a step shows about the need to restart."""

    is_due: jax.Array
    is_void: jax.Array  # Whether the step was too long, for A or for f, and has been taken back.
    too_long: jax.Array  # For A.
    sure_stretch: jax.Array
    curvature: jax.Array


class _Params(NamedTuple):
    problem: Problem
    products: Products
    metric: Metric
    diagonal: Tree


class RestartedPDHG(Method):
    """The default for a `Bilinear` coupling with proximal terms, and at most a quadratic f.

    With tau = 1 / (w |A|), sigma = w / |A| and j the steps since the last restart:

        T(z):  x+ = prox(x - tau A'y),  y+ = prox(y + sigma A (2 x+ - x))
        z <- (j + 1) / (j + 2) * (2 T(z) - z) + anchor / (j + 2)

    It restarts at T(z) once |T(z) - z| has fallen enough, and then adapts the weight w. |A| starts
    as an estimate, or as a stated `norm`. It is lowered while the moves meet only a milder part of
    A, and a step that shows it to be too low is taken back. Where A is a matrix and a prox is
    entrywise, each entry's step is scaled to equilibrate A. A quadratic f becomes a second dual
    variable, which gives it the rate of an accelerated method.

    Lu and Yang, "Restarted Halpern PDHG for Linear Programming".
    """

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        problem, x, y = feasible_start(problem, x0, y0)
        f, fixed = problem.smooth_x, jax.lax.stop_gradient((problem, x, y))
        is_quadratic = f is None or f.is_quadratic or degree(f.gradient, x) <= 1
        if not (isinstance(problem.coupling, Bilinear) and is_quadratic) or problem.smooth_y:
            raise ValueError(
                "RestartedPDHG needs a Bilinear coupling, no smooth_y, and a smooth_x that is "
                "plainly quadratic or absent: use methods.RestartedAPD() for this problem"
            )
        lift, pace = (None, None) if f is None else quadratic.first(f, x)
        z = _Iterate(x, y, *problem.coupling.gradients(x, y), lift)
        diagonal = f and curvature_diagonal(*fixed[:2])
        params = _Params(problem, products_for(problem, x), equilibrated_metric(*fixed), diagonal)
        norm = _first_norm(*jax.lax.stop_gradient((params, z)))
        one, count = jnp.ones_like(norm), jnp.zeros((), jnp.int32)
        return _State(
            z, z, z, pace, _Norm(norm, norm, 0 * norm), one, 0 * one, one, one, count, count
        ), params

    def step(self, state: _State, params: _Params) -> _State:
        return _restart_if_due(*_advance(state, params), params)

    def take_steps(self, state: _State, params: _Params, count: jax.Array) -> _State:
        """The same steps, with the branch outside the inner loop: it copies the whole state."""
        if type(self).step is not RestartedPDHG.step:
            return super().take_steps(state, params, count)

        def goes_on(carry: Any) -> jax.Array:
            return (carry[2] > 0) & ~batch_max(carry[1].is_due)

        def advance(carry: Any) -> Any:
            return *_advance(carry[0], params), carry[2] - 1

        def epoch(carry: Any) -> Any:
            no, zero = jnp.zeros((), bool), jnp.zeros_like(state.weight)
            first = carry[0], _Verdict(no, no, no, zero, zero), carry[1]
            last, verdict, left = jax.lax.while_loop(goes_on, advance, first)
            return _restart_if_due(last, verdict, params), left

        return jax.lax.while_loop(lambda carry: carry[1] > 0, epoch, (state, count))[0]

    def output(self, state: _State) -> tuple[Tree, Tree]:
        return state.image.x, state.image.y


def _advance(state: _State, params: _Params) -> tuple[_State, _Verdict]:
    (problem, products, metric, diagonal), z, pace = params, state.z, state.pace
    f, w, j = problem.smooth_x, state.weight, state.epoch_steps
    tau, p = tree.scale(1 / (w * state.norm.used), metric.x), z.p
    sigma = tree.scale(w / state.norm.used, metric.y)
    if f is not None:
        tau, p = quadratic.shortened(tau, diagonal, pace), tree.add(p, z.lift.at_w)

    x = problem.prox_x.prox_near(tree.subtract(z.x, times(tau, p)), tau, state.image.x)
    Ax = products.forward(problem, x, state.anchor)
    ahead = tree.add(z.y, times(sigma, extrapolate(Ax, z.q, 1)))
    y = problem.prox_y.prox_near(ahead, sigma, state.image.y)
    lift = f and quadratic.step(f, z.lift, x, z.x, pace)
    image = _Iterate(x, y, products.adjoint(problem, y, state.anchor), Ax, lift)

    residual, stretch, sure_stretch, curvature = _measure(
        *jax.lax.stop_gradient((params, state, image))
    )
    norm = state.norm._replace(seen=jnp.maximum(state.norm.seen, stretch))
    first = jnp.where(j == 0, residual, state.first_residual)
    drift = _DRIFT * tree.epsilon(w) * j.astype(w.dtype)
    is_done = (
        (residual <= _SUFFICIENT_DECAY * first)
        | ((residual <= _NECESSARY_DECAY * first) & (residual > state.last_residual))
        | (residual <= drift * state.anchor_size)
        | (j >= _LONGEST_EPOCH * state.steps)
    ) & (j + 1 >= _SHORTEST_EPOCH)
    # A lowered norm gets no benefit of the doubt, or rounding could hide that it is too low.
    too_long = jnp.where(norm.used < norm.whole, stretch, sure_stretch) > norm.used
    is_void = too_long if f is None else too_long | (curvature > pace.bound)
    advanced = state._replace(
        z=tree.mix(extrapolate(image, z, 1), state.anchor, 1 / (j + 2).astype(w.dtype)),
        image=tree.where(is_void, state.image, image),
        norm=norm,
        first_residual=first,
        last_residual=residual,
        epoch_steps=j + 1,
        steps=state.steps + 1,
    )
    return advanced, _Verdict(is_done | is_void, is_void, too_long, sure_stretch, curvature)


def _restart_if_due(state: _State, verdict: _Verdict, params: _Params) -> _State:
    problem, products, metric, diagonal = params
    is_due, is_void, too_long, sure_stretch, curvature = verdict

    def restart(state: _State) -> _State:
        w, pace, j = state.weight, state.pace, state.epoch_steps - 1
        p, q = products.at_anchor(problem, state.image)
        point, drift = state.image._replace(p=p, q=q), _DRIFT * tree.epsilon(w) * j.astype(w.dtype)
        weight, has_moved = _next_weight(w, metric, state.anchor, point, 4 * drift * j)
        weight = jnp.where(is_void | ~has_moved, w, weight)
        if pace is not None:
            travel = jax.lax.stop_gradient(tree.subtract(point, state.anchor))
            revised = quadratic.next_pace(pace, travel.lift, travel.x, diagonal, curvature)
            pace = tree.where(has_moved | is_void, revised, pace)
        size_x, size_y = _lengths(metric, point)
        return state._replace(
            z=point,
            anchor=point,
            image=point,
            pace=pace,
            norm=_next_norm(state.norm, too_long, sure_stretch, has_moved | is_void),
            weight=weight,
            anchor_size=jnp.hypot(size_x * weight, size_y) / jnp.sqrt(weight),
            epoch_steps=jnp.zeros_like(j),
        )

    return when(is_due, restart, state)


def _lengths(metric: Metric, point: _Iterate) -> tuple[jax.Array, jax.Array]:
    x, y = jax.lax.stop_gradient(point[:2])
    return move_length(x, metric.x), move_length(y, metric.y)


def _first_norm(params: _Params, z: _Iterate) -> jax.Array:
    problem, products, metric, _ = params
    root_x, root_y = jax.tree.map(jnp.sqrt, metric)
    if problem.coupling.norm is None:
        norm = largest_singular_value(
            lambda x: times(root_y, products.forward_along(problem, times(root_x, x))),
            lambda y: times(root_x, products.adjoint_along(problem, times(root_y, y))),
            z.x,
            _NORM_STEPS,
        )
    else:
        norm = problem.coupling.norm * tree.largest(root_x) * tree.largest(root_y)
    # If A all but vanishes along the domains, its size at the start still sets a scale.
    slope = jnp.hypot(gradient_length(z.p, metric.x), gradient_length(z.q, metric.y))
    across = tree.ratio(slope, jnp.hypot(*_lengths(metric, z)))
    norm = jnp.maximum(_NORM_MARGIN * norm, 100 * tree.epsilon(z.x) * across)
    return jnp.where(norm == 0, 1, norm)


def _measure(params: _Params, state: _State, image: _Iterate) -> tuple[jax.Array, ...]:
    """|T(z) - z| in the norm in which T is non-expansive; how much A stretches that move; and how
    much of the stretch, and of f's curvature, rounding cannot explain."""
    move, w, norm = tree.subtract(image, state.z), state.weight, state.norm.used
    metric = params.metric
    (dx, dy), interaction = _lengths(metric, move), tree.dot(move.y, move.q)
    squared = w * dx**2 + dy**2 / w - 2 * interaction / norm
    curvature = jnp.zeros_like(w)
    if image.lift is not None:
        fixed = params.diagonal, state.pace, state.epoch_steps
        more, curvature = quadratic.measure(move.lift, move.x, image.lift, image.x, *fixed)
        squared += more / norm
    stretch = tree.ratio(jnp.abs(interaction), dx * dy)
    blur = tree.epsilon(w) * move_length(image.x, metric.x)
    if params.products.move_rounding:
        travel = move_length(tree.subtract(image.x, state.anchor.x), metric.x)
        blur += params.products.move_rounding * travel
    rounding = tree.epsilon(w) * gradient_length(image.q, metric.y) + norm * blur
    rounding *= (10 + state.epoch_steps).astype(w.dtype)  # It accumulates in A z.
    return jnp.sqrt(jnp.abs(squared)), stretch, stretch - tree.ratio(rounding, dx), curvature


def _next_norm(
    norm: _Norm, too_long: jax.Array, sure_stretch: jax.Array, has_moved: jax.Array
) -> _Norm:
    raised = jnp.maximum(_NORM_MARGIN * sure_stretch, jnp.minimum(1.1 * norm.used, norm.whole))
    lowered = jnp.clip(_NORM_SLACK * norm.seen, norm.used / _NORM_SLACK, norm.used)
    # At rest nothing is stretched, but longer steps would be unstable, for derivatives too.
    lowered = jnp.where(has_moved, lowered, jnp.minimum(_NORM_SLACK * norm.used, norm.whole))
    used = jnp.where(too_long, raised, jnp.maximum(lowered, tree.epsilon(norm) * norm.whole))
    return _Norm(used, jnp.maximum(norm.whole, used), jnp.zeros_like(used))


def _next_weight(
    weight: jax.Array, metric: Metric, anchor: _Iterate, end: _Iterate, drift: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Towards the ratio of the distances that y and x travelled, and whether either did travel."""
    (dx, dy), (size_x, size_y) = _lengths(metric, tree.subtract(end, anchor)), _lengths(metric, end)
    rounding = 10 * tree.epsilon(weight) + drift  # Shorter distances are noise.
    has_moved = (dx > rounding * size_x) | (dy > rounding * size_y)
    dx, dy = dx + rounding * size_x, dy + rounding * size_y
    change = tree.ratio(dy, weight * dx, otherwise=jnp.where(dy > 0, jnp.inf, 1)) ** _WEIGHT_SPEED
    change = jnp.clip(change, 1 / _LARGEST_WEIGHT_CHANGE, _LARGEST_WEIGHT_CHANGE)
    limit = 1 / tree.epsilon(weight) ** 2
    return jnp.clip(weight * change, 1 / limit, limit), has_moved
