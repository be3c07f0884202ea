"""The default for two proximal terms whose variables have a given sum, as in robust PCA."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Method
from jaxsp.model import Bilinear, Problem
from jaxsp.model.interface import prepare
from jaxsp.operators.interface import Sum
from jaxsp.prox import Term

_RELAXATION = 1.8
_BALANCE = 4.0  # The relative dual residual that is worth one of the primal.
_LARGEST_CHANGE = 1.5
_SETTLING_STEPS = 50
_SAMPLED = 100_000  # Entries.


class _State(NamedTuple):
    first: jax.Array
    v: jax.Array  # The second block less y / penalty. Its prox parts the two again.
    term: Term
    penalty: jax.Array
    steps: jax.Array


def has_two_blocks(problem: Problem) -> bool:
    """Whether the problem is min h1(a) + h2(b) subject to a + b = c."""
    return isinstance(problem.coupling, Bilinear) and isinstance(problem.coupling.A, Sum)


class TwoBlockSplitting(Method):
    """Over-relaxed ADMM, in Douglas and Rachford's form, which keeps just two arrays.

        b = prox_h2(v),    a = prox_h1(c + v - 2 b),    v <- v + 1.8 (c - a - b)

    The penalty moves to balance the two residuals, by amounts whose sum is finite.
    """

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, Any]:
        prepared: Any
        prepared, (a, b), y = prepare(problem, x0, y0)
        term, c = prepared.prox_x.terms[1], prepared.prox_y.c
        # About the ratio of a multiplier to the data.
        size = tree.rms(c)
        slope = tree.ratio(term(c), size * tree.total(jnp.abs(c)))
        penalty = jax.lax.stop_gradient(jnp.where(slope > 0, slope, 1))
        return _State(a, b - y / penalty, term, penalty, jnp.zeros_like(penalty)), prepared

    def step(self, state: _State, params: Any) -> _State:
        c, v, length = params.prox_y.c, state.v, 1 / state.penalty
        a = params.prox_x.terms[0].prox(c + v - 2 * state.term.prox(v, length), length)

        def advanced(c: Any, v: Any, a: Any) -> tuple[Any, Any, Any]:
            """The next b, and y / -penalty as a's condition and as b's has it."""
            b = state.term.prox(v, length)
            ahead = v + _RELAXATION * (c - a - b)
            next_b = state.term.prox(ahead, length)
            return next_b, c + v - 2 * b - a, ahead - next_b

        few = jax.lax.stop_gradient(tuple(map(_sample, (c, v, a))))
        b, of_a, of_b = jax.lax.stop_gradient(advanced(*few))
        factor = _change(few[0] - few[2] - b, b, of_a, of_b, state.steps)
        b, _, of_b = advanced(c, v, a)
        return _State(
            a, b + of_b * (1 / factor), state.term, state.penalty * factor, state.steps + 1
        )

    def output(self, state: _State) -> tuple[Tree, Tree]:
        b = state.term.prox(state.v, 1 / state.penalty)
        return (state.first, b), state.penalty * (b - state.v)


def _sample(matrix: jax.Array) -> jax.Array:
    """Enough of its lines to steer the penalty, at a small part of the memory traffic."""
    axis = int(matrix.shape[1] > matrix.shape[0])
    stride = min(matrix.size // _SAMPLED, matrix.shape[axis] // 100) | 1
    return jax.lax.slice_in_dim(matrix, 0, None, stride, axis)


def _change(excess: Any, b: Any, of_a: Any, of_b: Any, steps: jax.Array) -> jax.Array:
    """The factor on the penalty, from the constraint's excess and each block's own multiplier."""
    primal, dual = tree.norm(excess) * tree.norm(of_b), tree.norm(of_a - of_b) * tree.norm(b)
    wanted = tree.ratio(_BALANCE * primal, dual, otherwise=jnp.where(primal > 0, jnp.inf, 1))
    limited = jnp.clip(wanted**0.25, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
    return limited ** (1 / (1 + steps / _SETTLING_STEPS) ** 2)
