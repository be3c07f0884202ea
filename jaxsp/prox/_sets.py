"""Boxes and linear constraints."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import inputs, tree
from jaxsp._base.tree import Tree
from jaxsp.prox._array_term import Set
from jaxsp.prox._conic import ConicBlock, ConicForm, with_multiplier
from jaxsp.prox._kernels import length
from jaxsp.prox._term import (
    Domain,
    broadcast,
    finite_number,
    finite_parameter,
    indicator,
    slack,
    spread,
)


def _detail(bound: Tree) -> tuple[bool, int]:
    """How much a bound shows of the variable's layout. Beside an array, a tuple is an array too."""
    if jax.tree_util.all_leaves([bound]):
        return bound.ndim > 0, 0
    return False, len(jax.tree.leaves(bound))


class Box(Set):
    """The set lower <= x <= upper.

    Args:
        lower: a number, or one for each entry as an array or a pytree. `None` or `-inf` is no
            bound.
        upper: the same above, where `None` or `inf` is no bound.

    Examples:
        >>> Box(0, [1, 5]).prox(jnp.array([3.0, -3.0])).tolist()
        [1.0, 0.0]
    """

    _per_entry = ("lower", "upper")
    _is_entrywise = True

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        self.lower = inputs.real_tree(-np.inf if lower is None else lower, "lower")
        self.upper = inputs.real_tree(np.inf if upper is None else upper, "upper")
        inputs.require(self.lower, lambda bound: bound < np.inf, "lower must not be NaN or +inf")
        inputs.require(self.upper, lambda bound: bound > -np.inf, "upper must not be NaN or -inf")
        if inputs.is_concrete((self.lower, self.upper)):
            bounds = self.lower, self.upper
            like = next((b for b in bounds if isinstance(b, dict)), max(bounds, key=_detail))
            ordered = jax.tree.map(
                np.less_equal, spread(self.lower, like), spread(self.upper, like)
            )
            inputs.require(ordered, np.all, "lower is above upper, so the box is empty")

    def _contains(self, x: jax.Array) -> jax.Array:
        allowed = slack(x) * jnp.abs(x)
        return (x + allowed >= self.lower) & (x - allowed <= self.upper)

    def _project(self, v: jax.Array) -> jax.Array:
        return jnp.where(v <= self.lower, self.lower, jnp.where(v >= self.upper, self.upper, v))

    def _conjugate_value(self, u: jax.Array) -> jax.Array:
        support = u * jnp.where(u > 0, self.upper, jnp.where(u < 0, self.lower, 0))
        return jnp.sum(self._unless_empty(support))

    def _value(self, x: jax.Array) -> jax.Array:
        return jnp.sum(self._unless_empty(jnp.where(self._contains(x), jnp.zeros_like(x), jnp.inf)))

    def _unless_empty(self, values: jax.Array) -> jax.Array:
        """Under `jit` nothing can refuse bounds that cross, so NaN stops the solve."""
        return jnp.where(self.lower <= self.upper, values, jnp.nan)

    def _conjugate_prox(self, v: jax.Array, step: jax.Array) -> jax.Array:
        # Exactly 0 between the bounds, which Moreau's identity would miss by a rounding error.
        scaled = v / step
        is_inside = (scaled > self.lower) & (scaled < self.upper)
        bound = self._project(scaled)
        # At a bound of 0 nothing else has a size, so v must come back to the last digit.
        outside = jnp.where(bound == 0, v - step * bound, step * (scaled - bound))
        return jnp.where(is_inside, 0, outside)

    def domain_size(self, like: Tree) -> Domain | None:
        lower, upper = broadcast(self.lower, like), broadcast(self.upper, like)
        corner = jax.tree.map(jnp.maximum, tree.absolute(lower), tree.absolute(upper))
        return Domain(tree.norm(corner), tree.norm(tree.subtract(upper, lower)))

    def _form(self, x: jax.Array) -> ConicForm:
        return ConicForm((ConicBlock(x.shape, self.lower, self.upper),))


