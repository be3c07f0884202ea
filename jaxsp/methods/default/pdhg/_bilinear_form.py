"""PDHG for a coupling that is written as a function, whose operations show it to be bilinear."""

from typing import Any

from jaxsp._base.jaxprs.degree import degree
from jaxsp._base.jaxprs.reading import read_once
from jaxsp._base.tree import Tree
from jaxsp.methods.default.pdhg._restarted_pdhg import RestartedPDHG
from jaxsp.model import Bilinear, Problem
from jaxsp.model.interface import as_bilinear, prepare


def has_bilinear_form(problem: Problem, x: Tree, y: Tree) -> bool:
    """Whether Phi is affine in each variable, g is absent, and f is at most quadratic."""
    is_open = problem.smooth_y is None and not isinstance(problem.coupling, Bilinear)
    return is_open and read_once(_is_bilinear, problem, x, y)


def _is_bilinear(problem: Problem, x: Tree, y: Tree) -> bool:
    coupling, f = problem.coupling, problem.smooth_x
    return (
        degree(lambda x: coupling.gradients(x, y)[0], x) == 0
        and degree(lambda y: coupling.gradient_y(x, y), y) == 0
        and (f is None or degree(f.gradient, x) <= 1)
    )


class PDHGOnBilinearForm(RestartedPDHG):
    """It moves b and c into the proximal terms."""

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[Any, Any]:
        problem, x, y = prepare(problem, x0, y0)
        return super().init(as_bilinear(problem, x, y), x, y)
