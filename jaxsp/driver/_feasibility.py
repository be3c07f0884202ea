"""A ray of descent makes a program unbounded only if it is feasible, which a second solve shows."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp.driver._loop import Carry
from jaxsp.driver._solution import Status
from jaxsp.driver._stopping import Goal
from jaxsp.model.interface import Program

Attempt = Callable[[Program, Goal], Carry]


def solve_and_confirm(attempt: Attempt, program: Program, goal: Goal, like: Carry | None) -> Carry:
    """`attempt`, and again without the cost if that ends on a ray of descent.

    Under a trace, `like` has the shapes of a carry, and both solves share one compiled loop.
    """

    def again(first: Carry) -> tuple[Program, Goal]:
        left = jnp.where(_descends(first), goal.max_steps - first.steps, 0)
        return program._without_cost(), goal._replace(max_steps=left)

    if like is None:
        first = attempt(program, goal)
        return _merged(first, attempt(*again(first))) if _descends(first) else first

    def turn(loop: tuple[jax.Array, Carry]) -> tuple[jax.Array, Carry]:
        index, first = loop
        relaxed, shorter = again(first)
        term, target = tree.where(index == 0, (program.prox_x, goal), (relaxed.prox_x, shorter))
        end = attempt(program._replace(prox_x=term), target)
        return index + 1, tree.where(index == 0, end, _merged(first, end))

    start = jnp.int32(0), jax.tree.map(jnp.zeros_like, like)
    return jax.lax.while_loop(lambda at: at[0] <= _descends(at[1]), turn, start)[1]


def _descends(carry: Carry) -> jax.Array:
    return carry.monitor.status == int(Status.UNBOUNDED)


@jax.jit
def _merged(first: Carry, second: Carry) -> Carry:
    status = second.monitor.status
    search = tree.where(status == int(Status.INFEASIBLE), second.monitor.rays, first.monitor.rays)
    status = jnp.where(status == int(Status.CONVERGED), int(Status.UNBOUNDED), status)
    monitor = first.monitor._replace(status=status, rays=search)
    return first._replace(steps=first.steps + second.steps, monitor=monitor)
