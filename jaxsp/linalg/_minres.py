"""The least-norm, least-squares solution of a symmetric system, from its products alone.

MINRES (Paige and Saunders, "Solution of Sparse Indefinite Systems of Linear Equations") goes first,
since its work grows only with the square root of a curvature's condition number. It loses digits to
the square of that number, so it is run again on what it leaves. It is unstable on a system with no
exact solution, so LSQR takes over if it fails. LSQR is MINRES on [[0, B], [B, 0]], which is the
same recurrence with the Lanczos diagonal held at 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Scalar
from jaxsp.linalg._plan import Product

_ROUNDING = 10  # Units in the last place of a product.
_BRIEF = 10  # The search's steps are the most over this. More of them slow a singular system.
_MOST_PASSES = 6  # Of MINRES. Fewer leave more flat systems to LSQR, which is far slower on them.


class _Scalars(NamedTuple):
    beta: jax.Array
    cosine: jax.Array  # The last rotation.
    sine: jax.Array
    far: jax.Array  # The next column's entries, after the rotation before.
    near: jax.Array
    residual: jax.Array
    norm: jax.Array  # A lower bound on |B|.


class _Lanczos(NamedTuple):
    solution: jax.Array
    basis: tuple[jax.Array, jax.Array]  # The last two vectors, newest first.
    directions: tuple[jax.Array, jax.Array]
    stacked_scalars: jax.Array  # XLA would compile a kernel for each separate one.
    steps: jax.Array

    @property
    def scalars(self) -> _Scalars:
        return _Scalars(*self.stacked_scalars)


class _Limits(NamedTuple):
    residual: jax.Array
    flat: jax.Array  # On |B r| / (|B| |r|), for the residual r.
    steps: Scalar


class _Passes(NamedTuple):
    made: Scalar
    is_near: jax.Array  # Good enough, should no further pass succeed.
    is_solved: jax.Array
    solution: jax.Array
    residual: jax.Array
    norm: jax.Array


def null_curvature(terms: jax.Array, norm: Scalar) -> jax.Array:
    """The most that rounding typically makes of v' B v, for a unit vector v in B's null space.

    `terms` is the 2-norm of the sum's terms, and `norm` is |B|. A higher bound would take flat
    directions for null ones, and a lower one null directions for doubtful ones. Only float64 has
    digits to spare for a margin.
    """
    epsilon = tree.epsilon(terms)
    return (8 if epsilon < 1e-10 else 1) * epsilon * (0.7 * terms + 0.1 * norm)


def solve_symmetric(product: Product, b: jax.Array, tol: Scalar, max_steps: Scalar) -> jax.Array:
    """pinv(B) b, or NaN unless a fresh product confirms it."""
    size, epsilon = tree.rms(b) * b.size**0.5, tree.epsilon(b)
    unit = tree.ratio(b, size)

    def refine(old: _Passes) -> _Passes:
        is_lsqr, left = old.made == _MOST_PASSES, tree.norm(old.residual)
        # The first pass stops at the flat directions, so that the next sees them on their own.
        flat = jnp.where(is_lsqr, _ROUNDING * epsilon, (old.made == 0) * epsilon**0.5)
        # A residual within `tol` may still hide a flat direction, which is worth a brief search.
        aim = jnp.where(old.is_near, 2 * epsilon, tol) / left
        steps = jnp.where(old.is_near, max_steps // _BRIEF, max_steps)
        limits = _Limits(aim.astype(b.dtype), flat.astype(b.dtype), steps)
        end = _iterate(product, old.residual / left, limits, is_lsqr, old.norm)
        solution, norm = old.solution + left * end.solution, end.scalars.norm
        residual, miss, slope, curvature = _check(product, unit, solution)

        rounding = epsilon * (6 + norm * tree.norm(solution))
        allowed = 3 * (tol + _ROUNDING * rounding)
        # What a least-squares fit leaves must be null, and not merely flat.
        is_least = slope <= norm * (3 * _ROUNDING * epsilon * miss + allowed)
        is_null = curvature <= null_curvature(norm / 5, norm) * miss**2 + norm * rounding**2
        # A pass that magnifies by nearly 1 / epsilon has divided by rounding errors.
        is_stable = 4 * epsilon * norm * tree.norm(end.solution) <= 1
        is_sound = is_stable & (end.steps < steps)
        is_near = (miss <= allowed) | (is_lsqr & is_least & is_null)
        is_near &= is_sound | (is_stable & (rounding <= epsilon**0.5))
        is_last = ~is_sound | (old.made >= _MOST_PASSES - 1)
        falls_back = old.is_near & ~(is_sound & is_near)
        is_solved = falls_back | (is_near & (is_last | (miss <= rounding)))

        made = jnp.maximum(old.made + 1, is_last * _MOST_PASSES)
        solution = jnp.where(falls_back, old.solution, solution)
        starts_again = is_last & ~is_solved
        solution, residual = tree.where(starts_again, (0 * unit, unit), (solution, residual))
        return _Passes(made, is_near, is_solved, solution, residual, norm)

    last = jax.lax.while_loop(
        lambda so_far: (so_far.made <= _MOST_PASSES) & ~so_far.is_solved & jnp.isfinite(size),
        refine,
        _Passes(0, size == 0, size == 0, jnp.zeros_like(b), unit, jnp.zeros_like(size)),
    )
    return jnp.where(last.is_solved, size * last.solution, jnp.nan)


def _iterate(
    product: Product, b: jax.Array, limits: _Limits, is_lsqr: jax.Array, norm: jax.Array
) -> _Lanczos:
    def step(state: _Lanczos) -> _Lanczos:
        (v, v_before), (d, d_before), old = state.basis, state.directions, state.scalars
        w = product(v) - old.beta * v_before
        alpha = jnp.where(is_lsqr, 0, tree.dot(v, w))
        w = w - alpha * v
        beta = tree.norm(w)
        norm = jnp.maximum(old.norm, jnp.hypot(alpha, beta))

        above = old.cosine * old.near + old.sine * alpha
        diagonal = old.sine * old.near - old.cosine * alpha
        far, near = old.sine * beta, -old.cosine * beta
        is_least = jnp.hypot(diagonal, near) <= limits.flat * norm
        inverse = jnp.where(is_least, 0, tree.ratio(1, jnp.hypot(diagonal, beta)))
        cosine, sine = diagonal * inverse, beta * inverse
        direction = (v - above * d - old.far * d_before) * inverse
        return _Lanczos(
            state.solution + old.residual * cosine * direction,
            (tree.ratio(w, beta), v),
            (direction, d),
            jnp.stack(_Scalars(beta, cosine, sine, far, near, old.residual * sine, norm)),
            state.steps + 1,
        )

    def goes_on(state: _Lanczos) -> jax.Array:
        rounding = tree.epsilon(b) * state.scalars.norm * tree.norm(state.solution)
        return (state.scalars.residual > limits.residual + rounding / _ROUNDING) & (
            state.steps < limits.steps
        )

    none, zero = jnp.zeros_like(b), jnp.zeros((), tree.dtype(b))
    scalars = jnp.stack(_Scalars(zero, zero - 1, zero, zero, zero, zero + 1, norm))
    first = _Lanczos(none, (b, none), (none, none), scalars, jnp.int32(0))
    return jax.lax.while_loop(goes_on, step, first)


def _check(product: Product, b: jax.Array, solution: jax.Array) -> tuple[jax.Array, ...]:
    """The true residual r, with |r|, |B r| and |r' B r|."""

    def apply(vector: jax.Array, is_first: jax.Array) -> tuple[jax.Array, jax.Array]:
        image = is_first * b - product(vector)
        return image, image

    _, images = jax.lax.scan(apply, solution, jnp.array([True, False]))
    r, image = images[0], images[1]
    squares = jnp.sum(jnp.stack([r * r, image * image, r * image]), 1)
    return r, jnp.sqrt(squares[0]), jnp.sqrt(squares[1]), jnp.abs(squares[2])
