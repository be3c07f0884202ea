"""A primal-dual interior-point method for monotone variational inequalities."""

import os
from collections.abc import Callable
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
from jaxsp.methods.default.interior_point._lagrangian import Lagrangian, conic_forms
from jaxsp.methods.default.interior_point._linear_system import Hessian, System
from jaxsp.methods.default.interior_point._structure import Structure, structure_of
from jaxsp.model import Problem
from jaxsp.model.interface import feasible_start


def K(name, default):
    return float(os.environ.get(name, default))


_TO_BOUNDARY = K("TB", 0.995)
_CONTRACTION = 0.7
_MOST_HALVINGS = 60


class _State(NamedTuple):
    iterate: Iterate
    metric: jax.Array  # For each entry of w, a typical gradient over a typical move.
    point: tuple[Tree, Tree]


class _Params(NamedTuple):
    problem: Problem
    structure: Structure
    bounds: jax.Array
    hessian: Hessian | None  # If it is constant.


class InteriorPoint(Method):
    """DOC"""

    is_second_order = True

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        problem, x, y = feasible_start(problem, x0, y0)
        structure = structure_of(problem, x, y)
        if structure is None:
            raise _refusal(problem, x, y)
        lagrangian = structure.lagrangian(problem, tree.dtype(x))
        system, cones = System(structure, lagrangian), ConeBlocks(lagrangian)
        bounds = bounds_of(lagrangian)
        w = jnp.clip(lagrangian.lift(x, y), bounds[0], -bounds[1])
        F, hessian = lagrangian.signs * lagrangian.gradient(w), system.hessian(w)
        metric = _balanced(cones.pooled(system.equilibrate(hessian)), w, F, lagrangian.signs)
        mu = K("MU", 1) * tree.largest(residual_at(w, F, metric, bounds, cones)) ** 2
        mu = jnp.maximum(mu, tree.epsilon(w) ** 2 * jnp.max(metric * w**2))
        iterate = centered(w, F, metric, jnp.where(mu > 0, mu, 1), bounds, cones)
        params = _Params(problem, structure, bounds, hessian if structure.is_quadratic else None)
        return _State(iterate, metric, (x, y)), params

    def step(self, state: _State, params: _Params) -> _State:
        (at, metric, _), (problem, structure, bounds, hessian) = state, params
        lagrangian = structure.lagrangian(problem, at.w.dtype)
        system, signs = System(structure, lagrangian), lagrangian.signs
        barrier, F = Barrier(at, bounds, ConeBlocks(lagrangian)), signs * lagrangian.gradient(at.w)
        if hessian is None:
            hessian = system.hessian(at.w)
            metric = barrier.blocks.pooled(system.equilibrate(hessian, metric**-0.5, 1)) ** -2
        if barrier.cones:
            hessian = system.in_coordinates(hessian, barrier.scaled)
        eps = tree.epsilon(F)
        added = barrier.curvature((K("DELTA", 1e-12) if eps < 1e-10 else K("D32", 1e-6)) * metric)
        typical = barrier.blocks.with_parts(metric, [1] * len(barrier.cones))
        solver = system.factorise(hessian, signs * jnp.minimum(added, typical / eps**2), typical)

        def solve(b: jax.Array) -> jax.Array:
            def refine(_, old):
                d = old[0] + jnp.where(barrier.is_fixed, 0, solver(signs * old[1]))
                return d, jnp.where(
                    barrier.is_fixed,
                    0,
                    b - signs * system.times(hessian, d) - barrier.curvature(0) * d,
                )

            if K("REF", 0):
                return jax.lax.fori_loop(0, 1 + int(K("REF", 0)), refine, (0 * b, b))[0]
            return jnp.where(barrier.is_fixed, 0, solver(signs * b))

        move, reach = _predict_and_correct(barrier, barrier.scaled(F), solve)
        length = _TO_BOUNDARY / jnp.maximum(reach, _TO_BOUNDARY)
        if not structure.is_quadratic:
            length = _damped(
                length,
                lagrangian,
                barrier,
                F,
                move,
                solve,
                signs * system.times(hessian, move.w),
                jnp.abs(system.diagonal(hessian)) + added,
            )
        ahead = barrier.advanced(move, length)
        if K("DBG", 0):
            jax.debug.print(
                "mu {:.2e} len {:.3f} wmax {:.1e}", barrier.mu, length, jnp.max(jnp.abs(at.w))
            )
        # A step that is nearly whole shows where the path ends, to second order.
        end = jnp.where(length > K("FULL", 0.9), at.w + barrier.unscaled(move.w), ahead.w)
        point = lagrangian.finish(barrier.snapped(end, move, metric), 1 / metric)
        return _State(ahead, metric, point)

    def output(self, state: _State) -> tuple[Tree, Tree]:
        return state.point


