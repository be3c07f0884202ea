"""The quasi-Newton method of multipliers, against Clarabel and against textbook BFGS."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import Constraint, Problem, methods, problems, prox
from jaxsp.methods.default.alm._lbfgs import Memory
from tests.references import minimum

ALM = methods.QuasiNewtonALM()


@pytest.mark.parametrize("count", [3, 14])
def test_the_compact_form_is_the_bfgs_recursion(count, rng):
    root, moves, g = rng.normal(size=(20, 20)), rng.normal(size=(count, 20)), rng.normal(size=20)
    changes, memory = moves @ (root @ root.T + np.eye(20)), Memory.empty(jnp.ones(20))
    for s, d in zip(moves, changes, strict=True):
        memory = jax.jit(Memory.including)(memory, s, d, True)
    H = np.diag(memory.inverse)
    for s, d in zip(moves[-10:], changes[-10:], strict=True):
        V = np.eye(20) - np.outer(d, s) / (s @ d)
        H = V.T @ H @ V + np.outer(s, s) / (s @ d)
    assert_allclose(memory.times(g), H @ g, rtol=1e-8)


def raw_samples(rng):
    X = rng.normal(size=(120, 6))
    labels = np.sign(X @ rng.normal(size=6) + 0.1 * rng.normal(size=120))
    return X * np.logspace(-2, 3, 6), labels


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "penalty"),
    [
        (prox.SquaredL2(1e-3), lambda w: 5e-4 * cp.sum_squares(w)),
        (prox.L1(1e-2), lambda w: 1e-2 * cp.norm1(w)),
    ],
    ids=["ridge", "l1"],
)
def test_cvar_on_raw_features_in_float32(term, penalty, rng):
    X, t = map(np.float32, raw_samples(rng))
    problem = Problem(
        lambda v, p: p @ jax.nn.softplus(-t * (X @ v["w"] + v["b"])),
        prox_x={"w": term},
        prox_y=prox.Simplex(upper=1 / 60),
    )
    start = {"w": np.zeros(6, "f4"), "b": np.float32(0)}, np.full(120, 1 / 120, "f4")
    sol = jaxsp.solve(problem, *start, method=ALM, max_steps=5000)
    w, b = cp.Variable(6), cp.Variable()
    losses = cp.logistic(-cp.multiply(t, X @ w + b))
    assert_allclose(sol.value, minimum(cp.sum_largest(losses, 60) / 60 + penalty(w), []), rtol=1e-3)


def test_constraints_of_very_different_sizes(rng):
    A, c, x = rng.normal(size=(4, 6)) * np.logspace(-3, 3, 4)[:, None], np.ones(6), cp.Variable(6)
    rows = [Constraint(lambda x: A @ x), Constraint(lambda x: x @ x - 1)]
    sol = jaxsp.solve(Problem(None, lambda x: c @ x, constraints_x=rows), 0 * c, method=ALM)
    assert sol.steps < 200
    assert_allclose(sol.value, minimum(c @ x, [A @ x <= 0, cp.norm(x) <= 1]), rtol=1e-5)


def test_a_trial_outside_the_domain_is_shortened():
    problem = Problem(lambda x, p: p @ (1000 * x - jnp.log(x)), prox_y=prox.Simplex())
    sol = jaxsp.solve(problem, np.array([1.0, 0.5]), np.full(2, 0.5), method=ALM)
    assert_allclose(sol.value, 1 + np.log(1000), rtol=1e-5)


@pytest.mark.parametrize("radius", [0.1, 3.0])
def test_a_chi_square_ball_in_float32(radius, rng):
    X, t = map(np.float32, raw_samples(rng))
    problem = Problem(
        lambda w, p: p @ jax.nn.softplus(-t * (X @ w)),
        prox_x=prox.SquaredL2(1e-3),
        prox_y=prox.Simplex(),
        constraints_y=Constraint(lambda p: jnp.mean((120 * p - 1) ** 2) - radius),
    )
    sol = jaxsp.solve(problem, 0 * X[0], np.full(120, 1 / 120, "f4"), method=ALM, max_steps=2000)
    w, level = cp.Variable(6), cp.Variable()
    excess = cp.norm(cp.pos(cp.logistic(-cp.multiply(t, X @ w)) - level))
    worst = level + ((1 + radius) / 120) ** 0.5 * excess
    assert_allclose(sol.value, minimum(worst + 5e-4 * cp.sum_squares(w), []), rtol=1e-3)


def test_a_y_that_curves_unevenly(rng):
    A, R, b = rng.normal(size=(3, 4)), np.diag([1.0, 5.0, 30.0]) + 0.5, rng.normal(size=4)
    problem = Problem(lambda x, y: (x - b) @ (x - b) / 2 + y @ A @ x - y @ R @ y / 2)
    sol = jaxsp.solve(problem, 0 * b, np.zeros(3), method=ALM, max_steps=3000)
    assert_allclose(sol.x, np.linalg.solve(np.eye(4) + A.T @ np.linalg.solve(R, A), b), atol=1e-4)


@pytest.mark.slow
def test_the_penalty_on_a_simplex_for_x_does_not_run_away():
    game = problems.random_logistic_game(jax.random.key(0), 200, 60, dtype=np.float32)
    sol = jaxsp.solve(game, method=ALM, max_steps=3000)
    assert_allclose(sol.value, jaxsp.solve(game, method=methods.InteriorPoint()).value, rtol=1e-4)


def test_more_than_a_square_in_y_is_refused():
    with pytest.raises(ValueError, match="at most quadratic in y"):
        jaxsp.solve(Problem(lambda x, y: x * y - y**4), 1.0, 1.0, method=ALM)


def test_it_is_the_default_for_fits_alone(rng):
    X, start = rng.normal(size=(900, 800)), (np.zeros(800), np.full(900, 1 / 900))

    def fit(**parts):
        parts = {"prox_x": prox.L1(), "prox_y": prox.Simplex()} | parts
        return jaxsp.explain(Problem(lambda w, p: p @ jax.nn.softplus(X @ w), **parts), *start)

    assert "Methods: QuasiNewtonALM" in fit()
    assert "Methods: QuasiNewtonALM" in fit(constraints_y=Constraint(lambda p: p @ p - 0.1))
    assert "QuasiNewtonALM" not in fit(smooth_y=lambda p: p @ jnp.log(p))
    assert "QuasiNewtonALM" not in fit(prox_x=prox.Simplex())
    assert "QuasiNewtonALM" not in jaxsp.explain(problems.random_qcqp(jax.random.key(0), 300, 3))
