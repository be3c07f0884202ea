"""The first-order steps between two checks."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.platform import by_platform
from jaxsp.driver._stopping import Monitor
from jaxsp.methods import Method

_EARLY_STEPS = 3  # A look this early sees a variable that leaves 0 and is back by the next check.
_SHORTEST = 10
_FIXED = 50  # On an accelerator. More would wait for the host less often, and overshoot more.


def block_length(monitor: Monitor) -> jax.Array:
    """Steps until the next check. It balances the checks against overshooting."""
    steps, cost = monitor.steps, monitor.judge.cost

    def growing() -> jax.Array:
        return _SHORTEST * jnp.clip(jnp.sqrt(steps * (cost / 50)).astype(jnp.int32), 1, 10)

    length = by_platform(growing, lambda: jnp.full_like(steps, _FIXED))
    length = jnp.where(steps < _SHORTEST, _SHORTEST - steps, length)
    return jnp.where((steps == 0) & monitor.judge.tries_zero, _EARLY_STEPS, length)


def take_block(method: Method, params: Any, state: Any, length: jax.Array) -> Any:
    """The state after `length` steps. An accelerator takes a fixed number, and drops any extra."""
    step = jax.jit(lambda state: method.step(state, params))  # Traced once for both platforms.

    def exactly() -> Any:
        if type(method).take_steps is Method.take_steps:
            return jax.lax.fori_loop(0, length, lambda _, state: step(state), state)
        return method.take_steps(state, params, length)

    def fixed() -> Any:
        return jax.lax.fori_loop(0, _FIXED, lambda i, s: tree.where(i < length, step(s), s), state)

    return by_platform(exactly, lambda: jax.lax.cond(length > 0, fixed, lambda: state))
