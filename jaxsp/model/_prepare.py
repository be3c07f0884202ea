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
from jaxsp.model._problem import Problem
from jaxsp.operators import LinearFunction
from jaxsp.prox import ConicForm, Term

_CONSTANTS = ("norm", "lxx", "lxy", "lyy", "lipschitz", "strong_convexity")


def prepare(problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[Problem, Tree, Tree]:
    """The problem and its start in one dtype, with every array that it uses as a leaf."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a jaxsp.Problem, not {type(problem).__name__}. "
            "For a payoff matrix A, pass problems.matrix_game(A)"
        )
    x0, y0 = _start(x0, problem.x0, "x0"), _start(y0, problem.y0, "y0")
    if problem._prepared_dtype is not None:
        return problem, *_filled(problem, x0, y0, problem._prepared_dtype)

    stated = _data_dtypes(problem) + inputs.stated_dtypes((x0, y0))
    dtype = inputs.float_dtype(*stated)
    prepared = _prepare_in(dtype, problem, x0, y0)
    # Only tracing shows which arrays the functions close over.
    revealed = inputs.float_dtype(*stated, *_data_dtypes(prepared[0]))
    problem, x, y = prepared if revealed == dtype else _prepare_in(revealed, problem, x0, y0)
    return stamped(problem, _uses, x, y, np.ones((), revealed)), x, y


def feasible_start(problem: Problem, x0: Tree, y0: Tree) -> tuple[Problem, Tree, Tree]:
    """The same with the start moved into the domains, by a prox with a vanishing step."""
    problem, x, y = prepare(problem, x0, y0)
    step = tree.epsilon(x) ** 2
    return problem, problem.prox_x.prox(x, step), problem.prox_y.prox(y, step)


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


def _start(given: Tree, default: Tree, name: str) -> Tree:
    if given is None:
        return default
    if default is not None:
        shapes = [Shapes.of(inputs.real_tree(point, name)) for point in (given, default)]
        if shapes[0] != shapes[1]:
            raise ValueError(f"{name} has shape {shapes[0]}, but the problem needs {shapes[1]}")
    return given


def _data_dtypes(problem: Problem) -> list[Any]:
    """Scalars and the parameters of proximal terms follow the data, so they have no say."""
    leaves = jax.tree.leaves((problem.coupling, problem.smooth_x, problem.smooth_y))
    dtypes = inputs.stated_dtypes([leaf for leaf in leaves if is_array(leaf) and leaf.ndim])
    for dtype in dtypes:
        if not jax.dtypes.issubdtype(dtype, jax.dtypes.extended):
            inputs.require_real(dtype, "an array of the problem")
    return dtypes


def _filled(problem: Problem, x0: Tree, y0: Tree, dtype: Any) -> tuple[Tree, Tree]:
    x = _variable(problem.coupling._x_zeros(dtype) if x0 is None else x0, "x0", dtype)
    return x, _variable(problem.coupling._y_zeros(x) if y0 is None else y0, "y0", dtype)


def _variable(start: Tree, name: str, dtype: Any) -> Tree:
    if start is None:
        raise ValueError(f"{name} is needed: the problem does not show the shape of {name[0]}")
    start = inputs.real_tree(start, name, dtype)
    inputs.require_finite(start, name)
    return jax.tree.map(snapshot, start)  # A run may still be reading it after the call returns.


def _prepare_in(dtype: Any, problem: Problem, x0: Tree, y0: Tree) -> tuple[Problem, Tree, Tree]:
    problem = inputs.cast(problem._replace(x0=None, y0=None), dtype)
    x, y = _filled(problem, x0, y0, dtype)
    f, g = problem.smooth_x, problem.smooth_y
    prepared = problem._replace(
        coupling=problem.coupling.traced(x, y),
        smooth_x=f and f._traced_at(x),
        smooth_y=g and g._traced_at(y),
        _prepared_dtype=dtype,
    )
    return prepared, x, y
