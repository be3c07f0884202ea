"""The accelerated primal-dual method of Chen, Lan and Ouyang."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import inputs
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Ergodic
from jaxsp.methods.common._facts import Facts
from jaxsp.methods.common._moves import Average, ascend, descend, extrapolate, gradient_x
from jaxsp.model import Problem


class _State(NamedTuple):
    x: Tree
    y: Tree
    x_bar: Tree
    mean: Average  # With weights t, which is beta_t = (t + 1) / 2.
    t: jax.Array


class _Params(NamedTuple):
    problem: Problem
    Lf: jax.Array
    norm: jax.Array
    ratio: jax.Array


class ChenLanOuyangAPD(Ergodic):
    """The optimal method for f(x) plus a bilinear coupling: a gap of O(Lf / t^2 + |A| / t).

        y+ = prox(y + tau A x-bar),   x+ = prox(x - eta (grad f(x_middle) + A'y+))
        tau = ratio / |A|,   eta = t / (2 Lf + t |A| ratio),   x-bar = x+ + t / (t + 1) (x+ - x)

    `ratio` is the diameter of y's domain over that of x's; by default that, or 1 if either is
    unbounded. The output is the aggregated pair.

    Chen, Lan and Ouyang, "Optimal Primal-Dual Methods for a Class of Saddle Point Problems".
    """

    def __init__(self, ratio: Any = None) -> None:
        self.ratio = inputs.optional_positive(ratio, "ratio")

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        facts, ratio = Facts(self, problem, x0, y0), self.ratio
        facts.require_bilinear()
        if ratio is None:
            X, Y = facts.domain("x"), facts.domain("y")
            ratio = facts.number(Y.diameter) / X.diameter if X and Y else 1
            ratio = jnp.where((ratio > 0) & (ratio < jnp.inf), ratio, 1)
        x, y = facts.x, facts.y
        params = _Params(facts.problem, facts.lipschitz("x"), facts.lxy, facts.number(ratio))
        return _State(x, y, x, Average.of_nothing((x, y)), facts.number(1)), params

    def step(self, state: _State, params: _Params) -> _State:
        (problem, Lf, norm, ratio), t = params, state.t
        x_middle = state.mean.including((state.x, state.y), t).point[0]
        y = ascend(problem, state.y, problem.gradient_y(state.x_bar, state.y), ratio / norm)
        p = gradient_x(problem, state.x, y, f_at=x_middle)
        x = descend(problem, state.x, p, t / (2 * Lf + t * norm * ratio))
        x_bar = extrapolate(x, state.x, t / (t + 1))
        return _State(x, y, x_bar, state.mean.including((x, y), t), t + 1)
