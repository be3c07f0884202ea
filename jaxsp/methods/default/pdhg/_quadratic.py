"""A quadratic f under `RestartedPDHG`, as one more dual variable.

x' P x / 2 is the maximum over w of <P x, w> - w' P w / 2. In the metric of P, w's prox is a plain
average, and what limits x's step is the square root of |P|. So the steps needed grow with the
square root of P's condition number, at one product with P a step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.methods.common._metric import dots, gradient_square
from jaxsp.methods.common._moves import extrapolate
from jaxsp.model import Smooth
from jaxsp.prox.interface import spread

# Both trade shorter steps of x against more rejected ones.
FIRST_CURVATURE = 1.1
_CURVATURE_MARGIN = 1.3


class Dual(NamedTuple):
    """The part of an iterate that is due to f. Affine combinations keep the gradients right."""

    w: Tree
    at_w: Tree  # The gradient of f at w,
    at_x: Tree  # and at x.


class StepSize(NamedTuple):
    """The step of w, and what it costs x."""

    rate: jax.Array
    curvature: jax.Array  # A bound on P relative to its diagonal. Rejected steps raise it.


def first(f: Smooth, x: Tree) -> Dual:
    gradient = f.gradient(x)
    return Dual(x, gradient, gradient)


def shortened(tau: Tree, diagonal: Tree, size: StepSize) -> Tree:
    """x's steps, with room for w's."""
    room = size.rate * size.curvature
    return jax.tree.map(lambda t, d: t / (1 + t * room * d), tau, spread(diagonal, tau))


def step(f: Smooth, old: Dual, x: Tree, x_before: Tree, size: StepSize) -> Dual:
    """w <- (w + rate (2 x - x_before)) / (1 + rate)."""
    at_x = f.gradient(x)
    ahead = extrapolate((x, at_x), (x_before, old.at_x), 1)
    w, at_w = tree.mix((old.w, old.at_w), ahead, size.rate / (1 + size.rate))
    return Dual(w, at_w, at_x)


def measure(
    move: Dual, dx: Tree, end: Dual, x: Tree, diagonal: Tree, size: StepSize, unit: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """w's part of |T(z) - z|^2, and the curvature that a relative error `unit` cannot explain."""
    dx_dx, x_x, dw_dw, dw_dx, bend, terms = dots(
        gradient_square(dx, diagonal),
        gradient_square(x, diagonal),
        (move.w, move.at_w),
        (move.w, move.at_x),
        (dx, move.at_x),
        tree.absolute((dx, end.at_x)),
    )
    squared = size.rate * size.curvature * dx_dx + dw_dw / size.rate - 2 * dw_dx
    rounding = unit * (terms + size.curvature * jnp.sqrt(dx_dx) * jnp.sqrt(x_x))
    return squared, tree.ratio(bend - rounding, dx_dx)


def revised(size: StepSize, travel: Dual, dx: Tree, diagonal: Tree, seen: jax.Array) -> StepSize:
    """After an epoch: the rate moves towards the ratio of the distances that w and x travelled."""
    is_too_low = seen > size.curvature
    dx_dx, dw_dw = dots(gradient_square(dx, diagonal), (travel.w, travel.at_w))
    ideal = jnp.sqrt(tree.ratio(jnp.abs(dw_dw), size.curvature * dx_dx, otherwise=1))
    rate = jnp.clip(jnp.sqrt(size.rate * ideal), size.rate / 10, 1)
    return StepSize(
        jnp.where(is_too_low, size.rate, jnp.maximum(rate, tree.epsilon(rate) ** 0.5)),
        jnp.where(is_too_low, _CURVATURE_MARGIN * seen, size.curvature),
    )
