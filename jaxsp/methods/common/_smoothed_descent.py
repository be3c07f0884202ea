"""Algorithm 1 of He and Monteiro: Nesterov's method on a max that a proximal term has smoothed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Scalar, Tree
from jaxsp.methods.common._moves import Pair, ascend, descend, gradient_x
from jaxsp.model import Problem


class Iterate(NamedTuple):
    Gamma: jax.Array
    u: Tree  # u~ and v~, the averages that are the answer.
    v: Tree
    w: Tree
    slope: Tree  # The same average of the gradients.


class Smoothed(NamedTuple):
    """min in u of x_step * (L(u, v(u)) - |v(u) - v0|^2 / (2 y_step)) + modulus |u - u0|^2 / 2."""

    problem: Problem
    center: Pair
    x_step: Scalar
    y_step: Scalar
    L: Scalar
    modulus: Scalar

    def first(self) -> Iterate:
        u, v = self.center
        return Iterate(jnp.zeros((), tree.dtype(u)), u, v, u, tree.zeros_like(u))

    def response(self, u: Tree) -> Tree:
        """v(u), the maximiser in (4.6)."""
        v0 = self.center[1]
        return ascend(self.problem, v0, self.problem.coupling.gradient_y(u, v0), self.y_step)

    def advance(self, old: Iterate) -> Iterate:
        strength = 1 + self.modulus * old.Gamma
        rise = strength * (1 + jnp.sqrt(1 + 4 * self.L * old.Gamma / strength)) / (2 * self.L)
        Gamma = old.Gamma + rise  # (2.8)
        share = rise / Gamma
        u = tree.mix(old.u, old.w, share)  # (2.9)
        v = self.response(u)
        slope = tree.mix(old.slope, gradient_x(self.problem, u, v), share)
        w = descend(self.problem, self.center[0], slope, self.x_step / (self.modulus + 1 / Gamma))
        return Iterate(Gamma, tree.mix(old.u, w, share), tree.mix(old.v, v, share), w, slope)
