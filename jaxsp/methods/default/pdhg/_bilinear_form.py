"""PDHG for a coupling that is written as a function, whose operations show it to be bilinear."""

from typing import Any

import jax

from jaxsp._base import tree
from jaxsp._base.degree import degree
from jaxsp._base.reading import read_once
from jaxsp._base.tree import Shapes, Tree
from jaxsp.methods.default.pdhg._restarted_pdhg import RestartedPDHG
from jaxsp.model import Bilinear, Problem
from jaxsp.model.interface import prepare
from jaxsp.operators import Operator
from jaxsp.prox import PlusLinear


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


class _CrossPart(Operator):
    """The A in Phi = <A x + b, y> + <c, x> + constant."""

    def __init__(self, coupling: Any, x: Tree, y: Tree) -> None:
        self.coupling, self._input, self._output = coupling, Shapes.of(x), Shapes.of(y)

    def __call__(self, x: Tree) -> Tree:
        origin = tree.zeros_like(self.output_zeros(tree.dtype(x)))
        return jax.jvp(lambda x: self.coupling.gradient_y(x, origin), (x,), (x,))[1]

    def input_zeros(self, dtype: Any) -> Tree:
        return self._input.zeros(dtype)

    def output_zeros(self, dtype: Any) -> Tree:
        return self._output.zeros(dtype)


class PDHGOnBilinearForm(RestartedPDHG):
    """It moves b and c into the proximal terms."""

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[Any, Any]:
        problem, x, y = prepare(problem, x0, y0)
        c, b = problem.coupling.gradients(*tree.zeros_like((x, y)))
        stated = problem._replace(
            coupling=Bilinear(_CrossPart(problem.coupling, x, y)),
            prox_x=PlusLinear(problem.prox_x, c),
            prox_y=PlusLinear(problem.prox_y, tree.scale(-1, b)),
        )
        return super().init(stated, x, y)
