"""The constants of quadratic functions, computed from their derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.operators.interface import NORM_STEPS, largest_singular_value

LARGEST_HESSIAN = 4096  # Rows. The least eigenvalue needs the whole matrix.


def slope(affine: Callable[[Tree], Tree], at: Tree) -> jax.Array:
    """The norm of an affine function's linear part."""
    _, forward = jax.linearize(affine, at)
    transpose = jax.linear_transpose(forward, at)
    return largest_singular_value(forward, lambda y: transpose(y)[0], at, NORM_STEPS)


def least_curvature(gradient: Callable[[Tree], Tree], at: Tree) -> jax.Array:
    """The least eigenvalue of a quadratic's Hessian, and 0 if rounding could explain it.

    An iterative estimate would approach it from above, which is the unsafe side.
    """
    flat, restore = ravel_pytree(at)
    hessian = jax.jacfwd(lambda v: ravel_pytree(gradient(restore(v)))[0])(flat)
    values = jnp.linalg.eigvalsh(jnp.nan_to_num(hessian))
    return jnp.where(values[0] > 10 * tree.epsilon(at) * values[-1], values[0], 0)
