"""Facts that follow from shapes and operations alone, so that a warm solve need not trace."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree

Fact = TypeVar("Fact")


def read_once(read: Callable[..., Fact], *arguments: Tree) -> Fact:
    """`read(*arguments)` on abstract arrays, remembered for all arguments of the same types."""
    leaves, structure = tree.flatten(arguments)
    return _read(read, structure, tuple((jnp.shape(a), jnp.result_type(a)) for a in leaves))


@functools.lru_cache(maxsize=256)
def _read(read: Callable[..., Any], structure: Any, types: tuple) -> Any:
    found = []
    leaves = (jax.ShapeDtypeStruct(*each) for each in types)
    jax.eval_shape(lambda *leaves: found.append(read(*structure.unflatten(leaves))), *leaves)
    return found[0]
