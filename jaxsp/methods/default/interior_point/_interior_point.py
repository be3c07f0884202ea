"""A primal-dual interior-point method for monotone variational inequalities."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Method
from jaxsp.methods.default.interior_point._barrier import (
    Aim,
    Barrier,
    ConeBlocks,
    Iterate,
    bounds_of,
    centered,
    residual_at,
)
from jaxsp.methods.default.interior_point._lagrangian import Lagrangian
from jaxsp.methods.default.interior_point._linear_system import Factors, Hessian, System
from jaxsp.methods.default.interior_point._structure import Obstacle, Structure, structure_of
from jaxsp.model import Problem
from jaxsp.model.interface import prepare


_TO_BOUNDARY = 0.99  # Of the longest step. Nearer ends sooner, but leaves the path more often.
_COLD_START = (
    100.0  # mu over the start's squared residual. Too little jams; 10 times more costs a step.
)
_NEARLY_WHOLE = 0.9
_TELLING = 0.2  # A shorter step says nothing about which bounds are active.
_CONTRACTION = 0.7
_MOST_HALVINGS = 60
_FREE_RANGE = 100.0  # A free entry is regularised as by bounds the root of this many sizes away.
_REFINED_FROM = (
    100  # Rows of the core. From there, more solves cost little beside the factorisation.
)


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

    Mehrotra, "On the Implementation of a Primal-Dual Interior Point Method"; Ralph and Wright,
    "Superlinear Convergence of an Interior-Point Method for Monotone Variational Inequalities".

    >>> game = jaxsp.problems.matrix_game([[2, 0, 3], [0, 1, 3]])
    >>> float(jaxsp.solve(game, method=InteriorPoint()).x[2])
    0.0
    """

    is_second_order = True

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        problem, x, y = prepare(problem, x0, y0)
        structure = structure_of(problem, x, y)
        if isinstance(structure, Obstacle):
            raise ValueError(
                f"InteriorPoint needs {structure.need}. methods.RestartedAPD() fits this problem as it is"
            )
        lagrangian = structure.lagrangian(problem, tree.dtype(x))
        system, cones = System(structure, lagrangian), ConeBlocks(lagrangian)
        bounds, signs = bounds_of(lagrangian), lagrangian.signs
        w = jnp.clip(lagrangian.lift(x, y), bounds[0], -bounds[1])
        F, hessian = signs * lagrangian.gradient(w), system.hessian(w)
        units = cones.pooled(system.equilibrate(hessian))
        sizes = _first_sizes(_sizes(units, w, F, signs), units, signs, bounds)
        metric = _metric(units, sizes, signs)
        mu = _COLD_START * tree.largest(residual_at(w, F, metric, bounds, cones)) ** 2
        mu = jnp.maximum(mu, tree.epsilon(w) ** 2 * sizes[0] * sizes[1])
        state = _State(
            centered(w, F, metric, mu, bounds, cones),
            units,
            sizes,
            mu,
            lagrangian.finish(w, tree.epsilon(w) ** 2 / metric),
        )
        return state, _Params(
            problem, structure, bounds, hessian if structure.is_quadratic else None
        )

    def step(self, state: _State, params: _Params) -> _State:
        (at, units, sizes, least_mu, _), (problem, structure, bounds, hessian) = state, params
        lagrangian = structure.lagrangian(problem, at.w.dtype)
        system, signs = System(structure, lagrangian), lagrangian.signs
        barrier, F = Barrier(at, bounds, ConeBlocks(lagrangian)), signs * lagrangian.gradient(at.w)
        if hessian is None:
            hessian = system.hessian(at.w)
            units = barrier.blocks.pooled(system.equilibrate(hessian, units, passes=1))
        if barrier.cones:
            hessian = system.in_coordinates(hessian, barrier.scaled)
        # A player that shrinks to 0 must not take the regularisation with it at once.
        sizes = jnp.maximum(_sizes(units, at.w, F, signs), sizes / 2)
        metric, size = _metric(units, sizes, signs), sizes[0] * sizes[1]
        least_mu = jnp.minimum(least_mu, barrier.mu)
        added = barrier.curvature(least_mu / (_FREE_RANGE * size) * metric)
        newton = system.factorise(
            hessian, added, barrier.blocks.outside(metric), ~barrier.has.any(0)
        )

        turns = 2 if structure.core < _REFINED_FROM else 5
        move, reach = _predict_and_correct(barrier, barrier.scaled(F), newton, turns)
        length = _TO_BOUNDARY / jnp.maximum(reach, _TO_BOUNDARY)
        if not structure.is_quadratic:
            length = _damped(length, lagrangian, barrier, F, move.w, newton)
        ahead = barrier.advanced(move, length)
        # A step that is nearly whole shows where the path ends, to second order.
        end = jnp.where(length > _NEARLY_WHOLE, at.w + barrier.unscaled(move.w), ahead.w)
        # The ratio is about 1 / mu at an active bound, and 1 at one that is still in doubt.
        is_telling = (length > _TELLING) & (barrier.mu <= least_mu)
        least_ratio = metric * jnp.where(
            is_telling, (1 + tree.ratio(size, barrier.mu)) ** 0.25, tree.epsilon(F) ** -2
        )
        point = lagrangian.finish(barrier.snapped(end, move, least_ratio), 1 / least_ratio)
        # Once rounding or overflow has spoilt the system, the last sound iterate stays.
        return tree.where(reach < jnp.inf, _State(ahead, units, sizes, least_mu, point), state)

    def output(self, state: _State) -> tuple[Tree, Tree]:
        return state.point


