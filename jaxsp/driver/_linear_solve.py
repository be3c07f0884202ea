"""The least-norm, least-squares solution of a symmetric system, from its products alone.

MINRES (Paige and Saunders, "Solution of Sparse Indefinite Systems of Linear Equations") goes first,
since its work grows only with the square root of a curvature's condition number. It is unstable on
a system with no exact solution, so LSQR takes over if it fails. LSQR is MINRES on [[0, B], [B, 0]],
which is the same recurrence with the Lanczos diagonal held at 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Scalar

Product = Callable[[jax.Array], jax.Array]

_RANK_POWER = 0.7  # An eigenvalue below epsilon to this power, beside the largest, counts as 0.
_ROUNDING = 30
_WORST_RESIDUAL = 1e-2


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


class _Attempts(NamedTuple):
    made: Scalar
    is_solved: jax.Array
    solution: jax.Array


def solve_symmetric(product: Product, b: jax.Array, tol: Scalar, max_steps: Scalar) -> jax.Array:
    """pinv(B) b, or NaN unless a fresh product confirms it."""
    size = tree.rms(b) * b.size**0.5
    unit = tree.ratio(b, size)

    def attempt(so_far: _Attempts) -> _Attempts:
        is_lsqr = so_far.made > 0
        end = _iterate(product, unit, tol, max_steps, is_lsqr)
        is_solved = _is_confirmed(product, unit, end, tol, is_lsqr)
        return _Attempts(so_far.made + 1, is_solved, end.solution)

    last = jax.lax.while_loop(
        lambda so_far: (so_far.made < 2) & ~so_far.is_solved & jnp.isfinite(size),
        attempt,
        _Attempts(0, size == 0, unit),
    )
    return jnp.where(last.is_solved, size * last.solution, jnp.nan)


def _iterate(
    product: Product, b: jax.Array, tol: Scalar, max_steps: Scalar, is_lsqr: jax.Array
) -> _Lanczos:
    epsilon = tree.epsilon(b)
    negligible = jnp.where(is_lsqr, epsilon**_RANK_POWER, epsilon**0.5).astype(tree.dtype(b))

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
        is_least = jnp.hypot(diagonal, near) <= negligible * norm  # It is |B r| / |r|.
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
        return ((state.scalars.residual > tol) | (state.steps == 0)) & (state.steps < max_steps)

    none, zero = jnp.zeros_like(b), jnp.zeros((), tree.dtype(b))
    scalars = jnp.stack(_Scalars(zero, zero - 1, zero, zero, zero, zero + 1, zero))
    first = _Lanczos(none, (b, none), (none, none), scalars, jnp.int32(0))
    return jax.lax.while_loop(goes_on, step, first)


def _is_confirmed(
    product: Product, b: jax.Array, end: _Lanczos, tol: Scalar, is_lsqr: jax.Array
) -> jax.Array:
    """Whether the true residual r is small, or else B r is, as it is at a least-squares point."""

    def apply(vector: jax.Array, is_first: jax.Array) -> tuple[jax.Array, jax.Array]:
        image = product(vector) - is_first * b
        return image, tree.norm(image)

    _, sizes = jax.lax.scan(apply, end.solution, jnp.array([True, False]))
    residual, slope = sizes[0], sizes[1]
    epsilon, norm = tree.epsilon(b), end.scalars.norm
    rounding = _ROUNDING * epsilon * (1 + norm * tree.norm(end.solution))
    is_least = slope <= norm * (_ROUNDING * epsilon**_RANK_POWER * residual + rounding)
    is_solved = (residual <= 3 * tol + rounding) | (is_lsqr & is_least)
    return (end.scalars.residual <= tol) & is_solved & (rounding <= _ROUNDING * _WORST_RESIDUAL)
