"""Cone-constrained programs, against Clarabel and closed forms."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import ConvergenceWarning, Status, methods, problems, prox
from jaxsp.methods.default._choice import default_method
from jaxsp.problems import constrained
from tests.references import minimum

CONES = prox.AlongAxis(prox.SecondOrderCone(), axis=1)


@pytest.mark.parametrize("orders", [0, 3])
def test_random_second_order_cone_programs(orders, rng):
    for _ in range(10):
        A, E, inside = rng.normal(size=(5, 4, 10)), rng.normal(size=(2, 10)), rng.normal(size=10)
        slack, dual = rng.normal(size=(2, 5, 4)) / 3 + [2, 0, 0, 0]
        b, c = slack - A @ inside, np.tensordot(dual, A, 2)
        x = cp.Variable(10)
        cones = [cp.SOC((A[i] @ x + b[i])[0], (A[i] @ x + b[i])[1:]) for i in range(5)]
        best = minimum(c @ x, [*cones, E @ (x - inside) == 0])

        r, q, s = (10 ** rng.uniform(-orders, orders, size) for size in ((5, 1), 2, 10))

        def g(z, A=A, b=b, E=E, inside=inside, r=r, q=q, s=s):
            return {"cones": -r * (A @ (z / s) + b), "planes": q * (E @ (z / s - inside))}

        cone = {"cones": CONES, "planes": prox.ZeroCone()}
        sol = jaxsp.solve(constrained(jaxsp.Smooth(jnp.dot, c / s), g, cone, np.zeros(10)))
        assert_allclose(sol.value, best, rtol=1e-5)
        assert_allclose(sol.x / s, x.value, atol=1e-2)
        assert_allclose(
            np.tensordot(r * sol.y["cones"], A, 2) - (q * sol.y["planes"]) @ E, c, atol=1e-3
        )


@pytest.mark.slow
def test_exponential_cones_give_the_softmax(rng):
    scores = rng.normal(size=4)

    def g(x):  # t <= -p log p, and sum p = 1.
        return -jnp.stack([x["t"], x["p"], jnp.ones(4)], axis=1), jnp.sum(x["p"]) - 1

    cone = prox.AlongAxis(prox.ExponentialCone()), prox.ZeroCone()
    start = {"t": np.zeros(4), "p": np.zeros(4)}

    def solve(scores):
        f = lambda x: -jnp.sum(x["t"]) - scores @ x["p"]  # noqa: E731
        return jaxsp.solve(constrained(f, g, cone, start), tol=1e-9)

    sol, p = solve(scores), scipy.special.softmax(scores)
    assert_allclose(sol.x["p"], p, atol=1e-7)
    assert_allclose(sol.value, -scipy.special.logsumexp(scores), rtol=1e-8)
    assert_allclose(
        jax.jacrev(lambda s: solve(s).x["p"])(scores), np.diag(p) - np.outer(p, p), atol=1e-6
    )


def test_a_semidefinite_constraint_gives_the_largest_eigenvalue(rng):
    M = rng.normal(size=(5, 5))
    values, vectors = np.linalg.eigh(M + M.T)
    sol = jaxsp.solve(
        constrained(lambda t: t, lambda t: M + M.T - t * np.eye(5), prox.PSDCone(), 0.0)
    )
    assert_allclose(sol.value, values[-1], rtol=1e-5)
    assert_allclose(sol.y, np.outer(vectors[:, -1], vectors[:, -1]), atol=1e-4)


@pytest.mark.slow
def test_nonlinear_constraints_in_a_product_of_cones(rng):
    target, A = 2 * rng.normal(size=4), rng.normal(size=(3, 4))

    def g(x):  # The second is convex in the semidefinite order.
        return jax.nn.logsumexp(A @ x) - 1.5, jnp.outer(x[:2], x[:2]) - jnp.diag(
            jnp.array([1, 0.1])
        )

    def f(x):
        return jnp.sum(jnp.logaddexp(x - target, target - x))

    cone = prox.NonNegative(), prox.PSDCone()
    sol = jaxsp.solve(constrained(f, g, cone, np.zeros(4), prox.L1(0.1)))
    x = cp.Variable(4)
    fit = cp.sum(cp.logistic(2 * (x - target)) - (x - target)) + 0.1 * cp.norm1(x)
    best = minimum(fit, [cp.log_sum_exp(A @ x) <= 1.5, x[0] ** 2 + 10 * x[1] ** 2 <= 1])
    assert_allclose(sol.value, best, rtol=1e-5)
    assert_allclose(sol.x, x.value, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [methods.RestartedPDHG(), None], ids=["pdhg", "default"])
def test_a_quadratic_objective_takes_the_faster_method_and_batches(method, rng):
    def problem_for(v):
        f = lambda x: jnp.sum((x - v) ** 2)  # noqa: E731
        return constrained(f, jnp.negative, prox.SecondOrderCone(), np.zeros(3, np.float32))

    points = rng.normal(size=(8, 3)).astype(np.float32)
    batch = jax.vmap(lambda v: jaxsp.solve(problem_for(v), method=method))(points)
    assert batch.converged.all()
    assert batch.x.dtype == np.float32
    assert_allclose(batch.x, CONES.prox(points), atol=1e-3)
    assert isinstance(default_method(problem_for(points[0])), methods.RestartedPDHG)


def two_discs(distance):
    centers = np.array([[0.0, 0.0], [distance, 0.0]])
    g = lambda x: jnp.sum((x - centers) ** 2, axis=1) - 1  # noqa: E731
    return constrained(jnp.sum, g, prox.NonNegative(), np.zeros(2))


@pytest.mark.slow
def test_discs_are_infeasible_only_if_they_are_apart():
    assert_allclose(jaxsp.solve(two_discs(1.99)).x[0], 0.995, atol=1e-5)
    with pytest.warns(ConvergenceWarning, match="INFEASIBLE"):
        sol = jaxsp.solve(two_discs(3.0))
    a, b = sol.y / sol.y.sum()
    assert min(a, b) >= 0
    assert 9 * a * b - 1 > 0  # The least of a g[0] + b g[1].


@pytest.mark.slow
def test_an_infeasible_qcqp():
    problem = problems.qcqp(np.stack([np.eye(2)] * 2), [[1, 0], [0, 1]], [1.0])
    with pytest.warns(ConvergenceWarning, match="INFEASIBLE"):
        assert jaxsp.solve(problem).value == np.inf


def test_an_unbounded_cone_program():
    problem = constrained(
        lambda x: x[0] - 2 * x[1], jnp.negative, prox.SecondOrderCone(), np.zeros(2)
    )
    with pytest.warns(ConvergenceWarning, match="UNBOUNDED"):
        sol = jaxsp.solve(problem)
    assert sol.status is Status.UNBOUNDED
    assert abs(sol.x[1]) <= sol.x[0] + 1e-8 < 2 * sol.x[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((jnp.sum, jnp.negative, prox.Zero()), "cone must be prox.ZeroCone"),
        ((jnp.sum, jnp.negative, prox.NonNegative), "call it"),
        ((jnp.sum, jnp.negative, prox.ExponentialCone()), "acts on 3 entries"),
        ((jnp.sum, jnp.negative, (prox.NonNegative(), prox.ZeroCone())), "do not mirror"),
        ((jnp.negative, jnp.negative, prox.NonNegative()), "scalar"),
        ((jnp.sum, np.eye(2), prox.NonNegative()), "g must be a function"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jaxsp.solve(constrained(*arguments, np.zeros(2)))
