"""The size of the default methods' compiled programs, and the rules that keep them small."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer

import jaxsp
from jaxsp import Bilinear, Problem, methods, problems, prox
from jaxsp.methods.common._metric import dots


def fusions(fn, *args):
    return jax.jit(fn).lower(*args).compile().as_text().count(" fusion(")


def test_a_game_compiles_to_few_kernels(rng):
    method, game = methods.RestartedPDHG(), problems.matrix_game(rng.normal(size=(5, 7)))
    assert fusions(method.init, game) <= 45
    assert fusions(method.take_steps, *jax.eval_shape(method.init, game), 10) <= 62


@pytest.mark.parametrize("size", [0, 3, 5000])
def test_joint_sums_are_inner_products(size, rng):
    a, b = ({"u": rng.normal(size=(size, 2)), "v": np.array(rng.normal())} for _ in range(2))
    expected = [np.vdot(a["u"], c["u"]) + a["v"] * c["v"] for c in (a, b)]
    assert_allclose(dots((a, a), (a, b)), expected)


def test_pdhg_never_offers_a_rejected_step(rng):
    A, b = rng.normal(size=(6, 6)), rng.normal(size=6)
    problem = Problem(Bilinear(A, norm=1e-6), prox_y=prox.PlusLinear(prox.SquaredL2(), b))
    method = methods.RestartedPDHG()
    state, params = method.init(problem, np.ones(6), np.ones(6))
    x, _ = method.output(jax.jit(method.step)(state, params))
    assert_allclose(x, 1)


def test_a_subclass_of_pdhg_keeps_its_own_step():
    class Idle(methods.RestartedPDHG):
        def step(self, state, params):
            return state

    state, params = Idle().init(problems.matrix_game([[1.0, 2.0], [3.0, 4.0]]))
    assert_allclose(Idle().output(Idle().take_steps(state, params, 5)), 0.5)


@pytest.mark.slow
def test_apd_keeps_its_momentum_where_progress_is_as_slow_as_rounding():
    """Square-loss AUC maximisation on raw features, in float32."""
    X, labels = (array.astype(np.float32) for array in load_breast_cancer(return_X_y=True))
    p = float(labels.mean())

    def auc(x, alpha):
        w, a, b = x
        s, positive, negative = X @ w, (1 - p) * labels, p * (1 - labels)
        squares = positive * (s - a) ** 2 + negative * (s - b) ** 2
        margin = 2 * (1 + alpha) * (negative - positive) * s
        return jnp.mean(squares + margin) - p * (1 - p) * alpha**2 + 0.005 * w @ w

    zero = np.float32(0)
    start = (np.zeros(30, np.float32), zero, zero), zero
    sol = jaxsp.run(Problem(auc), methods.RestartedAPD(), 15_000, *start)
    assert sol.value == pytest.approx(-0.195918, abs=3e-6)
