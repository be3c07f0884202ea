"""A minimisation under constraints, as a saddle-point problem."""

from typing import Any, Self, cast

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model._couplings import Bilinear
from jaxsp.model._problem import Problem
from jaxsp.prox import PlusLinear, Term, Zero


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

    def _entry_sizes(self, point: Tree, typical: jax.Array) -> Tree:
        # Each entry counts at its own size, so that a huge one loosens only the rows that it is in.
        return jax.tree.map(lambda leaf: jnp.maximum(jnp.abs(leaf), jnp.minimum(typical, 1)), point)

    @property
    def _region(self) -> Term:
        """A set that holds h's domain."""
        term = self.prox_x.term if isinstance(self.prox_x, PlusLinear) else self.prox_x
        return term if term.is_indicator else Zero()

    @property
    def _shows_rays_of_descent(self) -> bool:
        """Whether what holds along a stretch of a line holds along all of it."""
        is_quadratic = self.smooth_x is None or self.smooth_x.is_quadratic
        has_cost = isinstance(self.prox_x, PlusLinear) and self.prox_x.term.is_indicator
        return isinstance(self.coupling, Bilinear) and is_quadratic and has_cost

    @property
    def _cost(self) -> Tree:
        """h's linear part, where rays of descent show."""
        return cast(PlusLinear, self.prox_x).c

    def _without_cost(self) -> Self:
        """The same constraints, under an objective that is bounded below."""
        zeros = tree.zeros_like(self._cost)
        slope = zeros if self.smooth_x is None else self.smooth_x.gradient(zeros)
        return self._replace(prox_x=self.prox_x._replace(c=tree.scale(-1, slope)))
