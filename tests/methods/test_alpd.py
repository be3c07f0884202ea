"""Khalafi and Boob's three algorithms, and their penalty problem."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from numpy.linalg import norm

import jaxsp
from jaxsp import methods, problems
from tests.methods.twins import K, Penalty, assert_matches, onto_ball, slope, trajectory
from tests.references import minimum

X0, Y0 = np.full(5, 0.3), np.full(3, 0.2)
D2 = 2  # The paper's squared diameter of a unit ball.


def problem_of(data, **options):
    P = data.matrices[1:] if data.P.any() else None
    return problems.norm_penalty(
        data.matrices[0], data.c, data.A, data.b, P=P, smoothing=data.mu, **options
    )


def lpd_twin(data):
    x, y, x_tilde, xs, ys, weights = X0, Y0, X0, [], [], []
    Lf, mu_f, size = data.Q.max(), data.Q.min(), norm(data.A, 2)
    gamma = (lambda t: t) if data.mu else (lambda t: t / 2 + Lf / mu_f)
    for t in itertools.count(1):
        if data.mu:
            tau, eta = 1 / (data.mu * t / 2), 1 / (2 * size**2 / (data.mu * (t + 1)) + Lf)
        else:
            tau, eta = 1 / (4 * size**2 / (mu_f * (t + 1) / 2)), 1 / (mu_f * (t + 1) / 2 + Lf)
        y = onto_ball((y + tau * data.g(x_tilde)) / (1 + tau * data.mu))
        x_next = onto_ball(x - eta * (data.f_gradient(x) + data.A.T @ y))
        x_tilde, x = x_next + gamma(t + 1) / gamma(t + 2) * (x_next - x), x_next
        xs, ys, weights = [*xs, x], [*ys, y], [*weights, gamma(t + 1)]
        yield (np.average(xs, 0, weights), np.average(ys, 0, weights)), (x, y)


@pytest.mark.parametrize("mu_g", [0.0, 0.5], ids=["Theorem 3.1", "Theorem 3.2"])
def test_lpd(mu_g):
    data = Penalty.draw(curved=False, mu=mu_g)
    found = trajectory(problem_of(data), methods.LPD(), X0, Y0)
    assert_matches(found, lpd_twin(data))
    Lf, mu_f, size = data.Q.max(), data.Q.min(), norm(data.A, 2)
    if mu_g:
        bound = (2 * D2 * size**2 / mu_g + D2 * mu_g + 2 * (K + 1) * Lf * D2) / K**2  # (7)
    else:
        start = (mu_f + Lf) / 2 * (1 + norm(X0)) ** 2 + 2 * size**2 / mu_f * (1 + norm(Y0)) ** 2
        bound = 4 / (K * (K + 3 + 4 * Lf / mu_f)) * (1 + Lf / mu_f) * start  # (4)
    gaps = data.gaps(*found[0])
    assert np.all(gaps <= bound)
    assert slope(gaps[:600]) <= -1.8


def alpd_schedule(data, Lg, is_inexact=False, Lyy=0):
    Lxx, Lxy, _ = data.paper_constants() if data.P.any() else (0, norm(data.A, 2), 0)
    Lxx *= not is_inexact
    curvature = 2 * 2**0.5 * Lyy + 2 * Lg
    gamma = (K + 1) / 2 + curvature / data.mu
    theta = np.r_[0, gamma[:-1] / gamma[1:]]
    beta = np.array(list(itertools.accumulate(theta[1:], lambda b, t: 1 + t * b, initial=1)))
    eta = (K + 1) / (5 * data.Q.max() + 16 * Lxy**2 / data.mu + (K + 1) * Lxx)
    return Lxx, gamma, theta, beta, eta, 1 / (data.mu * K / 2 + curvature)


def alpd_twin(data, Lg, Lyy=0):
    """For Phi = <g(x), y> - Lyy |y|^2 / 2."""
    x = x_bar = x_before = X0
    y = y_bar = y_before = Y0
    for theta, beta, eta, tau in zip(*alpd_schedule(data, Lg, Lyy=Lyy)[2:], strict=True):
        x_under = (1 - 1 / beta) * x_bar + x / beta
        v = (1 + theta) * (data.g(x) - Lyy * y) - theta * (data.g(x_before) - Lyy * y_before)
        x_before, y_before = x, y
        y = data.onto_y(y + tau * (v - data.mu * y) if Lg else (y + tau * v) / (1 + tau * data.mu))
        x = onto_ball(x - eta * (data.f_gradient(x_under) + data.coupling_gradient(x, y)))
        x_bar, y_bar = (1 - 1 / beta) * x_bar + x / beta, (1 - 1 / beta) * y_bar + y / beta
        yield (x_bar, y_bar), (x, y)


@pytest.mark.parametrize("linearise_g", [False, True])
@pytest.mark.parametrize("case", ["Theorem 4.4", "Theorem 4.7", "Theorem 5.1"])
def test_alpd(case, linearise_g):
    data, is_inexact = Penalty.draw(curved=case != "Theorem 4.4", mu=0.5), case == "Theorem 5.1"
    problem, Lg = problem_of(data, linearise_g=linearise_g), linearise_g * data.mu
    method = methods.InexactALPD() if is_inexact else methods.ALPD()
    found = trajectory(problem, method, X0, Y0)
    Lxx, gamma, _, beta, eta, tau = alpd_schedule(data, Lg, is_inexact)
    bound = (gamma[0] / eta[0] + K * Lxx + gamma[0] / tau[0]) * D2  # (12)
    if is_inexact:
        delta = K**-3.5
        bound += np.cumsum(gamma * (delta + np.sqrt(4 * delta * D2 / eta)))  # (16)
    else:
        assert_matches(found, alpd_twin(data, Lg))
    gaps = data.gaps(*found[0])
    assert np.all(gaps <= bound / (beta * gamma))
    assert slope(gaps[:600]) <= -1.8


def test_alpd_on_a_coupling_that_is_curved_in_y():
    data, Lyy = Penalty.draw(curved=False, mu=0.5), 0.8
    linear = problem_of(data)
    problem = jaxsp.Problem(
        lambda x, y: y @ (data.A @ x - data.b) - Lyy * y @ y / 2,
        linear.smooth_x,
        linear.prox_x,
        prox_y=linear.prox_y,
    )
    assert_matches(trajectory(problem, methods.ALPD(), X0, Y0, steps=15), alpd_twin(data, 0, Lyy))


def test_inexact_alpd_solves_its_subproblems_as_closely_as_asked():
    data = Penalty.draw(curved=True, mu=0.5)

    def follow(method):
        def read(state):
            return method.output(state), method.last(state), method.inner_steps(state)

        return trajectory(problem_of(data), method, X0, Y0, read, steps=15)

    *close, inner_steps = follow(methods.InexactALPD(power=60))
    # delta_1 = 1 for any power, and one linearised step meets that.
    assert_matches(close, alpd_twin(data, 0), steps=1)
    assert inner_steps[-1] > follow(methods.InexactALPD())[2][-1] >= 15
    # Every later step, taken exactly from the method's own previous point.
    (x_bar, _), (x, y) = close
    _, _, _, beta, eta, _ = alpd_schedule(data, 0, True)
    for t in range(1, 15):
        f_slope = data.f_gradient((1 - 1 / beta[t]) * x_bar[t - 1] + x[t - 1] / beta[t])
        fixed = onto_ball(x[t - 1] - eta[t] * (f_slope + data.coupling_gradient(x[t], y[t])))
        np.testing.assert_allclose(x[t], fixed, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("q", [1, 2, np.inf])
@pytest.mark.parametrize("curved", [False, True])
def test_norm_penalty_agrees_with_clarabel(q, curved):
    data = Penalty.draw(curved)
    sol, x = jaxsp.solve(problem_of(data, q=q, weight=0.1, radius=0.4)), cp.Variable(5)
    excess = data.A @ x - data.b
    excess = cp.pos(data.P @ x**2 / 2 + excess) if curved else excess
    best = minimum(data.Q @ x**2 / 2 + data.c @ x + 0.1 * cp.norm(excess, q), [cp.norm(x) <= 0.4])
    assert sol.value == pytest.approx(best, rel=2e-6)
