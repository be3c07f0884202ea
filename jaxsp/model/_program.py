"""A minimisation under constraints, as a saddle-point problem."""

from collections.abc import Callable
from typing import Any, Self, cast

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.jaxprs.degree import degree
from jaxsp._base.jaxprs.reading import read_once
from jaxsp._base.tree import Shapes, Tree
from jaxsp.model._bilinear_form import CrossPart, slopes_at_origin
from jaxsp.model._couplings import Bilinear, ConvexLinear
from jaxsp.model._problem import Problem
from jaxsp.operators import Dense
from jaxsp.operators.interface import Matrix
from jaxsp.prox import Conjugate, PlusLinear, Term, Zero

_MOST_ENTRIES = 250_000  # Of a function's matrix. For more, a few probes are far cheaper.


class Program(Problem):
    """min f(x) + h(x) + constant, where k is the support function of a set that g(x) must lie in.

    So y holds multipliers, the value to report is the objective, and there may be no solution.
    """

    def __init__(
        self, coupling: Any, smooth_x: Any, prox_x: Any, prox_y: Term, constant: Any, **start: Tree
    ) -> None:
        super().__init__(coupling, smooth_x, prox_x, None, prox_y, **start)
        self.constant = constant

    def smooth_value(self, x: Tree, y: Tree) -> jax.Array:
        return super().smooth_value(x, y) + self.constant

    def reported_value(self, x: Tree, value: jax.Array) -> jax.Array:
        return (0 if self.smooth_x is None else self.smooth_x(x)) + self.prox_x(x) + self.constant

    def verdict_kind(self, x: Tree) -> str:
        return "program"

    @property
    def is_affine(self) -> bool:
        """Whether g is."""
        return isinstance(self.coupling, Bilinear)

    def constraint_matrix(self, x: Tree, y: Tree) -> Matrix | None:
        """The matrix of an affine g, on flat vectors, if it is at hand or small."""
        if not self.is_affine:
            return None
        A = self.coupling.A
        return A if isinstance(A, Matrix) and x.ndim == 1 else _matrix_of(A, x, tree.size(y))

    def cost_matrix(self, x: Tree) -> Matrix | None:
        """The same for the Hessian of a quadratic f."""
        f = self.smooth_x
        if f is None or not f.is_quadratic:
            return None
        return f.hessian_matrix() or _matrix_of(f.gradient, x, tree.size(x))

    def sides(self, y: Tree) -> jax.Array | None:
        """For rows between bounds, the larger magnitude of the finite ones."""
        if not isinstance(self.prox_y, Conjugate):
            return None
        ends = (self.prox_y.term.prox(jnp.full_like(y, end)) for end in (-jnp.inf, jnp.inf))
        return jnp.maximum(*(jnp.where(jnp.isinf(end), 0, jnp.abs(end)) for end in ends))

    @property
    def region(self) -> Term:
        """A set that holds h's domain."""
        term = self.prox_x.term if isinstance(self.prox_x, PlusLinear) else self.prox_x
        return term if term.is_indicator else Zero()

    @property
    def shows_rays_of_descent(self) -> bool:
        """Whether what holds along a stretch of a line holds along all of it."""
        is_quadratic = self.smooth_x is None or self.smooth_x.is_quadratic
        has_cost = isinstance(self.prox_x, PlusLinear) and self.prox_x.term.is_indicator
        return self.is_affine and is_quadratic and has_cost

    @property
    def cost(self) -> Tree:
        """h's linear part, where rays of descent show."""
        return cast(PlusLinear, self.prox_x).c

    def without_cost(self, applies: Any = True) -> Self:
        """The same constraints, under an objective that is bounded below where this `applies`."""
        zeros = tree.zeros_like(self.cost)
        slope = zeros if self.smooth_x is None else self.smooth_x.gradient(zeros)
        cost = tree.where(applies, tree.scale(-1, slope), self.cost)
        return self._replace(prox_x=self.prox_x._replace(c=cost))


def program_of(f: Any, g: ConvexLinear, h: Term, multipliers: Term, x: Tree, y: Tree) -> Program:
    """min f + h with `multipliers` on g, for traced functions.

    Structure that is stated lets the faster method run, and makes rays of descent checkable.
    """
    of_g, of_f, of_slope = read_once(_degrees, f, g, x, y)
    if of_g > 1:
        return Program(g, f, h, multipliers, 0.0)
    cost, constant = Shapes.of(x).zeros(tree.dtype(x)), 0.0
    if f is not None and of_slope == 0 and of_f <= 1:
        (constant, cost), f = _value_and_slope(f, cost), None
    elif f is not None and of_slope <= 1:
        f = f._replace(is_quadratic=True)
    k = PlusLinear(multipliers, slopes_at_origin(g, x, y)[1])
    return Program(Bilinear(CrossPart(g, x, y)), f, PlusLinear(h, cost), k, constant)


def _degrees(f: Any, g: ConvexLinear, x: Tree, y: Tree) -> tuple[float, float, float]:
    of_g = degree(lambda x: g.gradient_y(x, y), x)
    return (of_g, 0, 0) if f is None else (of_g, degree(f, x), degree(f.gradient, x))


@jax.jit
@jax.default_matmul_precision("highest")
def _value_and_slope(f: Any, x: Tree) -> tuple[jax.Array, Tree]:
    return jax.value_and_grad(f)(x)


def _matrix_of(affine: Callable[[Tree], Tree], x: Tree, rows: int) -> Matrix | None:
    flat, restore = tree.ravel(tree.zeros_like(x))
    if max(rows, len(flat)) * len(flat) > _MOST_ENTRIES:
        return None
    return Dense(jax.jacfwd(lambda v: tree.ravel(affine(restore(v)))[0])(flat).astype(flat.dtype))
