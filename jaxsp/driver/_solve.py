"""Running a method to a tolerance."""

import contextlib
import time
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import inputs, tree
from jaxsp._base.batching import when
from jaxsp._base.tree import Tree
from jaxsp.driver import _stages as stages
from jaxsp.driver._adapter import prepare_method
from jaxsp.driver._advice import Circumstances, explain
from jaxsp.driver._compiling import compiled
from jaxsp.driver._derivative import with_derivatives
from jaxsp.driver._host import Host
from jaxsp.driver._loop import Carry
from jaxsp.driver._progress import Progress, show_from_compiled_code
from jaxsp.driver._smoothing import checked_smoothing
from jaxsp.driver._solution import ConvergenceWarning, Solution, Status, as_stated
from jaxsp.driver._stages import Job
from jaxsp.driver._stopping import Monitor
from jaxsp.methods.interface import Plan, default_plan
from jaxsp.model import Problem
from jaxsp.model.interface import StandardForm, require_no_offset, standard_form
from jaxsp.verdicts import Goal, default_tolerance

_MOST_STEPS = 2**30 - 1  # Step counters are 32 bits wide, and the driver doubles them.


def solve(
    problem: Problem,
    x0: Tree = None,
    y0: Tree = None,
    *,
    method: Any = None,
    tol: Any = None,
    gap_tol: Any = None,
    max_steps: int = 100_000,
    progress: Progress = False,
    time_limit: float | None = None,
    smoothing: Any = None,
    multipliers: Any = None,
) -> Solution:
    """Solves a problem to a checked answer.

    Args:
        problem: the problem.
        x0: the start. Optional where the problem shows its shape.
        y0: the same for y.
        method: the algorithm. By default it is chosen from the problem's structure.
        tol: the bound on the relative error `sol.residual`: 1e-6 in float64, 1e-4 in float32.
        gap_tol: if given, the test instead: an absolute bound on the certified `sol.gap`.
        max_steps: the most steps to take.
        progress: whether to show a progress bar. Or, outside `jit` and `vmap`, a function to call
            as the solve goes with the steps so far and the best point's residual and gap.
        time_limit: the most seconds to take, compilation included. Not under `jit` or `vmap`.
        smoothing: if given, x and y take the derivative of the central path at this mu, relative
            to the problem's scale, so that a vertex has one to learn from. The answer stays exact.
        multipliers: the start of the constraints' multipliers, as in `sol.multipliers`.

    Returns:
        The point that passed the test, or else the best one seen. Outside `jit` and `vmap` the
        latter comes with a `ConvergenceWarning`, and Ctrl-C returns it too. Its `x`, `y`, `value`
        and `multipliers` are differentiable in every array of the problem, by the implicit function
        theorem.

    Examples:
        >>> sol = solve(jaxsp.problems.matrix_game([[2, 0], [0, 1]]), gap_tol=1e-5)
        >>> sol.status.name, round(float(sol.value), 4)
        ('CONVERGED', 0.6667)
    """
    seconds = np.inf if time_limit is None else float(inputs.non_negative(time_limit, "time_limit"))
    deadline = time.monotonic() + seconds
    form = standard_form(problem, x0, y0, multipliers)
    problem, x, y = form[:3]
    require_no_offset(form.stated)
    smoothing = checked_smoothing(smoothing, problem, x, y)
    is_named = method is not None
    plan = Plan(prepare_method(method, problem, x, y)) if is_named else default_plan(problem, x, y)
    # The derivative comes from the solution, not from the steps. Outside `jit` and `vmap` this
    # leaves concrete arrays, so that the host can watch a solve under `grad` too.
    job = Job(problem, plan, (x, y), _goal(tol, gap_tol, max_steps, x))
    job = jax.tree.map(_without_derivative, job)
    (state, monitor), interruption = _iterate(job, progress, deadline)
    monitor, is_refuted = _probed(job.problem, monitor)
    figures = *monitor.best[:5], monitor.steps, monitor.status
    solution = Solution(*figures, state=state if is_named else None)
    if inputs.is_concrete((monitor, job)) and solution.status is not Status.CONVERGED:
        known = Circumstances(interruption, bool(is_refuted), float(monitor.best.above_rounding))
        stated = jax.tree.map(_without_derivative, form.stated)
        read = StandardForm(job.problem, job.start[0], job.start[1], stated)
        warnings.warn(explain(read, solution, job.goal, known), ConvergenceWarning, 2)
    if inputs.is_concrete(problem):
        return as_stated(form, solution)
    newton_from = plan.head_start if (plan.newton or plan.method).is_second_order else None
    solution = with_derivatives(problem, solution, monitor, job.goal.tol, newton_from, smoothing)
    return as_stated(form, solution)


def _without_derivative(leaf: Any) -> Any:
    return leaf if inputs.is_concrete(leaf) else jax.lax.stop_gradient(leaf)


def _iterate(job: Job, progress: Progress, deadline: float) -> tuple[Carry, str | None]:
    """The end of the solve, and what cut it short if anything did."""
    is_on_host = inputs.is_concrete((job, jax.device_put(0)))  # The second is staged under jit.
    # Processes that each watched their own clock would pause at different steps.
    if is_on_host and not inputs.spans_processes(job):
        # Once, rather than for each spell.
        problem = jax.tree.map(
            lambda a: a if isinstance(a, jax.Array) else jax.device_put(a), job.problem
        )
        host = Host(deadline, progress)
        with contextlib.closing(host.bar):
            return stages.on_host(job._replace(problem=problem), host), host.interruption
    if deadline < np.inf:
        where = "across processes" if is_on_host else "under jit or vmap"
        raise ValueError(f"time_limit needs the host: {where}, use max_steps")
    if callable(progress):
        raise ValueError("a progress function needs the host: here, use progress=True")
    show = show_from_compiled_code if progress else None
    end, requirements = compiled(stages.traced, static="on_check")(job, show)
    for requirement in requirements:
        requirement.enforce()
    return end, None


def _probed(problem: Problem, monitor: Monitor) -> tuple[Monitor, Any]:
    """The end with no gap, and not converged, if probes refute convexity; and whether they do."""
    doubts = monitor.judge.doubts_convexity(problem)
    if inputs.is_concrete(doubts) and not doubts:
        return monitor, False
    return compiled(_refuted)(problem, monitor, doubts)


def _refuted(problem: Problem, monitor: Monitor, doubts: jax.Array) -> tuple[Monitor, jax.Array]:
    best, status, no = monitor.best, monitor.status, jnp.zeros((), bool)
    refuted = when(doubts, lambda _: monitor.judge.refutes_convexity(problem, best.x, best.y), no)
    status = jnp.where(refuted & (status == int(Status.CONVERGED)), int(Status.STALLED), status)
    best = best._replace(gap=jnp.where(refuted, jnp.inf, best.gap))
    return monitor._replace(best=best, status=status), refuted


def _goal(tol: Any, gap_tol: Any, max_steps: Any, x: Tree) -> Goal:
    tol = default_tolerance(x) if tol is None else inputs.non_negative(tol, "tol")
    gap_tol = -1.0 if gap_tol is None else inputs.non_negative(gap_tol, "gap_tol")
    max_steps = min(inputs.count(max_steps, "max_steps", least=0), _MOST_STEPS)
    return inputs.cast(Goal(tol, gap_tol, np.int32(max_steps), np.int32(0)), tree.dtype(x))
