"""The strongly convex subproblems that some methods solve inside a step."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Scalar, Tree
from jaxsp.methods.common._moves import extrapolate
from jaxsp.prox import Term

_MOST_STEPS = 100_000


class _Carry(NamedTuple):
    u: Tree
    ahead: Tree
    steps: jax.Array
    goes_on: jax.Array


def proximal_point(
    gradient: Callable[[Tree], Tree],
    lipschitz: Scalar,
    term: Term,
    center: Tree,
    length: Scalar,
    error: Scalar = 0.0,
) -> tuple[Tree, jax.Array]:
    """argmin s(u) + term(u) + |u - center|^2 / (2 length), and the gradients of s that it took.

    Nesterov's method for a strongly convex function. It stops when the value is certainly within
    `error` of the least, or after as many steps as its rate needs to reach rounding.
    """
    condition = 1 + lipschitz * length
    step, root = length / condition, jnp.sqrt(condition)
    momentum = (root - 1) / (root + 1)
    epsilon = tree.epsilon(center)
    most_steps = jnp.minimum(1 - 2 * root * jnp.log(epsilon), _MOST_STEPS)

    def advance(carry: _Carry) -> _Carry:
        u, ahead, steps, _ = carry
        slope = tree.add_scaled(gradient(ahead), 1 / length, tree.subtract(ahead, center))
        new = term.prox(tree.add_scaled(ahead, -step, slope), step)
        moved = tree.norm(tree.subtract(new, ahead))
        is_inexact = (moved / step) ** 2 * length / 2 > error
        goes_on = is_inexact & (moved > epsilon * tree.norm(new)) & (steps + 1 < most_steps)
        return _Carry(new, extrapolate(new, u, momentum), steps + 1, goes_on)

    start = _Carry(center, center, jnp.zeros((), jnp.int32), jnp.ones((), bool))
    end = jax.lax.while_loop(lambda carry: carry.goes_on, advance, start)
    return end.u, end.steps
