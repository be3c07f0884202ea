"""The start, and one Newton step: towards a solution, or towards a point of the central path."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.linalg import interface as linalg
from jaxsp.methods.default.interior_point._barrier import (
    Barrier,
    ConeBlocks,
    Iterate,
    bounds_of,
    centered,
    residual_at,
)
from jaxsp.methods.default.interior_point._direction import damped, predict_and_correct
from jaxsp.methods.default.interior_point._newton_matrix import NewtonMatrix, hessian_at
from jaxsp.methods.default.interior_point._scaling import (
    Sizes,
    first_sizes,
    free_gradient,
    metric_of,
    player_sizes,
    typical_diagonal,
)
from jaxsp.methods.default.interior_point._structure import Structure
from jaxsp.model import Problem

Array = jax.Array

_TO_BOUNDARY = 0.99  # Of the longest step. Nearer ends sooner, but leaves the path more often.
# The first mu, over the square of the start's residual. Where the solution may be far off, too
# little jams the steps, while a hundred times too much costs only one. A residual that is small
# beside the start shows a warm one, which needs no such margin.
_FIRST_MU = 1e3
# Over the residual itself, as a game's gap is linear in that. 0.01 to 0.1 do about as well.
_FIRST_MU_ON_SIMPLICES = 0.03
# A start whose gradient is this many times the origin's gives way to the origin. Along a flat
# direction the steps would never come back from it, and so far out rounding hides the answer.
_FAR = 1e3
_STEEP = 1e4  # The growth of the gradient from the start that calls for a smaller mu.
_RETREAT, _RETREATS = 30, 3  # The factor between the values of mu that are tried, and how often.
_SCALING_PASSES = 16
_NEARLY_WHOLE = 0.9
_INFORMATIVE = 0.2  # A shorter step says nothing about which bounds are active.
# A free entry is regularised as by bounds the root of this many sizes away. With more, multipliers
# drift where a set has no interior.
_FREE_RANGE = 10.0


class State(NamedTuple):
    """An iterate, with the scales that it has shown."""

    iterate: Iterate
    units: Array  # Of the entries of w, in which the Hessian is equilibrated.
    sizes: Sizes  # Of the two players, in those units.
    least_mu: Array  # Where there is no solution mu grows, and the regularisation must not.
    level: Array  # Of the factorisation's shift.
    point: Tree  # The guess at the solution.


class Params(NamedTuple):
    """What stays fixed."""

    problem: Problem
    structure: Structure
    bounds: Array
    hessian: Tree  # If it is constant.


class Target(NamedTuple):
    """The point of the central path at mu, under a faint pull towards `centre`."""

    mu: Array
    pull: Array
    centre: Array


def is_on_simplices(problem: Problem) -> bool:
    """Then the solution is never far, and any rough answer is a better start than none."""
    return problem.prox_x.is_normalised and problem.prox_y.is_normalised


class Start:
    """The scales at a prepared problem's start."""

    def __init__(
        self, problem: Problem, structure: Structure, x: Tree, y: Tree, may_move: bool = False
    ) -> None:
        """If it `may_move`, it gives way to an origin that is far nearer the solution."""
        self.lagrangian = lagrangian = structure.lagrangian(problem, tree.dtype(x))
        self.cones, bounds, signs = ConeBlocks(lagrangian), bounds_of(lagrangian), lagrangian.signs
        w = self.given = jnp.clip(lagrangian.lift(x, y), bounds[0], -bounds[1])
        plan, origin = structure.plan, jnp.clip(jnp.zeros_like(w), bounds[0], -bounds[1])
        hessian = hessian_at(plan, lagrangian, w)
        units = linalg.equilibrate(plan, hessian, jnp.ones_like(w), _SCALING_PASSES)
        self.units = units = self.cones.pooled(units)
        if may_move and structure.is_quadratic:
            at_origin = lagrangian.gradient(origin)
            slopes = at_origin, at_origin + plan.times(hessian, w - origin)
            near, far = tree.reduce_together([jnp.abs(each) * units for each in slopes])
            w, slope = tree.where(far > _FAR * near, (origin, slopes[0]), (w, slopes[1]))
        else:
            slope = lagrangian.gradient(w)
        self.w, self.F = w, signs * slope
        constant = plan.prepared(hessian, units**-2) if structure.is_quadratic else None
        self.params = Params(problem, structure, bounds, constant)

    def sizes(self) -> Sizes:
        units, w, F, bounds = self.units, self.w, self.F, self.params.bounds
        signs = self.lagrangian.signs
        sizes = player_sizes(units, w, F, signs)
        if self.params.hessian is None:  # A far larger size comes from a row that is all rounding.
            sure = player_sizes(units, w, free_gradient(F, bounds), signs)
            sizes = jax.tree.map(
                lambda a, b: jnp.where((a > 0) & (a < tree.epsilon(w) ** 0.5 * b), a, b),
                sure,
                sizes,
            )
        return first_sizes(sizes, units, signs, bounds)

    def state(self, least_mu: Array | float = 0) -> State:
        """A centred iterate nearby."""
        (problem, _, bounds, _), w, F, sizes = self.params, self.w, self.F, self.sizes()
        metric, tiny = metric_of(self.units, sizes, self.lagrangian.signs), tree.epsilon(w) ** 2
        size = sizes[0] * sizes[1]
        residual = tree.largest(residual_at(w, F, metric, bounds, self.cones))
        if is_on_simplices(problem):
            mu = _FIRST_MU_ON_SIMPLICES * residual * jnp.sqrt(size)
        else:
            mu = jnp.clip(_FIRST_MU * residual**2 / size, 1, _FIRST_MU) * residual**2
        mu = jnp.maximum(mu, tiny * size + least_mu)
        mu, iterate = self._centred(metric, mu)
        point = self.lagrangian.finish(self.given, tiny / metric)
        return State(iterate, self.units, sizes, mu, jnp.ones_like(mu), point)

    def _centred(self, metric: Array, mu: Array) -> tuple[Array, Iterate]:
        """mu, or less if that would start so far up an exponential that steps could only creep."""
        lagrangian, root = self.lagrangian, jnp.sqrt(metric)

        def centre(mu: Array) -> Iterate:
            return centered(self.w, self.F, metric, mu, self.params.bounds, self.cones)

        def attempt(index: Array, last: tuple[Array, Any]) -> tuple[Array, Any]:
            """From the least mu upwards. The first shows how large the gradient is anyway."""
            trial = mu * _RETREAT ** (index - _RETREATS).astype(mu.dtype)
            at = centre(trial)
            slope = tree.largest(lagrangian.gradient(at.w) / root)
            first = jnp.where(index == 0, slope, last[0])
            is_gentle = (index == 0) | (slope <= _STEEP * (first + jnp.sqrt(trial)))
            return first, tree.where(is_gentle, (trial, at), last[1])

        if self.params.structure.is_polynomial:
            return mu, centre(mu)
        blank = mu, (mu, tree.zeros_like(jax.eval_shape(centre, mu)))
        return jax.lax.fori_loop(0, _RETREATS + 1, attempt, blank)[1]


