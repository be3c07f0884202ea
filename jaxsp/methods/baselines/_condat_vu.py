"""The primal-dual splitting of Condat and Vu."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import inputs, tree
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Method
from jaxsp.methods.common._facts import Facts
from jaxsp.methods.common._moves import Pair, ascend, descend, extrapolate, gradient_x
from jaxsp.methods.common._requirement import Requirement
from jaxsp.methods.common._step_lengths import longest_steps
from jaxsp.model import Problem


class _State(NamedTuple):
    relaxed: Pair
    point: Pair


class _Params(NamedTuple):
    problem: Problem
    tau: jax.Array
    sigma: jax.Array
    relaxation: jax.Array
    requirements: list[Requirement]


class CondatVu(Method):
    """Primal-dual splitting, for f(x) plus a bilinear coupling.

        x~ = prox(x - tau (grad f(x) + A'y)),    y~ = prox(y + sigma A (2 x~ - x))
        (x, y) <- (x, y) + relaxation * ((x~, y~) - (x, y))

    It needs 1 / tau - sigma |A|^2 >= Lf / 2. The defaults are He and Monteiro's: equal steps that
    meet this with equality, and relaxation 1/2. The output is (x~, y~).

    Condat, "A Primal-Dual Splitting Method for Convex Optimization Involving Lipschitzian,
    Proximable and Linear Composite Terms".
    """

    def __init__(self, tau: Any = None, sigma: Any = None, relaxation: Any = 0.5) -> None:
        self.tau = inputs.optional_positive(tau, "tau")
        self.sigma = inputs.optional_positive(sigma, "sigma")
        self.relaxation = inputs.positive(relaxation, "relaxation")
        inputs.require(self.relaxation, lambda value: value < 2, "relaxation must be below 2")

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        facts, sigma = Facts(self, problem, x0, y0), self.sigma
        facts.require_bilinear()
        half = facts.lipschitz("x") / 2
        if self.tau is None and sigma is None:
            sigma = 2 / (half + jnp.hypot(half, 2 * facts.lxy))
        tau, sigma = longest_steps(facts, self.tau, sigma, half, 0)
        point, relaxation = (facts.x, facts.y), facts.number(self.relaxation)
        return _State(point, point), _Params(
            facts.problem, tau, sigma, relaxation, facts.requirements
        )

    def step(self, state: _State, params: _Params) -> _State:
        problem, (x, y) = params.problem, state.relaxed
        x_new = descend(problem, x, gradient_x(problem, x, y), params.tau)
        y_new = ascend(problem, y, problem.gradient_y(extrapolate(x_new, x, 1), y), params.sigma)
        return _State(tree.mix((x, y), (x_new, y_new), params.relaxation), (x_new, y_new))

    def output(self, state: _State) -> tuple[Tree, Tree]:
        return state.point
