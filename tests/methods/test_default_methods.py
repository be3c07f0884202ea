"""The first-order defaults. A test names its method, as small problems get Newton steps."""

import chex
import cvxpy as cp
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes

import jaxsp
from jaxsp import Bilinear, ConvexLinear, Problem, methods, operators, problems, prox
from jaxsp.methods.default._choice import default_method
from tests.references import game_gap, game_value, minimum

PDHG, APD = methods.RestartedPDHG(), methods.RestartedAPD()


def test_the_choice_follows_the_structure():
    game, quadratic = problems.matrix_game(np.eye(2)), problems.quadratic_game(np.eye(2), np.eye(2))
    assert isinstance(default_method(game), methods.RestartedPDHG)
    assert isinstance(default_method(quadratic), methods.RestartedPDHG)
    own_term = Problem(game.coupling, smooth_x=lambda x: jnp.sum(jnp.exp(x)))
    assert isinstance(default_method(own_term), methods.RestartedAPD)
    assert isinstance(default_method(Problem(lambda x, y: x @ y)), methods.RestartedAPD)
    with pytest.raises(ValueError, match="RestartedAPD"):
        jaxsp.solve(problems.logistic_game(np.eye(2), [1, 1]), method=methods.RestartedPDHG())
    values = [jaxsp.solve(quadratic, method=m).value for m in (None, methods.RestartedPDHG())]
    np.testing.assert_allclose(values, 0.75, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("factor", [0, 1e-6, 0.1, 1e3])
def test_a_wrong_norm_is_recovered_from(factor, scale, rng):
    A = rng.normal(size=(8, 8))
    coupling = Bilinear(scale * A, norm=factor * scale * np.linalg.norm(A, 2))
    sol = jaxsp.solve(Problem(coupling, prox_x=prox.Simplex(), prox_y=prox.Simplex()), method=PDHG)
    assert game_gap(A, sol.x, sol.y) < 1e-5


@pytest.mark.parametrize("size", [1e3, 1e9])
@pytest.mark.parametrize("method", [PDHG, None], ids=["pdhg", "default"])
def test_a_huge_dominated_strategy_neither_slows_nor_fools(method, size, rng):
    A = rng.normal(size=(8, 8))
    for huge in (np.c_[size * (1 + rng.random(8)), A[:, 1:]], np.r_[-size * np.abs(A[:1]), A[1:]]):
        sol = jaxsp.solve(problems.matrix_game(huge), method=method, max_steps=5000)
        assert game_gap(huge, sol.x, sol.y) < 1e-5


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e60, 0), (1, 1e4)])
def test_float32_increments_reach_float64_accuracy(scale, offset, rng):
    A = rng.normal(size=(500, 6)) @ rng.normal(size=(6, 500))
    sol = jaxsp.solve(
        problems.matrix_game(scale * A + offset), method=PDHG, gap_tol=1e-10 * scale, max_steps=2000
    )
    assert game_gap(A, sol.x, sol.y) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e60, 0), (1, 1e4)])
def test_float32_increments_of_a_sparse_matrix_do_too(scale, offset, rng):
    A = rng.normal(size=(500, 6)) @ rng.normal(size=(6, 500))
    game = problems.matrix_game(operators.Sparse(scale * A + offset))
    sol = jaxsp.solve(game, method=PDHG, gap_tol=1e-10 * scale, max_steps=2000)
    assert game_gap(A, sol.x, sol.y) < 1e-10


@pytest.mark.slow
def test_pdhg_takes_the_same_steps_in_solve_as_in_run(rng):
    problem = problems.quadratic_game(rng.normal(size=(30, 20)), 5 * rng.normal(size=(20, 20)))
    method = methods.RestartedPDHG()
    with pytest.warns(jaxsp.ConvergenceWarning):
        solved = jaxsp.solve(problem, method=method, tol=0, max_steps=60)
    ran = jaxsp.run(problem, method, 60)
    chex.assert_trees_all_close(solved.state, ran.state, rtol=1e-6, atol=1e-12)


def test_apd_solves_a_plain_game_too(rng):
    A = rng.normal(size=(8, 8))
    sol = jaxsp.solve(problems.matrix_game(A), method=methods.RestartedAPD(), gap_tol=1e-9)
    assert sol.value == pytest.approx(game_value(A), abs=1e-9)