class Linearised:
    """The Newton system at an iterate."""

    def __init__(self, state: State, params: Params, target: Target | None = None) -> None:
        self.state, self.params, self.target = state, params, target
        (at, units, *_), (problem, structure, bounds, hessian) = state, params
        self.lagrangian = lagrangian = structure.lagrangian(problem, at.w.dtype)
        self.barrier = barrier = Barrier(at, bounds, ConeBlocks(lagrangian))
        plan, signs = structure.plan, lagrangian.signs
        self.F = felt = signs * lagrangian.gradient(at.w)
        if hessian is None:
            hessian, felt = hessian_at(plan, lagrangian, at.w), free_gradient(self.F, bounds)
            units = barrier.blocks.pooled(linalg.equilibrate(plan, hessian, units, passes=1))
        # A player that shrinks to 0 must not take the regularisation with it at once.
        sizes = player_sizes(units, at.w, felt, signs)
        sizes = jax.tree.map(lambda new, old: jnp.maximum(new, old / 2), sizes, state.sizes)
        self.units, self.sizes, self.size = units, sizes, sizes[0] * sizes[1]
        self.metric = metric_of(units, sizes, signs)
        self.least_mu = jnp.minimum(state.least_mu, barrier.mu)
        pull = target.pull if target else self.least_mu / (_FREE_RANGE * self.size) * self.metric
        typical = typical_diagonal(plan, hessian, at.w, self.metric, self.size)
        self.matrix = NewtonMatrix(
            plan, hessian, signs, barrier, barrier.curvature(pull), typical, state.level
        )

    def step(self) -> tuple[State, Iterate]:
        """The next state, and the whole move towards it."""
        barrier, F, target, at = self.barrier, self.F, self.target, self.state.iterate
        pulled = F + target.pull * (at.w - target.centre) if target else F
        move, inverse_step, is_noisy = predict_and_correct(
            barrier, barrier.scaled(pulled), self.matrix, target and target.mu
        )
        length = _TO_BOUNDARY / jnp.maximum(inverse_step, _TO_BOUNDARY)
        if self.params.hessian is None:
            length = damped(length, self.lagrangian, barrier, F, move.w, self.matrix)
        ahead = barrier.advanced(move, length)
        point = None if target else self._end(ahead, move, length)
        # The last sound iterate stays, if rounding has spoilt the system or overflow is near.
        is_sound = (inverse_step < jnp.inf) & (self.size < jnp.finfo(F.dtype).max ** 0.75)
        has_failed = ~(is_sound & self.matrix.factors.is_sound) | is_noisy
        level = linalg.adapted(self.state.level, has_failed)
        new = State(ahead, self.units, self.sizes, self.least_mu, level, point)
        return tree.where(is_sound, new, self.state)._replace(level=level), move

    def _end(self, ahead: Iterate, move: Iterate, length: Array) -> tuple[Tree, Tree]:
        """A guess at the solution, with the active bounds met exactly."""
        barrier = self.barrier
        # A step that is nearly whole shows where the path ends, to second order.
        end = jnp.where(
            length > _NEARLY_WHOLE,
            barrier.at.w + barrier.unscaled(move.w),
            ahead.w,
        )
        # The ratio is about 1 / mu at an active bound, and 1 at one that is still in doubt.
        ratio = (1 + tree.ratio(self.size, barrier.mu)) ** 0.25
        is_informative = (length > _INFORMATIVE) & (barrier.mu <= self.least_mu)
        least_ratio = self.metric * jnp.where(is_informative, ratio, tree.epsilon(end) ** -2)
        return self.lagrangian.finish(barrier.snapped(end, move, least_ratio), 1 / least_ratio)
