"""Running a method to a tolerance."""

import time
import warnings
from typing import Any

import jax
import numpy as np

from jaxsp._base import inputs, tree
from jaxsp._base.tree import Tree
from jaxsp.driver import _host as host
from jaxsp.driver import _loop as loop
from jaxsp.driver import _refutation as refutation
from jaxsp.driver._adapter import as_method
from jaxsp.driver._advice import explain
from jaxsp.driver._derivative import with_derivatives
from jaxsp.driver._feasibility import solve_and_confirm
from jaxsp.driver._progress import Progress, show_from_compiled_code
from jaxsp.driver._scales import default_tolerance
from jaxsp.driver._solution import ConvergenceWarning, Solution, Status
from jaxsp.driver._stopping import Goal
from jaxsp.methods import Method
from jaxsp.methods.interface import default_method
from jaxsp.model import Problem
from jaxsp.model.interface import Program, prepare, require_no_offset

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
) -> Solution:
    """Solves a problem to a checked answer.

    Args:
        problem: the problem.
        x0, y0: the start. Optional where the problem shows their shapes.
        method: the algorithm. By default it is chosen from the problem's structure.
        tol: the bound on the relative error `sol.residual`: 1e-6 in float64, 1e-4 in float32.
        gap_tol: if given, the test instead: an absolute bound on the certified `sol.gap`.
        max_steps: the most steps to take.
        progress: whether to show a progress bar. Or, outside `jit` and `vmap`, a function to call
            as the solve goes with the steps so far and the best point's residual and gap.
        time_limit: the most seconds to take, compilation included. Not under `jit` or `vmap`.

    Returns:
        The point that passed the test, or else the best one seen. Outside `jit` and `vmap` the
        latter comes with a `ConvergenceWarning`, and Ctrl-C returns it too. Its `x`, `y` and
        `value` are differentiable in every array of the problem, by the implicit function theorem.

    >>> sol = solve(jaxsp.problems.matrix_game([[2, 0], [0, 1]]), gap_tol=1e-5)
    >>> sol.status.name, round(float(sol.value), 4)
    ('CONVERGED', 0.6667)
    """
    seconds = np.inf if time_limit is None else float(inputs.non_negative(time_limit, "time_limit"))
    deadline = time.monotonic() + seconds
    problem, x, y = prepare(problem, x0, y0)
    require_no_offset(problem)
    is_named = method is not None
    method = as_method(method).traced(x, y) if is_named else default_method(problem)
    goal = _goal(tol, gap_tol, max_steps, x)
    # The derivative comes from the solution, not from the steps. Outside `jit` and `vmap` this
    # leaves concrete arrays, so that the host can watch a solve under `grad` too.
    fixed, method, x, y, goal = jax.tree.map(_without_derivative, (problem, method, x, y, goal))
    carry, interruption = _iterate(fixed, method, x, y, goal, progress, deadline)
    solution = carry.solution(is_named)
    refuted: Any = False
    if refutation.may_be_refuted(fixed):
        refuted = refutation.is_refuted(fixed, *carry.monitor.best[:2])
        solution = refutation.without_certificate(solution, refuted)
    if inputs.is_concrete((carry, refuted)) and solution.status is not Status.CONVERGED:
        is_escaping = bool(carry.monitor.is_escaping)
        message = explain(solution, goal, is_escaping, interruption, bool(refuted))
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if inputs.is_concrete(problem):
        return solution
    return with_derivatives(problem, solution, carry, goal.tol)


def _without_derivative(leaf: Any) -> Any:
    return leaf if inputs.is_concrete(leaf) else jax.lax.stop_gradient(leaf)


def _iterate(
    problem: Problem,
    method: Method,
    x: Tree,
    y: Tree,
    goal: Goal,
    progress: Progress,
    deadline: float,
) -> tuple[loop.Carry, str | None]:
    """The end of the solve, and what cut it short if anything did."""
    is_on_host = inputs.is_concrete(
        (problem, method, x, y, goal, jax.device_put(0))
    )  # Staged under jit.
    if is_on_host:  # Once, rather than for each spell.
        problem = jax.tree.map(
            lambda a: a if isinstance(a, jax.Array) else jax.device_put(a), problem
        )
    # Processes that each watched their own clock would pause at different steps.
    is_watched = is_on_host and not inputs.spans_processes((problem, x, y))
    if deadline < np.inf and not is_watched:
        where = "across processes" if is_on_host else "under jit or vmap"
        raise ValueError(f"time_limit needs the host: {where}, use max_steps")
    if callable(progress) and not is_watched:
        raise ValueError("a progress function needs the host: here, use progress=True")
    interruption = None

    def attempt(problem: Problem, goal: Goal) -> loop.Carry:
        nonlocal interruption
        carry, parameters, requirements = loop.begin(problem, method, x, y)
        for requirement in requirements:
            requirement.enforce()
        # The sharding of a carry may change in the first spell, and then it cannot be reused.
        is_reusable = is_watched and not any(map(inputs.is_distributed, jax.tree.leaves(carry)))
        compiled = loop.advance_in_place if is_reusable else loop.advance

        def advance(carry: loop.Carry, pause: int, on_check: Any = None) -> loop.Carry:
            return compiled(problem, method, parameters, goal, carry, np.int32(pause), on_check)

        if not is_watched:
            return advance(carry, _MOST_STEPS, show_from_compiled_code if progress else None)
        entries = tree.size((problem, x, y))
        carry, interruption = host.supervise(advance, carry, entries, deadline, progress)
        return carry

    if isinstance(problem, Program) and problem._shows_rays_of_descent:
        like = None if is_on_host else jax.eval_shape(loop.begin, problem, method, x, y)[0]
        return solve_and_confirm(attempt, problem, goal, like), interruption
    return attempt(problem, goal), interruption


def _goal(tol: Any, gap_tol: Any, max_steps: Any, x: Tree) -> Goal:
    tol = default_tolerance(x) if tol is None else inputs.non_negative(tol, "tol")
    gap_tol = -1.0 if gap_tol is None else inputs.non_negative(gap_tol, "gap_tol")
    max_steps = min(inputs.count(max_steps, "max_steps", least=0), _MOST_STEPS)
    return inputs.cast(Goal(tol, gap_tol, np.int32(max_steps)), tree.dtype(x))
