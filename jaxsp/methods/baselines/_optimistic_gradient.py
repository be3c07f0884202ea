"""Optimistic gradient descent-ascent."""

from typing import NamedTuple

from jaxsp._base.tree import Tree
from jaxsp.methods.common._facts import Facts
from jaxsp.methods.common._monotone import OneStepLength, Params
from jaxsp.methods.common._moves import Pair, extrapolate, move_both
from jaxsp.model import Problem


class _State(NamedTuple):
    point: Pair
    previous_gradients: Pair


class OptimisticGradient(OneStepLength):
    """z <- prox(z - t (2 F(z) - F(z_previous))), with F = (p, -q), for any coupling.

    `step_size` t defaults to 0.495 / L, just inside the bound 1 / (2 L). The output is the last
    iterate. With a prox it is also known as forward-reflected-backward splitting.
    """

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, Params]:
        facts = Facts(self, problem, x0, y0)
        point = facts.x, facts.y
        return _State(point, facts.problem.gradients(*point)), self._params(facts, 0.495)

    def step(self, state: _State, params: Params) -> _State:
        gradients = params.problem.gradients(*state.point)
        predicted = extrapolate(gradients, state.previous_gradients, 1)
        return _State(move_both(params.problem, state.point, predicted, params.length), gradients)

    def output(self, state: _State) -> tuple[Tree, Tree]:
        return state.point
