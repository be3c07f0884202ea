"""What the commands that solve have in common."""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import jaxsp
from jaxsp import Solution, Status

_UNFINISHED = "not converged; this is the best point found, with {reached}."
_ADVICE = {
    Status.MAX_STEPS: f"{_UNFINISHED} Raise --max-steps.",
    Status.STALLED: f"{_UNFINISHED} It had stopped improving.",
    Status.NONFINITE: f"{_UNFINISHED} NaN or infinity appeared.",
    Status.INTERRUPTED: f"{_UNFINISHED} The time limit or Ctrl-C stopped the solve.",
    Status.INFEASIBLE: "no point meets the constraints.",
    Status.UNBOUNDED: "the objective improves without end.",
}


def solve(problem: jaxsp.Problem, arguments: argparse.Namespace, **options: Any) -> Solution:
    """`jaxsp.solve` under the command's limits."""
    limits = {name: getattr(arguments, name) for name in ("tol", "max_steps", "time_limit")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxsp.ConvergenceWarning)  # It speaks of Python arguments.
        return jaxsp.solve(problem, **limits, **options)


def conclude(solution: Solution, tol: float, gap_tol: float | None = None) -> bool:
    """Whether the solve converged. If not, it says why."""
    is_converged = solution.status is Status.CONVERGED  # `sol.converged` would compile.
    if not is_converged:
        if gap_tol is None:
            reached = f"residual {float(solution.residual):.2e} against --tol {tol:g}"
        else:
            reached = f"gap {float(solution.gap):.2e} against --gap-tol {gap_tol:g}"
        print("jaxsp:", _ADVICE[solution.status].format(reached=reached), file=sys.stderr)
    return is_converged


def require_writable(outputs: dict[str, Path | None], source: Path) -> None:
    """Called before the solve, so that none is wasted."""
    taken = {source.resolve(): "the input"}
    for option, path in outputs.items():
        if path is None:
            continue
        target = path.resolve()
        if target in taken:
            raise ValueError(f"{option} {path} would overwrite {taken[target]}")
        if target.exists() and not target.is_file():
            raise ValueError(f"{option} {path} is not a regular file")
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
            raise ValueError(f"{option} {path}: its folder does not exist or is not writable")
        taken[target] = f"the file of {option}"
