"""The compiled part of `solve`: blocks of steps with a check after each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import inputs, tree
from jaxsp._base.batching import batch_max
from jaxsp._base.tree import Tree
from jaxsp.driver import _adapter as adapter
from jaxsp.driver._adapter import Parameters
from jaxsp.driver._extent import EARLY_STEPS
from jaxsp.driver._rough_steps import step_roughly
from jaxsp.driver._solution import Solution, Status
from jaxsp.driver._stopping import RUNNING, Goal, Monitor, check, watch
from jaxsp.methods import Method
from jaxsp.methods.interface import Requirement, requirements_in
from jaxsp.model import Problem
from jaxsp.model.interface import Certified

_SHORTEST_BLOCK = 10
_LONGEST_BLOCK = 100
_WITH_RAYS = Status.UNBOUNDED, Status.INFEASIBLE  # In x, and in y.


class Carry(NamedTuple):
    """A solve between two blocks."""

    state: Any
    steps: jax.Array
    monitor: Monitor

    def solution(self, with_state: bool) -> Solution:
        (x, y, value, gap, residual), status = self.monitor.best[:5], self.monitor.status
        is_plain = inputs.is_concrete(status) and int(status) not in _WITH_RAYS
        if self.monitor.rays is not None and not is_plain:
            x, y, value, gap = _with_ray(status, self.monitor.rays.point, (x, y), value, gap)
        state = self.state if with_state else None
        return Solution(x, y, value, gap, residual, self.steps, status, state=state)


@jax.jit
def _with_ray(status: jax.Array, rays: Tree, point: Tree, value: jax.Array, gap: jax.Array) -> Tree:
    found = [status == int(ending) for ending in _WITH_RAYS]
    value = jnp.where(found[0], -jnp.inf, jnp.where(found[1], jnp.inf, value))
    return *map(tree.where, found, rays, point), value, jnp.where(found[0] | found[1], jnp.inf, gap)


def _next_check(problem: Problem, carry: Carry) -> jax.Array:
    if isinstance(problem, Certified):  # It needs no early look, and a check costs several steps.
        length = 10 * jnp.clip(jnp.sqrt(carry.steps).astype(jnp.int32) // 3, 1, 10)
        return jnp.where(carry.monitor.checks == 0, 0, carry.steps + length)
    opening = jnp.array([0, EARLY_STEPS, _SHORTEST_BLOCK], jnp.int32)
    # A check costs about two steps. This balances the checks against overshooting the goal.
    length = 10 * (jnp.sqrt(carry.steps) / 5).astype(jnp.int32)
    length = jnp.clip(length, _SHORTEST_BLOCK, _LONGEST_BLOCK)
    checks = carry.monitor.checks
    return jnp.where(checks < len(opening), opening[checks], carry.steps + length)


@jax.jit
def begin(
    problem: Problem, method: Method, x: Tree, y: Tree
) -> tuple[Carry, Parameters, list[Requirement]]:
    """The solve before its first check."""
    with jax.default_matmul_precision("highest"):
        state, params = adapter.start(method, problem, x, y)
        monitor = watch(problem, *inputs.cast(method.output(state), tree.dtype(x)))
    # A Python number in the state would change type after one step, and compile the loop again.
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(jnp.asarray(leaf).dtype), state)
    return (
        Carry(state, monitor.checks, monitor),
        Parameters.of(params, problem),
        requirements_in(params),
    )


def _advance(
    problem: Problem,
    method: Method,
    parameters: Parameters,
    goal: Goal,
    carry: Carry,
    pause: Any,
    on_check: Callable[[Carry], None] | None = None,
) -> Carry:
    """Runs until the solve ends, or until the first check at or after step `pause`."""
    params = parameters.restore(problem)

    def goes_on(carry: Carry) -> jax.Array:
        return (carry.monitor.status == RUNNING) & (carry.steps < pause)

    def block(carry: Carry) -> Carry:
        length = jnp.minimum(_next_check(problem, carry), goal.max_steps) - carry.steps
        length = batch_max(length * goes_on(carry))
        state, remaining = step_roughly(method, params, carry.state, carry.monitor, length)
        state = method.take_steps(state, params, remaining)
        point = inputs.cast(method.output(state), tree.dtype(carry.monitor.best.x))
        steps = carry.steps + length
        carry = Carry(state, steps, check(problem, point, steps, goal, carry.monitor))
        if on_check is not None:
            on_check(carry)
        return carry

    with jax.default_matmul_precision("highest"):
        return jax.lax.while_loop(goes_on, block, carry)


advance = jax.jit(_advance, static_argnames="on_check")
# A large solve would otherwise hold two carries, and fault in fresh memory for every spell.
advance_in_place = jax.jit(_advance, static_argnames="on_check", donate_argnames="carry")
