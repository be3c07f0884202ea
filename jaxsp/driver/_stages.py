"""The stages of a solve: the methods in turn, and the proof that an unbounded program is feasible.

On the host a stage is compiled only if it is reached. Under a trace each is compiled once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import inputs, tree
from jaxsp._base.batching import when
from jaxsp._base.tree import Tree
from jaxsp.driver import _loop as loop
from jaxsp.driver._compiling import compiled
from jaxsp.driver._host import Host
from jaxsp.driver._loop import Carry
from jaxsp.driver._solution import Status
from jaxsp.driver._stopping import Monitor, watch
from jaxsp.methods import Method
from jaxsp.methods.interface import Plan
from jaxsp.verdicts import Goal

_MOST_NEWTON_STEPS = 200
_UNFINISHED = Status.MAX_STEPS, Status.STALLED, Status.NONFINITE


class Job(NamedTuple):
    """What to solve, and how."""

    problem: Any
    plan: Plan
    start: Tree
    goal: Goal


def on_host(job: Job, host: Host) -> Carry:
    """The end of the solve."""
    end = _in_turn_on_host(job, host)
    if int(end.monitor.status) != Status.UNBOUNDED:
        return end
    goal = job.goal._replace(max_steps=job.goal.max_steps - np.asarray(end.monitor.steps))
    second = _in_turn_on_host(job._replace(problem=job.problem.without_cost(), goal=goal), host)
    return end._replace(monitor=compiled(_confirmed)(end.monitor, second.monitor))


def _in_turn_on_host(job: Job, host: Host) -> Carry:
    problem, plan, start, goal = job
    first, then, head_start = plan.method, plan.newton, plan.head_start
    if then is None:
        return host.run(problem, first, start, goal, None)
    end = None
    if head_start:
        end = host.run(problem, first, start, _within(goal, 0, head_start), None)
    if end is None or _is_unfinished(_counters(end.monitor), goal):
        end = host.run(
            problem, then, start, _within(goal, head_start, _MOST_NEWTON_STEPS), end and end.monitor
        )
        if _is_unfinished(_counters(end.monitor), goal):
            end = host.run(problem, first, end.monitor.best[:2], goal, end.monitor)
    return end


def _counters(monitor: Monitor) -> Any:
    best = monitor.best._replace(error=np.asarray(monitor.best.error))
    return monitor._replace(
        status=np.asarray(monitor.status), steps=np.asarray(monitor.steps), best=best
    )


def _within(goal: Goal, taken: int, steps: int) -> Goal:
    xp: Any = np if inputs.is_concrete(goal.max_steps) else jnp
    return goal._replace(max_steps=xp.minimum(goal.max_steps, np.int32(taken + steps)))


def _is_unfinished(monitor: Monitor, goal: Goal) -> Any:
    has_failed = sum(monitor.status == int(status) for status in _UNFINISHED) > 0
    has_finite_start = monitor.best.error == monitor.best.error
    return has_failed & has_finite_start & (monitor.steps < goal.max_steps)


def traced(job: Job, on_check: Callable[[Monitor], None] | None) -> tuple[Carry, list[Any]]:
    """The same as one program, with the requirements of the method's settings."""
    requirements: list[Any] = []
    if not job.problem.shows_rays_of_descent:
        return _in_turn(job, on_check, requirements), requirements

    def attempt(before: tuple[jax.Array, Carry]) -> tuple[jax.Array, Carry]:
        turn, (state, monitor) = before
        goal = job.goal._replace(max_steps=job.goal.max_steps - monitor.steps)
        end = _in_turn(
            job._replace(problem=job.problem.without_cost(turn > 0), goal=goal), on_check, []
        )
        return turn + 1, tree.where(turn > 0, Carry(state, _confirmed(monitor, end.monitor)), end)

    def goes_on(before: tuple[jax.Array, Carry]) -> jax.Array:
        turn, carry = before
        return turn <= (carry.monitor.status == int(Status.UNBOUNDED))

    like = jax.eval_shape(lambda job: _idle(job), job)
    first = jnp.int32(0), jax.tree.map(jnp.zeros_like, like)
    return jax.lax.while_loop(goes_on, attempt, first)[1], requirements


def _idle(job: Job) -> Carry:
    if job.plan.newton is not None:
        return Carry(None, watch(job.problem, *job.start, None))
    return loop.begin(job.problem, job.plan.method, *job.start, None)[0]


def _in_turn(job: Job, on_check: Any, requirements: list[Any]) -> Carry:
    problem, plan, start, goal = job
    first, then, head_start = plan.method, plan.newton, plan.head_start

    def run(method: Method, start: Tree, goal: Goal, before: Monitor | None) -> Carry:
        carry, parameters, found = loop.begin(problem, method, *start, before)
        requirements.extend(found * (then is None))
        return loop.finish(problem, method, parameters, goal, carry, on_check)

    if then is None:
        return run(first, start, goal, None)

    def second(before: Monitor | None) -> Monitor:
        return run(then, start, _within(goal, head_start, _MOST_NEWTON_STEPS), before).monitor

    def resumed(limit: Goal) -> Callable[[Monitor], Monitor]:
        return lambda before: run(first, before.best[:2], limit, before).monitor

    if not head_start:
        end = second(None)
        return Carry(
            None, when(_is_unfinished(end, goal), resumed(goal), end) if plan.falls_back else end
        )

    # A loop of two turns, so that the first method is compiled once for both of its runs.
    def turn(index: jax.Array, end: Monitor) -> Monitor:
        limit = tree.where(index == 0, _within(goal, 0, head_start), goal)
        end = when((index == 0) | _is_unfinished(end, goal), resumed(limit), end)
        return when((index == 0) & _is_unfinished(end, goal), second, end)

    return Carry(None, jax.lax.fori_loop(0, 2, turn, watch(problem, *start, None)))


def _confirmed(first: Monitor, second: Monitor) -> Monitor:
    """A ray of descent makes a program unbounded only if a solve without the cost converges."""
    is_feasible = second.status == int(Status.CONVERGED)
    return first._replace(
        best=tree.where(
            is_feasible, first.best, second.best._replace(residual=first.best.residual)
        ),
        status=jnp.where(is_feasible, int(Status.UNBOUNDED), second.status),
        steps=first.steps + second.steps,
    )
