"""The studies' own measuring, and one small row of a table from start to end."""

from types import SimpleNamespace

import cvxpy as cp
import jax
import numpy as np
import pytest

from benchmarks.studies import games
from benchmarks.studies.batching import batched, keys
from benchmarks.studies.gaps import cone_error, dual_value, primal_value
from jaxsp import methods, problems
from tests.references import minimum


def test_the_exact_gap_agrees_with_clarabel(rng):
    A, B = rng.normal(size=(4, 6)), rng.normal(size=(6, 6))
    x, y, free = rng.dirichlet(np.ones(6)), rng.dirichlet(np.ones(4)), cp.Variable(6, nonneg=True)
    game = problems.quadratic_game(A, B)
    least = minimum(cp.sum_squares(B @ free) / 2 + y @ A @ free, [cp.sum(free) == 1])
    assert jax.jit(dual_value)(game, y, x) == pytest.approx(least, abs=1e-7)
    assert primal_value(game, x, y) == pytest.approx(np.sum((B @ x) ** 2) / 2 + max(A @ x))


@pytest.mark.parametrize(("x", "expected"), [(0.5, 3 * 1.625), (2.0, 3 * 2.5), (7.0, 24.0)])
def test_measure_37_is_the_scaled_objective_error_or_the_violation(x, expected):
    # min x^2 / 2 - 4 x subject to (x^2 - 1) / 2 <= 0 has x = 1 and y = 3.
    program = problems.qcqp(np.ones((2, 1, 1)), [[-4.0], [0.0]], [-0.5])
    best = SimpleNamespace(value=-3.5, y=np.array([3.0]))
    assert cone_error(program, np.array([x]), best) == pytest.approx(expected)


@pytest.mark.slow
def test_acc_hpe_takes_about_the_papers_count_on_the_first_quadratic_game():
    def count(key):
        game = problems.random_quadratic_game(key, 200, 200, density=0.1)
        return games.until_small_gap(game, methods.AccHPE(), 1e-4)["count"]

    assert 1 / 1.5 < np.median(batched(count, keys(3))[1]) / games.TABLE_2[200, 200, 0.1] < 1.5
