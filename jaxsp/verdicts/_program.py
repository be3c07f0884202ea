"""The judge of a program: its KKT conditions, row by row, and its rays.

The rule is the general judge's, with scales from the program's own data. Row i of the constraints
has the terms sum_j |A_ij| s_j, and likewise for the multipliers, where s_j is what variable j
counts for. That is its own size, but no less than a floor, so that a row whose variables are all 0
can pass. The floor is the least of 1, the variable's bounds, and the typical size of the variables,
both as given and in the units that equilibrate A. So a huge variable loosens only the rows that it
is in, and a trace quantity is held to its own size. Constraints that show no matrix are probed.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model.interface import Point, Program
from jaxsp.operators.interface import geometric_scaling
from jaxsp.verdicts._general import GeneralJudge
from jaxsp.verdicts._judge import Ray
from jaxsp.verdicts._rays import find_ray
from jaxsp.verdicts._scales import Scales, probed_scales, within_bounds


class ProgramJudge(GeneralJudge):
    """It remembers the units of x and y in which A is equilibrated."""

    seeks_rays: ClassVar[bool] = True

    def __init__(self, problem: Program, x: Tree, y: Tree) -> None:
        super().__init__(problem, x, y)
        A = problem.constraint_matrix(x, y)
        self.units = None if A is None else geometric_scaling(A)

    def _measure(self, problem: Program, at: Point, lengths: jax.Array) -> Scales:
        (x, as_x), (y, as_y) = tree.ravel(at.x), tree.ravel(at.y)
        floor_x, floor_y = map(_floor, (x, y), lengths, self.units or (None, None))
        if problem.smooth_x is not None and not problem.smooth_x.is_quadratic:
            floor_x /= 100  # Its curvature may be far higher at a small entry, as a logarithm's is.
        floors = within_bounds(problem.region, at.x, as_x(floor_x)), as_y(floor_y)
        sizes = jax.tree.map(jnp.maximum, tree.absolute(at[:2]), floors)
        A, P = problem.constraint_matrix(at.x, at.y), problem.cost_matrix(at.x)
        if A is None or (P is None and problem.smooth_x is not None):
            return probed_scales(problem, at, lengths, sizes)

        A, x, y = A.map_entries(jnp.abs), jnp.abs(x), jnp.abs(y)
        size_x, size_y = (tree.ravel(each)[0] for each in sizes)
        # The value's terms are cut down, as rounding errors add up to well under their bounds.
        columns, curvature = A.adjoint(size_y), jnp.zeros(2, x.dtype)
        if P is not None:
            P = P.map_entries(jnp.abs)
            columns, curvature = columns + P(size_x), curvature.at[0].set(tree.dot(x, P(x)) / 10)
        rows = as_x(columns), as_y(A(size_x))
        coupling = tree.dot(y, A(x)) / 3
        return Scales(lengths, sizes, rows, coupling, curvature, jnp.zeros((), bool))

    def find_ray(self, problem: Program, point: Tree, earlier: Tree) -> Ray:
        units = jax.tree.map(jnp.ones_like, point)
        if self.units is not None:
            units = [tree.ravel(v)[1](flat) for v, flat in zip(point, self.units, strict=True)]
        return find_ray(problem, point, earlier, self.scales.rows[1], units)


def _floor(point: jax.Array, length: jax.Array, units: jax.Array | None) -> jax.Array:
    floor = jnp.full_like(point, jnp.minimum(length, 1))
    if units is None:
        return floor
    # A variable that has vanished has a length above its size, and no pattern left to go by.
    stretch = jnp.maximum(length / jnp.mean(jnp.abs(point)), 1)
    return jnp.fmin(floor, units * (stretch * jnp.mean(jnp.abs(point) / units)))
