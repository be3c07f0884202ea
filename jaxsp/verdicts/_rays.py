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
from jaxsp._base.degree import degree
from jaxsp._base.tree import Tree
from jaxsp.model.interface import Program
from jaxsp.prox import Term
from jaxsp.verdicts._judge import Ray
from jaxsp.verdicts._scales import ROW_PROBES, root_mean_square

_LEAST_ERROR = 1e-9  # The relative change of the matrix that would make a ray exact.
_MARGIN = 100.0
_CLEANINGS = 4
_MOST_DESCENTS = 500

Linear = Callable[[Tree], Tree]


def find_ray(program: Program, point: Tree, earlier: Tree, rows: Tree, units: Tree) -> Ray:
    """Tries the travel from the origin and from `earlier`.

    `rows` are the terms of the constraints. The entries of x and y are compared in `units`.
    """
    dtype, no = tree.dtype(point), jnp.zeros((), bool)

    def attempt(index: jax.Array, found: Ray) -> Ray:
        # Entries that merely settle are noise in a ray. How small they are is not known.
        noise = (1e3 * tree.epsilon(point)) ** ((1 + index // 2).astype(dtype) / _CLEANINGS)
        travel = tree.add_scaled(point, -(index % 2).astype(dtype), earlier)
        d, v = (_direction(move, unit, noise) for move, unit in zip(travel, units, strict=True))
        v = _in_domain(program.prox_y.prox, v)
        is_infeasible, descends = _contradicts(program, point[0], v, rows), no
        if program.shows_rays_of_descent:
            d = tree.subtract(d, _in_domain(program.region.conjugate_prox, d))
            descends = _descends(program, point[1], d)
        x, y = tree.where(descends, d, found.x), tree.where(is_infeasible, v, found.y)
        return Ray(found.is_infeasible | is_infeasible, found.descends | descends, x, y)

    return jax.lax.fori_loop(0, 2 * _CLEANINGS, attempt, Ray(no, no, *point))


def _direction(move: Tree, units: Tree, noise: jax.Array) -> Tree:
    """`move` without its relatively small entries, and with a largest entry of 1."""
    scaled = jax.tree.map(jnp.divide, move, units)
    peak, scaled_peak = tree.reduce_together(maxima=tree.absolute([move, scaled]))
    return jax.tree.map(
        lambda m, s: jnp.where(jnp.abs(s) > noise * scaled_peak, m / peak, 0), move, scaled
    )


def _contradicts(program: Program, x: Tree, v: Tree, rows: Tree) -> jax.Array:
    """Whether <g(x), v> exceeds k(v) all over x's region, as by convexity its tangent does."""
    terms = _terms(lambda y: program.coupling.gradients(x, y)[0], v)
    if not program.is_affine and degree(lambda x: program.coupling.gradient_y(x, v), x) > 1:
        x = _lowest(program, x, v, terms)
    region, (p, q) = program.region, program.coupling.gradients(x, v)
    offset: Any = 0
    spread: Any = 0
    if not program.is_affine:  # The gradient of <g, v> is 0 only as far as x is accurate.
        offset, fraction = tree.dot(q, v) - tree.dot(p, x), tree.epsilon(x) ** (1 / 3)
        moves = jax.tree.map(lambda leaf: fraction * jnp.maximum(jnp.abs(leaf), 1), x)
        change = _terms(
            lambda dx: tree.subtract(program.coupling.gradients(tree.add(x, dx), v)[0], p), moves
        )
        terms = tree.add_scaled(terms, 1 / fraction, change)
        spread = _weighted(terms, x)  # What is negligible in the gradient adds up on the way to x.
    pull = _in_domain(region.conjugate_prox, tree.scale(-1, p))
    parts = jnp.stack([offset, -region.conjugate_value(pull), -program.prox_y(v)])
    sizes = _weighted(v, rows) + _weighted(v, q) + spread + jnp.sum(jnp.abs(parts))
    return _is_negligible(tree.add(pull, p), region, terms) & _beats_rounding(jnp.sum(parts), sizes)


class _Descent(NamedTuple):
    x: Tree
    slope: Tree
    step: jax.Array
    excess: jax.Array  # Of <g(x), v> over k(v).
    turns_left: jax.Array


def _lowest(program: Program, x: Tree, v: Tree, terms: Tree) -> Tree:
    """Where <g, v> is least, or below k(v), by projected steps of Barzilai and Borwein's length.

    Only the tangent there shows a contradiction, and the iterates circle that point as v grows.
    """

    def descend(last: _Descent) -> _Descent:
        x = program.region.prox(tree.add_scaled(last.x, -last.step, last.slope), 1.0)
        p, q = program.coupling.gradients(x, v)
        slope = jax.tree.map(lambda a, t: jnp.where(jnp.abs(a) <= error * t, 0, a), p, terms)
        excess, move = tree.dot(q, v) - program.prox_y(v), tree.subtract(x, last.x)
        length, bend = tree.dot(move, move), tree.dot(tree.subtract(slope, last.slope), move)
        step = jnp.minimum(
            jnp.where(bend > 0, length / bend, jnp.inf), tree.ratio(excess, tree.dot(slope, slope))
        )
        has_moved = (length > tree.epsilon(x) ** 2 * tree.dot(x, x)) | (last.step == 0)
        turns_left = jnp.where(has_moved & (step > 0), last.turns_left - 1, 0)
        back = last._replace(
            step=last.step / 10, turns_left=(last.turns_left - 1) * (last.step > 0)
        )
        ahead = _Descent(x, slope, step, excess, turns_left)
        # Such steps are fast only if they may rise, but must not leap up a wall or out of a domain.
        return tree.where(excess < 2 * last.excess, ahead, back)

    error, zero = _allowed_error(x), jnp.zeros((), tree.dtype(x))
    start = _Descent(x, tree.zeros_like(x), zero, zero + jnp.inf, jnp.int32(_MOST_DESCENTS))
    return jax.lax.while_loop(lambda last: last.turns_left > 0, descend, start).x


def _descends(program: Program, y: Tree, d: Tree) -> jax.Array:
    """Whether along d the cost falls, nothing curves, and no constraint comes nearer."""
    A, f, cost, origin = program.coupling.A, program.smooth_x, program.cost, tree.zeros_like(d)
    is_ray = _is_negligible(_in_domain(program.prox_y.prox, A(d)), program.prox_y, _terms(A, d))
    if f is not None:
        slope, stride = f.gradient(origin), tree.epsilon(d) ** -1.5  # So far that `slope` is lost.

        def P(move: Tree) -> Tree:
            return tree.scale(
                1 / stride, tree.subtract(f.gradient(tree.scale(stride, move)), slope)
            )

        is_ray, cost = is_ray & _is_negligible(P(d), None, _terms(P, d)), tree.add(cost, slope)
    sizes = _weighted(cost, d) + _weighted(_terms(A, d), y)
    return is_ray & _beats_rounding(-tree.dot(cost, d), sizes)


def _terms(linear: Linear, direction: Tree) -> Tree:
    """The size of the terms in each entry of a product. Random signs keep them from cancelling."""
    signs = jax.vmap(lambda seed: tree.noise(direction, seed))(jnp.arange(ROW_PROBES))
    images = jax.vmap(lambda each: linear(tree.multiply(direction, each)))(signs)
    return jax.tree.map(root_mean_square, images)


def _allowed_error(like: Tree) -> float:
    return max(_LEAST_ERROR, 30 * tree.epsilon(like))


def _is_negligible(miss: Tree, projected_by: Term | None, terms: Tree) -> jax.Array:
    if projected_by is not None:  # A projection mixes the entries that share a step.
        terms = projected_by.pooled(terms)
        if not projected_by.is_scalable:
            terms = jax.tree.map(lambda _: tree.largest(terms), terms)
    error = _allowed_error(miss)
    return tree.largest(jax.tree.map(lambda m, t: ~(jnp.abs(m) <= error * t), miss, terms)) == 0


def _beats_rounding(amount: jax.Array, sizes: jax.Array) -> jax.Array:
    return (amount > _MARGIN * _allowed_error(amount) * sizes) & jnp.isfinite(sizes)


def _in_domain(prox: Callable[[Tree, float], Tree], direction: Tree) -> Tree:
    """The nearest direction in which a support function is finite, by its prox with no step.

    What is left over is a direction in which the set itself goes on for ever.
    """
    step = 2.0**-200 if tree.epsilon(direction) < 1e-10 else 2.0**-100
    return jax.tree.map(lambda a: jnp.where(jnp.abs(a) >= step**0.5, a, 0), prox(direction, step))


def _weighted(a: Tree, b: Tree) -> jax.Array:
    return tree.dot(tree.absolute(a), tree.absolute(b))
