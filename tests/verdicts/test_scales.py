"""No scale, start, flat direction or curved cone earns a wrong status."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import jaxsp
import jaxsp.cvxpy
from jaxsp import Bilinear, Problem, Status, methods, problems, prox
from tests.verdicts.families import StandsStill

pytestmark = pytest.mark.filterwarnings("ignore::jaxsp.ConvergenceWarning")
INF = np.inf
both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
SCALES = 10.0 ** np.arange(-8, 9, 2)


def budget(c, total, **options):
    """min c x with rows x >= 0 and sum x <= total."""
    A, zero = jnp.array([[1, 0], [0, 1], [1, 1]], c.dtype), jnp.zeros(3, c.dtype)
    program = problems.linear_program(c, A, zero.at[2].set(-INF), (zero + INF).at[2].set(total))
    return jaxsp.solve(program, **options)


@pytest.mark.slow
@both_precisions
def test_the_origin_does_not_pass_for_want_of_a_size(dtype):
    k, total = (dtype(each.ravel()) for each in np.meshgrid(2.5 * SCALES / 10, SCALES))
    sol = jax.vmap(lambda k, total: budget(jnp.stack([-k, -2 * k]), total))(k, total)
    assert sol.converged.all()
    assert_allclose(sol.value, -2 * k * total, rtol=1e-3)


@pytest.mark.slow
def test_a_smoothed_gradient_scales_with_the_costs():
    def slope(k):
        return k * jax.grad(lambda c: budget(c, 1, smoothing=0.1).x[0])(k * np.float32([-1, -2]))[0]

    assert_allclose(jax.vmap(slope)(np.float32([1e-8, 1e-5, 1, 1e5])), -0.0311, rtol=1e-2)


@pytest.mark.slow
@both_precisions
def test_a_contradiction_in_tiny_rows(dtype):
    def status(k):
        sides = k * dtype([2, -INF]), k * dtype([INF, 1])
        return jaxsp.solve(problems.linear_program(dtype([1]), k * dtype([[1], [1]]), *sides, 0))

    assert (jax.vmap(status)(dtype(SCALES / 10)).status == Status.INFEASIBLE).all()


@pytest.mark.slow_except("False-float32")
@both_precisions
@pytest.mark.parametrize("is_affine", [True, False])
def test_a_huge_variable_hides_no_contradiction(dtype, is_affine):
    def solve(total):  # x[1] >= 1 and x[1] <= x[2] <= 0, beside a budget that x[0] fills.
        def rows(x):
            return jnp.stack([x[0] + x[1] - total, 1 - x[1], x[1] - x[2], x[2]])

        g = rows if is_affine else lambda x: rows(x).at[3].add(x[2] ** 2)
        program = problems.constrained(lambda x: -x[0], g, prox.NonNegative(), np.zeros(3, dtype))
        points = jnp.stack([total, 0, 0]), jnp.stack([total, 1, 1]), jnp.stack([total, 1, 0])
        options = {"y0": dtype([1, 1, 1, 1]), "method": StandsStill(), "max_steps": 0}
        return jax.vmap(lambda x: jaxsp.solve(program, x, **options))(jnp.stack(points)).converged

    assert not jax.vmap(solve)(dtype([1e3, 1e5, 1e7, 1e8])).any()


def test_a_tiny_least_squares_model(rng):
    A, b, x = rng.normal(size=(20, 20)), rng.normal(size=20), cp.Variable(20)
    for k in 1e-9, 1, 1e6:
        model = cp.Problem(cp.Minimize(cp.sum_squares(k * A @ x - k * b)))
        model.solve(solver=jaxsp.cvxpy.Solver())
        assert model.status == cp.OPTIMAL
        assert_allclose(x.value, np.linalg.solve(A, b), atol=1e-6)


@pytest.mark.slow
def test_an_overshoot_loosens_no_later_test():
    A = np.float32([[1, -1], [-1, 2]])
    problem = Problem(Bilinear(A), prox_x=prox.SimplexEntropy(), prox_y=prox.Entropy())
    sol = jax.vmap(lambda v: jaxsp.solve(problem, v, v))(
        np.float32([[1] * 2, [1e3] * 2, [1e6] * 2])
    )

    def worst(a):
        x = np.array([a, 1 - a])
        return x @ np.log(x) + np.exp(A @ x - 1).sum()

    assert sol.converged.all()
    assert_allclose(sol.value, scipy.optimize.minimize_scalar(worst, bounds=(0, 1)).fun, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [methods.RestartedAPD(), methods.InteriorPoint()], ids=repr)
def test_the_residual_does_not_depend_on_the_way_to_the_point(method, rng):
    A = rng.normal(size=(120, 100))
    problem = Problem(Bilinear(A), lambda x: jnp.sum(jnp.cosh(x - 1)), prox_y=prox.Box(-1, 1))
    for steps in 5, 200:
        sol = jaxsp.solve(problem, np.full(100, 9.0), method=method, max_steps=steps, tol=1e-4)
        again = jaxsp.solve(problem, sol.x, sol.y, method=StandsStill(), max_steps=0)
        assert again.residual == pytest.approx(float(sol.residual), rel=1e-3)


@pytest.mark.slow
@both_precisions
def test_a_slope_along_a_flat_direction(dtype):
    def solve(a, c, upper, start):
        P = jnp.outer(a, a)
        return jaxsp.solve(problems.quadratic_program(P, c, None, None, None, 0, upper), start)

    a, c = dtype([[1, -3], [1, -1], [1, -1]]), dtype([[10, -31], [10, -10.01], [10, -10.01]])
    upper, start = (
        dtype([[INF, INF], [INF, 1e6], [INF, INF]]),
        dtype([[0, 0], [1e3] * 2, [1e3] * 2]),
    )
    sol = jax.vmap(solve)(a, c, upper, start)
    assert not sol.converged[::2].any()
    assert not sol.converged[1] or sol.value[1] == pytest.approx(-10050, rel=1e-3)
    if dtype == np.float64:
        assert sol.status.tolist() == [Status.UNBOUNDED, Status.CONVERGED, Status.UNBOUNDED]


@pytest.mark.slow
@both_precisions
def test_a_nearly_flat_direction(dtype):
    i = np.arange(50)
    M, c = np.tril(0.1 * 1.18 ** (i[:, None] - i)), 0.1 * 1.18 ** (i + 1)
    stacked = np.r_[M, 0.1**0.5 * np.eye(50)], np.r_[-c, 0 * c]
    best = 2 * scipy.optimize.lsq_linear(*stacked, (-1, 1), "bvls").cost
    M, c = dtype(M), dtype(c)
    problem = Problem(None, lambda u: jnp.sum((M @ u + c) ** 2) + 0.1 * u @ u, prox.Box(-1, 1))
    sol = jaxsp.solve(problem, 0 * c, max_steps=5000)
    assert sol.converged or dtype == np.float32
    assert not sol.converged or sol.value == pytest.approx(best, rel=1e-3)


@pytest.mark.slow
@both_precisions
def test_a_root_is_bounded_by_any_price(dtype):
    def solve(alpha, price):
        def cone(v):
            return -jnp.stack([v[0], 1, v[1]])

        cost, start = lambda v: price * v[0] - v[1], np.zeros(2, dtype)
        program = problems.constrained(cost, cone, prox.PowerCone(alpha), start)
        return jaxsp.solve(program, max_steps=3000)

    grid = np.meshgrid([0.2, 0.5, 0.8], [0, 1e-1, 1e-2, 1e-4, 1e-6, 1e-8])
    alpha, price = (dtype(each.ravel()) for each in grid)
    sol = jax.device_get(jax.lax.map(lambda pair: solve(*pair), (alpha, price)))
    assert not np.isin(sol.status[3:], [Status.UNBOUNDED, Status.INFEASIBLE]).any()
    assert not sol.converged[:3].any()
    alpha, price, is_solved = np.float64(alpha[3:]), price[3:], sol.converged[3:]
    best = (alpha - 1) * (alpha / price) ** (alpha / (1 - alpha))
    assert_allclose(sol.value[3:][is_solved], best[is_solved], rtol=1e-3)
    assert dtype == np.float32 or is_solved[(alpha == 0.5) & (price >= 1e-6)].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gain", "price", "best"),
    [
        (cp.log, 1e-8, np.log(1e8) - 1),
        *((cp.sqrt, price, 1 / (4 * price)) for price in (3e-6, 1e-6, 3e-7, 1e-7)),
        (lambda x: x**0.75, 1e-3, None),
    ],
)
def test_a_model_with_a_logarithm_or_a_root_is_not_unbounded(gain, price, best):
    x = cp.Variable()
    model = cp.Problem(cp.Maximize(gain(x) - price * x))
    try:
        model.solve(solver=jaxsp.cvxpy.Solver(), max_steps=20_000)
    except cp.SolverError:
        assert gain is not cp.log
    assert model.status not in (cp.UNBOUNDED, cp.INFEASIBLE)
    if gain is cp.log or model.status == cp.OPTIMAL:
        assert model.value == pytest.approx(best or 0.25 * 750**3, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("term", [prox.Linear([1, 2]), prox.Conjugate(prox.Box([1, 2], [1, 2]))])
def test_a_far_point_does_not_hide_data_inside_a_term(term):
    """x[0] + x[1] cannot be both 1 and 2."""
    problem = Problem(Bilinear(np.ones((2, 2))), prox_x=prox.SquaredL2(), prox_y=term)
    far = np.array([-1e15, 1e15 + 1.5]), np.array([1e59, -1e59])
    assert jaxsp.run(problem, methods.ChambollePock(0.1, 0.1), 0, *far).residual > 0.1
    assert not jax.jit(jaxsp.solve)(problem).converged
