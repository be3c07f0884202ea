"""A primal-dual interior-point method for monotone variational inequalities."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Method
from jaxsp.methods.default.interior_point._barrier import (
    Barrier,
    ConeBlocks,
    Iterate,
    bounds_of,
    centered,
    residual_at,
)
from jaxsp.methods.default.interior_point._direction import damped, predict_and_correct
from jaxsp.methods.default.interior_point._linear_system import Hessian, System
from jaxsp.methods.default.interior_point._scaling import (
    first_sizes,
    metric_of,
    player_sizes,
    settled,
    unheld,
)
from jaxsp.methods.default.interior_point._structure import Obstacle, Structure, structure_of
from jaxsp.model import Problem
from jaxsp.model.interface import prepare

_TO_BOUNDARY = 0.99  # Of the longest step. Nearer ends sooner, but leaves the path more often.
# The first mu, over the square of the start's residual. Where the solution may be far off, too
# little jams the steps, while a hundred times too much costs only one.
_FIRST_MU = 1e3
_FIRST_MU_ON_SIMPLICES = 0.03
# A start whose gradient is this many times the origin's gives way to the origin. Along a flat
# direction the steps would never come back from it, and so far out rounding hides the answer.
_FAR = 1e3
_NEARLY_WHOLE = 0.9
_TELLING = 0.2  # A shorter step says nothing about which bounds are active.
_FREE_RANGE = 100.0  # A free entry is regularised as by bounds the root of this many sizes away.
_REFINED_FROM = 100  # Rows of the core, from which more solves cost little beside a factorisation.


class _State(NamedTuple):
    iterate: Iterate
    units: jax.Array  # Of the entries of w, in which the Hessian is equilibrated.
    sizes: jax.Array  # Of the two players, in those units.
    least_mu: jax.Array  # Where there is no solution mu grows, and the regularisation must not.
    point: tuple[Tree, Tree]


class _Params(NamedTuple):
    problem: Problem
    structure: Structure
    bounds: jax.Array
    hessian: Hessian | None  # If it is constant.


class InteriorPoint(Method):
    """A primal-dual interior-point method for saddle problems. One step is one Newton iteration.

    The terms' conic forms turn the problem into F(w) = z, with w in bounds and cones, z in their
    duals and <w, z> = 0, where F is the gradient with the maximised entries negated. A step
    linearises that with complementarity mu, taking F' by autodiff:

        (F'(w) + diag(z / w)) dw = mu / w - F(w)

    One factorisation serves a predictor, which aims at 0, and a corrector, which aims at
    (predicted mu / mu)^3 mu. Where F is not affine, the step is halved until the linearisation
    holds. The output is the end of the step with the active bounds met exactly.

    It needs a conic form of each term and second derivatives of the functions, but no constants.

    Mehrotra, "On the Implementation of a Primal-Dual Interior Point Method".

    Examples:
        >>> game = jaxsp.problems.matrix_game([[2, 0, 3], [0, 1, 3]])
        >>> float(jaxsp.solve(game, method=InteriorPoint()).x[2])
        0.0
    """

    is_second_order = True

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        problem, x, y = prepare(problem, x0, y0)
        structure = structure_of(problem, x, y)
        if isinstance(structure, Obstacle):
            mend = "methods.RestartedAPD() fits this problem as it is"
            raise ValueError(f"InteriorPoint needs {structure.need}. {mend}")
        lagrangian = structure.lagrangian(problem, tree.dtype(x))
        system, cones = System(structure, lagrangian), ConeBlocks(lagrangian)
        bounds, signs = bounds_of(lagrangian), lagrangian.signs
        w = given = jnp.clip(lagrangian.lift(x, y), bounds[0], -bounds[1])
        F, hessian = signs * lagrangian.gradient(w), system.hessian(w)
        units = cones.pooled(system.equilibrate(hessian))
        if structure.is_quadratic:
            starts = jnp.stack([given, jnp.clip(0 * given, bounds[0], -bounds[1])])
            slopes = signs * jax.vmap(lagrangian.gradient)(starts)
            at_start, at_origin = jnp.max(jnp.abs(slopes) * units, axis=1)
            w, F = (
                jnp.where(at_start > _FAR * at_origin, each[1], each[0])
                for each in (starts, slopes)
            )
        sizes = player_sizes(units, w, F, signs)
        if not structure.is_quadratic:  # A far larger size comes from a row that is all rounding.
            sure = player_sizes(units, w, unheld(F, bounds), signs)
            sizes = jnp.where((sure > 0) & (sure < tree.epsilon(w) ** 0.5 * sizes), sure, sizes)
        sizes = first_sizes(sizes, units, signs, bounds)
        metric = metric_of(units, sizes, signs)
        is_near = problem.prox_x.is_normalised and problem.prox_y.is_normalised
        residual = tree.largest(residual_at(w, F, metric, bounds, cones))
        mu, tiny = (
            (_FIRST_MU_ON_SIMPLICES if is_near else _FIRST_MU) * residual**2,
            tree.epsilon(w) ** 2,
        )
        mu = jnp.maximum(mu, tiny * sizes[0] * sizes[1])
        iterate, point = (
            centered(w, F, metric, mu, bounds, cones),
            lagrangian.finish(given, tiny / metric),
        )
        params = _Params(problem, structure, bounds, hessian if structure.is_quadratic else None)
        return _State(iterate, units, sizes, mu, point), params

    def step(self, state: _State, params: _Params) -> _State:
        (at, units, sizes, least_mu, _), (problem, structure, bounds, hessian) = state, params
        lagrangian = structure.lagrangian(problem, at.w.dtype)
        system, signs = System(structure, lagrangian), lagrangian.signs
        barrier, F = Barrier(at, bounds, ConeBlocks(lagrangian)), signs * lagrangian.gradient(at.w)
        if hessian is None:
            hessian = system.hessian(at.w)
            units = barrier.blocks.pooled(system.equilibrate(hessian, units, passes=1))
            now = player_sizes(units, at.w, unheld(F, bounds), signs)
        else:
            now = settled(player_sizes(units, at.w, F, signs), sizes, barrier.mu)
        # A player that shrinks to 0 must not take the regularisation with it at once.
        sizes = jnp.maximum(now, sizes / 2)
        if barrier.cones:
            hessian = system.in_coordinates(hessian, barrier.scaled)
        metric, size = metric_of(units, sizes, signs), sizes[0] * sizes[1]
        least_mu = jnp.minimum(least_mu, barrier.mu)
        added = barrier.curvature(least_mu / (_FREE_RANGE * size) * metric)
        newton = system.factorise(hessian, added, barrier.blocks.outside(metric))

        turns = 2 if structure.core < _REFINED_FROM else 5
        move, reach = predict_and_correct(barrier, barrier.scaled(F), newton, turns)
        length = _TO_BOUNDARY / jnp.maximum(reach, _TO_BOUNDARY)
        if not structure.is_quadratic:
            length = damped(length, lagrangian, barrier, F, move.w, newton)
        ahead = barrier.advanced(move, length)
        # A step that is nearly whole shows where the path ends, to second order.
        end = jnp.where(length > _NEARLY_WHOLE, at.w + barrier.unscaled(move.w), ahead.w)
        # The ratio is about 1 / mu at an active bound, and 1 at one that is still in doubt.
        is_telling = (length > _TELLING) & (barrier.mu <= least_mu)
        least_ratio = metric * jnp.where(
            is_telling, (1 + tree.ratio(size, barrier.mu)) ** 0.25, tree.epsilon(F) ** -2
        )
        point = lagrangian.finish(barrier.snapped(end, move, least_ratio), 1 / least_ratio)
        # The last sound iterate stays, once rounding has spoilt the system or overflow is near.
        is_sound = (reach < jnp.inf) & (size < jnp.finfo(F.dtype).max ** 0.5)
        return tree.where(is_sound, _State(ahead, units, sizes, least_mu, point), state)

    def output(self, state: _State) -> tuple[Tree, Tree]:
        return state.point