def _sizes(units: jax.Array, w: jax.Array, F: jax.Array, signs: jax.Array) -> jax.Array:
    """Of the minimised entries and of the maximised: their own, or of the gradient that they answer."""
    own, asked = jnp.abs(w) / units, jnp.abs(F) * units
    pair = jnp.where(signs > 0, own, asked), jnp.where(signs > 0, asked, own)
    return jnp.max(jnp.stack(pair), axis=1)


def _first_sizes(
    sizes: jax.Array, units: jax.Array, signs: jax.Array, bounds: jax.Array
) -> jax.Array:
    """A player with no size takes that of its nearest bound, or else the other's, or else 1."""
    limits = jnp.abs(bounds) / units
    limits = jnp.where(limits > 0, limits, jnp.inf)
    nearest = jnp.min(
        jnp.where(jnp.stack([signs, -signs]) > 0, jnp.minimum(*limits), jnp.inf), axis=1
    )
    sizes = jnp.where((sizes == 0) & (nearest < jnp.inf), nearest, sizes)
    sizes = jnp.where(sizes > 0, sizes, sizes[::-1])
    return jnp.where(sizes > 0, sizes, 1)


def _metric(units: jax.Array, sizes: jax.Array, signs: jax.Array) -> jax.Array:
    """For each entry, a typical gradient over a typical move."""
    return jnp.where(signs > 0, sizes[1], sizes[0]) / (
        jnp.where(signs > 0, sizes[0], sizes[1]) * units**2
    )


class _Guess(NamedTuple):
    aim: Aim
    move: Iterate
    reach: jax.Array


def _predict_and_correct(
    barrier: Barrier, F: jax.Array, newton: Factors, turns: int
) -> tuple[Iterate, jax.Array]:
    """Mehrotra's corrected move, and 1 over its longest step.

    The first turn predicts and the second corrects. Each solves for what the last one left over,
    which undoes the factorisation's own regularisation; further turns only do that.
    """

    def turn(index: jax.Array, last: _Guess) -> _Guess:
        left = barrier.right_side(last.aim) - F - newton.times(last.move.w)
        move = barrier.completed(last.move.w + newton.solve(left), last.aim)
        reach, product = barrier.reach(move)
        length = 1 / jnp.maximum(reach, 1)
        share = jnp.clip(1 - length + length**2 * tree.ratio(product, barrier.mu), 0, 1)
        return _Guess(
            tree.where(index == 0, barrier.aim(share**3 * barrier.mu, move), last.aim),
            move,
            reach + 0 * product,
        )

    still, zero = tree.zeros_like(barrier.at), jnp.zeros((), F.dtype)
    return jax.lax.fori_loop(0, turns, turn, _Guess(barrier.aim(zero, still), still, zero))[1:]


class _Trial(NamedTuple):
    length: jax.Array
    stands: jax.Array


def _damped(
    length: jax.Array,
    lagrangian: Lagrangian,
    barrier: Barrier,
    F: jax.Array,
    move: jax.Array,
    newton: Factors,
) -> jax.Array:
    """Halves the step until it stays in the domain and passes Deuflhard's test.

    That sends what the linearisation missed through the same factors, and asks for a smaller move.
    """
    dw, slope = barrier.unscaled(move), newton.smooth_times(move)

    def halve(last: _Trial) -> _Trial:
        shorter = last.length / 2
        w = barrier.at.w + shorter * dw
        change = barrier.scaled(lagrangian.signs * lagrangian.gradient(w) - F)
        miss = newton.solve(change / shorter - slope)
        excess = jnp.sum(newton.diagonal * (miss**2 - (_CONTRACTION * move) ** 2))
        return _Trial(shorter, (excess <= 0) & jnp.isfinite(lagrangian.value(w)))

    def goes_on(last: _Trial) -> jax.Array:
        return ~last.stands & (last.length > 2.0**-_MOST_HALVINGS)

    return jax.lax.while_loop(goes_on, halve, _Trial(2 * length, jnp.zeros((), bool))).length
