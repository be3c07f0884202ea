"""A linear or quadratic program as MPS and LP files state one."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jaxsp.io._source import Source, listed
from jaxsp.problems import linear_program, quadratic_program

RELAX_ADVICE = "To solve the relaxation, pass relax=True, or --relax on the command line"


class Model(NamedTuple):
    """c x + x' P x / 2 + constant, with lower <= A x <= upper. The sets hold columns' indices."""

    maximises: bool
    columns: list[str]
    rows: list[str]
    c: np.ndarray
    P: Any
    constant: float
    A: Any
    lower: np.ndarray
    upper: np.ndarray
    x_lower: np.ndarray
    x_upper: np.ndarray
    integer: Collection[int]
    semicontinuous: Collection[int]


def as_program(model: Model, relax: bool) -> Source:
    """The program to solve. With `relax`, a column may take any value between two of its own."""
    if not model.columns:
        raise ValueError("the file has no columns")
    if (discrete := {*model.integer, *model.semicontinuous}) and not relax:
        raise ValueError(
            f"{len(discrete)} columns are not continuous, such as "
            f"{model.columns[min(discrete)]!r}. {RELAX_ADVICE}"
        )
    if crossed := [model.columns[i] for i in np.flatnonzero(model.x_lower > model.x_upper)]:
        raise ValueError(f"the lower bound is above the upper one for {listed(crossed)}")
    may_vanish = np.isin(np.arange(len(model.columns)), list(model.semicontinuous))
    x_lower = np.where(may_vanish, np.minimum(model.x_lower, 0), model.x_lower)
    x_upper = np.where(may_vanish, np.maximum(model.x_upper, 0), model.x_upper)

    sign = -1 if model.maximises else 1
    linear = sign * model.c, model.A, model.lower, model.upper, x_lower, x_upper
    is_linear = model.P.count_nonzero() == 0
    problem = linear_program(*linear) if is_linear else quadratic_program(sign * model.P, *linear)
    problem = problem._replace(constant=sign * model.constant)
    return Source(problem, model.maximises, model.columns, model.rows or None)


def from_triangle(triangle: Any) -> Any:
    """The symmetric matrix that has each pair of entries off the diagonal once in `triangle`."""
    import scipy.sparse

    return triangle + triangle.T - scipy.sparse.diags_array(triangle.diagonal())
