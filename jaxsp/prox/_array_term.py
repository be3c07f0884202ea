"""Bases for the built-in terms, whose mathematics is written for a single array."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxsp._base import inputs, tree
from jaxsp._base.tree import Tree
from jaxsp.prox._conic import ConicForm, mapped
from jaxsp.prox._term import Term, broadcast, indicator, is_scalar


def _join(value: Tree) -> tuple[jax.Array, Callable[[jax.Array], Tree]]:
    """A pytree as one array, and the way back. A lone array keeps its shape."""
    leaves, structure = tree.flatten(value)
    if len(leaves) == 1:
        return jnp.asarray(leaves[0]), lambda array: structure.unflatten([array])
    return ravel_pytree(value)


def _for_pytree(form: ConicForm | None, restore: Callable[[jax.Array], Tree]) -> ConicForm | None:
    return form and mapped(form, restore, lambda x, u: (_join(x)[0], _join(u)[0]))


class ArrayTerm(Term):
    """A term that treats all the entries of a pytree as one vector."""

    _per_entry: ClassVar[tuple[str, ...]] = ()  # The parameters that may differ between entries.
    _is_entrywise: ClassVar[bool] = False

    @abc.abstractmethod
    def _value(self, x: jax.Array) -> jax.Array: ...

    @abc.abstractmethod
    def _prox(self, v: jax.Array, step: jax.Array) -> jax.Array: ...

    @abc.abstractmethod
    def _conjugate_value(self, u: jax.Array) -> jax.Array: ...

    def _conjugate_prox(self, v: jax.Array, step: jax.Array) -> jax.Array:
        return v - step * self._prox(v / step, 1 / step)

    def _tangent(self, direction: jax.Array) -> jax.Array:
        return direction

    def _form(self, x: jax.Array) -> ConicForm | None:
        return None

    def _conjugate_form(self, u: jax.Array) -> ConicForm | None:
        return None

    def _check(self, x: Tree) -> None:
        """Raise `ValueError` if the term has no meaning for a variable of this shape."""

    @property
    def entrywise(self) -> bool:
        return self._is_entrywise

    def __call__(self, x: Tree) -> jax.Array:
        term, array, _ = self._fit(x)
        return term._value(array)

    def prox(self, v: Tree, step: Any = 1.0) -> Tree:
        term, array, restore = self._fit(v)
        return restore(term._prox(array, self._step(step, array, restore)))

    def conjugate_value(self, u: Tree) -> jax.Array:
        term, array, _ = self._fit(u)
        return term._conjugate_value(array)

    def conjugate_prox(self, v: Tree, step: Any = 1.0) -> Tree:
        term, array, restore = self._fit(v)
        return restore(term._conjugate_prox(array, self._step(step, array, restore)))

    def tangent(self, direction: Tree) -> Tree:
        if type(self)._tangent is ArrayTerm._tangent:
            return direction
        term, array, restore = self._fit(direction)
        return restore(term._tangent(array))

    def conic_form(self, like: Tree) -> ConicForm | None:
        term, array, restore = self._fit(like)
        return _for_pytree(term._form(array), restore)

    def conjugate_conic_form(self, like: Tree) -> ConicForm | None:
        term, array, restore = self._fit(like)
        return _for_pytree(term._conjugate_form(array), restore) or super().conjugate_conic_form(
            like
        )

    def _fit(self, x: Tree) -> tuple[Self, jax.Array, Callable[[jax.Array], Tree]]:
        x = inputs.real_tree(x, "the variable")
        self._check(x)
        fitted = {name: _join(broadcast(getattr(self, name), x))[0] for name in self._per_entry}
        return inputs.cast(self, tree.dtype(x))._replace(**fitted), *_join(x)

    def _step(self, step: Any, array: jax.Array, restore: Callable[[jax.Array], Tree]) -> jax.Array:
        if is_scalar(step):
            return jnp.asarray(step, array.dtype)
        if not self.entrywise:
            raise ValueError(f"{type(self).__name__} takes one step, not a step for each entry")
        return _join(broadcast(step, restore(array)))[0]


class Set(ArrayTerm):
    """The indicator of a convex set. Its prox is the projection and its conjugate the support."""

    @abc.abstractmethod
    def _contains(self, x: jax.Array) -> jax.Array: ...

    @abc.abstractmethod
    def _project(self, v: jax.Array) -> jax.Array: ...

    def _value(self, x: jax.Array) -> jax.Array:
        return indicator(self._contains(x), x)

    def _prox(self, v: jax.Array, step: jax.Array) -> jax.Array:
        return self._project(v)

    @property
    def is_indicator(self) -> bool:
        return True

    def _projected(self, form: ConicForm) -> ConicForm:
        """`form`, finished by a projection."""
        return form._replace(finish=lambda arrays, _: self._project(form.point(*arrays)))


class SelfDualCone(Set):
    """A cone whose polar is its negative."""

    def _conjugate_value(self, u: jax.Array) -> jax.Array:
        return self._value(-u)

    def _conjugate_prox(self, v: jax.Array, step: jax.Array) -> jax.Array:
        return -self._project(-v)
