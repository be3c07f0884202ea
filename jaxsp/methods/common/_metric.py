"""A diagonal metric: a factor on the step of each entry."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model import Problem
from jaxsp.prox import Term
from jaxsp.prox.interface import times


class Metric(NamedTuple):
    """Factors on the steps of x and y: one for each entry if the prox allows it, else just 1."""

    x: Tree
    y: Tree


def unit_metric(problem: Problem, x: Tree, y: Tree) -> Metric:
    """The Euclidean metric."""

    def ones(term: Term, point: Tree) -> Tree:
        return jax.tree.map(jnp.ones_like, point if term.is_scalable else tree.total(point))

    return Metric(ones(problem.prox_x, x), ones(problem.prox_y, y))


def move_length(move: Tree, scales: Tree) -> jax.Array:
    """The length of a move in the metric."""
    return gradient_length(move, jax.tree.map(jnp.reciprocal, scales))


def gradient_length(gradient: Tree, scales: Tree) -> jax.Array:
    """The length of a gradient in the metric."""
    return jnp.sqrt(tree.dot(gradient, times(scales, gradient)))
