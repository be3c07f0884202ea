"""CONVERGED must mean right, and the gap must be a bound."""

import warnings

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import Bilinear, ConvexLinear, Problem, Smooth, Status, problems, prox
from tests.references import game_gap, minimum

both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def quietly(*args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxsp.ConvergenceWarning)
        return jaxsp.solve(*args, **kwargs)


@both_precisions
def test_the_gap_of_a_game_is_exact_and_never_below(dtype, rng):
    A = rng.normal(size=(8, 8)).astype(dtype)
    for steps in (0, 1, 7, 30, 300):
        sol = quietly(problems.matrix_game(A), tol=0, max_steps=steps)
        exact = game_gap(A, sol.x, sol.y)
        assert exact <= sol.gap <= exact + 50 * np.finfo(dtype).eps


def test_strong_convexity_makes_the_gap_finite_and_keeps_it_true(rng):
    A, x, y = rng.normal(size=(3, 4)), rng.normal(size=4), rng.normal(size=3)
    exact = x @ x + (A @ x) @ (A @ x) / 4 + y @ y + (y @ A) @ (y @ A) / 4

    def gap(modulus):
        square = Smooth(lambda v: v @ v, strong_convexity=modulus)
        return quietly(Problem(Bilinear(A), square, smooth_y=square), x, y, max_steps=0).gap

    assert gap(0.0) == np.inf
    assert gap(2.0) == pytest.approx(exact)
    assert exact < gap(1.0) < np.inf


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_tol_is_relative(scale, offset, rng):
    A = rng.normal(size=(8, 8))
    sol = jaxsp.solve(problems.matrix_game(scale * A + offset))
    assert game_gap(A, sol.x, sol.y) < 2e-6
    problem = Problem(lambda x, y: offset + scale * ((x - 1) ** 2 / 2 + x * y - y**2 / 2))
    sol = jaxsp.solve(problem, 0.0, 0.0)
    assert_allclose([sol.x, sol.y], 0.5, atol=2e-6)


def worst_case_fit(dtype, offset, term=None):
    """The least worst squared error, which an offset in the targets does not change."""
    rng = np.random.default_rng(0)
    A, noise = np.c_[np.ones(100), rng.normal(size=(100, 4))], rng.normal(size=100)
    w = cp.Variable(5)
    best = minimum(cp.norm_inf(A @ w - noise)) ** 2
    errors = ConvexLinear(lambda w, A, b: (A @ w - b) ** 2, dtype(A), dtype(noise + offset))
    return Problem(errors, prox_x=term, prox_y=prox.Simplex()), best


@pytest.mark.slow_except("float32-5000.0-term1")
@pytest.mark.parametrize("term", [None, prox.Box(-1e8, 1e8)])
@pytest.mark.parametrize(
    ("dtype", "offset"), [(np.float32, 5e3), (np.float64, 1e6), (np.float64, 1e7)]
)
def test_a_solution_far_from_the_origin_does_not_loosen_the_test(dtype, offset, term):
    problem, best = worst_case_fit(dtype, offset, term)
    sol = quietly(problem, np.zeros(5, dtype))
    assert sol.converged or dtype == np.float32
    assert sol.value == pytest.approx(best, rel=1e-2 if dtype == np.float32 else 1e-6)


@pytest.mark.parametrize("start", [1e4, 1e5, 1e6])
def test_a_small_solution_is_not_taken_for_zero_after_a_far_start(start):
    problem, best = worst_case_fit(np.float32, 0)
    sol = quietly(problem, np.full(5, start, np.float32))
    assert not sol.converged or sol.value == pytest.approx(best, rel=1e-3)


@pytest.mark.slow
@both_precisions
def test_a_solution_at_zero_is_recognised_from_zero(dtype, rng):
    losses = ConvexLinear(lambda w, K: jax.nn.softplus(K @ w), dtype(rng.normal(size=(100, 5))))
    problem = Problem(losses, lambda w: 0.005 * w @ w, prox_y=prox.Simplex())
    assert_allclose(jaxsp.solve(problem, np.zeros(5, dtype), max_steps=3000).x, 0, atol=1e-5)


