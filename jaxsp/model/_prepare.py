"""Readying a problem to run: its start, its dtype, and its closed-over arrays as leaves."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import inputs, tree
from jaxsp._base.node import is_array, is_built_in
from jaxsp._base.snapshot import snapshot
from jaxsp._base.stamp import answers, runs_user_code, stamped
from jaxsp._base.tree import Shapes, Tree
from jaxsp.model import _modules as modules
from jaxsp.model._constraint import is_constraint
from jaxsp.model._problem import Problem
from jaxsp.operators import LinearFunction
from jaxsp.operators.interface import without_spare_patterns
from jaxsp.prox import ConicForm, Term
from jaxsp.prox.interface import fitted

_CONSTANTS = ("norm", "lxx", "lxy", "lyy", "lipschitz", "strong_convexity")


def prepare_parts(problem: Problem, x0: Tree, y0: Tree) -> tuple[Problem, Tree, Tree]:
    """The problem and its start in one dtype, with every array that it uses as a leaf."""
    if problem._prepared_dtype is not None:
        return problem, *_filled(problem, x0, y0, problem._prepared_dtype)
    stated = _data_dtypes(problem) + inputs.stated_dtypes((x0, y0))
    dtype = inputs.float_dtype(*stated)
    prepared = _prepare_in(dtype, problem, x0, y0)
    # Only tracing shows which arrays the functions close over.
    revealed = inputs.float_dtype(*stated, *_data_dtypes(prepared[0]))
    return prepared if revealed == dtype else _prepare_in(revealed, problem, x0, y0)


def with_stamps(problem: Problem, x: Tree, y: Tree) -> Problem:
    """A prepared problem that compiles again if a user's own class in it computes anew."""
    return stamped(problem, _uses, x, y, np.ones((), problem._prepared_dtype))


def require_no_offset(problem: Problem) -> None:
    """Refuses a prepared `Bilinear` whose function adds a constant, which JAX would transpose."""
    A = getattr(problem.coupling, "A", None)
    if isinstance(A, LinearFunction):
        inputs.require(
            _size_at_zero(A, problem._prepared_dtype),
            lambda size: ~(size > 0),
            "the function given to Bilinear is not linear, as it is not 0 at x = 0: use "
            "ConvexLinear for A x + b",
        )


@functools.partial(jax.jit, static_argnums=1)
def _size_at_zero(A: LinearFunction, dtype: Any) -> jax.Array:
    return tree.largest(A(jax.tree.map(jnp.zeros_like, A.input_zeros(dtype))))


def _uses(problem: Problem, x: Tree, y: Tree, step: jax.Array) -> list[Any]:
    """All that a solve can ask of a user's own classes."""
    found: list[Any] = []
    for term, point in (problem.prox_x, x), (problem.prox_y, y):
        if runs_user_code(term):
            for name, answer in answers(term, Term, point, step):
                is_form = isinstance(answer, ConicForm)
                found.append((name, answer.sampled(point) if is_form else answer))
    smooth_parts = problem.coupling, problem.smooth_x, problem.smooth_y
    if runs_user_code(smooth_parts) or not is_built_in(type(problem)):
        found += problem.value(x, y), problem.gradients(x, y), problem.gradient_y(x, y)
        found += [getattr(part, name, None) for part in smooth_parts for name in _CONSTANTS]
    return found


def chosen_start(given: Tree, default: Tree, name: str) -> tuple[Tree, modules.Fill]:
    """The arrays of the start that is given, or else of the problem's own, and the way back."""
    start, fill = modules.split(default if given is None else given)
    if given is not None and default is not None:
        points = start, modules.split(default)[0]
        shapes = [Shapes.of(inputs.real_tree(point, name)) for point in points]
        if shapes[0] != shapes[1]:
            raise ValueError(f"{name} has shape {shapes[0]}, but the problem needs {shapes[1]}")
    return start, fill


def _data_dtypes(problem: Problem) -> list[Any]:
    """Scalars and the parameters of proximal terms follow the data, so they have no say."""
    constraints = jax.tree.leaves((problem.constraints_x, problem.constraints_y), is_constraint)
    smooth = problem.coupling, problem.smooth_x, problem.smooth_y, [c.fn for c in constraints]
    leaves = jax.tree.leaves(smooth)
    dtypes = inputs.stated_dtypes([leaf for leaf in leaves if is_array(leaf) and leaf.ndim])
    for dtype in dtypes:
        if not jax.dtypes.issubdtype(dtype, jax.dtypes.extended):
            inputs.require_real(dtype, "an array of the problem")
    return dtypes


def _filled(problem: Problem, x0: Tree, y0: Tree, dtype: Any) -> tuple[Tree, Tree]:
    x = as_variable(problem.coupling._x_zeros(dtype) if x0 is None else x0, "x0", dtype)
    return x, as_variable(problem.coupling._y_zeros(x) if y0 is None else y0, "y0", dtype)


def as_variable(start: Tree, name: str, dtype: Any) -> Tree:
    """A start as finite arrays of its own, in `dtype`."""
    if start is None:
        raise ValueError(f"{name} is needed: the problem does not show the shape of {name[0]}")
    start = inputs.real_tree(start, name, dtype)
    inputs.require_finite(start, name)
    return jax.tree.map(snapshot, start)  # A run may still be reading it after the call returns.


def _prepare_in(dtype: Any, problem: Problem, x0: Tree, y0: Tree) -> tuple[Problem, Tree, Tree]:
    problem = inputs.cast(without_spare_patterns(problem._replace(x0=None, y0=None)), dtype)
    x, y = _filled(problem, x0, y0, dtype)
    f, g = problem.smooth_x, problem.smooth_y

    def traced(constraints: Tree, point: Tree) -> Tree:
        return jax.tree.map(lambda c: c._traced_at(point), constraints, is_leaf=is_constraint)

    prepared = problem._replace(
        coupling=problem.coupling.traced(x, y),
        smooth_x=f and f._traced_at(x),
        smooth_y=g and g._traced_at(y),
        prox_x=fitted(problem.prox_x, x, "x"),
        prox_y=fitted(problem.prox_y, y, "y"),
        constraints_x=traced(problem.constraints_x, x),
        constraints_y=traced(problem.constraints_y, y),
        _prepared_dtype=dtype,
    )
    return prepared, x, y
