"""Facts that follow from shapes, operations and indices, so that a warm solve need not trace."""

import functools
import hashlib
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import inputs, tree
from jaxsp._base.jaxprs.pattern import jacobian_pattern
from jaxsp._base.tree import Tree

Fact = TypeVar("Fact")

_DIGESTS: dict[int, bytes] = {}  # Of JAX's arrays, which cannot change, for as long as each lives.


def read_once(read: Callable[..., Fact], *arguments: Tree) -> Fact:
    """`read(*arguments)` on abstract arrays, remembered for all arguments of the same types."""
    return _read(read, *_types(arguments))


def _types(arguments: Tree) -> tuple[Any, tuple]:
    leaves, structure = tree.flatten(arguments)
    return structure, tuple((jnp.shape(a), jnp.result_type(a)) for a in leaves)


@functools.lru_cache(maxsize=256)
def _read(read: Callable[..., Any], structure: Any, types: tuple) -> Any:
    found = []
    leaves = (jax.ShapeDtypeStruct(*each) for each in types)
    jax.eval_shape(lambda *leaves: found.append(read(*structure.unflatten(leaves))), *leaves)
    return found[0]


class Outline:
    """A pytree's types, and its integer arrays where they can be read. It holds no other data."""

    def __init__(self, data: Tree) -> None:
        self.structure, self.types = _types(data)
        self.indices = [leaf if _is_index(leaf) else None for leaf in jax.tree.leaves(data)]

    @functools.cached_property
    def _key(self) -> tuple:
        return self.structure, self.types, tuple(a is None or _digest(a) for a in self.indices)

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, Outline) and other._key == self._key)

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def abstract(self) -> Tree:
        """The pytree, with a shape and a dtype for each array."""
        return self.structure.unflatten([jax.ShapeDtypeStruct(*each) for each in self.types])

    def pattern(self, fn: Callable[[Tree, jax.Array], jax.Array], vector: Any, most: int) -> Any:
        """`jacobian_pattern` of `fn(data, vector)` in the vector."""
        return jacobian_pattern(jax.make_jaxpr(fn)(self.abstract, vector), self.indices, most)


def _is_index(leaf: Any) -> bool:
    is_readable = inputs.is_concrete(leaf) and not inputs.is_distributed(leaf)
    return is_readable and jnp.issubdtype(jnp.result_type(leaf), jnp.integer)


def _digest(array: Any) -> bytes:
    digest = _DIGESTS.get(id(array))
    if digest is None:
        digest = hashlib.sha256(np.ascontiguousarray(array).data).digest()
        if isinstance(array, jax.Array):
            _DIGESTS[id(array)] = digest
            weakref.finalize(array, _DIGESTS.pop, id(array), None)
    return digest