class HalfSpace(Set):
    """The set <a, x> <= b.

    Args:
        a: the normal, which is not 0: a number, or one for each entry.
        b: a number.

    Examples:
        >>> HalfSpace([1, 1], 2).prox(jnp.array([3.0, 1.0])).tolist()
        [2.0, 0.0]
    """

    _per_entry, _per_slice = ("a",), ("b",)

    def __init__(self, a: Tree, b: Any = 0.0) -> None:
        self.a = finite_parameter(a, "a")
        self.b = finite_number(b, "b")
        if inputs.is_concrete(self.a) and not any(map(np.any, jax.tree.leaves(self.a))):
            raise ValueError("a is zero, so it is not the normal of a half-space")

    def _contains(self, x: jax.Array) -> jax.Array:
        return tree.dot(self.a, x) - self.b <= slack(x) * length(self.a) * length(x)

    def _project(self, v: jax.Array) -> jax.Array:
        def onto_plane(point: jax.Array) -> jax.Array:
            return point - self.a * (tree.dot(self.a, point) - self.b) / tree.dot(self.a, self.a)

        # The second pass removes the rounding error that a distant `v` leaves.
        return jnp.where(tree.dot(self.a, v) > self.b, onto_plane(onto_plane(v)), v)

    def _conjugate_value(self, u: jax.Array) -> jax.Array:
        multiple = jnp.maximum(tree.dot(self.a, u), 0) / tree.dot(self.a, self.a)
        on_ray = length(u - multiple * self.a) <= slack(u) * length(u)
        return multiple * self.b + indicator(on_ray, u)

    def _conjugate_prox(self, v: jax.Array, step: jax.Array) -> jax.Array:
        excess = jnp.maximum(tree.dot(self.a, v) - step * self.b, 0)
        return self.a * excess / tree.dot(self.a, self.a)

    def _form(self, x: jax.Array) -> ConicForm:
        form = with_multiplier(
            ConicForm((ConicBlock(x.shape),)),
            lambda x: tree.dot(self.a, x) - self.b,
            lambda _, u: tree.dot(self.a, u) / tree.dot(self.a, self.a),
            lower=0.0,
        )
        return self._projected(form)


class AffineSet(Set):
    """The set A x = b.

    Args:
        A: a dense matrix with a column for each entry of x. It is factorised once, and its rows may
            be redundant.
        b: a vector with an entry for each row.

    Examples:
        >>> AffineSet([[1, 1]], [2]).prox(jnp.array([2.0, 2.0])).round(3).tolist()
        [1.0, 1.0]
    """

    def __init__(self, A: Any, b: Any) -> None:
        self.A = inputs.finite_array(A, "A", ndim=2)
        self.b = inputs.finite_array(b, "b", ndim=1)
        if len(self.b) != len(self.A):
            raise ValueError(f"A has {len(self.A)} rows but b has {len(self.b)} entries")
        # Unit rows, so that a small row is not mistaken for a redundant one.
        sizes = length(jnp.asarray(self.A), axis=1)
        self._rows = tree.ratio(self.A, sizes)
        self._offsets = tree.ratio(self.b, sizes[:, 0], otherwise=self.b)
        self._inverse = jnp.linalg.pinv(self._rows)
        missed = self._excess(self._lift(self._offsets))
        consistent = length(missed) <= tree.epsilon(missed) ** 0.5 * length(self._offsets)
        inputs.require(consistent, np.all, "A x = b has no solution, so the set is empty")

    def _check(self, x: Tree) -> None:
        if tree.size(x) != self.A.shape[1]:
            raise ValueError(f"A has {self.A.shape[1]} columns but x has {tree.size(x)} entries")

    def _apply(self, x: jax.Array) -> jax.Array:
        return jnp.matmul(self._rows, x.ravel(), precision="highest")

    def _excess(self, x: jax.Array) -> jax.Array:
        return self._apply(x) - self._offsets

    def _lift(self, excess: jax.Array) -> jax.Array:
        return jnp.matmul(self._inverse, excess, precision="highest")

    def _contains(self, x: jax.Array) -> jax.Array:
        return jnp.abs(self._excess(x)) <= slack(x) * length(x)

    def _project(self, v: jax.Array) -> jax.Array:
        for _ in range(2):  # The second pass removes the rounding error that a distant `v` leaves.
            v = v - self._lift(self._excess(v)).reshape(v.shape)
        return v

    def _tangent(self, direction: jax.Array) -> jax.Array:
        return direction - self._lift(self._apply(direction)).reshape(direction.shape)

    def _conjugate_value(self, u: jax.Array) -> jax.Array:
        is_normal = length(self._tangent(u)) <= slack(u) * length(u)
        return tree.dot(u.ravel(), self._lift(self._offsets)) + indicator(is_normal, u)

    def _conjugate_prox(self, v: jax.Array, step: jax.Array) -> jax.Array:
        return self._lift(self._apply(v) - step * self._offsets).reshape(v.shape)

    def _form(self, x: jax.Array) -> ConicForm:
        form = with_multiplier(
            ConicForm((ConicBlock(x.shape),)),
            self._excess,
            lambda _, u: jnp.matmul(u.ravel(), self._inverse, precision="highest"),
            self.b.shape,
        )
        return self._projected(form)
