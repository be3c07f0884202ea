"""The judge of a saddle problem with constraints: the general rule, on its Lagrangian."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model import ConvexLinear
from jaxsp.model.interface import Parts, Program, constraints_of
from jaxsp.verdicts._general import GeneralJudge
from jaxsp.verdicts._judge import Ray
from jaxsp.verdicts._rays import find_ray
from jaxsp.verdicts._stacked import Stacked


class ConstrainedJudge(GeneralJudge):
    """A multiplier shares no scale with the variable that it is kept beside."""

    seeks_rays: ClassVar[bool] = True

    def _variables(self, view: Stacked) -> tuple[int, int]:
        parts = constraints_of(view.problem).split(*view.split(view.z))
        return tree.size(parts.x), tree.size(parts.y)

    def reported_value(self, problem: Any, x: Tree, y: Tree, value: jax.Array) -> jax.Array:
        return value - constraints_of(problem).penalty(x, y)

    def find_ray(self, problem: Any, point: Tree, earlier: Tree) -> Ray:
        constraints, no = constraints_of(problem), jnp.zeros((), bool)
        parts, is_empty = list(constraints.split(*point)), [no, no]
        before = constraints.split(*earlier)
        sizes = constraints.split(*Stacked(problem, *point).split(self.last[0]))
        for side, feasible, *now in constraints.players(*point):
            program = Program(ConvexLinear(feasible), None, feasible.term, feasible.dual_cones, 0.0)
            view = Stacked(program, *now)
            then, counts_for = (view.join(each[side], each[2 + side]) for each in (before, sizes))
            ray = find_ray(view, then, counts_for, jnp.ones_like(then))
            parts[2 + side], is_empty[side] = ray.y, ray.is_infeasible
        x, y = constraints.join(Parts(*parts))
        return Ray(is_empty[0], no, x, y, is_empty[1])
