"""Derivatives along flat directions and in narrow sets are right, or else NaN."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import jaxsp
from jaxsp import Constraint, Problem, methods, problems
from jaxsp.cvxpy import layer

CONDITIONS = {np.float32: (1e3, 3e5, 1e6, 1e7), np.float64: (1e8, 1e12, 1e14)}


def flat_curvature(rng, size, condition):
    """A rotated matrix with one eigenvalue of 1 and the others large, and that eigenvector."""
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    values = np.r_[1, condition, condition * rng.uniform(0.3, 1, size - 2)]
    return basis * values @ basis.T, basis[:, 0]


def assert_slope_is_one(slope, condition, dtype):
    error = condition * np.finfo(dtype).eps
    assert abs(slope - 1) <= error or (np.isnan(slope) and error > 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", CONDITIONS)
def test_a_flat_direction_beside_a_redundant_equality(dtype, rng):
    @jax.jit
    @jax.grad
    def gradient(c, H, rows, v):
        return v @ jaxsp.solve(problems.quadratic_program(H, -c, rows, 0, 0)).x

    for condition in CONDITIONS[dtype][:-1] * 5:
        H, v = flat_curvature(rng, 4, condition)
        row = rng.normal(size=4)
        rows = np.outer([1, 2], row - v * (row @ v))
        slope = v @ gradient(*map(dtype, (H @ rng.normal(size=4), H, rows, v)))
        assert_slope_is_one(slope, condition, dtype)


@pytest.mark.slow_except("float32-factorised")
@pytest.mark.parametrize("size", [2, 120], ids=["factorised", "matrix-free"])
@pytest.mark.parametrize("dtype", CONDITIONS)
def test_a_flat_direction(size, dtype, rng):
    @jax.jit
    def slope(H, v):
        def along(c):
            problem = Problem(lambda x, y: 0.0, lambda x: x @ H @ x / 2 - c @ x)
            start = jnp.zeros_like(v), dtype(0)
            return v @ jaxsp.solve(problem, *start, method=methods.OptimisticGradient()).x

        return jax.jvp(along, (0 * v,), (v,))[1]

    for condition in CONDITIONS[dtype] * 5:
        H, v = flat_curvature(rng, size, condition)
        assert_slope_is_one(slope(dtype(H), dtype(v)), condition, dtype)


@pytest.mark.slow
def test_a_singular_curvature_in_float32_is_still_redundant(rng):
    @jax.jit
    @jax.grad
    def gradient(b, A):
        return jaxsp.solve(problems.quadratic_program(A.T @ A, -b @ A, A[:1], None, 100)).x.sum()

    for _ in range(10):
        A, b = np.float32(rng.normal(size=(8, 3))), np.float32(rng.normal(size=8))
        assert_allclose(gradient(b, A[:, [0, 1, 2, 2]]), np.linalg.pinv(A).sum(0), atol=1e-4)


@pytest.mark.slow
def test_twin_strategies_in_float32_are_still_redundant(rng):
    def share(M):
        return jaxsp.solve(problems.matrix_game(M[np.r_[0, :4]][:, np.r_[1, :5]])).y[0]

    slopes = jax.jit(jax.vmap(jax.grad(share)))(np.float32(rng.normal(size=(100, 4, 5))))
    assert 0.1 < np.abs(slopes).max() < 100


@pytest.mark.slow
def test_a_thin_ball(rng):
    x, A, b, radius = cp.Variable(2), cp.Parameter((3, 2)), cp.Parameter(3), cp.Parameter()
    model = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(A @ x - b) <= radius])
    solved = layer(model, [b, radius, A], [x])
    gradient = jax.jit(jax.grad(lambda *values: solved(*values).variables[0][0], (0, 1)))
    for M in np.array([[1.0, 0], [0, 1], [1, 3]]), *rng.normal(size=(5, 3, 2)):
        inverse = np.linalg.pinv(M)
        outward = -inverse @ inverse.sum(0) / np.linalg.norm(inverse.sum(0))
        for width in 1e-6, 1e-7, 1e-9:
            found = np.hstack(gradient(M @ [1, 0.5], width, M))
            assert_allclose(found, np.r_[inverse[0], outward[0]], rtol=1e-3, atol=1e-4)


def as_constraints(b, width, A, c):
    sides = Constraint(lambda x: jnp.r_[A @ x - b, b - A @ x] - width)
    return Problem(lambda x, y: c @ x, constraints_x=sides, x0=np.zeros(3), y0=0.0)


def as_two_sided_rows(b, width, A, c):
    return problems.linear_program(c, A, b - width, b + width, None, None)


@pytest.mark.slow
@pytest.mark.parametrize("build", [as_constraints, as_two_sided_rows])
def test_thin_slabs(build, rng):
    gradient = jax.jit(jax.grad(lambda *data: jaxsp.solve(build(*data)).x[0], (0, 1)))
    for width in (1e-7, 1e-9) * 5:
        A, c, offsets = rng.normal(size=(6, 3)), rng.normal(size=3), rng.uniform(-0.5, 0.5, 6)
        # The same slabs, magnified to a width of 1, have the same active sides.
        rows = np.r_[A, -A]
        active = linprog(c, rows, 1 + np.r_[offsets, -offsets], bounds=(None, None)).slack < 1e-9
        moves = np.c_[np.r_[np.eye(6), -np.eye(6)], np.ones(12)]
        found = gradient(A @ rng.normal(size=3) + width * offsets, width, A, c)
        assert_allclose(
            np.hstack(found), np.linalg.solve(rows[active], moves[active])[0], atol=1e-8
        )


def test_a_solve_that_only_rounding_stalls_has_its_derivative(rng):
    @jax.jit
    @jax.grad
    def gradient(c, H, v):
        return v @ jaxsp.solve(problems.quadratic_program(H, -c, None, None, None)).x

    for _ in range(10):
        H, v = map(np.float32, flat_curvature(rng, 2, 3e5))
        assert_slope_is_one(v @ gradient(v, H, v), 3e5, np.float32)
