"""The ADMM baselines of Bai, Chen, Yu and Zhang's Table 3."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import inputs, tree
from jaxsp._base.batching import when
from jaxsp._base.jaxprs.degree import degree
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Ergodic
from jaxsp.methods.common._curvature import slope
from jaxsp.methods.common._estimators import ESTIMATORS, Exact, Memory, checked_key, first_key
from jaxsp.methods.common._facts import Facts
from jaxsp.methods.common._moves import Average, constraint_excess, coupling_gradient_x
from jaxsp.methods.common._requirement import Requirement
from jaxsp.methods.common._step_lengths import exceeds
from jaxsp.model import Problem
from jaxsp.prox import Linear, PerLeaf, Zero


class _State(NamedTuple):
    x: Tree
    y: Tree
    mean: Average
    memory: Memory
    key: jax.Array | None


class _Params(NamedTuple):
    problem: Problem
    penalty: jax.Array
    relaxation: jax.Array
    coupling_loads: jax.Array  # For each block, penalty |A_i|^2,
    curvatures: jax.Array  # and f's share of 1 / tau_i.
    requirements: list[Requirement]


class LinearisedADMM(Ergodic):
    """Linearised generalised ADMM for x = (u, v) under A1 u + A2 v = b, with f's gradient d.

    With penalty beta, relaxation alpha and r the constraint's excess:

        u+ = prox(u - tau1 (d_u + A1'(y + beta r(u, v))))
        v+ = prox(v - tau2 (d_v + A2'(y + alpha beta r(u+, v))))
        y+ = y + beta (alpha r(u+, v) + A2 (v+ - v))

    Each 1 / tau_i is beta |A_i|^2, plus `curvature` if f depends on that block. So v's step is
    exact when A2 is the identity or its negative. b comes from `prox_y=prox.Linear(b)`. The output
    is the mean of the iterates.

    On a `FiniteSum` it can be stochastic ADMM, or its SVRG, SAGA or SARAH form. Lf then holds for
    each sample. With "plain", `curvature` grows with the root of the number of passes over the
    samples, and the rate is 1 / sqrt(k), not 1 / k. SVRG and SARAH take a full gradient once a
    pass.

    Args:
        penalty: beta. The default is `curvature` / |A1|^2, or 1 without an f.
        relaxation: alpha, below 2.
        curvature: by default Lf, or 3 Lf if d is estimated. Below Lf it warns.
        estimator: "exact", or one of `StochasticGAFBA`'s.
        batch_size: the samples in a minibatch, drawn with replacement.
        key: seeds the draws, and is carried in the state. The default is `jax.random.key(0)`.

    Examples:
        >>> terms, blocks = [jaxsp.prox.L1(), None], [jnp.eye(2), jnp.eye(2)]
        >>> problem = jaxsp.problems.multi_block(terms, blocks, [2.0, 0.1])
        >>> method = jaxsp.methods.LinearisedADMM(penalty=1.0)
        >>> state = method.step(*method.init(problem))
        >>> u, v = method.output(state)[0]
        >>> print(f"{u[0] + v[0]:.4f}")
        2.0000
    """

    def __init__(
        self,
        penalty: Any = None,
        relaxation: Any = 1.0,
        *,
        curvature: Any = None,
        estimator: str = "exact",
        batch_size: int = 1,
        key: Any = None,
    ) -> None:
        self.penalty = inputs.optional_positive(penalty, "penalty")
        self.relaxation = inputs.positive(relaxation, "relaxation")
        inputs.require(self.relaxation, lambda alpha: alpha < 2, "relaxation must be below 2")
        self.curvature = inputs.optional_constant(curvature, "curvature")
        self.estimator = inputs.choice(estimator, "estimator", ("exact", *ESTIMATORS))
        self.batch_size = inputs.count(batch_size, "batch_size", least=1)
        self._estimator = (
            Exact() if estimator == "exact" else ESTIMATORS[estimator](self.batch_size)
        )
        self.key = checked_key(key)

    def init(self, problem: Problem, x0: Tree = None, y0: Tree = None) -> tuple[_State, _Params]:
        facts = Facts(self, problem, x0, y0)
        facts.require_bilinear()
        problem, x, y = facts.problem, facts.x, facts.y
        is_pair = (
            isinstance(x, tuple) and len(x) == 2 and isinstance(problem.prox_x, PerLeaf | Zero)
        )
        if not (is_pair and isinstance(problem.prox_y, Linear | Zero)):
            raise facts.refuse(
                "x = (u, v) with a term for each, and a prox_y that is linear or absent"
            )
        key = None if self.estimator == "exact" else first_key(facts, self.key, "CondatVu")
        curvature = self.curvature
        if curvature is None:
            curvature = facts.lipschitz("x", key is not None) * (1 if key is None else 3)
        else:
            Lf = facts.if_known(lambda: facts.lipschitz("x", key is not None))
            need = "a curvature of at least {:g}, but it is {:g}"
            facts.advise(exceeds(Lf, curvature), need, Lf, facts.number(curvature))

        fixed = jax.lax.stop_gradient((problem, x, y))
        norms, uses = zip(*(_block_facts(*fixed, index) for index in (0, 1)), strict=True)
        squares = jnp.stack([jnp.where(norm > 0, norm, 1) ** 2 for norm in norms])
        penalty = self.penalty
        if penalty is None:
            penalty = jnp.where(curvature > 0, curvature / squares[0], 1)
        numbers = penalty, self.relaxation, penalty * squares, curvature * jnp.array(uses)
        state = _State(x, y, Average.of_nothing((x, y)), self._estimator.init(problem, x), key)
        beta, alpha, loads, curvatures = map(facts.number, numbers)
        return state, _Params(problem, beta, alpha, loads, curvatures, facts.requirements)

    def step(self, state: _State, params: _Params) -> _State:
        problem, beta, alpha, loads, curvatures, _ = params
        (u, v), y, memory, key, draw = state.x, state.y, state.memory, state.key, None
        if key is not None:
            key, draw = jax.random.split(key)
            f: Any = problem.smooth_x
            steps, period = state.mean.weight, math.ceil(f.sample_count / self.batch_size)
            refresh = self._estimator.refresh
            memory = when(steps % period == 0, lambda old: refresh(problem, state.x, old), memory)
            curvatures *= jnp.sqrt(1 + steps / period) if self.estimator == "plain" else 1
        d, memory = self._estimator.estimate(problem, state.x, memory, draw)

        def excess(x: Tree) -> Tree:
            return constraint_excess(problem, x, y)

        def moved(index: int, x: Tree, multiplier: Tree) -> Tree:
            tau = 1 / (loads[index] + curvatures[index])
            p = tree.add(d, coupling_gradient_x(problem, x, multiplier))
            return problem.prox_x.prox(tree.add_scaled(x, -tau, p), tau)[index]

        u = moved(0, (u, v), tree.add_scaled(y, beta, excess((u, v))))
        halfway = excess((u, v))
        x = u, moved(1, (u, v), tree.add_scaled(y, alpha * beta, halfway))
        y = tree.add_scaled(y, beta, tree.add_scaled(excess(x), alpha - 1, halfway))
        return _State(x, y, state.mean.including((x, y)), memory, key)


def _block_facts(problem: Problem, x: Tree, y: Tree, index: int) -> tuple[jax.Array, bool]:
    """The norm of a block's part of A, and whether f may depend on the block."""

    def whole(block: Tree) -> Tree:
        return (block, x[1]) if index == 0 else (x[0], block)

    f = problem.smooth_x
    norm = slope(lambda block: problem.coupling.gradient_y(whole(block), y), x[index])
    return norm, f is not None and degree(lambda block: f(whole(block)), x[index]) > 0
