"""Inputs that invite a wrong or misleading verdict."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_wine

import jaxsp
from jaxsp import Bilinear, ConvergenceWarning, Problem, Status, io, methods, problems, prox

INF = np.inf
both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
both_kinds = pytest.mark.parametrize("method", [None, methods.RestartedPDHG()], ids=repr)


def trace_by_bound(e, cap):
    """min -g with u = g and t = e g, over (g, u, t)."""
    A, upper = jnp.array([[1, -1, 0], [e, 0, -1]]), jnp.array([1000, 10, cap])
    return problems.linear_program(jnp.array([-1, 0, 0], A.dtype), A, 0, 0, 0, upper)


def trace_by_rows(e, cap):
    """The same with the cap as a row, on a copy of t."""
    A = jnp.array([[1, -1, 0, 0], [e, 0, -1, 0], [0, 0, 1, -1], [0, 0, 0, 1]])
    sides = jnp.array([0, 0, 0, -INF], A.dtype), jnp.array([0, 0, 0, cap])
    return problems.linear_program(
        -jnp.eye(4, dtype=A.dtype)[0], A, *sides, 0, [1000, 10, INF, INF]
    )


def trace_by_function(e, cap):
    def g(z):
        return jnp.stack([z[0] - z[1], e * z[0] - z[2]]), z[2] - cap

    cones, box = (prox.ZeroCone(), prox.NonNegative()), prox.Box(0, np.array([1000, 10, INF]))
    return problems.constrained(lambda z: -z[0], g, cones, jnp.zeros(3, e.dtype), box)


def trace_by_terms(e, cap):
    box = prox.Box(0, jnp.array([1000, 10, cap]))
    A = jnp.array([[1, -1, 0], [e, 0, -1]])
    return Problem(Bilinear(A), prox_x=prox.PlusLinear(box, np.array([-1, 0, 0])))


@pytest.mark.slow_except("trace_by_terms-float32-None")
@both_kinds
@both_precisions
@pytest.mark.parametrize(
    "build", [trace_by_bound, trace_by_rows, trace_by_function, trace_by_terms]
)
def test_a_row_whose_terms_are_all_tiny(build, dtype, method):
    e = np.repeat(dtype([5e-4, 1e-5, 1e-6, 1e-7, 1e-10]), 2)
    share = np.tile(dtype([0, 1]), 5)
    solve = jax.vmap(lambda *data: jaxsp.solve(build(*data), method=method, max_steps=3000))
    sol = solve(e, share * e)
    assert not np.isin(sol.status, [Status.INFEASIBLE, Status.UNBOUNDED]).any()
    assert_allclose(sol.value[sol.converged], -share[np.asarray(sol.converged)], atol=1e-3)
    assert method is not None or sol.converged[e >= {np.float32: 1e-6, np.float64: 0}[dtype]].all()


@pytest.mark.parametrize(("dtype", "faint"), [(np.float32, 1e-6), (np.float64, 1e-13)])
def test_a_faint_curvature_is_no_ray(dtype, faint, rng):
    @jax.jit
    def status(P, c):
        return jaxsp.solve(problems.quadratic_program(P, c, None, None, None)).status

    for _ in range(20):
        basis, others = np.linalg.qr(rng.normal(size=(5, 5)))[0], rng.uniform(0.3, 1, 4)
        flat, curved = (dtype(basis * np.r_[least, others] @ basis.T) for least in (0, faint))
        assert status(flat, dtype(basis[:, 0])) == Status.UNBOUNDED
        assert status(curved, dtype(basis[:, 0])) != Status.UNBOUNDED


@pytest.mark.slow
@pytest.mark.parametrize("cost", [-1, 0, 1])
def test_a_contradiction_is_not_lost_in_the_rounding_of_a_point_that_runs_off(cost, rng):
    def status(a, b, margin):  # b <= x[0] - a x[1] <= b - margin, along which x is free to grow.
        rows = np.array([b, -INF]), np.array([INF, b - margin])
        program = problems.linear_program(np.full(2, 1.0 * cost), [[1, -a], [1, -a]], *rows, 0)
        return jaxsp.solve(program).status

    with warnings.catch_warnings(action="ignore", category=jaxsp.ConvergenceWarning):
        found = [status(*rng.lognormal(size=2), margin) for margin in [1, 1e-2, 1e-4] * 15]
    assert Status.CONVERGED not in found and Status.UNBOUNDED not in found
    assert found.count(Status.INFEASIBLE) >= 40


@pytest.mark.slow
@both_kinds
def test_rounding_in_the_data_is_no_contradiction(method):
    def status(miss):  # x[0] + x[1] = -miss with both at least 0, beside a row of ordinary size.
        A, b = np.array([[1.0, 1, 0], [0, 1, 1]]), jnp.array([-miss, 2])
        return jaxsp.solve(problems.linear_program([1, 1, 1], A, b, b, 0), method=method).status

    found = jax.vmap(status)(np.array([7e-16, 1e-13, 1e-3]))
    assert found.tolist() == [Status.CONVERGED, Status.CONVERGED, Status.INFEASIBLE]


def test_rounding_in_public_data_is_no_contradiction(data):
    problem = io.read(data / "hard" / "QBORE3D.mat")
    assert jaxsp.solve(problem).value == pytest.approx(3100.2008, rel=1e-6)
    with pytest.warns(ConvergenceWarning, match="MAX_STEPS"):
        jaxsp.solve(problem, method=methods.RestartedPDHG(), max_steps=30_000)


@pytest.mark.slow
@both_kinds
def test_multipliers_that_drift_do_not_refuse_a_right_answer(method, rng):
    points = rng.normal(size=(2, 12, 20, 2))
    costs = np.sum((points[0][:, :, None] - points[1][:, None]) ** 2, -1)

    def solve(C):
        def marginals(P):
            return P.sum(0) - 1 / 20, P.sum(1) - 1 / 20

        start, cones = jnp.full_like(C, 1 / 400), (prox.ZeroCone(), prox.ZeroCone())
        entropy = prox.SimplexEntropy(0.1)
        problem = problems.constrained(lambda P: jnp.sum(C * P), marginals, cones, start, entropy)
        return jaxsp.solve(problem, method=method)

    sol, plans = jax.lax.map(solve, np.float32(costs)), -costs / 0.1
    for _ in range(3000):  # Sinkhorn's iteration.
        for axis in (1, 2):
            plans = plans - scipy.special.logsumexp(plans, axis, keepdims=True) - np.log(20)
    assert sol.converged.all(), (sol.status, sol.steps, sol.residual)
    assert_allclose(sol.x, np.exp(plans), atol=2e-4)


def auc_problem(dtype):
    """Square-loss AUC maximisation in the saddle form of Ying, Wen and Lyu, and its exact w."""
    X, labels = load_breast_cancer(return_X_y=True)
    share, positive, negative = labels.mean(), X[labels == 1], X[labels == 0]
    gap, weight = positive.mean(0) - negative.mean(0), share * (1 - share)
    spread = np.cov(positive.T, bias=True) + np.cov(negative.T, bias=True) + np.outer(gap, gap)
    w = np.linalg.solve(2 * weight * spread + 0.01 * np.eye(30), 2 * weight * gap)
    X, is_in, share = dtype(X), dtype(labels), float(share)

    def coupling(x, alpha):
        scores, a, b = X @ x["w"], x["a"], x["b"]
        inside, outside = (1 - share) * is_in, share * (1 - is_in)
        squares = inside * (scores - a) ** 2 + outside * (scores - b) ** 2
        tilt = 2 * (1 + alpha) * (outside - inside) * scores
        return jnp.mean(squares + tilt) - share * (1 - share) * alpha**2

    start = {"w": np.zeros(30, dtype), "a": dtype(0), "b": dtype(0)}
    ridge = lambda x: 0.005 * x["w"] @ x["w"]  # noqa: E731
    return Problem(coupling, ridge, x0=start, y0=dtype(0)), w, -weight * gap @ w


@pytest.mark.slow
def test_raw_features_in_float32():
    problem, w, value = auc_problem(np.float32)
    sol = jaxsp.solve(problem)
    assert sol.value == pytest.approx(value, rel=1e-4)
    assert np.linalg.norm(sol.x["w"] - w) < 0.01 * np.linalg.norm(w)


@pytest.mark.slow
@both_precisions
def test_a_step_that_leaves_the_domain_is_rejected(dtype):
    def answer(weight):
        def f(x):
            return -x - weight * jnp.log(1 - x**2)

        return jaxsp.solve(Problem(lambda x, y: 0.0, f), dtype(0), dtype(0)).x

    assert_allclose(jax.value_and_grad(answer)(dtype(0.2)), [0.819804, -0.803884], rtol=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, methods.RestartedAPD()], ids=repr)
def test_the_best_point_is_no_worse_than_the_start(method):
    S = np.corrcoef(load_wine().data.T)

    def f(X):
        return jnp.sum(S * X) - jnp.linalg.slogdet(X)[1]

    signs = prox.Box(-0.1 * (1 - np.eye(13)), 0.1 * (1 - np.eye(13)))
    problem = Problem(jnp.vdot, f, prox.PSDCone(), None, signs, x0=np.eye(13), y0=0 * S)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for steps in (1, 3, 10, 30):
            assert jaxsp.solve(problem, method=method, max_steps=steps).value <= 13
    assert jaxsp.solve(problem, method=method).value == pytest.approx(8.645434, rel=1e-6)


@pytest.mark.slow
def test_an_infimum_that_is_not_attained_is_approached():
    t, signs = np.array([1.0, 2, 2, 4]), np.array([-1.0, -1, 1, 1])

    def f(w):
        return jnp.sum(jax.nn.softplus(-signs * (w[0] * t + w[1])))

    sol = jaxsp.solve(Problem(lambda x, y: 0.0, f), np.zeros(2), 0.0)
    assert sol.value == pytest.approx(2 * np.log(2), rel=1e-5)


@pytest.mark.slow_except("float32-RestartedAPD()")
@pytest.mark.parametrize("method", [None, methods.RestartedAPD()], ids=repr)
@both_precisions
def test_a_run_off_from_a_distant_start_never_converges(dtype, method):
    problem = Problem(lambda x, y: (x[0] - x[1]) ** 2 - x[0] - y**2)

    def status(size):
        start = jnp.stack([size, -size]), dtype(0)
        return jaxsp.solve(problem, *start, method=method, max_steps=20_000).status

    assert Status.CONVERGED not in jax.vmap(status)(dtype([1, 1e2, 1e4])).tolist()
