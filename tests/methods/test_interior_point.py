"""Ill-conditioned problems under default settings, and what Newton steps promise."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer

import jaxsp
from jaxsp import Bilinear, ConvexLinear, Problem, methods, problems, prox
from jaxsp.methods.interface import default_choice
from jaxsp.model.interface import prepare
from tests.references import game_gap, game_value, minimum

both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
RELATIVE = {np.float32: 1e-3, np.float64: 2e-6}


@pytest.mark.slow_except("float32")
@both_precisions
def test_uneven_payoffs(dtype, rng):
    games = dtype(rng.uniform(-1, 1, (8, 40, 60)) * np.logspace(-3, 0, 40)[:, None])
    sol = jax.vmap(lambda A: jaxsp.solve(problems.matrix_game(A)))(games)
    assert sol.converged.all() and sol.steps.max() <= 25, (sol.steps, sol.residual)
    assert_allclose(
        sol.value, [game_value(1e3 * A) / 1e3 for A in np.float64(games)], rtol=RELATIVE[dtype]
    )


@pytest.mark.slow
@pytest.mark.parametrize("as_game", [False, True])
def test_correlated_columns(as_game):
    t = np.linspace(0, 1, 80)
    V, target = np.vander(t, 9), np.abs(t - 0.4)
    V, target = np.r_[V, -V], np.r_[target, -target]
    if as_game:
        problem = Problem(lambda c, p: p @ (V @ c - target), prox_y=prox.Simplex())
        sol = jaxsp.solve(problem, np.zeros(9), np.full(160, 1 / 160))
    else:
        sol = jaxsp.solve(
            problems.linear_program(np.eye(10)[9], np.c_[V, -np.ones(160)], None, target)
        )
    assert sol.value == pytest.approx(0.017671876, rel=1e-6)
    assert sol.steps <= 25


@pytest.mark.slow
@both_precisions
def test_an_offset_column(dtype):
    A = dtype([[15000, 1], [15020, 1]])
    sol = jaxsp.solve(problems.linear_program(dtype([1, 0]), A, [None, 3], [0, None]))
    assert sol.value == pytest.approx(0.15, rel=RELATIVE[dtype])


@pytest.mark.slow
def test_a_long_horizon_in_float32(rng):
    moves = rng.dirichlet(np.full(30, 0.3), (8, 120))
    rewards, costs = rng.random((2, 8, 120))
    A = np.concatenate([np.kron(np.eye(30), np.ones(4)) - 0.99 * moves.mT, costs[:, None]], 1)
    upper, lower = np.r_[np.full(30, 1 / 30), 35], np.r_[np.full(30, 1 / 30), -np.inf]

    def solve(c, A):
        return jaxsp.solve(problems.linear_program(c, A, lower, upper, 0))

    sol = jax.vmap(solve)(np.float32(-rewards), np.float32(A))
    best = [
        scipy.optimize.linprog(-r, M[30:], upper[30:], M[:30], upper[:30]).fun
        for r, M in zip(rewards, A, strict=True)
    ]
    assert sol.converged.all() and sol.steps.max() <= 25, (sol.steps, sol.residual)
    assert_allclose(sol.value, best, rtol=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_uneven_budgets_in_float32(seed):
    values = np.float32(np.random.default_rng(seed).uniform(0.1, 1, (8, 12)))
    budgets = np.float32(np.logspace(-3, 2, 8))

    def welfare(X):
        return -budgets @ jnp.log(jnp.sum(values * X, 1))

    start, cone = np.full((8, 12), 1 / 8, np.float32), prox.NonNegative()
    sol = jaxsp.solve(problems.constrained(welfare, lambda X: X.sum(0) - 1, cone, start, cone))
    assert sol.steps <= 40
    assert_allclose(sol.x @ sol.y, budgets, rtol=1e-2)
    assert_allclose(sol.x.sum(0), 1, rtol=1e-3)


@pytest.mark.slow
@both_precisions
def test_raw_features(dtype):
    X, labels = load_breast_cancer(return_X_y=True)
    means = dtype([(labels == c) / np.sum(labels == c) for c in (0, 1)])
    X, signs = dtype(X), dtype(2 * labels - 1)
    losses = ConvexLinear(lambda p: means @ jax.nn.softplus(-signs * (X @ p["w"] + p["b"])))
    problem = Problem(losses, lambda p: 1e-3 / 2 * p["w"] @ p["w"], prox_y=prox.Simplex())
    sol = jaxsp.solve(problem, {"w": np.zeros(30, dtype), "b": dtype(0)})
    assert sol.value == pytest.approx(0.0957901, rel=RELATIVE[dtype])
    assert sol.steps <= 25


@pytest.mark.slow
@both_precisions
def test_an_ill_conditioned_layer_takes_as_many_steps_and_keeps_its_gradient(dtype, rng):
    basis, G = np.linalg.qr(rng.normal(size=(50, 50)))[0], rng.normal(size=(30, 50))
    h, (c, weights) = rng.uniform(0.1, 1, 30), rng.normal(size=(2, 50))

    def loss(c, P):
        sol = jaxsp.solve(problems.quadratic_program(P, c, dtype(G), None, h))
        return dtype(weights) @ sol.x, sol

    steps = []
    for condition in (10, 1e5):
        P = basis * np.geomspace(1 / condition, 1, 50) @ basis.T
        found, sol = jax.grad(loss, has_aux=True)(dtype(c), dtype(P))
        x = cp.Variable(50)
        rows = G @ x <= h
        minimum(cp.quad_form(x, cp.psd_wrap(P)) / 2 + c @ x, [rows])
        active = G[rows.dual_value > 1e-6]
        system = np.block([[P, active.T], [active, np.zeros((len(active),) * 2)]])
        exact = -np.linalg.solve(system, np.r_[weights, np.zeros(len(active))])[:50]
        assert np.linalg.norm(found - exact) <= RELATIVE[dtype] * np.linalg.norm(exact)
        steps.append(sol.steps)
    assert steps[1] <= 2 * steps[0]


def test_a_game_ends_on_its_support_to_twelve_digits(rng):
    games = rng.uniform(-1, 1, (20, 50, 50))
    solve = jax.vmap(lambda A, tol: jaxsp.solve(problems.matrix_game(A), tol=tol), (0, None))
    rough, fine = solve(games, 1e-6), solve(games, 1e-12)
    assert fine.converged.all(), fine.residual
    assert max(map(game_gap, games, fine.x, fine.y)) < 1e-12
    is_best = np.einsum("gi,gij->gj", fine.y, games) < fine.value[:, None] + 1e-9
    assert_array_equal(fine.x > 0, is_best)
    assert_array_equal(rough.x > 0, is_best)


def test_a_lasso_has_exact_zeros(rng):
    X, b = rng.normal(size=(30, 50)) * np.logspace(-1, 2, 50), rng.normal(size=30)
    problem = Problem(Bilinear(X), prox_x=prox.L1(3), prox_y=prox.PlusLinear(prox.SquaredL2(), b))
    for tol in (1e-6, 1e-12):
        x = np.asarray(jaxsp.solve(problem, tol=tol).x)
        pull = (b - X @ x) @ X
        assert_array_equal(x != 0, np.abs(pull) > 3 - 1e-3)
    assert_allclose(pull[x != 0], 3 * np.sign(x[x != 0]), rtol=1e-9)


@pytest.mark.slow
def test_a_warm_start_pays(rng):
    A, nudge = rng.normal(size=(2, 30, 40))
    G = rng.normal(size=(40, 40))
    for build in (
        problems.matrix_game,
        lambda A: problems.quadratic_program(G.T @ G, G[0], A, None, 0.01, -1, 1),
    ):
        first, near = jaxsp.solve(build(A)), build(A + 1e-4 * nudge)
        assert jaxsp.solve(build(A), first.x, first.y).steps == 0
        assert 0 < jaxsp.solve(near, first.x, first.y).steps <= jaxsp.solve(near).steps / 2


@pytest.mark.slow
def test_many_samples_take_memory_linear_in_their_number():
    def solve(X):
        losses = ConvexLinear(lambda w: jax.nn.softplus(X @ w))
        weights = prox.PlusQuadratic(prox.Simplex(), 10.0)
        problem = Problem(losses, lambda w: w @ w, prox_y=weights)
        return jaxsp.solve(problem, np.zeros(50), method=methods.InteriorPoint()).x

    data = jax.ShapeDtypeStruct((100_000, 50), np.float64)
    memory = jax.jit(solve).lower(data).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 10 * 8 * data.size


def test_a_term_without_a_conic_form_is_named_and_left_to_first_order_steps():
    problem = Problem(Bilinear(lambda X: X), None, prox.Nuclear(), None, prox.SquaredL2())
    with pytest.raises(ValueError, match=r"prox_x=Nuclear.*has none"):
        jaxsp.solve(problem, np.eye(2), method=methods.InteriorPoint())
    assert_allclose(jaxsp.solve(problem, np.eye(2)).x, 0, atol=1e-6)


def test_a_subclass_with_its_own_prox_does_not_inherit_the_form():
    class Doubled(prox.SquaredL2):
        def __call__(self, x):
            return 2 * super().__call__(x)

        def prox(self, v, step=1.0):
            return super().prox(v, 2 * step)

    assert Doubled().conic_form(np.ones(2)) is None
    assert Doubled().conjugate_conic_form(np.ones(2)) is None


def test_a_function_with_no_second_derivative_falls_back_to_first_order_steps():
    def cube(x):
        return jax.pure_callback(
            lambda x: x**3, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="sequential"
        )

    f = jax.custom_vjp(lambda x: x**4 / 4)
    f.defvjp(lambda x: (x**4 / 4, x), lambda x, ahead: (ahead * cube(x),))
    problem = Problem(lambda x, y: y * (x - 2) - y**2 / 2, f)
    assert jaxsp.solve(problem, 0.0, 0.0).x == pytest.approx(1, abs=1e-5)
    with pytest.raises(ValueError, match="second derivative"):
        jaxsp.solve(problem, 0.0, 0.0, method=methods.InteriorPoint())


@pytest.mark.slow
def test_newton_steps_follow_first_order_ones_only_where_those_fail(rng):
    games = rng.uniform(-1, 1, (2, 150, 160))
    games[0, 0] = 2 + games[0, 0]  # A row that dominates.
    games[1] *= np.logspace(-3, 0, 150)[:, None]
    plan = default_choice(*prepare(problems.matrix_game(games[0]))).plan

    def loss(A):
        sol = jaxsp.solve(problems.matrix_game(A), tol=1e-9)
        return sol.x @ np.arange(160), sol

    slopes, sol = jax.vmap(jax.grad(loss, has_aux=True))(games)
    assert sol.converged.all()
    # First-order steps alone solve one, and on the other they give way before their time is up.
    alone = [jaxsp.run(problems.matrix_game(A), plan.method, plan.head_start) for A in games]
    assert alone[0].converged and not alone[1].converged
    assert sol.steps[0] < sol.steps[1] < plan.head_start / 2
    nudge = rng.normal(size=(150, 160)) * games[1]
    ahead, behind = (loss(games[1] + h * nudge)[0] for h in (1e-7, -1e-7))
    assert np.vdot(slopes[1], nudge) == pytest.approx(float(ahead - behind) / 2e-7, rel=1e-3)
