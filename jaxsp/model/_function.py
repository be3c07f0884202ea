"""A user's function together with its extra arguments."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxsp._base import inputs, tree
from jaxsp._base.closure import Closed, Traced
from jaxsp._base.node import Node
from jaxsp._base.sparse import is_scipy_sparse
from jaxsp._base.tree import Shapes, Tree
from jaxsp.model import _modules as modules
from jaxsp.operators import as_operator
from jaxsp.operators.interface import with_known_indices, with_patterns


class Function(Node):
    """`fn(*variables, *args)`. A SciPy sparse matrix among `args` arrives as an operator."""

    def __init__(self, fn: Callable[..., Any], args: tuple) -> None:
        if not callable(fn):
            raise TypeError(f"{type(self).__name__} needs a function, not {type(fn).__name__}")
        self.fn = fn
        args = tuple(as_operator(a) if is_scipy_sparse(a) else a for a in args)
        self.args: tuple = with_patterns(args)

    def _evaluate(self, *variables: Tree) -> Tree:
        dtype = inputs.float_dtype(tree.dtype(modules.split(variables[0])[0]))
        with jax.default_matmul_precision("highest"):
            result = self.fn(*variables, *self.args)
        if result is None:
            raise TypeError(f"the function given to {type(self).__name__} returned None")
        if any(map(jnp.iscomplexobj, jax.tree.leaves(result))):
            raise TypeError(f"the function given to {type(self).__name__} must return real values")
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), result)

    def _scalar(self, *variables: Tree) -> jax.Array:
        result = self._evaluate(*variables)
        if getattr(result, "shape", None) != ():
            raise ValueError(
                f"the function given to {type(self).__name__} must return a scalar, but returned "
                f"shape {Shapes.of(result)}: sum it, or use ConvexLinear to pair it with y"
            )
        return result

    def _traced_at(self, *variables: Tree) -> Self:
        if isinstance(self.fn, Closed):
            return self
        return self._replace(fn=Traced(self.fn, variables, with_known_indices(self.args)), args=())
