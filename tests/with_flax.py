"""Flax's `nnx`. Flax 0.12.12 cannot be imported beside JAX 0.12.2 without a name that is gone."""

import jax
from jax._src import tree_util


class _NodeTypes:
    def __contains__(self, kind):
        return jax.tree_util.is_tree_node(kind)


if not hasattr(tree_util, "_registry"):
    tree_util._registry = _NodeTypes()

from flax import nnx  # noqa: E402

__all__ = ["nnx"]
