"""Restarted, reflected Halpern PDHG."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.batching import batch_max
from jaxsp._base.jaxprs.degree import degree
from jaxsp._base.platform import by_platform
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Method
from jaxsp.methods.common._metric import Metric, dots, gradient_square, move_square
from jaxsp.methods.common._moves import extrapolate
from jaxsp.methods.default.pdhg import _quadratic as quadratic
from jaxsp.methods.default.pdhg._iterate import Iterate
from jaxsp.methods.default.pdhg._products import Products, products_for
from jaxsp.methods.default.pdhg._scaling import curvature_diagonal, equilibrated_metric
from jaxsp.model import Bilinear, Problem
from jaxsp.model.interface import feasible_start
from jaxsp.prox.interface import times

# When an epoch ends. Restarts give a linear rate, but each one discards Halpern's averaging.
_SUFFICIENT_DECAY = 0.1
_NECESSARY_DECAY = 0.8
_LONGEST_EPOCH = 0.3  # As a share of all steps so far.
_SHORTEST_EPOCH = 4
_DRIFT = 0.1  # Rounding error that an epoch gathers a step, in units in the last place.
# A weight that adapts faster finds its level sooner, and follows noise more.
_LARGEST_WEIGHT_CHANGE = 10.0
_WEIGHT_SPEED = 0.7
# Power iterations cost products and a margin shortens steps, but a low norm has steps rejected.
_NORM_STEPS = 16
_NORM_MARGIN = 1.05
_NORM_SLACK = 3.0  # A norm this far above every stretch of an epoch is lowered, by this at most.


class _Settings(NamedTuple):
    """The scalars that stay fixed between two restarts."""

    weight: jax.Array
    norm: jax.Array  # What sets the step: |A| on the rows and columns that are in play.
    whole_norm: jax.Array  # |A| along the domains.
    anchor_size: jax.Array  # In the weighted norm.
    rate: jax.Array  # These two are for a quadratic f: see `quadratic.StepSize`.
    curvature: jax.Array

    @property
    def dual_step(self) -> quadratic.StepSize:
        return quadratic.StepSize(self.rate, self.curvature)


class _Measures(NamedTuple):
    """What the steps of an epoch have shown."""

    residual: jax.Array  # |T(z) - z| at the last step,
    previous_residual: jax.Array  # at the one before,
    first_residual: jax.Array  # and at the first.
    stretch: jax.Array  # How much A stretched the last move,
    sure_stretch: jax.Array  # the same less its rounding error,
    largest_stretch: jax.Array  # and the most that it stretched any.
    curvature: jax.Array  # That of f along the last move, less its rounding error.


class _Epoch(NamedTuple):
    anchor: Iterate
    start: jax.Array  # The steps taken before it.
    stacked_settings: jax.Array  # XLA would compile a kernel for each separate scalar.


class _State(NamedTuple):
    z: Iterate
    image: Iterate  # T(z).
    previous: Iterate  # The image before, to fall back on.
    epoch: _Epoch
    stacked_measures: jax.Array
    steps: jax.Array

    @property
    def settings(self) -> _Settings:
        return _Settings(*self.epoch.stacked_settings)

    @property
    def measures(self) -> _Measures:
        return _Measures(*self.stacked_measures)

    @property
    def epoch_steps(self) -> jax.Array:
        return (self.steps - self.epoch.start).astype(self.stacked_measures.dtype)


class _Params(NamedTuple):
    problem: Problem
    products: Products
    metric: Metric
    diagonal: Tree  # That of a quadratic f, else `None`.


class RestartedPDHG(Method):
    """The default for a `Bilinear` coupling with proximal terms, and at most a quadratic f.

    With tau = 1 / (w |A|), sigma = w / |A| and j the steps since the last restart:

        T(z):  x+ = prox(x - tau A'y),  y+ = prox(y + sigma A (2 x+ - x))
        z <- (j + 1) / (j + 2) * (2 T(z) - z) + anchor / (j + 2)

    It restarts at T(z) once |T(z) - z| has fallen enough, and then adapts the weight w. |A| starts
    as an estimate, or as a stated `norm`. It is lowered while the moves meet only a milder part of
    A, and a step that shows it to be too low is rejected. Where A is a matrix and a prox is
    entrywise, each entry's step is scaled to equilibrate A. A quadratic f becomes a second dual
    variable, which gives it the rate of an accelerated method.

    Lu and Yang, "Restarted Halpern PDHG for Linear Programming".

    Examples:
        >>> problem = jaxsp.problems.matrix_game([[2.0, 0.0], [0.0, 1.0]])
        >>> sol = jaxsp.solve(problem, method=jaxsp.methods.RestartedPDHG())
        >>> print(f"{sol.value:.2f}")
        0.67
    """

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        problem, x, y = feasible_start(problem, x0, y0)
        f = problem.smooth_x
        is_quadratic = f is None or f.is_quadratic or degree(f.gradient, x) <= 1
        if not (isinstance(problem.coupling, Bilinear) and is_quadratic) or problem.smooth_y:
            raise ValueError(
                "RestartedPDHG needs a Bilinear coupling, no smooth_y, and a smooth_x that is "
                "plainly quadratic or absent: use methods.RestartedAPD() for this problem"
            )
        dual = None if f is None else quadratic.first(f, x)
        z = Iterate(x, y, *problem.coupling.gradients(x, y), dual)
        diagonal = f and curvature_diagonal(*jax.lax.stop_gradient((f, problem.prox_x, x)))
        metric = equilibrated_metric(*jax.lax.stop_gradient((problem, x, y)))
        params = _Params(problem, products_for(problem, x), metric, diagonal)
        norm = _first_norm(*jax.lax.stop_gradient((params, z)))
        zero, count = jnp.zeros_like(norm), jnp.zeros((), jnp.int32)
        settings = _Settings(zero + 1, norm, norm, zero, zero + 1, zero + quadratic.FIRST_CURVATURE)
        measures = jnp.zeros(len(_Measures._fields), norm.dtype)
        return _State(z, z, z, _Epoch(z, count, jnp.stack(settings)), measures, count), params

    def step(self, state: _State, params: _Params) -> _State:
        state = _advance(state, params)

        def restart() -> _State:
            return _restart_if_due(state, params)

        is_due = batch_max(_is_restart_due(state))
        return by_platform(lambda: jax.lax.cond(is_due, restart, lambda: state), restart)

    def take_steps(self, state: _State, params: _Params, count: jax.Array) -> _State:
        """The same steps with a loop for each epoch, which spares each step a branch and a copy."""
        if type(self).step is not RestartedPDHG.step:  # The loops below would bypass it.
            return super().take_steps(state, params, count)
        end = state.steps + count

        def has_steps_left(state: _State) -> jax.Array:
            return batch_max(state.steps < end)

        def run_epoch(state: _State) -> _State:
            state = jax.lax.while_loop(
                lambda state: has_steps_left(state) & ~batch_max(_is_restart_due(state)),
                lambda state: _advance(state, params),
                state,
            )
            return _restart_if_due(state, params)

        return jax.lax.while_loop(has_steps_left, run_epoch, state)

    def output(self, state: _State) -> tuple[Tree, Tree]:
        return state.image.x, state.image.y


@jax.jit  # Traced once for all platforms, as is the restart.
def _advance(state: _State, params: _Params) -> _State:
    """Halpern's update of z, which at the start of an epoch gives the anchor, and then T(z)."""
    (problem, products, metric, diagonal), anchor = params, state.epoch.anchor
    settings = state.settings
    f, w, j = problem.smooth_x, settings.weight, state.epoch_steps
    z = tree.mix(extrapolate(state.image, state.z, 1), anchor, 1 / (j + 1))
    tau, p = tree.scale(1 / (w * settings.norm), metric.x), z.p
    sigma = tree.scale(w / settings.norm, metric.y)
    if z.dual is not None:
        tau, p = quadratic.shortened(tau, diagonal, settings.dual_step), tree.add(p, z.dual.at_w)

    x = problem.prox_x.prox_near(tree.subtract(z.x, times(tau, p)), tau, state.image.x)
    Ax = products.forward(problem, x, anchor)
    ahead = tree.add(z.y, times(sigma, extrapolate(Ax, z.q, 1)))
    y = problem.prox_y.prox_near(ahead, sigma, state.image.y)
    dual = None
    if f is not None and z.dual is not None:
        dual = quadratic.step(f, z.dual, x, z.x, settings.dual_step)
    image = Iterate(x, y, products.adjoint(problem, y, anchor), Ax, dual)

    state = state._replace(z=z, image=image, previous=state.image)
    measures = _measure(*jax.lax.stop_gradient((state, params)))
    return state._replace(stacked_measures=jnp.stack(measures), steps=state.steps + 1)


def _measure(state: _State, params: _Params) -> _Measures:
    """The measures with the move from z to T(z), in the norm in which T is non-expansive."""
    image, settings, old, metric = state.image, state.settings, state.measures, params.metric
    move, w, j = tree.subtract(image, state.z), settings.weight, state.epoch_steps
    dx_dx, x_x = dots(move_square(move.x, metric.x), move_square(image.x, metric.x))
    dy_dy, interaction, q_q = dots(
        move_square(move.y, metric.y), (move.y, move.q), gradient_square(image.q, metric.y)
    )
    squared = w * dx_dx + dy_dy / w - 2 * interaction / settings.norm
    unit = tree.epsilon(w) * (10 + j)  # Rounding error accumulates in A z.
    curvature = old.curvature
    if image.dual is not None:
        more, curvature = quadratic.measure(
            move.dual, move.x, image.dual, image.x, params.diagonal, settings.dual_step, unit
        )
        squared += more / settings.norm
    residual = jnp.sqrt(jnp.abs(squared))

    rounding = unit * (jnp.sqrt(q_q) + settings.norm * jnp.sqrt(x_x))
    if params.products.move_rounding:
        (travel,) = dots(move_square(tree.subtract(image.x, state.epoch.anchor.x), metric.x))
        rounding += params.products.move_rounding * (10 + j) * settings.norm * jnp.sqrt(travel)
    dx = jnp.sqrt(dx_dx)
    stretch = tree.ratio(jnp.abs(interaction), dx * jnp.sqrt(dy_dy))
    return _Measures(
        residual=residual,
        previous_residual=old.residual,
        first_residual=jnp.where(j == 0, residual, old.first_residual),
        stretch=stretch,
        sure_stretch=stretch - tree.ratio(rounding, dx),
        largest_stretch=jnp.maximum(jnp.where(j == 0, 0, old.largest_stretch), stretch),
        curvature=curvature,
    )


def _is_norm_too_low(settings: _Settings, seen: _Measures) -> jax.Array:
    # A lowered norm gets no benefit of the doubt, or rounding could hide that it is too low.
    is_lowered = settings.norm < settings.whole_norm
    return jnp.where(is_lowered, seen.stretch, seen.sure_stretch) > settings.norm


def _is_rejected(state: _State) -> jax.Array:
    """Whether the epoch's last step was too long, for A or for f."""
    settings, seen = state.settings, state.measures
    is_too_long = _is_norm_too_low(settings, seen) | (seen.curvature > settings.curvature)
    return is_too_long & (state.steps > state.epoch.start)


def _is_restart_due(state: _State) -> jax.Array:
    seen, j = state.measures, state.epoch_steps
    has_turned = seen.residual > seen.previous_residual
    is_done = (
        (seen.residual <= _SUFFICIENT_DECAY * seen.first_residual)
        | ((seen.residual <= _NECESSARY_DECAY * seen.first_residual) & has_turned)
        | (seen.residual <= _DRIFT * tree.epsilon(j) * (j - 1) * state.settings.anchor_size)
        | (j - 1 >= _LONGEST_EPOCH * (state.steps - 1).astype(j.dtype))
    )
    return (is_done & (j >= _SHORTEST_EPOCH)) | _is_rejected(state)


@jax.jit
def _restart_if_due(state: _State, params: _Params) -> _State:
    """A new epoch starts from the last image that was not rejected."""
    old, is_due = state.epoch, _is_restart_due(state)
    image = tree.where(_is_rejected(state), state.previous, state.image)
    anchor = tree.where(is_due, image, old.anchor)
    anchor = params.products.refreshed(params.problem, anchor, is_due)
    settings = jnp.stack(_next_settings(*jax.lax.stop_gradient((state, params, anchor))))
    start = jnp.where(is_due, state.steps, old.start)
    epoch = _Epoch(anchor, start, jnp.where(is_due, settings, old.stacked_settings))
    return state._replace(image=image, epoch=epoch)


def _next_settings(state: _State, params: _Params, anchor: Iterate) -> _Settings:
    old, seen, metric, j = state.settings, state.measures, params.metric, state.epoch_steps
    travel, is_rejected = tree.subtract(anchor, state.epoch.anchor), _is_rejected(state)
    dx, size_x = map(jnp.sqrt, dots(*(move_square(v.x, metric.x) for v in (travel, anchor))))
    dy, size_y = map(jnp.sqrt, dots(*(move_square(v.y, metric.y) for v in (travel, anchor))))
    rounding = tree.epsilon(j) * (10 + 4 * _DRIFT * (j - 1) ** 2)  # Shorter distances are noise.
    has_moved = (dx > rounding * size_x) | (dy > rounding * size_y)
    weight = _next_weight(old.weight, dx + rounding * size_x, dy + rounding * size_y)
    weight = jnp.where(has_moved & ~is_rejected, weight, old.weight)
    norm = _next_norm(old, seen, has_moved | is_rejected)
    step = old.dual_step
    if travel.dual is not None:
        revised = quadratic.revised(step, travel.dual, travel.x, params.diagonal, seen.curvature)
        step = tree.where(has_moved | is_rejected, revised, step)
    size = jnp.hypot(size_x * weight, size_y) / jnp.sqrt(weight)
    return _Settings(weight, norm, jnp.maximum(old.whole_norm, norm), size, *step)


def _next_weight(weight: jax.Array, dx: jax.Array, dy: jax.Array) -> jax.Array:
    """Towards the ratio of the distances that y and x travelled."""
    change = tree.ratio(dy, weight * dx, otherwise=jnp.inf) ** _WEIGHT_SPEED
    change = jnp.clip(change, 1 / _LARGEST_WEIGHT_CHANGE, _LARGEST_WEIGHT_CHANGE)
    limit = 1 / tree.epsilon(weight) ** 2
    return jnp.clip(weight * change, 1 / limit, limit)


def _next_norm(settings: _Settings, seen: _Measures, has_moved: jax.Array) -> jax.Array:
    norm, whole = settings.norm, settings.whole_norm
    raised = jnp.maximum(_NORM_MARGIN * seen.sure_stretch, jnp.minimum(1.1 * norm, whole))
    lowered = jnp.clip(_NORM_SLACK * seen.largest_stretch, norm / _NORM_SLACK, norm)
    # At rest nothing is stretched, but longer steps would be unstable, for derivatives too.
    lowered = jnp.where(has_moved, lowered, jnp.minimum(_NORM_SLACK * norm, whole))
    lowered = jnp.maximum(lowered, tree.epsilon(norm) * whole)
    return jnp.where(_is_norm_too_low(settings, seen), raised, lowered)


def _first_norm(params: _Params, z: Iterate) -> jax.Array:
    problem, metric = params.problem, params.metric
    if problem.coupling.norm is None:
        norm = _estimated_norm(params, z)
    else:
        norm = problem.coupling.norm * jnp.sqrt(tree.largest(metric.x) * tree.largest(metric.y))
    # If A all but vanishes along the domains, its size at the start still sets a scale.
    p_p, x_x = dots(gradient_square(z.p, metric.x), move_square(z.x, metric.x))
    q_q, y_y = dots(gradient_square(z.q, metric.y), move_square(z.y, metric.y))
    across = tree.ratio(jnp.sqrt(p_p + q_q), jnp.sqrt(x_x + y_y))
    norm = jnp.maximum(_NORM_MARGIN * norm, 100 * tree.epsilon(z.x) * across)
    return jnp.where(norm == 0, 1, norm)


def _estimated_norm(params: _Params, z: Iterate) -> jax.Array:
    """|A| in the metric and along the domains, from below, by the power method."""
    problem, products, metric, _ = params

    def iterate(_: jax.Array, last: tuple[Tree, Tree, jax.Array]) -> tuple[Tree, Tree, jax.Array]:
        dx, _, _ = last
        dy = times(metric.y, products.forward_along(problem, dx))
        # Unlike a sum of squares, the largest entry cannot overflow. It serves both products.
        shrink = 1 / jnp.maximum(tree.largest(dy), jnp.finfo(tree.dtype(dy)).tiny)
        dy = tree.scale(shrink, dy)
        return tree.scale(shrink, times(metric.x, products.adjoint_along(problem, dy))), dy, shrink

    start = times(jax.tree.map(jnp.sqrt, metric.x), tree.noise(z.x, seed=0))
    first = start, z.y, jnp.zeros((), tree.dtype(z.x))
    dx, dy, shrink = jax.lax.fori_loop(0, _NORM_STEPS, iterate, first)
    (dx_dx,), (dy_dy,) = dots(move_square(dx, metric.x)), dots(move_square(dy, metric.y))
    return jnp.sqrt(tree.ratio(dx_dx, dy_dy)) / shrink
