"""Terms that apply other terms to parts of a variable."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from numpy.lib.array_utils import normalize_axis_tuple

from jaxsp._base import inputs, tree
from jaxsp._base.tree import Shapes, Tree
from jaxsp.prox._calculus import require_term
from jaxsp.prox._conic import ConicForm, along_axis, joined
from jaxsp.prox._penalties import Zero
from jaxsp.prox._term import Domain, Term, is_scalar


def _is_part(value: Any) -> bool:
    return value is None or isinstance(value, Term)


class PerLeaf(Term):
    """One term for each part of a pytree. `terms` mirrors the variable, with `None` for no term.

    >>> term = PerLeaf({"w": L1(1.0), "b": None})
    >>> float(term({"w": jnp.array([1.0, -2.0]), "b": 5.0}))
    3.0
    """

    def __init__(self, terms: Tree) -> None:
        self.terms = jax.tree.map(
            lambda term: Zero() if term is None else require_term(term, "each entry of terms"),
            terms,
            is_leaf=_is_part,
        )

    @property
    def _terms(self) -> list[Term]:
        return jax.tree.leaves(self.terms, is_leaf=_is_part)

    @property
    def entrywise(self) -> bool:
        return all(term.entrywise for term in self._terms)

    def _each(self, method: str, x: Tree, *step: Any) -> Tree:
        terms, structure = tree.flatten(self.terms, is_leaf=_is_part)
        try:
            parts = structure.flatten_up_to(x)
        except ValueError:
            names = structure.unflatten([type(term).__name__ for term in terms])
            raise ValueError(
                f"the terms {names} do not mirror the variable, of shape {Shapes.of(x)}"
            ) from None
        steps = [[s] * len(terms) if is_scalar(s) else structure.flatten_up_to(s) for s in step]
        calls = zip(terms, parts, *steps, strict=True)
        return structure.unflatten([getattr(term, method)(*args) for term, *args in calls])

    def __call__(self, x: Tree) -> jax.Array:
        return tree.total(self._each("__call__", inputs.real_tree(x, "x")))

    def prox(self, v: Tree, step: Any = 1.0) -> Tree:
        return self._each("prox", inputs.real_tree(v, "v"), step)

    def conjugate_value(self, u: Tree) -> jax.Array:
        return tree.total(self._each("conjugate_value", inputs.real_tree(u, "u")))

    def conjugate_prox(self, v: Tree, step: Any = 1.0) -> Tree:
        return self._each("conjugate_prox", inputs.real_tree(v, "v"), step)

    def tangent(self, direction: Tree) -> Tree:
        return self._each("tangent", direction)

    @property
    def is_indicator(self) -> bool:
        return all(term.is_indicator for term in self._terms)

    @property
    def is_normalised(self) -> bool:
        return all(term.is_normalised for term in self._terms)

    def convexity_modulus(self) -> Any:
        moduli = [term.convexity_modulus() for term in self._terms]
        return None if any(each is None for each in moduli) else tree.least(moduli)

    def domain_size(self, like: Tree) -> Domain | None:
        parts = tree.flatten(self.terms, is_leaf=_is_part)[1].flatten_up_to(like)
        sizes: Any = [term.domain_size(part) for term, part in zip(self._terms, parts, strict=True)]
        if any(each is None for each in sizes):
            return None
        return Domain(*(jnp.sqrt(sum(each[field] ** 2 for each in sizes)) for field in (0, 1)))

    def conic_form(self, like: Tree) -> ConicForm | None:
        return self._joined("conic_form", like)

    def conjugate_conic_form(self, like: Tree) -> ConicForm | None:
        return self._joined("conjugate_conic_form", like)

    def _joined(self, method: str, like: Tree) -> ConicForm | None:
        structure = tree.flatten(self.terms, is_leaf=_is_part)[1]
        parts = zip(self._terms, structure.flatten_up_to(like), strict=True)
        forms = [getattr(term, method)(part) for term, part in parts]
        return None if None in forms else joined(forms, structure)


class AlongAxis(Term):
    """The sum of `term` over the slices of an array that run along `axis`, or along several axes.

    >>> rows = AlongAxis(Simplex(), axis=1)
    >>> rows.prox(jnp.array([[0.0, 0.0], [5.0, 1.0]])).tolist()
    [[0.5, 0.5], [1.0, 0.0]]
    """

    def __init__(self, term: Term, axis: int | tuple[int, ...] = -1) -> None:
        self.term = require_term(term)
        self.axis = axis

    def _over_slices(self, fn: Callable[[jax.Array], jax.Array], x: Tree, summed: bool) -> Any:
        x = inputs.real_tree(x, "the variable")
        if not jax.tree_util.all_leaves([x]):
            raise ValueError("AlongAxis acts on one array: use PerLeaf for a pytree")
        axes = normalize_axis_tuple(self.axis, x.ndim)
        last = tuple(range(x.ndim - len(axes), x.ndim))
        for _ in range(x.ndim - len(axes)):
            fn = jax.vmap(fn)
        results = fn(jnp.moveaxis(x, axes, last))
        return jnp.sum(results) if summed else jnp.moveaxis(results, last, axes)

    def __call__(self, x: Tree) -> jax.Array:
        return self._over_slices(self.term.__call__, x, summed=True)

    def prox(self, v: Tree, step: Any = 1.0) -> Tree:
        return self._over_slices(lambda part: self.term.prox(part, step), v, summed=False)

    def conjugate_value(self, u: Tree) -> jax.Array:
        return self._over_slices(self.term.conjugate_value, u, summed=True)

    def conjugate_prox(self, v: Tree, step: Any = 1.0) -> Tree:
        return self._over_slices(lambda part: self.term.conjugate_prox(part, step), v, summed=False)

    def tangent(self, direction: Tree) -> Tree:
        return self._over_slices(self.term.tangent, direction, summed=False)

    @property
    def is_indicator(self) -> bool:
        return self.term.is_indicator

    @property
    def is_normalised(self) -> bool:
        return self.term.is_normalised

    def convexity_modulus(self) -> Any:
        return self.term.convexity_modulus()

    def domain_size(self, like: Tree) -> Domain | None:
        axes = normalize_axis_tuple(self.axis, like.ndim)
        one_slice = jnp.zeros([like.shape[axis] for axis in axes], like.dtype)
        inner, root = self.term.domain_size(one_slice), (like.size // max(one_slice.size, 1)) ** 0.5
        return inner and Domain(root * inner.radius, root * inner.diameter)

    def conic_form(self, like: Tree) -> ConicForm | None:
        return along_axis(self.term.conic_form, like, self.axis)

    def conjugate_conic_form(self, like: Tree) -> ConicForm | None:
        return along_axis(self.term.conjugate_conic_form, like, self.axis)


def as_term(value: Any, name: str) -> Term:
    """The term that a problem's `prox_x` or `prox_y` stands for."""
    if value is None:
        return Zero()
    if not isinstance(value, Term) and isinstance(value, dict | tuple | list):
        return PerLeaf(value)
    return require_term(value, name)
