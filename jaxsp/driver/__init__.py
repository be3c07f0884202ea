"""Running a method: stopping, certificates, history and progress, written once for all."""

from jaxsp.driver._explain import explain
from jaxsp.driver._run import run
from jaxsp.driver._solution import ConvergenceWarning, Solution, Stage, Status
from jaxsp.driver._solve import solve
from jaxsp.driver._sweep import sweep
from jaxsp.model.interface import Findings, check

__all__ = [
    "ConvergenceWarning",
    "Findings",
    "Solution",
    "Stage",
    "Status",
    "check",
    "explain",
    "run",
    "solve",
    "sweep",
]
