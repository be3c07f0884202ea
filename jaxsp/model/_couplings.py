"""The term Phi that ties x to y."""

from collections.abc import Callable
from typing import Any, Self

import jax

from jaxsp._base import inputs, tree
from jaxsp._base.closure import explaining_numpy
from jaxsp._base.node import Node
from jaxsp._base.tree import Shapes, Tree
from jaxsp.model._function import Function
from jaxsp.operators import LinearFunction, Operator, as_operator
from jaxsp.operators.interface import with_patterns


def _matching(image: Tree, y: Tree, name: str) -> Tree:
    if Shapes.of(image) != Shapes.of(y):
        raise ValueError(
            f"{name} has shape {Shapes.of(image)} but y has shape {Shapes.of(y)}: they must match"
        )
    return inputs.cast(image, tree.dtype(y))


class Bilinear(Node):
    """`Phi = <A x, y>`.

    Args:
        A: a dense array, a SciPy or JAX sparse matrix, an operator, or a linear function.
        norm: its largest singular value, if you know it.

    Examples:
        >>> float(Bilinear([[1, 2], [3, 4]])(jnp.array([1.0, 0.0]), jnp.array([0.0, 1.0])))
        3.0
    """

    def __init__(self, A: Any, norm: Any = None) -> None:
        self.A = with_patterns(A if callable(A) else as_operator(A))
        self.norm = inputs.optional_constant(norm, "norm")

    def __call__(self, x: Tree, y: Tree) -> jax.Array:
        """The value at (x, y)."""
        return tree.dot(self.gradient_y(x, y), y)

    def gradient_y(self, x: Tree, y: Tree) -> Tree:
        """The gradient in y."""
        return _matching(self._operator(x)(x), y, "A x")

    def gradients(self, x: Tree, y: Tree) -> tuple[Tree, Tree]:
        """The gradients in x and in y."""
        q = self.gradient_y(x, y)
        p = self._operator(x).adjoint(y)
        if Shapes.of(p) != Shapes.of(x):
            raise ValueError(f"A' y has shape {Shapes.of(p)} but x has shape {Shapes.of(x)}")
        return p, q

    def _operator(self, x: Tree) -> Operator:
        return self.A if isinstance(self.A, Operator) else LinearFunction(self.A, x)

    def _x_zeros(self, dtype: Any) -> Tree:
        return self.A.input_zeros(dtype) if isinstance(self.A, Operator) else None

    def _y_zeros(self, x: Tree) -> Tree:
        return _zeros_like_result(self._operator(x), x)

    def traced(self, x: Tree, y: Tree) -> Self:
        return self._replace(A=self._operator(x).traced(tree.dtype(x)))


class _Nonlinear(Function):
    def _x_zeros(self, dtype: Any) -> Tree:
        return None


class ConvexLinear(_Nonlinear):
    """`Phi = <g(x, *args), y>`, which must be convex in x for every y that is allowed.

    The default methods need neither constant.

    Args:
        g: a smooth function, whose result is shaped as y.
        *args: further arguments of g. A SciPy sparse matrix arrives as an operator.
        lxx: a bound on the curvature in x, per unit norm of y.
        lxy: a bound on how fast g changes.

    Examples:
        >>> coupling = ConvexLinear(lambda x, b: x**2 - b, jnp.array([1.0, 2.0]))
        >>> coupling.gradient_y(jnp.array([2.0, 2.0]), jnp.ones(2)).tolist()
        [3.0, 2.0]
    """

    def __init__(self, g: Callable[..., Any], *args: Any, lxx: Any = None, lxy: Any = None) -> None:
        super().__init__(g, args)
        self.lxx = inputs.optional_constant(lxx, "lxx")
        self.lxy = inputs.optional_constant(lxy, "lxy")

    @property
    def variation_bound(self) -> jax.Array | None:
        """A bound on how far g moves over x's domain, which only a ready problem knows."""
        return None

    def __call__(self, x: Tree, y: Tree) -> jax.Array:
        """The value at (x, y)."""
        return tree.dot(self.gradient_y(x, y), y)

    def gradient_y(self, x: Tree, y: Tree) -> Tree:
        """The gradient in y, which is g(x)."""
        return _matching(self._evaluate(x), y, "g(x)")

    def gradients(self, x: Tree, y: Tree) -> tuple[Tree, Tree]:
        """The gradients in x and in y."""
        q, pull_back = jax.vjp(lambda x: self.gradient_y(x, y), x)
        return pull_back(y)[0], q

    def _y_zeros(self, x: Tree) -> Tree:
        return _zeros_like_result(self._evaluate, x)

    def traced(self, x: Tree, y: Tree) -> Self:
        return self._traced_at(x)


class Coupling(_Nonlinear):
    """`Phi = fn(x, y, *args)`: smooth, convex in x and concave in y.

    The default methods need none of the constants.

    Args:
        fn: a function that returns a scalar.
        *args: further arguments of `fn`. A SciPy sparse matrix arrives as an operator.
        lxx: a bound on how fast the gradient in x changes with x.
        lxy: a bound on how fast each gradient changes with the other variable.
        lyy: a bound on how fast the gradient in y changes with y.

    Examples:
        >>> coupling = Coupling(lambda x, y: x**2 + x * y - y**2)
        >>> [float(slope) for slope in coupling.gradients(jnp.array(1.0), jnp.array(2.0))]
        [4.0, -3.0]
    """

    def __init__(
        self, fn: Callable[..., Any], *args: Any, lxx: Any = None, lxy: Any = None, lyy: Any = None
    ) -> None:
        super().__init__(fn, args)
        self.lxx = inputs.optional_constant(lxx, "lxx")
        self.lxy = inputs.optional_constant(lxy, "lxy")
        self.lyy = inputs.optional_constant(lyy, "lyy")

    def __call__(self, x: Tree, y: Tree) -> jax.Array:
        """The value at (x, y)."""
        return self._scalar(x, y)

    def gradient_y(self, x: Tree, y: Tree) -> Tree:
        """The gradient in y."""
        return jax.grad(self._scalar, argnums=1)(x, y)

    def gradients(self, x: Tree, y: Tree) -> tuple[Tree, Tree]:
        """The gradients in x and in y."""
        return jax.grad(self._scalar, argnums=(0, 1))(x, y)

    def _y_zeros(self, x: Tree) -> Tree:
        return None

    def traced(self, x: Tree, y: Tree) -> Self:
        return self._traced_at(x, y)


def _zeros_like_result(fn: Callable[[Tree], Tree], x: Tree) -> Tree:
    if isinstance(fn, Operator) and Shapes.of(x) == Shapes.of(fn.input_zeros(tree.dtype(x))):
        return fn.output_zeros(tree.dtype(x))  # A matrix knows this without being traced.
    with explaining_numpy("the coupling"):
        return Shapes.of(jax.eval_shape(lambda x: fn(x), x)).zeros(tree.dtype(x))
