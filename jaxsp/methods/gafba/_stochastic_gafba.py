"""Algorithm 5.2 of Bai, Chen, Yu and Zhang, and its deterministic case."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base import inputs, tree
from jaxsp._base.tree import Tree
from jaxsp.methods.common._estimators import ESTIMATORS, Exact, checked_key, first_key
from jaxsp.methods.common._facts import Facts
from jaxsp.methods.gafba._gafba import GAFBA, Inner, Params, Schedule, State
from jaxsp.model import Problem

_MOST_INNER_STEPS = 2**24


class InexactGAFBA(GAFBA):
    """G-AFBA for a `smooth_x` with no prox: m_k accelerated gradient steps make the prediction.

    They follow Theorem 5.3:

        m_k = max(ceil(c3 k^power), inner_steps),    theta_k = min(c1 / (m_k (m_k + 1)), c2)

    By default c2 = 1 / (2 Lf), the most that Theorem 5.2 allows, and c1 keeps theta_k at c2 until
    m_k grows. With c3 = 0 it never does. `prox_x` takes the place of the paper's set X.
    """

    def __init__(
        self,
        tau: Any = None,
        sigma: Any = None,
        alpha: Any = 1 / 3,
        mu: Any = 0.5,
        *,
        inner_steps: int = 10,
        c1: Any = None,
        c2: Any = None,
        c3: Any = 0.01,
        power: Any = 1.1,
    ) -> None:
        super().__init__(tau, sigma, alpha, mu)
        self.inner_steps = inputs.count(inner_steps, "inner_steps", least=1)
        self.c1, self.c2 = inputs.optional_positive(c1, "c1"), inputs.optional_positive(c2, "c2")
        self.c3, self.power = inputs.non_negative(c3, "c3"), inputs.positive(power, "power")
        inputs.require(self.power, lambda value: value >= 1, "power must be at least 1")
        self._estimator: Exact = Exact()

    def _first_key(self, facts: Facts) -> jax.Array | None:
        return None

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[State, Params]:
        facts = Facts(self, problem, x0, y0)
        facts.require_bilinear()
        key, m, c2 = self._first_key(facts), self.inner_steps, self.c2
        state, params = self._start(facts)
        if c2 is None:
            nu = facts.lipschitz("x", of_each_sample=key is not None)
            c2 = 1 / (2 * jnp.where(nu > 0, nu, facts.lxy))  # Any figure bounds a curvature of 0.
        c1 = c2 * m * (m + 1) if self.c1 is None else self.c1
        schedule = Schedule(*map(facts.number, (c1, c2, self.c3, self.power)))
        memory = self._estimator.init(facts.problem, facts.x)
        inner = Inner(facts.x, memory, key, facts.number(0))
        return state._replace(inner=inner), params._replace(schedule=schedule)

    def step(self, state: State, params: Params) -> State:
        assert params.schedule is not None and state.inner is not None
        problem, (c1, c2, c3, power), tau = params.problem, params.schedule, state.tau
        old, inner, estimator = state.corrected, state.inner, self._estimator
        m = jnp.clip(jnp.ceil(c3 * inner.k**power), self.inner_steps, _MOST_INNER_STEPS)
        theta = jnp.minimum(c1 / (m * (m + 1)), c2)
        h = tree.add_scaled(old.x, -tau, old.p)

        def xsub(index: jax.Array, carry: tuple[Tree, Inner]) -> tuple[Tree, Inner]:
            x, (x_breve, memory, key, k) = carry
            t = (index + 1).astype(tau.dtype)
            beta, gamma = 2 / (t + 1), 2 / (t * theta)
            key, draw = (None, None) if key is None else jax.random.split(key)
            d, memory = estimator.estimate(problem, tree.mix(x, x_breve, beta), memory, draw)
            length = 1 / (gamma + 1 / tau)
            target = tree.add_scaled(tree.mix(h, x_breve, gamma * length), -length, d)
            x_breve = problem.prox_x.prox(target, length)
            return tree.mix(x, x_breve, beta), Inner(x_breve, memory, key, k)

        inner = inner._replace(memory=estimator.refresh(problem, inner.x_breve, inner.memory))
        x, inner = jax.lax.fori_loop(0, m.astype(jnp.int32), xsub, (old.x, inner))
        return self._complete(state, params, x)[0]._replace(inner=inner._replace(k=inner.k + 1))


class StochasticGAFBA(InexactGAFBA):
    """`InexactGAFBA` on a `FiniteSum`, with each inner gradient estimated from a minibatch.

    `estimator` is "plain", "svrg", "saga" or "sarah". SVRG and SARAH take one full gradient a step,
    and SAGA stores a gradient for each sample. SARAH's estimate is biased, so Theorem 5.2 does not
    cover it. `key` seeds the draws and is carried in the state; the default is `jax.random.key(0)`.
    Other options are those of `InexactGAFBA`, with Lf holding for each sample.
    """

    def __init__(
        self,
        tau: Any = None,
        sigma: Any = None,
        alpha: Any = 1 / 3,
        mu: Any = 0.5,
        *,
        estimator: str = "plain",
        batch_size: int = 1,
        key: Any = None,
        **schedule: Any,
    ) -> None:
        super().__init__(tau, sigma, alpha, mu, **schedule)
        self.estimator = inputs.choice(estimator, "estimator", ESTIMATORS)
        self._estimator = ESTIMATORS[estimator](inputs.count(batch_size, "batch_size", least=1))
        self.key = checked_key(key)

    def _first_key(self, facts: Facts) -> jax.Array | None:
        return first_key(facts, self.key, "InexactGAFBA")