def _refusal(problem: Problem, x: Tree, y: Tree) -> ValueError:
    forms = conic_forms(problem, (tree.Shapes.of(x), tree.Shapes.of(y)), tree.dtype(x))
    name = "prox_x" if forms[0] is None else "prox_y"
    return ValueError(
        f"InteriorPoint needs a conic form of each term, and {name}={getattr(problem, name)!r} has "
        "none: define conic_form on it. methods.RestartedAPD() fits this problem as it is"
    )


def _balanced(units: jax.Array, w: jax.Array, F: jax.Array, signs: jax.Array) -> jax.Array:
    """The metric of these units, once the two players' variables are brought to one size.

    A player's size is that of its start, or that of the gradient which it has to answer.
    """
    sizes, slopes = (w / units) ** 2, (F * units) ** 2
    of_minimiser, of_maximiser = tree.reduce_together(
        sums=[jnp.where(signs > 0, sizes, slopes), jnp.where(signs > 0, slopes, sizes)]
    )
    ratio = jnp.where((of_minimiser > 0) & (of_maximiser > 0), of_maximiser / of_minimiser, 1)
    return ratio ** (signs / 2) / units**2


class _Guess(NamedTuple):
    move: Iterate
    reach: jax.Array
    mu: jax.Array  # The target for the next.


def _predict_and_correct(
    barrier: Barrier, F: jax.Array, solve: Callable[[jax.Array], jax.Array]
) -> tuple[Iterate, jax.Array]:
    """Mehrotra's two moves, as two turns of a loop so that they are compiled once."""

    def turn(_: int, last: _Guess) -> _Guess:
        predicted = tree.scale(1 / jnp.maximum(last.reach, 1) ** K("DAMP", 0.5), last.move)
        move = barrier.direction(F, last.mu, predicted, solve)
        reach, product = barrier.reach(move)
        length = 1 / jnp.maximum(reach, 1)
        share = jnp.clip(1 - length + length**2 * tree.ratio(product, barrier.mu), 0, 1)
        return _Guess(move, reach, share**3 * barrier.mu)

    zero = jnp.zeros((), F.dtype)
    return jax.lax.fori_loop(0, 2, turn, _Guess(tree.zeros_like(barrier.at), zero, zero))[:2]


def _damped(
    length: jax.Array,
    lagrangian: Lagrangian,
    barrier: Barrier,
    F: jax.Array,
    move: Iterate,
    solve: Callable[[jax.Array], jax.Array],
    slope: jax.Array,
    weights: jax.Array,
) -> jax.Array:
    """Halves the step until it stays in the domain and the linearisation holds: Deuflhard's test."""
    dw, weights = barrier.unscaled(move.w), jnp.where(barrier.is_fixed, 0, weights)

    def trial(last: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        shorter = last[0] / 2
        w = barrier.at.w + shorter * dw
        change = barrier.scaled(lagrangian.signs * lagrangian.gradient(w) - F)
        miss = solve(change / shorter - slope)
        excess = jnp.sum(weights * (miss**2 - (_CONTRACTION * move.w) ** 2))
        return shorter, (excess <= 0) & jnp.isfinite(lagrangian.value(w))

    def goes_on(last: tuple[jax.Array, jax.Array]) -> jax.Array:
        return ~last[1] & (last[0] > 2.0**-_MOST_HALVINGS)

    return jax.lax.while_loop(goes_on, trial, (2 * length, jnp.zeros((), bool)))[0]
