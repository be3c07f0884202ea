"""Verdicts on classifiers, against Clarabel."""

import cvxpy as cp
import jax
import numpy as np
import pytest

import jaxsp
from jaxsp import Problem, prox
from tests.references import minimum


def cvar(X, t, share=0.5):
    return Problem(
        lambda model, p: p @ jax.nn.softplus(-t * (X @ model["w"] + model["b"])),
        prox_x={"w": prox.SquaredL2(1e-3)},
        prox_y=prox.Simplex(upper=1 / (share * len(t))),
        x0={"w": 0 * X[0], "b": 0 * t[0]},
        y0=0 * t + 1 / len(t),
    )


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_gap_is_finite_and_true_with_a_free_intercept(dtype, rng):
    X = rng.normal(size=(60, 3)) + 2
    t = np.sign(X @ [1, -2, 0] + 3 + 0.3 * rng.normal(size=60))
    w, b, problem = cp.Variable(3), cp.Variable(), cvar(dtype(X), dtype(t))
    losses, ridge = cp.logistic(-cp.multiply(t, X @ w + b)), 5e-4 * cp.sum_squares(w)
    sol, method = jaxsp.solve(problem, gap_tol=1e-4), jaxsp.methods.RestartedAPD()

    # Moved along with w, the intercept hides an error from its own slope.
    moves = dtype(rng.normal(size=(300, 3)) * np.geomspace(1e-4, 3, 300)[:, None])
    shifts = dtype(-2 * moves.sum(1) * rng.uniform(0.9, 1.1, 300))
    points = {"w": sol.x["w"] + moves, "b": sol.x["b"] + shifts}
    gaps = jax.vmap(lambda x: jaxsp.run(problem, method, 0, x, sol.y).gap)(points)
    each = np.logaddexp(0, -t * (np.float64(points["w"]) @ X.T + np.float64(points["b"])[:, None]))
    worst = np.sort(each)[:, 30:].mean(1) + 5e-4 * np.sum(np.float64(points["w"]) ** 2, 1)
    assert np.isfinite(gaps).mean() > 0.8
    assert np.all(gaps >= worst - minimum(np.float64(sol.y) @ losses + ridge, []) - 1e-7)


@pytest.mark.slow
def test_the_rounding_of_a_capped_total_is_no_error(rng):
    """Half of the weights fill the total exactly, so few are free to take up its rounding."""
    X = np.float32(rng.normal(size=(4000, 20)))
    t = np.float32(np.sign(X @ rng.normal(size=20) + 0.3 * rng.logistic(size=4000)))
    assert jaxsp.solve(cvar(X, t), method=jaxsp.methods.InteriorPoint()).converged
