"""A CVXPY model as a pure JAX function of its parameters."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import inputs
from jaxsp._base.node import brief
from jaxsp.cvxpy._affine import Vector
from jaxsp.cvxpy._canonical import Canonical, canonical_form
from jaxsp.cvxpy._infinities import impossible_constraint
from jaxsp.cvxpy._parameters import are_valid, as_arrays
from jaxsp.cvxpy._program import ConeProgram
from jaxsp.cvxpy._squares import without_squares
from jaxsp.driver import Solution, solve


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LayerSolution:
    """What a `layer` returns. It is a pytree, so it passes through `jit` and `vmap`.

    Args:
        variables: the value of each variable that the layer was asked for, in its own shape.
        value: the objective. It is infinite for an infeasible or unbounded model, as in CVXPY.
        canonical: the `jaxsp.Solution` of the canonical program, with `steps` and `residual`.

    Examples:
        >>> import cvxpy as cp
        >>> x, floor = cp.Variable(), cp.Parameter()
        >>> out = layer(cp.Problem(cp.Minimize(x), [x >= floor]), [floor], [x])(2.0)
        >>> out.status.name, round(float(out.value), 3)
        ('CONVERGED', 2.0)
    """

    variables: tuple[jax.Array, ...]
    value: jax.Array
    canonical: Solution

    @property
    def status(self) -> Any:
        """A `jaxsp.Status`; an array of their integer values for a batch or under `jit`."""
        return self.canonical.status

    @property
    def converged(self) -> jax.Array:
        """Whether the test passed at this very point."""
        return self.canonical.converged

    def __repr__(self) -> str:
        status = getattr(self.status, "name", None) or brief(self.status)
        fields = f"value={brief(self.value)}, variables={brief(self.variables)}"
        return f"LayerSolution(status={status}, {fields})"


def layer(
    model: Any,
    parameters: Sequence[Any],
    variables: Sequence[Any],
    *,
    tol: Any = None,
    max_steps: int = 100_000,
    smoothing: Any = None,
) -> Callable[..., LayerSolution]:
    """Turns a CVXPY model into a function that works under `jit`, `vmap` and `grad`.

    Args:
        model: a `cvxpy.Problem` that follows CVXPY's rules for parameters (DPP).
        parameters: all of its parameters, in the order of the function's arguments. They need no
            `value`.
        variables: those whose values are wanted.
        tol: as in `jaxsp.solve`.
        max_steps: as in `jaxsp.solve`.
        smoothing: as in `jaxsp.solve`.

    Returns:
        A function from a value for each parameter to a `LayerSolution`, in the values' dtype. Its
        keywords `tol`, `max_steps` and `smoothing` overrule those given here.

    Examples:
        >>> import cvxpy as cp
        >>> x, floor = cp.Variable(), cp.Parameter()
        >>> lowest = layer(cp.Problem(cp.Minimize(x), [x >= floor]), [floor], [x])
        >>> round(float(lowest(2.0).variables[0]), 3)
        2.0
    """
    if not isinstance(model, cp.Problem):
        raise TypeError(f"model must be a cvxpy.Problem, not {type(model).__name__}")
    if not model.variables():
        raise ValueError("the model has no variables")
    parameters = _leaves(parameters, cp.Parameter, model.parameters())
    variables = _leaves(variables, cp.Variable, model.variables())
    listed = {parameter.id for parameter in parameters}
    if missing := [each.name() for each in model.parameters() if each.id not in listed]:
        raise ValueError(
            f"parameters lacks {', '.join(missing)}: list every parameter of the model, and "
            "write a constant for one that is fixed"
        )
    sizes = [parameter.size for parameter in parameters]
    canonical, constraints = canonical_form(model, parameters, variables)
    require_possible = _infinity_check(canonical, constraints, model, sizes)
    require_possible([np.zeros(size) for size in sizes])  # What the constants alone decide.
    canonical, squares = without_squares(canonical, sizes)
    program = ConeProgram(canonical.tensors, canonical.dims, canonical.size, sizes)
    P, c, d, A = program.parts[:4]
    finite = [c, d, A.entries, *([P.entries] if P else []), *(squares[1:] if squares else [])]
    are_bounds = [not any(index in part.used for part in finite) for index in range(len(sizes))]
    read = _reader(canonical.outputs, [variable.shape for variable in variables])
    is_maximised = isinstance(model.objective, cp.Maximize)

    def solved(
        *values: Any, tol: Any = tol, max_steps: int = max_steps, smoothing: Any = smoothing
    ) -> LayerSolution:
        arrays, dtype = as_arrays(parameters, values)
        is_valid = are_valid(parameters, arrays, are_bounds)
        flat = [array.ravel() for array in arrays]
        require_possible([a if inputs.is_concrete(a) else np.zeros(a.size) for a in flat])
        plain = program.data(flat, dtype)
        data = squares.added_to(plain, flat) if squares else plain
        if inputs.is_concrete(data) and program.has_impossible_bound(data):
            raise ValueError(
                "at these values a variable's bounds cross, or cannot be met by a finite number"
            )
        if is_valid is not True:
            data = data._replace(c=jnp.where(is_valid, data.c, np.nan))
        found = solve(program.problem(data), tol=tol, max_steps=max_steps, smoothing=smoothing)
        value = squares.refined(found, plain, flat) if squares else found.value
        return LayerSolution(read(found.x), -value if is_maximised else value, found)

    return solved


def _infinity_check(
    canonical: Canonical, constraints: Sequence[Any], model: Any, sizes: Sequence[int]
) -> Callable[[Sequence[np.ndarray]], None]:
    """A function of the flat values that names a constraint which infinity spoils."""
    P, cost, rows = canonical.tensors[:3]
    if not all(each is None or np.isfinite(each.weights).all() for each in (P, cost)):
        raise ValueError("the objective holds NaN or infinity")
    is_offset = (rows.columns == canonical.size) & (
        np.isfinite(rows.weights) | (rows.sources == sum(sizes))
    )
    terms, height = rows.where(is_offset), sum(each.size for each in constraints)
    offsets = Vector(terms, terms.rows, height, sizes)
    spoiled = rows.rows[~is_offset & ~np.isfinite(rows.weights)]

    def require_possible(values: Sequence[np.ndarray]) -> None:
        with np.errstate(invalid="ignore"):  # Infinities that cancel are named below.
            numbers = offsets(values, np.float64)
        if name := impossible_constraint(constraints, numbers, spoiled, model):
            raise ValueError(f"{name} holds infinity, and cannot be met by finite numbers")

    return require_possible


def _leaves(given: Any, kind: Any, in_model: Sequence[Any]) -> tuple[Any, ...]:
    word, known, seen = kind.__name__.lower(), {leaf.id for leaf in in_model}, set()
    if not isinstance(given, list | tuple):
        raise TypeError(
            f"{word}s must be a list of cvxpy.{kind.__name__}, not {type(given).__name__}"
        )
    for leaf in given:
        if not isinstance(leaf, kind):
            raise TypeError(f"{word}s holds a {type(leaf).__name__}, not a cvxpy.{kind.__name__}")
        if leaf.id not in known:
            raise ValueError(f"{word} {leaf.name()} is not in the model")
        if leaf.id in seen:
            raise ValueError(f"{word} {leaf.name()} is listed twice")
        if leaf.is_complex():
            raise TypeError(f"{word} {leaf.name()} is complex: make its two parts real {word}s")
        seen.add(leaf.id)
    return tuple(given)


def _reader(outputs: Any, shapes: list[tuple[int, ...]]) -> Callable[[jax.Array], Any]:
    """From x to the variables. Each of their entries is one of x's, or 0."""
    places = (outputs @ np.arange(1, outputs.shape[1] + 1)).astype(np.int32)
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes], dtype=int)
    each = [
        part.reshape(shape) for part, shape in zip(np.split(places, ends), shapes, strict=False)
    ]
    return jax.jit(lambda x: tuple(jnp.pad(x, (1, 0))[part] for part in each))
