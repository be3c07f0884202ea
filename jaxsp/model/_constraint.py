"""Constraints on a player, as the user states them and as a solve reads them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.jaxprs.degree import degree
from jaxsp._base.jaxprs.reading import read_once
from jaxsp._base.node import Node
from jaxsp._base.tree import Shapes, Tree
from jaxsp.model._function import Function
from jaxsp.prox import NonNegative, PerLeaf, Term
from jaxsp.prox.interface import ConeProduct, as_term, dual_cone


class Constraint(Function):
    """-g lies in `cone`, for a smooth function g of one player's variable. By default, g <= 0.

    Args:
        g: a function of x, or of y. It returns a number, an array or a pytree, and is convex with
            respect to the cone: convex in each entry for g <= 0, and affine for `ZeroCone`.
        cone: `prox.ZeroCone()` for g = 0, `NonNegative()`, `SecondOrderCone()`, `PSDCone()`,
            `ExponentialCone()` or `PowerCone(alpha)`. For a product, give a pytree of cones that
            mirrors what g returns, or one cone under `prox.AlongAxis`.

    Examples:
        >>> in_disc = Constraint(lambda x: x @ x - 2)
        >>> float(in_disc(jnp.array([1.0, 0.0])))
        -1.0
    """

    def __init__(self, g: Callable[[Tree], Tree], cone: Any = None) -> None:
        if isinstance(g, Term):
            raise TypeError(
                "Constraint needs a function, not a term: pass that as prox_x or prox_y"
            )
        super().__init__(g, ())
        self.cone = NonNegative() if cone is None else as_term(cone, "cone")
        dual_cone(self.cone)  # Which refuses any other term.

    def __call__(self, variable: Tree) -> Tree:
        """g at this x, or y."""
        return self._evaluate(variable)


def as_constraints(value: Any, name: str) -> Tree:
    """A problem's `constraints_x` or `constraints_y`, checked."""
    for label, each in labelled(value, name).items():
        if not isinstance(each, Constraint):
            raise TypeError(
                f"{label} must be a jaxsp.Constraint, not {type(each).__name__}: for g(x) <= 0 "
                "pass Constraint(g), and for a set pass prox_x or prox_y"
            )
    return value


def is_constraint(value: Any) -> bool:
    """For `is_leaf`. Any other node counts too, so that it is refused whole."""
    return isinstance(value, Node)


def labelled(constraints: Tree, name: str) -> dict[str, Any]:
    """Each constraint, by the name that a message gives it."""
    found = jax.tree.leaves_with_path(constraints, is_leaf=is_constraint)
    return {name + jax.tree_util.keystr(path): each for path, each in found}


class FeasibleSet(Node):
    """One player's traced constraints, and its proximal term."""

    def __init__(self, constraints: dict[str, Constraint], term: Term, point: Tree) -> None:
        self.names, self.term = tuple(constraints), term
        self.constraints = tuple(constraints.values())
        read = [read_once(_read, each, point) for each in self.constraints]
        self.shapes, self.is_affine, faults = zip(*read, strict=True)
        for name, fault in zip(self.names, faults, strict=True):
            if fault:
                raise ValueError(f"{name} {fault}")

    def __call__(self, point: Tree) -> tuple:
        return tuple(each(point) for each in self.constraints)

    def zeros(self, dtype: Any) -> tuple:
        """Multipliers that are all 0."""
        return tuple(shapes.zeros(dtype) for shapes in self.shapes)

    @property
    def dual_cones(self) -> Term:
        """The set in which the multipliers lie."""
        return ConeProduct(PerLeaf(tuple(dual_cone(each.cone) for each in self.constraints)))


def _read(constraint: Constraint, point: Tree) -> tuple[Shapes, bool, str | None]:
    """The shapes of g, whether it is plainly affine, and what is wrong with it."""
    returned, fault = jax.eval_shape(lambda point: constraint.fn(point), point), None
    if any(leaf.dtype == jnp.bool_ for leaf in jax.tree.leaves(returned)):
        fault = "returns a comparison: for a <= b, return a - b"
    elif tree.size(values := constraint(point)) == 0:
        fault = "returns no entries"
    else:
        try:
            constraint.cone.prox(values)
        except ValueError as error:
            fault = f"returns shape {Shapes.of(values)}, which does not fit its cone: {error}"
    return Shapes.of(returned), degree(constraint, point) <= 1, fault
