"""He and Monteiro's Acc-SP-HPE."""

import numpy as np
import pytest
from numpy.linalg import norm

import jaxsp
from jaxsp import Bilinear, Problem, methods, problems, prox
from tests.methods.twins import assert_matches, game_gaps, onto_simplex, slope, trajectory

_rng = np.random.default_rng(1)
A, B = _rng.normal(size=(4, 5)), 2 * _rng.normal(size=(5, 5))
X0, Y0 = np.full(5, 1 / 5), np.full(4, 1 / 4)


def algorithm_2(hessian, A, u0, v0, sigma, onto_x, onto_y):
    L, Gammas, us = norm(hessian, 2) + norm(A, 2) ** 2, [0], []
    u_tilde, w, v_tilde = u0, u0, 0
    while True:
        old = Gammas[-1]
        new = np.roots([L, -2 * L * old - old - 1, L * old**2]).max()  # (2.8)
        Gammas.append(new)
        us.append(old / new * u_tilde + (new - old) / new * w)
        v_tilde = old / new * v_tilde + (new - old) / new * onto_y(v0 + A @ us[-1])
        c, f_slope = 1 + 1 / new, hessian @ (np.diff(Gammas) @ us) / new
        w = onto_x(u0 - (f_slope + A.T @ v_tilde) / c)
        u_tilde = old / new * u_tilde + (new - old) / new * w
        error = norm(u_tilde - u0) ** 2 / (2 * new)
        r = np.r_[c * (u0 - w), v0 - onto_y(v0 + A @ u_tilde)]
        offset = np.r_[u_tilde - u0, v_tilde - v0]
        if norm(r + offset) ** 2 + 2 * error <= sigma**2 * norm(offset) ** 2:
            return np.r_[u_tilde, v_tilde], r, error, len(us)


def twin(sigma, theta):
    """The rescaling is the plain method in the variables sqrt(theta) x and y / sqrt(theta)."""
    root, hessian = theta**0.5, B.T @ B / theta
    scale = np.r_[np.full(5, root), np.full(4, 1 / root)]
    lam = max(norm(hessian, 2) / norm(A, 2) ** 2, 1 / norm(A, 2))
    projections = lambda u: root * onto_simplex(u / root), lambda v: onto_simplex(v * root) / root
    z, points, rs, errors, inner = np.r_[X0, Y0] * scale, [], [], [], 0
    while True:
        point, r, error, count = algorithm_2(
            lam * hessian, lam * A, z[:5], z[5:], sigma, *projections
        )
        z, inner = z - r, inner + count
        points, rs, errors = (
            [*points, point / scale],
            [*rs, r * scale / lam],
            [*errors, error / lam],
        )
        mean, mean_r = np.mean(points, 0), np.mean(rs, 0)
        mean_error = np.mean(errors + np.sum((points - mean) * (rs - mean_r), 1))  # (3.14)
        report = inner, norm(rs[-1]), errors[-1], norm(mean_r), mean_error
        yield np.split(points[-1], [5]), np.split(mean, [5]), report


def follow(problem, method, steps):
    def read(state):
        return method.output(state), method.ergodic(state), method.report(state)

    return trajectory(problem, method, read=read, steps=steps)


@pytest.mark.parametrize(("sigma", "rescale"), [(0.99, False), (0.5, 4.0)])
def test_first_steps(sigma, rescale):
    found = follow(problems.quadratic_game(A, B), methods.AccHPE(sigma=sigma, rescale=rescale), 8)
    assert found[2].inner_steps[-1] > 16
    assert_matches(found, twin(sigma, rescale or 1), steps=8, atol=1e-9)


def test_theorem_3_4():
    game, k, lam, sigma = problems.matrix_game(A), np.arange(1, 2001), 0.7, 0.9
    pointwise, ergodic, report = follow(game, methods.AccHPE(lam, sigma), len(k))
    assert game_gaps(A, *pointwise)[-1] < 1e-12
    d0 = norm(np.r_[pointwise[0][-1] - X0, pointwise[1][-1] - Y0])
    assert np.all(
        np.minimum.accumulate(report.rho) <= d0 / lam * np.sqrt((1 + sigma) / (k * (1 - sigma)))
    )
    assert np.all(
        np.minimum.accumulate(report.epsilon) <= sigma**2 * d0**2 / (2 * k * lam * (1 - sigma**2))
    )
    assert np.all(report.ergodic_rho <= 2 * d0 / (lam * k))
    assert np.all(
        report.ergodic_epsilon <= 2 * d0**2 / (lam * k) * (1 + sigma / np.sqrt(1 - sigma**2))
    )
    gaps = game_gaps(A, *ergodic)
    assert np.all(gaps <= 2 * report.ergodic_rho + report.ergodic_epsilon)  # The diameter is 2.
    assert slope(gaps) == pytest.approx(-1, abs=0.1)


def test_rescaling_by_the_diameters():
    problem = Problem(Bilinear(A), prox_x=prox.Simplex(), prox_y=prox.Simplex(9))
    found = follow(problem, methods.AccHPE(rescale=True), 5)
    expected = follow(problem, methods.AccHPE(rescale=9.0), 5)
    np.testing.assert_allclose(found[0][0], expected[0][0], atol=1e-12)


def test_an_accuracy_caps_the_step():
    problem = Problem(Bilinear(A / 1000), prox_x=prox.Simplex(), prox_y=prox.Simplex(9))
    found = follow(problem, methods.AccHPE(rescale=True, accuracy=0.5), 5)
    expected = follow(problem, methods.AccHPE(2 * (2**0.5 * 9 * 2**0.5) / 0.5, rescale=True), 5)
    np.testing.assert_allclose(found[0][0], expected[0][0], atol=1e-12)


@pytest.mark.slow
def test_inner_steps_near_the_papers_table_2(rng):
    A, B = rng.uniform(-1, 1, (2, 500, 500)) * (rng.random((2, 500, 500)) < 0.2)
    method = methods.AccHPE()

    def read(state):
        return method.output(state), method.report(state).inner_steps

    (x, y), inner = trajectory(problems.quadratic_game(A, B), method, read=read, steps=20)
    # The paper's test: the exact gap, whose dual value is a QP over the simplex.
    dual = [jaxsp.solve(problems.quadratic_game(row[None] @ A, B), gap_tol=1e-8).value for row in y]
    gaps = norm(x @ B.T, axis=1) ** 2 / 2 + (x @ A.T).max(1) - np.array(dual)
    assert inner[np.flatnonzero(gaps <= 1e-4)[0]] == pytest.approx(362, rel=0.25)