@pytest.mark.slow
@both_precisions
def test_a_far_start_does_not_loosen_the_test(dtype):
    problem = Problem(lambda x, y: (x - 1) ** 2 / 2 + x * y - y**2 / 2)
    sol = jaxsp.solve(problem, dtype(1e6), dtype(-1e6))
    assert_allclose([sol.x, sol.y], 0.5, atol=2e-4 if dtype == np.float32 else 2e-6)


@pytest.mark.parametrize(("target", "start"), [(0.0, 1.0), (1.0, 0.0)])
def test_a_solution_at_zero_is_recognised(target, start):
    sol = jaxsp.solve(Problem(lambda x, y: x * (y - target)), start, start, max_steps=2000)
    assert_allclose([sol.x, sol.y], [0, target], atol=1e-6)


@pytest.mark.slow
def test_huge_bounds_that_mean_none():
    loose = Problem(
        lambda x, y: (x - 1) ** 2 / 2 + x * y - y**2 / 2,
        prox_x=prox.Box(-1e20, 1e20),
        prox_y=prox.L2Ball(1e20),
    )
    assert jaxsp.solve(loose, 0.0, 0.0).x == pytest.approx(0.5, abs=1e-6)
    program = Problem(
        Bilinear([[1, 1]]),
        prox_x=prox.PlusLinear(prox.NonNegative(), [1, 2]),
        prox_y=prox.Conjugate(prox.Box(3, 1e20)),
    )
    assert_allclose(jaxsp.solve(program).x, [3, 0], atol=1e-5)


@pytest.mark.slow
@both_precisions
@pytest.mark.parametrize("term", [None, prox.L2Ball(5)])
def test_a_steep_direction_cannot_hide_a_shallow_one(term, dtype):
    problem = Problem(lambda x, y: 1e8 * (x[0] - 1) ** 2 + (x[1] - 1) ** 2 - y**2, prox_x=term)
    sol = quietly(problem, np.zeros(2, dtype), dtype(0), max_steps=500_000)
    if sol.converged or dtype == np.float64:
        assert_allclose(sol.x, 1, atol=1e-3)


@pytest.mark.parametrize("spoil", [lambda A: A + 1e7, lambda A: A * np.r_[1e9, np.ones(7)]])
def test_what_float32_cannot_resolve_is_not_called_converged(spoil, rng):
    A = np.float32(spoil(1 + 8 * rng.random((8, 8))))
    sol = quietly(problems.matrix_game(A), max_steps=3000)
    assert not sol.converged or game_gap(A, sol.x, sol.y) < 1e-2


NO_SOLUTION = {
    "unbounded": Problem(lambda x, y: (x[0] - x[1]) ** 2 - x[0] - y @ y),
    "infeasible": Problem(
        ConvexLinear(lambda x: jnp.stack([1 - x[0], x[0]])), prox_y=prox.NonNegative()
    ),
    "both": Problem(
        Bilinear(np.float32([[-1, 1], [1, -1]])),
        prox_x=prox.Linear(-1),
        prox_y=prox.PlusLinear(prox.NonNegative(), -1),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("problem", NO_SOLUTION.values(), ids=NO_SOLUTION)
def test_iterates_that_run_off_never_converge(problem):
    def status(dtype):
        start = np.zeros(2, dtype)
        solve = jax.vmap(lambda tol: jaxsp.solve(problem, start, start, tol=tol, max_steps=30_000))
        return solve(np.array([1e-2, 1e-4, 1e-6])).status

    assert Status.CONVERGED not in [*status(np.float32), *status(np.float64)]


def test_a_method_cannot_talk_its_way_past_the_check():
    class StandsStill:
        def init(self, problem, x0, y0):
            return (x0, y0), None

        def step(self, state, params):
            return state

        def output(self, state):
            return state

    game, uniform = problems.matrix_game(np.diag([1.0, 2.0])), np.full(2, 0.5)
    # At zero both gradients vanish, but it is not a pair of strategies.
    for start in (uniform, 0 * uniform):
        assert not quietly(game, start, start, method=StandsStill(), max_steps=500).converged
