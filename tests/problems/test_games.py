import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.sparse
import scipy.special
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import methods, problems
from tests.references import game_gap, game_value, minimum, on_simplex

ROCK_PAPER_SCISSORS = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])


def test_the_row_player_maximises():
    sol = jaxsp.solve(problems.matrix_game([[1, 2], [3, 4]]))
    assert_allclose([sol.value, *sol.x, *sol.y], [3, 1, 0, 0, 1])


@pytest.mark.parametrize(
    "A",
    [
        np.array([[2, -1, 0], [2, -1, 0], [-1, 1, 3]]),
        np.zeros((3, 3)),
        np.full((3, 3), 7.0),
        np.array([[0, 1, 2], [-1, 0, 3], [-2, -3, 0]]),
        np.eye(3, dtype=bool),
        np.array([[5.0]]),
        np.array([[3, 1, 2]]),
    ],
    ids=["duplicate row", "zeros", "constant", "pure at 0", "boolean", "1 x 1", "1 x n"],
)
def test_degenerate_games(A):
    sol = jaxsp.solve(problems.matrix_game(A))
    assert sol.converged
    assert game_gap(A, sol.x, sol.y) <= sol.gap < 1e-6
    assert sol.value == pytest.approx(game_value(A.astype(float)), abs=1e-6)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("A", [np.array([[0, 1], [0, 0]]), ROCK_PAPER_SCISSORS])
@pytest.mark.parametrize("method", [methods.RestartedPDHG(), None], ids=["pdhg", "default"])
def test_games_that_fool_a_norm_estimate(method, A, scale):
    start = np.eye(len(A))[1]
    sol = jaxsp.solve(problems.matrix_game(scale * A), start, start, method=method)
    assert game_gap(A, sol.x, sol.y) < 1e-6


def test_random_games_agree_with_highs(rng):
    games = rng.normal(size=(60, 9, 12)) * (rng.random((60, 9, 12)) < rng.random((60, 1, 1)))
    games[::3] = np.round(games[::3])
    games[1::3] *= rng.lognormal(size=(20, 9, 1))
    sol = jax.vmap(lambda A: jaxsp.solve(problems.matrix_game(A)))(games)
    assert sol.converged.all()
    assert_allclose(sol.value, [game_value(A) for A in games], atol=1e-6)
    assert np.all(np.array(list(map(game_gap, games, sol.x, sol.y))) <= sol.gap)


@pytest.mark.slow
def test_a_sparse_game_from_scipy_and_from_jax_under_jit(rng):
    A = scipy.sparse.random_array(
        (150, 200), density=0.05, rng=rng, data_sampler=rng.standard_normal
    )

    def solve(matrix):
        return jaxsp.solve(problems.matrix_game(matrix), gap_tol=1e-7)

    for sol in (solve(A), jax.jit(solve)(BCOO.from_scipy_sparse(A))):
        assert game_gap(A.toarray(), sol.x, sol.y) <= sol.gap <= 1e-7


@pytest.mark.parametrize("entropy", [0.01, 0.3, 100.0])
def test_entropy_gives_the_quantal_response_equilibrium(entropy, rng):
    A = rng.normal(size=(4, 5))
    sol = jaxsp.solve(problems.matrix_game(A, entropy=entropy), tol=1e-10)
    assert_allclose(sol.x, scipy.special.softmax(-(sol.y @ A) / entropy), atol=1e-7)
    assert_allclose(sol.y, scipy.special.softmax(A @ sol.x / entropy), atol=1e-7)


@pytest.mark.slow
def test_a_sweep_over_entropy_may_include_zero(rng):
    A = rng.normal(size=(4, 5))
    sol = jax.vmap(lambda e: jaxsp.solve(problems.matrix_game(A, e)))(np.array([0, 0.1]))
    assert sol.converged.all()
    assert sol.value[0] == pytest.approx(game_value(A), abs=1e-6)


def test_quadratic_game_agrees_with_clarabel(rng):
    A, B = rng.normal(size=(12, 20)), rng.normal(size=(7, 20))
    sol, x = jaxsp.solve(problems.quadratic_game(A, B)), cp.Variable(20)
    best = minimum(cp.sum_squares(B @ x) / 2 + cp.max(A @ x), on_simplex(x))
    assert sol.value == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("density", [0.1, 0.5])
@pytest.mark.parametrize(("rows", "columns"), [(1000, 200), (200, 1000), (1000, 1000)])
def test_quadratic_games_at_size(rows, columns, density, rng):
    both = rng.uniform(-1, 1, (rows + columns, columns))
    A, B = np.split(both * (rng.random(both.shape) < density), [rows])
    sol = jaxsp.solve(problems.quadratic_game(A, B), gap_tol=1e-6, max_steps=1500)
    x, y = np.asarray(sol.x), np.asarray(sol.y)
    p, q = B.T @ (B @ x) + y @ A, A @ x
    assert p @ x - p.min() + q.max() - q @ y <= 1e-6
