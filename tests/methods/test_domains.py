"""`RestartedAPD` on functions that are defined on only part of the space."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine

import jaxsp
from jaxsp import Problem, methods, prox

METHOD = methods.RestartedAPD()
DTYPES = [np.float32, np.float64]


def outputs(problem, x0, y0, steps):
    """The output after each step."""

    def trace(x0, y0):
        state, params = METHOD.init(problem, x0, y0)

        def step(state, _):
            state = METHOD.step(state, params)
            return state, METHOD.output(state)

        return jax.lax.scan(step, state, length=steps)[1]

    return jax.tree.map(np.asarray, jax.jit(trace)(x0, y0))


def placed(f, where, start, term=None):
    """A problem that minimises f, its start, and which of x and y is f's variable."""
    zero = np.zeros((), start.dtype)
    if where == "smooth_x":
        return Problem(lambda x, y: 0.0, f, term), start, zero, 0
    if where == "coupling_x":
        return Problem(lambda x, y: f(x) - y**2, prox_x=term), start, zero + 1, 0
    if where == "smooth_y":
        return Problem(lambda x, y: 0.0, smooth_y=f, prox_y=term), zero, start, 1
    return Problem(lambda x, y: x**2 - f(y), prox_y=term), zero + 1, start, 1


PLACES = ["smooth_x", "coupling_x", "smooth_y", "coupling_y"]


@pytest.mark.slow_except("smooth_x-float32", "coupling_y-float64")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("where", PLACES)
def test_a_barrier_is_never_crossed(where, dtype):
    weights = np.array([0.2, 1.0, 1e-2, 1e-3], dtype)

    def path(weight):
        def f(t):
            return -t - weight * jnp.log(1 - t**2)

        problem, x0, y0, side = placed(f, where, np.zeros((), dtype))
        state, params = METHOD.init(problem, x0, y0)

        def step(state, _):
            state = METHOD.step(state, params)
            return state, METHOD.output(state)[side]

        return jax.lax.scan(step, state, length=400)[1]

    paths = jax.jit(jax.vmap(path))(weights)
    assert np.all(np.abs(paths) < 1)
    assert_allclose(paths[:, -1], np.hypot(1, weights) - weights, atol=1e-5)


@pytest.mark.slow
def test_a_solve_beside_a_barrier_has_the_right_derivative():
    def solution(weight):
        problem = Problem(lambda x, y: -x - weight * jnp.log(1 - x**2))
        return jaxsp.solve(problem, 0.0, 0.0, method=METHOD).x

    assert_allclose(jax.value_and_grad(solution)(0.2), [0.819804, -0.803884], atol=1e-5)


@pytest.mark.slow_except("smooth_x-float32")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("where", PLACES)
def test_a_singular_matrix_under_a_log_det_is_rejected(where, dtype):
    S = np.corrcoef(load_wine().data.T).astype(dtype)

    def f(T):
        return jnp.vdot(S, T) - jnp.linalg.slogdet(T)[1]

    problem, x0, y0, side = placed(f, where, np.eye(13, dtype=dtype), prox.PSDCone())
    path = outputs(problem, x0, y0, 1500)[side]
    assert np.linalg.eigvalsh(path.astype(float)).min() > 1e-4
    assert f(path[-1]) == pytest.approx(13 + np.linalg.slogdet(S)[1], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_graphical_lasso(dtype):
    S = np.corrcoef(load_wine().data.T).astype(dtype)
    weights = (0.1 * (1 - np.eye(13))).astype(dtype)
    problem = Problem(
        lambda T, U: jnp.vdot(U, T),
        lambda T: jnp.vdot(S, T) - jnp.linalg.slogdet(T)[1],
        prox.PSDCone(),
        prox_y=prox.Box(-weights, weights),
    )
    path, _ = outputs(problem, np.eye(13, dtype=dtype), np.zeros_like(S), 1000)
    values = np.sum(S * path + weights * np.abs(path), (1, 2)) - np.linalg.slogdet(path)[1]
    assert values.max() <= 13 + 1e-4
    assert values[-1] == pytest.approx(8.645434, abs=1e-4)


@pytest.mark.parametrize("dtype", DTYPES)
def test_logarithms_of_both_players(dtype, rng):
    A, c = rng.normal(size=(6, 8)).astype(dtype), rng.uniform(1, 30, 8).astype(dtype)
    problem = Problem(
        lambda x, y: c @ x - 0.1 * jnp.log(x).sum() + y @ A @ x + 0.1 * jnp.log(y).sum() - y.sum()
    )
    xs, ys = outputs(problem, np.full(8, 5, dtype), np.full(6, 5, dtype), 3000)
    assert min(xs.min(), ys.min()) > 0
    x, y = xs[-1], ys[-1]
    assert_allclose(np.r_[x * (c + y @ A), y * (1 - A @ x)], 0.1, rtol=1e-3)