def test_pdhg_on_blocks_with_a_function_and_pytree_variables(rng):
    X, b = rng.normal(size=(10, 15)), rng.normal(size=10)
    A = operators.Blocks([[X], [operators.LinearFunction(jnp.diff, np.zeros(15))]])
    fit = prox.Conjugate(prox.Shifted(prox.SquaredL2(), b))
    problem = Problem(Bilinear(A), prox_x=prox.L1(0.5), prox_y=(fit, prox.LInfBall(0.3)))
    sol = jaxsp.solve(problem, method=PDHG)
    x = cp.Variable(15)
    best = minimum(cp.sum_squares(X @ x - b) / 2 + 0.5 * cp.norm1(x) + 0.3 * cp.norm1(cp.diff(x)))
    assert sol.value == pytest.approx(best, rel=1e-6)
    assert_allclose(sol.x, x.value, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("layout", [operators.Dense, operators.Sparse])
def test_pdhg_scales_raw_features(layout):
    X, b = load_diabetes(return_X_y=True, scaled=False)
    X = np.c_[X, np.ones(len(X))]
    fit = prox.PlusLinear(prox.SquaredL2(), b)
    sol = jaxsp.solve(
        Problem(Bilinear(layout(X)), prox_x=prox.L1(10), prox_y=fit), method=PDHG, max_steps=20_000
    )
    x = cp.Variable(11)
    assert sol.value == pytest.approx(
        minimum(cp.sum_squares(X @ x - b) / 2 + 10 * cp.norm1(x)), rel=1e-6
    )


def conditioned(rng, size, condition):
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    return basis * np.geomspace(1, condition, size) @ basis.T


@pytest.mark.parametrize(("in_x", "in_y"), [(2, 2), (1e4, 2), (2, 1e4), (1e3, 1e3)])
def test_apd_accelerates_curvature_on_either_side(in_x, in_y, rng):
    P, Q = conditioned(rng, 30, in_x), conditioned(rng, 20, in_y)
    A, c, b = rng.normal(size=(20, 30)), rng.normal(size=30), rng.normal(size=20)
    problem = Problem(lambda x, y: x @ P @ x / 2 + c @ x + y @ (A @ x - b) - y @ Q @ y / 2)
    # Without momentum, a condition number of 1e4 takes over 100,000 steps.
    sol = jaxsp.solve(problem, np.zeros(30), np.zeros(20), method=APD, tol=1e-8, max_steps=3000)
    exact = np.linalg.solve(np.block([[P, A.T], [A, -Q]]), np.r_[-c, b])
    assert_allclose(np.r_[sol.x, sol.y], exact, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("weight", [1e-6, 1, 1e6])
@pytest.mark.parametrize("method", [APD, None], ids=["apd", "default"])
def test_multipliers_of_any_size(method, weight):
    problem = Problem(
        ConvexLinear(lambda x: x.sum() - 1),
        smooth_x=lambda x: weight * jnp.sum((x - 1) ** 2) / 2,
        prox_y=prox.NonNegative(),
    )
    sol = jaxsp.solve(problem, np.zeros(2), method=method, max_steps=500)
    assert_allclose([*sol.x, sol.y / weight], 0.5, atol=1e-6)


@pytest.mark.parametrize("start", [-40.0, 30.0])
def test_apd_backs_off_from_overflow_and_recovers_from_a_steep_start(start):
    problem = Problem(lambda x, y: jnp.exp(x) - 2 * x + x * y - y**2 / 2 + y * (1 - np.log(2)))
    sol = jaxsp.solve(problem, start, 0.0, method=APD, max_steps=3000)
    assert np.exp(sol.x) + sol.y == pytest.approx(2, abs=1e-5)
    assert sol.y - sol.x == pytest.approx(1 - np.log(2), abs=1e-5)


def test_apd_returns_exact_zeros(rng):
    X, b = rng.normal(size=(30, 50)), rng.normal(size=30)
    problem = Problem(lambda x, y: y @ (X @ x - b) - y @ y / 2, prox_x=prox.L1(3))
    sol = jaxsp.solve(problem, np.zeros(50), np.zeros(30), method=APD)
    x = cp.Variable(50)
    minimum(cp.sum_squares(X @ x - b) / 2 + 3 * cp.norm1(x))
    np.testing.assert_array_equal(sol.x != 0, np.abs(x.value) > 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("is_linear_in_y", [False, True])
def test_a_large_bilinear_function_takes_the_steps_of_a_stated_one(is_linear_in_y, rng):
    X, (c, b) = rng.normal(size=(60, 6)) @ rng.normal(size=(6, 60)), rng.normal(size=(2, 60))

    class Opaque(prox.Simplex):  # It has no conic form, so that Newton steps stay out of it.
        def prox(self, v, step=1.0):
            return super().prox(v, step)

    coupling = (
        ConvexLinear(lambda x: X @ x + b + c @ x)
        if is_linear_in_y
        else lambda x, y: y @ (X @ x + b) + c @ x
    )
    start = np.full(60, 1 / 60)
    written = jaxsp.solve(Problem(coupling, prox_x=Opaque(), prox_y=Opaque()), start, start)
    A = X + b[:, None] + c
    stated = jaxsp.solve(problems.matrix_game(A), method=methods.RestartedPDHG())
    assert written.value == pytest.approx(game_value(A), abs=1e-5)
    assert written.steps <= 2 * stated.steps
