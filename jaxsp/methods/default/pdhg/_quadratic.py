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
from jaxsp.methods.common._metric import gradient_length
from jaxsp.methods.common._moves import extrapolate
from jaxsp.model import Smooth
from jaxsp.prox.interface import spread

_MARGIN = 1.1
_RAISE = 1.3


class Lift(NamedTuple):
    """The part of an iterate that is due to f. Affine combinations keep the gradients right."""

    w: Tree
    at_w: Tree  # The gradient of f at w,
    at_x: Tree  # and at x.


class Pace(NamedTuple):
    """The step of w, and what it costs x."""

    rate: jax.Array
    bound: jax.Array  # On P relative to its diagonal. It starts low, and moves show it.


def first(f: Smooth, x: Tree) -> tuple[Lift, Pace]:
    gradient, one = f.gradient(x), jnp.ones((), tree.dtype(x))
    return Lift(x, gradient, gradient), Pace(one, _MARGIN * one)


def shortened(tau: Tree, diagonal: Tree, pace: Pace) -> Tree:
    """x's steps, with room for w's."""
    load = pace.rate * pace.bound
    return jax.tree.map(lambda t, d: t / (1 + t * load * d), tau, spread(diagonal, tau))


def step(f: Smooth, old: Lift, x: Tree, x_before: Tree, pace: Pace) -> Lift:
    """w <- (w + rate (2 x - x_before)) / (1 + rate)."""
    at_x = f.gradient(x)
    ahead = extrapolate((x, at_x), (x_before, old.at_x), 1)
    w, at_w = tree.mix((old.w, old.at_w), ahead, pace.rate / (1 + pace.rate))
    return Lift(w, at_w, at_x)


def measure(
    move: Lift, dx: Tree, end: Lift, x: Tree, diagonal: Tree, pace: Pace, epoch_steps: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The lift's part of |T(z) - z|^2, and the curvature that rounding cannot explain."""
    length = gradient_length(dx, diagonal)
    squared = pace.rate * pace.bound * length**2 + tree.dot(move.w, move.at_w) / pace.rate
    unit = tree.epsilon(x) * (10 + epoch_steps).astype(length.dtype)
    terms = tree.dot(tree.absolute(dx), tree.absolute(end.at_x))
    rounding = unit * (terms + pace.bound * length * gradient_length(x, diagonal))
    curvature = tree.ratio(tree.dot(dx, move.at_x) - rounding, length**2)
    return squared - 2 * tree.dot(move.w, move.at_x), curvature


def next_pace(pace: Pace, travel: Lift, dx: Tree, diagonal: Tree, curvature: jax.Array) -> Pace:
    """After an epoch: the rate moves towards the ratio of the distances that w and x travelled."""
    is_too_low = curvature > pace.bound
    squared = pace.bound * gradient_length(dx, diagonal) ** 2
    ideal = jnp.sqrt(tree.ratio(jnp.abs(tree.dot(travel.w, travel.at_w)), squared, otherwise=1))
    rate = jnp.clip(jnp.sqrt(pace.rate * ideal), pace.rate / 10, 1)
    return Pace(
        jnp.where(is_too_low, pace.rate, jnp.maximum(rate, tree.epsilon(rate) ** 0.5)),
        jnp.where(is_too_low, _RAISE * curvature, pace.bound),
    )
