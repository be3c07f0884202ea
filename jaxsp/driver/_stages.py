"""The stages of a solve: the methods in turn, and the proof that an unbounded program is feasible.

One rule says which stage comes next. The host compiles a stage when it is reached. Under a trace
all stages share one loop, with one check and one search for a ray.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import inputs, tree
from jaxsp._base.batching import batch_max, in_groups, unless_batched, when, where_batched
from jaxsp._base.tree import Tree
from jaxsp.driver import _loop as loop
from jaxsp.driver._loop import Carry, Watcher
from jaxsp.driver._solution import Status
from jaxsp.driver._stopping import RUNNING
from jaxsp.methods.interface import Plan, Requirement
from jaxsp.verdicts import Answer, Goal, judge_for

_UNFINISHED = Status.MAX_STEPS, Status.STALLED, Status.NONFINITE
_NEAR = 0.1  # A larger residual says little of where the solution is.


class Job(NamedTuple):
    """What to solve, and how."""

    problem: Any
    plan: Plan
    start: Tree
    goal: Goal


class Course(NamedTuple):
    """A solve between two stages. On the host its counters are NumPy's."""

    status: Any
    stage: Any
    steps: Any  # Of each stage.
    best: Answer
    ray: Answer | None  # One of descent. It counts once a solve without the cost has converged.
    is_confirming: Any
    is_second_try: Any
    judge: Any = None
    state: Any = None

    @classmethod
    def first(cls, job: Job) -> "Course":
        nan = np.full((), np.nan, tree.dtype(job.start))
        steps = np.zeros(len(job.plan.stages), "i4")
        best = Answer(job.start[0], job.start[1], *[nan] * 6)  # type: ignore[arg-type]
        ray = best if job.problem.shows_rays_of_descent else None
        return cls(np.int32(RUNNING), np.int32(0), steps, best, ray, np.False_, np.False_)


def _either(condition: Any, one: Tree, other: Tree) -> Tree:
    """On the host it compiles nothing."""
    if inputs.is_concrete(condition):
        return one if condition else other
    return tree.where(condition, one, other)


def _may_hold(condition: Any) -> bool:
    return not inputs.is_concrete(condition) or bool(condition)


def _is_newton(plan: Plan, stage: Any) -> Any:
    return stage == bool(plan.head_start) if plan.newton else np.bool_(plan.method.is_second_order)


def entered(job: Job, course: Course) -> tuple[Any, Tree, Goal]:
    """The problem, the start and the goal of the course's stage."""
    (problem, plan, start, goal), best, steps = job, course.best, course.steps
    if course.ray is not None and _may_hold(course.is_confirming):
        problem = problem.without_cost(course.is_confirming)
    if plan.methods[-1].is_second_order and _may_hold(course.is_second_try):
        # Steps that jam near a solution need centring anew. Else the start was too far out.
        is_far = ~(best.residual < _NEAR) & (tree.largest(start) > 0)
        again = tree.where(is_far, tree.zeros_like(start), best[:2])
        start = _either(course.is_second_try, again, start)
    if len(plan.stages) > 1:
        is_now, most = np.arange(len(steps)) == course.stage, np.array(plan.stages, "i4")[:, 1]
        limit = (steps + is_now * (most - steps)).sum(dtype=np.int32)
        limit = _either(limit < goal.max_steps, limit, goal.max_steps)
        goal = goal._replace(max_steps=limit, head_start=is_now[0] * np.int32(plan.head_start))
        has_point = ~(np if inputs.is_concrete(best.error) else jnp).isnan(best.error)
        start = _either((is_now[-1] | plan.is_warm) & has_point, best[:2], start)
    return problem, start, goal


