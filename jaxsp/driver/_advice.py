"""What to tell a user whose solve did not converge. It says only what is known."""

from typing import NamedTuple

import numpy as np

from jaxsp._base.jaxprs.kinks import has_kinks
from jaxsp.driver._causes import named_cause
from jaxsp.driver._solution import Solution, Status
from jaxsp.driver._stopping import NEAR_ROUNDING
from jaxsp.model.interface import StandardForm
from jaxsp.verdicts import Goal

_FLOAT64 = "use float64 data, with jax.config.update('jax_enable_x64', True)"
_ENDINGS = {
    Status.INFEASIBLE: (
        "No point meets the constraints (INFEASIBLE). sol.y is a ray that proves it."
    ),
    Status.UNBOUNDED: (
        "The objective has no lower bound (UNBOUNDED). sol.x is a ray along which it falls."
    ),
}


class Circumstances(NamedTuple):
    """What a solution does not show of its solve."""

    interruption: str | None
    is_refuted: bool
    above_rounding: float  # The errors, as a multiple of what rounding alone would cause.


def warning_for(form: StandardForm, solution: Solution, goal: Goal, known: Circumstances) -> str:
    """One paragraph: what happened, how far the solve got, and what to do."""
    problem, status, steps = form.problem, solution.status, int(solution.steps)
    if cause := named_cause(form, solution):
        return cause
    if status in _ENDINGS:
        return _ENDINGS[status]
    if known.is_refuted:
        return (
            f"The answer is not certified ({status.name}): near it the gap comes out negative, or "
            "L falls below its tangent. That is a sign that the problem is not convex-concave, or "
            "that a term's conjugate_value is wrong. jaxsp.check(problem) looks for the cause."
        )
    if status is Status.NONFINITE:
        sentences = [
            f"NaN or infinity appeared by step {steps} (NONFINITE). Check that the data is finite, "
            "that the functions and their gradients are finite at the start (that of a norm is "
            "not, at 0), and that the problem is convex-concave."
        ]
    else:
        reached = f"residual {float(solution.residual):.2e} against tol={goal.tol:g}"
        if goal.gap_tol >= 0:
            reached = f"gap {float(solution.gap):.2e} against gap_tol={goal.gap_tol:g}"
        sentences = [
            f"The solve did not converge in {steps} steps ({status.name}).",
            f"Its best point has {reached}.",
            _advice(solution, goal, known),
        ]
        if goal.gap_tol < 0 and np.isfinite(solution.gap):
            sentences.insert(
                2,
                f"Its value of {float(solution.value):.6g} is within the certified gap of "
                f"{float(solution.gap):.2e} of the optimum. If that will do, pass it as gap_tol.",
            )
    if solution.value.dtype == np.float32:
        sentences.append(f"This solve was in float32: for more digits and range, {_FLOAT64}.")
    is_blameless = known.interruption is not None or _is_at_rounding(solution)
    if not is_blameless and has_kinks(problem.smooth_value, solution.x, solution.y):
        sentences.append(
            "A function of the problem holds abs, max or relu, so it may not be smooth. If it is "
            "not, state that part as a term from jaxsp.prox, or as a maximum over y."
        )
    return " ".join(sentences)


def _is_at_rounding(solution: Solution) -> bool:
    return float(solution.residual) <= NEAR_ROUNDING * np.finfo(solution.value.dtype).eps


def _advice(solution: Solution, goal: Goal, known: Circumstances) -> str:
    has_gap, residual = np.isfinite(solution.gap), float(solution.residual)
    if known.interruption is not None:
        return f"It stopped because {known.interruption}; pass resume=sol to continue."
    if not np.isfinite(solution.value):
        return "A proximal term is infinite at the point: its value must allow for rounding."
    if goal.gap_tol >= 0 and not has_gap:
        return "This problem has no finite certified gap here: use tol instead of gap_tol."
    if solution.status is Status.MAX_STEPS:
        doubt = (
            ""
            if has_gap or residual < 0.1
            else " If that brings no progress, there may be no solution."
        )
        return f"Raise max_steps, or pass resume=sol to continue.{doubt}"
    if _is_at_rounding(solution):
        return (
            f"The answer is good: its residual of {residual:.0e} is at the rounding floor of "
            f"{solution.value.dtype}. Loosen the tolerance."
        )
    if known.above_rounding <= NEAR_ROUNDING:
        return (
            "Its errors are down to rounding, but the terms that cancel in its value are too large "
            "for the test to tell more. Centre the data, or start nearer the origin. If the point "
            "is huge, the problem may have no solution."
        )
    return (
        f"It is stuck: the error stopped falling at a residual of {residual:.0e}, which is above "
        "the rounding floor. The point is only as good as that; passing sol.x and sol.y back may "
        "improve it."
    )
