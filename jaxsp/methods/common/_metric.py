"""A diagonal metric: a factor on the step of each entry."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model import Problem
from jaxsp.prox import Term
from jaxsp.prox.interface import spread, times

# Up to this size, one pass for several sums saves more kernels than it loses by not vectorising.
_LARGEST_JOINT_SUM = 512

Factors = tuple[Tree, Tree]  # Of an inner product.


class Metric(NamedTuple):
    """Factors on the steps of x and y: one for each entry if the prox allows it, else just 1."""

    x: Tree
    y: Tree


def unit_metric(problem: Problem, x: Tree, y: Tree) -> Metric:
    """The Euclidean metric."""

    def ones(term: Term, point: Tree) -> Tree:
        return jax.tree.map(jnp.ones_like, point if term.is_scalable else tree.total(point))

    return Metric(ones(problem.prox_x, x), ones(problem.prox_y, y))


def move_square(move: Tree, scales: Tree) -> Factors:
    """The factors of a move's squared length in the metric."""
    return move, jax.tree.map(jnp.divide, move, spread(scales, move))


def gradient_square(gradient: Tree, scales: Tree) -> Factors:
    """The factors of a gradient's squared length in the metric."""
    return gradient, times(scales, gradient)


def dots(*pairs: Factors) -> list[jax.Array]:
    """The inner product of each pair, all shaped alike. They steer steps, so have no derivative.

    XLA compiles and launches a kernel for each reduction, so small arrays share one.
    """

    def of_leaf(*factors: jax.Array) -> list[jax.Array]:
        sides = factors[::2], factors[1::2]
        if factors[0].size > _LARGEST_JOINT_SUM:
            return list(map(tree.dot, *sides))
        terms = list(map(jnp.multiply, *sides))
        zeros = [np.zeros((), term.dtype) for term in terms]
        return jax.lax.reduce(terms, zeros, tree.add, tuple(range(terms[0].ndim)))

    leaves = [jax.tree.leaves(factor) for pair in jax.lax.stop_gradient(pairs) for factor in pair]
    return functools.reduce(tree.add, map(of_leaf, *leaves))
