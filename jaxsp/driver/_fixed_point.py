"""The proximal gradient step whose fixed point a solution is, and its linearisation.

The step is T(z) = prox(z - D S grad L(z)), for any step lengths D, where S flips the sign of y's
part. With J the derivative of the prox and K the Hessian of L in the metric D, adding b to T moves
the fixed point by b + J u, where

    J (S (I - J) + K J) u = J (S - K) b.

That system is symmetric, so one solver serves forward and reverse mode.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.linalg.interface import DirectSolver
from jaxsp.model import Problem
from jaxsp.prox.interface import spread

Pair = tuple[Tree, Tree]


def flipped(pair: Pair) -> Pair:
    """S times the pair."""
    return pair[0], tree.scale(-1, pair[1])


class Step(NamedTuple):
    """T at one point."""

    roots: Pair  # Of the lengths: one for each entry, or one for a whole side.
    point: Pair

    @property
    def units(self) -> Pair:
        """The length of each entry that is 1 in the metric."""
        return tuple(map(spread, self.roots, self.point))

    @property
    def lengths(self) -> Pair:
        return tree.multiply(self.units, self.units)

    def before_prox(self, problem: Problem) -> Pair:
        slopes = flipped(problem.gradients(*self.point))
        return tree.subtract(self.point, tree.multiply(self.lengths, slopes))

    def prox(self, problem: Problem, v: Pair) -> Pair:
        (tau, sigma), (x, y) = tree.multiply(self.roots, self.roots), v
        return problem.prox_x.prox(x, tau), problem.prox_y.prox(y, sigma)


class Linearisation:
    """The system at one point. Its u is one vector, because JAX cannot transpose a solve if part
    of its right side is a constant."""

    def __init__(self, problem: Problem, step: Step) -> None:
        self.terms, self.units = (problem.prox_x, problem.prox_y), step.units
        self.v = step.before_prox(problem)
        self.image, self.J = jax.linearize(lambda v: step.prox(problem, v), self.v)
        _, self._hessian = jax.linearize(lambda z: problem.gradients(*z), step.point)
        self.signs, self._restore = ravel_pytree(flipped(jax.tree.map(jnp.ones_like, step.point)))

    def K(self, u: Pair) -> Pair:
        return tree.multiply(self.units, self._hessian(tree.multiply(self.units, u)))

    def product(self, u: jax.Array) -> jax.Array:
        kept = self.J(whole := self._restore(u))
        return ravel_pytree(self.J(tree.add(flipped(tree.subtract(whole, kept)), self.K(kept))))[0]

    def right_side(self, b: Pair) -> jax.Array:
        b = jax.tree.map(jnp.divide, b, self.units)
        return ravel_pytree(self.J(tree.subtract(flipped(b), self.K(b))))[0]

    def move(self, b: Pair, u: jax.Array) -> Pair:
        return tree.add(b, tree.multiply(self.units, self.J(self._restore(u))))

    def pooled(self, sizes: jax.Array) -> jax.Array:
        """One size for all of a cone's rows, so that a least-squares fit keeps the cone's shape."""
        parts = zip(self.terms, self._restore(sizes), strict=True)
        return ravel_pytree([term.pooled(part) for term, part in parts])[0]

    def read(self, solver: DirectSolver) -> Tree:
        return solver.read(self.product, self.signs, self.pooled)

    def solve(self, solver: DirectSolver, matrix: Tree, b: jax.Array) -> jax.Array:
        noise = tree.noise(b, 0)
        probe = ravel_pytree(self.J(self._restore(noise)))[0]
        # J - J J cancels, and is exact only where J is 0 or 1.
        return solver.solve(matrix, b, probe, jnp.where(probe == noise, 0, jnp.abs(probe)))
