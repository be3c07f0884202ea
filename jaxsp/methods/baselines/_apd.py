"""Two methods that share a step: Hamedani and Aybat's APD, and accelerated Chambolle-Pock."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import inputs
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Ergodic
from jaxsp.methods.common._facts import Facts
from jaxsp.methods.common._moves import Average, ascend, descend, extrapolate, gradient_x
from jaxsp.methods.common._requirement import Requirement
from jaxsp.methods.common._step_lengths import longest_steps
from jaxsp.model import Problem


class _State(NamedTuple):
    x: Tree
    y: Tree
    previous: Tree  # What `_extrapolated` needs of the last step.
    tau: jax.Array
    sigma: jax.Array
    theta: jax.Array
    mean: Average | None  # `None` if the output does not need it.


class _Params(NamedTuple):
    problem: Problem
    mu_f: jax.Array
    acceleration: jax.Array  # theta = 1 / sqrt(1 + acceleration * tau)
    requirements: list[Requirement]


class _ExtrapolatedAscent(Ergodic):
    def __init__(self, tau: Any, sigma: Any) -> None:
        self.tau = inputs.optional_positive(tau, "tau")
        self.sigma = inputs.optional_positive(sigma, "sigma")

    def _start(self, facts: Facts, *numbers: Any) -> tuple[_State, _Params]:
        tau, sigma, mu_f, acceleration = map(facts.number, numbers)
        problem, x, y = facts.problem, facts.x, facts.y
        previous, mean = self._remembered(problem, x, y), Average.of_nothing((x, y))
        state = _State(x, y, previous, tau, sigma, facts.number(1), mean)
        return state, _Params(problem, mu_f, acceleration, facts.requirements)

    def _remembered(self, problem: Problem, x: Tree, y: Tree) -> Tree:
        return problem.gradient_y(x, y)

    def _extrapolated(self, problem: Problem, now: Tree, state: _State) -> Tree:
        return extrapolate(now, state.previous, state.theta)

    def step(self, state: _State, params: _Params) -> _State:
        problem, tau, sigma = params.problem, state.tau, state.sigma
        now = self._remembered(problem, state.x, state.y)
        y = ascend(problem, state.y, self._extrapolated(problem, now, state), sigma)
        # The theorems want strong convexity in the proximal term. Moving f's there shortens tau.
        x = descend(
            problem, state.x, gradient_x(problem, state.x, y), tau / (1 + params.mu_f * tau)
        )
        theta = jax.lax.rsqrt(1 + params.acceleration * tau)
        mean = state.mean and state.mean.including((x, y), sigma)
        return _State(x, y, now, theta * tau, sigma / theta, theta, mean)


class APD(_ExtrapolatedAscent):
    """The accelerated primal-dual method for any coupling, without backtracking.

        y+ = prox(y + sigma ((1 + theta) q(x, y) - theta q(x_previous, y_previous)))
        x+ = prox(x - tau p(x, y+))

    By default 1 / tau = Lxx + Lxy and 1 / sigma = Lxy + 2 Lyy, with f and g counted in Phi; given
    one step, the other is the longest that the theorem allows; given both, no constant is needed.
    With `strongly_convex`, for Phi linear in y, theta = 1 / sqrt(1 + mu tau) shrinks tau and
    lengthens sigma. The output is the mean weighted by sigma.

    Hamedani and Aybat, "A Primal-Dual Algorithm with Line Search for General Convex-Concave Saddle
    Point Problems".
    """

    def __init__(
        self, tau: Any = None, sigma: Any = None, *, strongly_convex: bool = False
    ) -> None:
        super().__init__(tau, sigma)
        self.strongly_convex = bool(strongly_convex)

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        facts, tau, sigma = Facts(self, problem, x0, y0), self.tau, self.sigma
        if self.strongly_convex and not (facts.is_linear_in_y and facts.problem.smooth_y is None):
            raise facts.refuse("strongly_convex=False unless L's smooth part is linear in y")
        mu_f, mu_h = facts.moduli("x") if self.strongly_convex else (0, 0)
        if tau is None or sigma is None:
            xx = facts.lipschitz("x") + facts.lxx(otherwise="both tau and sigma")
            tau, sigma = longest_steps(
                facts, tau, sigma, xx, 2 * (facts.lipschitz("y") + facts.lyy())
            )
        return self._start(facts, tau, sigma, mu_f, mu_f + mu_h)


class AcceleratedChambollePock(_ExtrapolatedAscent):
    """Chambolle and Pock's method for a bilinear coupling and a strongly convex x.

    `policy="2011"` has theta = 1 / sqrt(1 + 2 mu tau), allows no `smooth_x`, and outputs the last
    iterate. `policy="2016"` linearises `smooth_x`, has theta = 1 / sqrt(1 + mu tau), starts from
    tau = 1 / (2 Lf) and sigma = Lf / |A|^2, and outputs the mean weighted by sigma. The default is
    "2016". Steps must satisfy 1 / tau >= Lf + sigma |A|^2.

    Chambolle and Pock, "A First-Order Primal-Dual Algorithm for Convex Problems with Applications
    to Imaging" and "On the Ergodic Convergence Rates of a First-Order Primal-Dual Algorithm".
    """

    def __init__(self, tau: Any = None, sigma: Any = None, *, policy: str = "2016") -> None:
        super().__init__(tau, sigma)
        self.policy = inputs.choice(policy, "policy", ("2011", "2016"))

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        facts, sigma = Facts(self, problem, x0, y0), self.sigma
        facts.require_bilinear(allows_smooth_x=self.policy == "2016")
        (mu_f, mu_h), Lf = facts.moduli("x"), facts.lipschitz("x")
        if self.tau is None and sigma is None:
            sigma = jnp.where(Lf > 0, Lf / facts.lxy**2, 1 / facts.lxy)
        tau, sigma = longest_steps(facts, self.tau, sigma, Lf, 0)
        if self.policy == "2016":
            return self._start(facts, tau, sigma, mu_f, mu_f + mu_h)
        state, params = self._start(facts, tau, sigma, mu_f, 2 * (mu_f + mu_h))
        return state._replace(mean=None), params

    def _remembered(self, problem: Problem, x: Tree, y: Tree) -> Tree:
        return x  # The gradient is affine in it, and for an image twice its size.

    def _extrapolated(self, problem: Problem, now: Tree, state: _State) -> Tree:
        return problem.gradient_y(extrapolate(now, state.previous, state.theta), state.y)

    def output(self, state: _State) -> tuple[Tree, Tree]:
        return self.last(state) if state.mean is None else state.mean.point
