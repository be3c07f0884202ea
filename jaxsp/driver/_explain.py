"""An account of what a solve would run, and why."""

from typing import Any

import jax

from jaxsp._base.tree import Tree
from jaxsp.methods.interface import default_choice
from jaxsp.model import Problem
from jaxsp.model.interface import standard_form


def explain(problem: Problem, x0: Tree = None, y0: Tree = None) -> str:
    """What `solve` would run by default, and why. Nothing is compiled.

    Args:
        problem: the problem.
        x0: the start, as for `solve`.
        y0: the same for y.

    Returns:
        A few lines: the methods in turn, the structure that was found, the size of the Newton
        matrix's factor, and why Newton steps are not taken if they are not.

    Examples:
        >>> print(explain(jaxsp.problems.matrix_game([[2, 0], [0, 1]])).splitlines()[0])
        Methods: InteriorPoint for up to 200 steps, then RestartedPDHG.
    """
    found: list[Any] = []
    jax.eval_shape(lambda: found.append(str(default_choice(*standard_form(problem, x0, y0)[:3]))))
    return found[0]
