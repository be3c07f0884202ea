"""The direction of a Newton step, and how far along it the linearisation holds."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp.methods.default.interior_point._barrier import Aim, Barrier, Iterate
from jaxsp.methods.default.interior_point._lagrangian import Lagrangian
from jaxsp.methods.default.interior_point._linear_system import Factors

_CONTRACTION = 0.7  # More allows longer steps, which the next has to correct more.
_MOST_HALVINGS = 60


class _Guess(NamedTuple):
    aim: Aim
    move: Iterate
    reach: jax.Array


def predict_and_correct(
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
        # NaN anywhere in the move reaches the product, and so the caller.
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


def damped(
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