def after(job: Job, course: Course, end: Carry) -> Course:
    """The rule for the next stage. The status is `RUNNING` if there is one."""
    monitor, plan, (_, stage, steps, *_) = end.monitor, job.plan, course
    counters: Any = monitor.status, monitor.steps
    status, total = jax.device_get(counters) if inputs.is_concrete(counters) else counters
    is_now = np.arange(len(plan.stages)) == stage
    again = (status == int(Status.STALLED)) & _is_newton(plan, stage) & ~course.is_second_try
    has_failed = sum(status == int(ending) for ending in _UNFINISHED) > 0
    goes_on = has_failed & ~again & (total < job.goal.max_steps) & ~is_now[-1]
    course = course._replace(
        status=_either(again | goes_on, np.int32(RUNNING), status),
        stage=stage + goes_on,
        steps=steps + is_now * (total - steps.sum(dtype=np.int32)),
        best=monitor.best,
        is_second_try=course.is_second_try | again,
        judge=monitor.judge,
        state=None if plan.newton else end.states,
    )
    if course.ray is None:
        return course
    anew = course._replace(
        status=np.int32(RUNNING),
        stage=np.int32(bool(plan.head_start)),
        best=course.best._replace(error=Course.first(job).best.error),
        ray=course.best,
        is_confirming=np.True_,
        is_second_try=np.False_,
    )
    return _either((status == int(Status.UNBOUNDED)) & ~course.is_confirming, anew, course)


def confirmed(program: Any, course: Course) -> Course:
    """The end of a course that may have gone on to confirm a ray."""
    assert course.ray is not None
    best, is_feasible = course.best, course.status == int(Status.CONVERGED)
    value = jnp.where(best.value == jnp.inf, best.value, program.reported_value(best.x, best.value))
    best = tree.where(is_feasible, course.ray, course.ray._replace(x=best.x, y=best.y, value=value))
    status = jnp.where(is_feasible, int(Status.UNBOUNDED), course.status)
    return tree.where(course.is_confirming, course._replace(best=best, status=status), course)


def traced(job: Job, on_check: Watcher, is_named: bool) -> tuple[Course, list[Requirement]]:
    """The whole solve as one program, with the requirements of a named method's settings."""
    course, methods = Course.first(job), job.plan.methods

    def stage(job: Job, course: Course, now: Any, methods: tuple) -> tuple[Course, list[Any]]:
        active = _is_newton(job.plan, now).astype(np.int32) if methods[1:] else 0
        problem, start, goal = entered(job, course)
        so_far = course.best, course.steps.sum(dtype=np.int32)
        carry, parameters, requirements = loop.begin(problem, methods, active, start, *so_far)
        status = jnp.where(
            course.stage == now, course.status, int(Status.CONVERGED)
        )  # Others wait.
        carry = carry._replace(monitor=carry.monitor._replace(status=status))
        end = loop.finish(problem, methods, active, parameters, goal, carry, on_check)
        return after(job, course, end if is_named else end._replace(states=None)), requirements

    def to_the_end(job: Job, course: Course) -> Course:
        def turn(course: Course) -> Course:
            """A batch takes the earliest stage that any instance is at."""
            is_running = course.status == RUNNING
            own = jnp.where(is_running, course.stage, len(job.plan.stages))
            now = -batch_max(-own) if methods[1:] else 0
            new, _ = stage(job, course, now, methods)
            return where_batched(is_running & (course.stage == now), new, course)

        end = jax.lax.while_loop(lambda now: batch_max(now.status == RUNNING), turn, course)
        return end if end.ray is None else confirmed(job.problem, end)

    def head_start_together(job: Job, course: Course) -> Course:
        # A batch of large factorisations would claim its memory even if no instance came to it.
        course, _ = stage(job, course, 0, methods[:1])
        rest = functools.partial(to_the_end, job, course)
        return when(course.status == RUNNING, lambda _: in_groups(rest), course)

    if course.ray is None and not methods[-1].is_second_order:
        return stage(job, course, 0, methods)
    judge = jax.eval_shape(judge_for, job.problem, *job.start)
    begun = functools.partial(loop.begin, job.problem, methods, 0, job.start, course.best, 0)
    state = jax.eval_shape(lambda: begun()[0].states) if is_named else None
    course = course._replace(judge=tree.zeros_like(judge), state=tree.zeros_like(state))
    whole = unless_batched(to_the_end, head_start_together) if job.plan.head_start else to_the_end
    return whole(job, course), []
