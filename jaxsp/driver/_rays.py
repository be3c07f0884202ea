"""Rays that prove a program infeasible or unbounded.

Where there is no solution, the iterates run off along such a ray. Their travel is only a candidate:
it counts once it checks against the problem's own data, each entry against the size of its own
terms, so that no choice of units makes a solvable program look like one that is not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.batching import when
from jaxsp._base.tree import Tree
from jaxsp.model import Bilinear
from jaxsp.model.interface import Point, Program
from jaxsp.prox import Term

_PROBES = 3
_LEAST_ERROR = 1e-9  # The relative change of the matrix that would make a ray exact.
_MARGIN = 100.0
_SHORTEST_WAIT = 20
_CLEANINGS = 3
_REST = 1e-4  # A run along a ray moves a twentieth of its length between attempts.


class Search(NamedTuple):
    """Where the run was at the last attempt. After a find, `point` holds the ray."""

    point: tuple[Tree, Tree]
    steps: jax.Array
    attempts: jax.Array
    is_infeasible: jax.Array
    descends: jax.Array  # It is unbounded if it is feasible at all.
    is_at_rest: jax.Array  # Whether the run all but stood still between the last two attempts.


def begin(x: Tree, y: Tree) -> Search:
    """The search of a run that starts at (x, y)."""
    count, no = jnp.zeros((), jnp.int32), jnp.zeros((), bool)
    return Search((x, y), count, count, no, no, no)


def advance(program: Program, at: Point, steps: jax.Array, old: Search) -> Search:
    """Tries the travel since the last attempt, if that was long enough ago."""

    def attempt(old: Search) -> Search:
        # Entries that merely settle are noise in a ray. How small they are is not known.
        power = (1 + old.attempts % _CLEANINGS).astype(tree.dtype(at.x)) / (_CLEANINGS + 1)
        noise = (1e3 * tree.epsilon(at.x)) ** power
        # Travel from the origin is better once it is long; recent travel is better before that.
        moves = tree.add_scaled(
            (at.x, at.y), -(old.attempts % 2 == 0).astype(noise.dtype), old.point
        )
        d, v = (_unit(move, noise) for move in moves)
        if program._shows_rays_of_descent:
            d = tree.subtract(d, _in_domain(program._region.conjugate_prox, d))
        v = _in_domain(program.prox_y.prox, v)
        is_infeasible, descends = _check(program, at, d, v)
        point = tree.where(descends, d, at.x), tree.where(is_infeasible, v, at.y)
        rests = (
            tree.norm(tree.subtract(a, b)) <= _REST * tree.norm(a)
            for a, b in zip(at[:2], old.point, strict=True)
        )
        return Search(
            point, steps, old.attempts + 1, is_infeasible, descends, jnp.logical_and(*rests)
        )

    return when(steps >= old.steps + _SHORTEST_WAIT + old.steps // 16, attempt, old)


def _unit(move: Tree, noise: jax.Array) -> Tree:
    return _cleaned(jax.tree.map(lambda leaf: tree.ratio(leaf, tree.largest(move)), move), noise)


def _in_domain(prox: Callable[[Tree, float], Tree], direction: Tree) -> Tree:
    """The nearest direction in which a support function is finite, by its prox with no step.

    What is left over is a direction in which the set itself goes on for ever.
    """
    step = 2.0**-200 if tree.epsilon(direction) < 1e-10 else 2.0**-100
    return _cleaned(prox(direction, step), step**0.5)


def _cleaned(value: Tree, noise: Any) -> Tree:
    return jax.tree.map(lambda leaf: jnp.where(jnp.abs(leaf) < noise, 0, leaf), value)


def _check(program: Program, at: Point, d: Tree, v: Tree) -> tuple[jax.Array, jax.Array]:
    is_linear, f = isinstance(program.coupling, Bilinear), program.smooth_x
    origin = tree.zeros_like(at.x)
    spread = jax.tree.map(lambda leaf: jnp.maximum(jnp.abs(leaf), 1), at.x)
    # Far enough along d that a gradient's constant part is lost, or else near enough to be linear.
    stride = tree.epsilon(d) ** (-1.5 if is_linear else 1 / 3)
    slope = origin if f is None or not program._shows_rays_of_descent else f.gradient(origin)

    def images(index: jax.Array) -> Tree:
        """A'v, A d and P d. After index 0, random signs keep their terms from cancelling."""
        signs = jax.tree.map(lambda n: jnp.where(index == 0, 1, n), tree.noise((d, v), index))
        dx, dy = tree.multiply(signs, (d if is_linear else spread, v))
        if not is_linear:
            x, y = tree.add_scaled((at.x, v), stride * (index > 0), (dx, dy))
            return *program.coupling.gradients(x, y), origin
        bend = origin
        if f is not None and program._shows_rays_of_descent:
            bend = tree.scale(1 / stride, tree.subtract(f.gradient(tree.scale(stride, dx)), slope))
        return *program.coupling.gradients(dx, dy), bend

    stacked = jax.lax.map(images, jnp.arange(_PROBES + 1))
    p, q, bend = jax.tree.map(lambda leaf: leaf[0], stacked)
    if not is_linear:
        stacked = jax.tree.map(lambda leaf: (leaf - leaf[0]) / stride, stacked)
    p_terms, q_terms, bend_terms = jax.tree.map(lambda a: jnp.max(jnp.abs(a[1:]), 0), stacked)
    error = max(_LEAST_ERROR, 30 * tree.epsilon(d))

    def is_negligible(miss: Tree, terms: Tree) -> jax.Array:
        return tree.largest(jax.tree.map(lambda m, t: ~(jnp.abs(m) <= error * t), miss, terms)) == 0

    # Infeasible: <g(x), v> exceeds k(v) all over x's region, as by convexity its tangent does.
    pull = _in_domain(program._region.conjugate_prox, tree.scale(-1, p))
    offset = 0 if is_linear else tree.dot(q, v) - tree.dot(p, at.x)
    parts = jnp.stack([offset, -program._region.conjugate_value(pull), -program.prox_y(v)])
    sizes = _weighted(v, at.q) + _weighted(p_terms, at.x) + jnp.sum(jnp.abs(parts))
    is_infeasible = is_negligible(tree.add(pull, p), _shared(program._region, p_terms))
    is_infeasible &= (jnp.sum(parts) > _MARGIN * error * sizes) & jnp.isfinite(sizes)
    if not program._shows_rays_of_descent:
        return is_infeasible, jnp.zeros((), bool)

    # Descent: along d the cost falls, nothing curves, and no constraint comes nearer.
    cost = tree.add(program._cost, slope)
    sizes = _weighted(cost, d) + _weighted(q_terms, at.y)
    descends = is_negligible(_in_domain(program.prox_y.prox, q), _shared(program.prox_y, q_terms))
    descends &= is_negligible(bend, bend_terms) & (-tree.dot(cost, d) > _MARGIN * error * sizes)
    return is_infeasible, descends & ~is_infeasible


def _weighted(a: Tree, b: Tree) -> jax.Array:
    return tree.dot(tree.absolute(a), tree.absolute(b))


def _shared(term: Term, sizes: Tree) -> Tree:
    """A projection mixes the entries that share a step, and so their errors."""
    if term.is_scalable:
        return term.pooled(sizes)
    return jax.tree.map(lambda _: tree.largest(sizes), sizes)
