"""Linear and quadratic programs, against HiGHS, Clarabel and answers known by hand."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import ConvergenceWarning, Status, methods
from jaxsp.problems import linear_program, quadratic_program
from tests.programs import by_highs, random_program, rescaled, violation
from tests.references import minimum

INF = np.inf
RAY_ERROR = {"float32": 1e-5, "float64": 1e-7}


def support(direction, lower, upper):
    direction = np.where(np.abs(direction) < RAY_ERROR[direction.dtype.name], 0, direction)
    return direction @ np.where(direction > 0, upper, np.where(direction < 0, lower, 0))


def assert_ray_checks(sol, c, A, lower, upper, x_lower, x_upper):
    if sol.status == Status.INFEASIBLE:
        y = np.asarray(sol.y)
        assert support(y, lower, upper) + support(-y @ A, x_lower, x_upper) < -1e-6
    if sol.status == Status.UNBOUNDED:
        cone = (np.where(np.isinf(b), b, 0) for b in (lower, upper, x_lower, x_upper))
        assert c @ sol.x < -1e-6
        assert violation(np.asarray(sol.x), c, A, *cone) < RAY_ERROR[sol.x.dtype.name]


def quietly(problem, **options):
    with pytest.warns(ConvergenceWarning):
        return jaxsp.solve(problem, **options)


@pytest.mark.parametrize("orders", [0, 3])
def test_random_linear_programs(orders, rng):
    for _ in range(25):
        program = random_program(rng)
        scaled, s, t = rescaled(program, rng, orders)
        sol = jaxsp.solve(linear_program(*scaled), max_steps=500_000)
        assert_allclose(sol.value / t, by_highs(*program)[1], rtol=1e-5)
        assert_allclose(sol.value, scaled[0] @ sol.x, rtol=1e-10)
        assert violation(np.asarray(sol.x) / s, *program) < 1e-4


@pytest.mark.parametrize("orders", [0, 3])
def test_random_quadratic_programs(orders, rng):
    for _ in range(15):
        program = c, A, lower, upper, x_lower, x_upper = random_program(rng)
        G = rng.normal(size=(rng.integers(1, 16), 15))
        G *= 10 ** rng.uniform(-2, 1, (len(G), 1))
        scaled, s, t = rescaled(program, rng, orders)
        sol = jaxsp.solve(quadratic_program(t * (G / s).T @ (G / s), *scaled), max_steps=500_000)
        x = cp.Variable(15)
        sides = [(A @ x, upper), (-A @ x, -lower), (x, x_upper), (-x, -x_lower)]
        constraints = [side[b < INF] <= b[b < INF] for side, b in sides]
        best = minimum(cp.sum_squares(G @ x) / 2 + c @ x, constraints)
        assert_allclose(sol.value / t, best, rtol=1e-5)
        assert violation(np.asarray(sol.x) / s, *program) < 1e-4


@pytest.mark.slow
def test_a_batch_of_spoiled_programs_gets_no_status_wrong(rng):
    programs = []
    for index in range(60):
        c, A, lower, upper, *box = random_program(rng)
        shift = (index % 2) * 3 * rng.normal(size=len(A))
        programs.append(
            (c + (index % 3) * rng.normal(size=15), A, lower + shift, upper + shift, *box)
        )
    stacked = [np.stack(parts) for parts in zip(*programs, strict=True)]
    batch = jax.vmap(lambda *program: jaxsp.solve(linear_program(*program), max_steps=20_000))(
        *stacked
    )
    statuses, values = zip(*(by_highs(*program) for program in programs), strict=True)
    assert set(statuses) == {Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED}
    ended = np.asarray(batch.status != Status.MAX_STEPS)  # A few are all but unbounded.
    assert ended.mean() > 0.9
    assert batch.status[ended].tolist() == np.array(statuses)[ended].tolist()
    assert_allclose(batch.value[ended], np.array(values)[ended], rtol=1e-5)
    for index, program in enumerate(programs):
        assert_ray_checks(jax.tree.map(lambda a, i=index: np.asarray(a)[i], batch), *program)


def test_an_ill_conditioned_quadratic_takes_about_the_root_of_its_condition(rng):
    Q, x = np.linalg.qr(rng.normal(size=(30, 30)))[0], rng.normal(size=30)
    P = Q * np.logspace(-6, 0, 30) @ Q.T
    program = quadratic_program(P, -P @ x, None, None, None)
    sol = jaxsp.solve(program, method=methods.RestartedPDHG(), tol=1e-10, max_steps=60_000)
    assert_allclose(sol.x, x, atol=1e-3)


SOLVABLE = {
    "huge bound": ([1, 2], [[1, 1]], 3, 1e20, 0, None, [3, 0]),
    "finite huge bound": ([1, 2], [[1, 1]], 3, 1e19, 0, 1e19, [3, 0]),
    "huge variable": ([-1, 1], [[0, 1]], 3, None, 0, [1e12, None], [1e12, 3]),
    "far solution": ([1, 1], [[1e-6, 0]], 1e6, None, 0, None, [1e12, 0]),
    "zero row": ([1, -1], [[0, 0]], -1, 1, 0, 2, [0, 2]),
    "zero column": ([1, -1], [[1, 0]], 1, None, None, 2, [1, 2]),
    "zero cost": ([0, 0], [[1, 1]], 4, 4, None, 2, [2, 2]),
    "zero solution": ([1, 1], [[1, -1]], 0, 0, 0, None, [0, 0]),
    "no rows": ([-3], np.zeros((0, 1)), None, None, None, 2, [2]),
    "no matrix": ([-3], None, [], [], None, 2, [2]),
}


@pytest.mark.parametrize("case", SOLVABLE.values(), ids=SOLVABLE)
def test_small_programs(case):
    assert_allclose(jaxsp.solve(linear_program(*case[:-1])).x, case[-1], rtol=1e-5, atol=1e-5)


UNSOLVABLE = {
    "infeasible": ([1, 0], [[1, 0], [1, 0]], [1, -INF], [INF, 0], -INF, INF, Status.INFEASIBLE),
    "unbounded": ([-1, 0], [[1, 0], [0, 1]], 0, INF, -INF, INF, Status.UNBOUNDED),
    "both": ([-1, -1], [[1, -1], [1, -1]], [1, -INF], [INF, 0], 0, INF, Status.INFEASIBLE),
    "hidden": ([-1, 0], [[0, 1], [0, 1]], [1, -INF], [INF, 0], 0, 1e15, Status.INFEASIBLE),
    "empty row": ([-1, 0], [[0, 0], [1, 0]], [1, 0], [INF, 1e15], 0, 1e15, Status.INFEASIBLE),
    "along an equality": ([-1, 0], [[1, -3], [0, 1]], [2, 0], [2, INF], 0, INF, Status.UNBOUNDED),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("case", UNSOLVABLE.values(), ids=UNSOLVABLE)
def test_programs_with_no_solution(case, dtype):
    program = [np.asarray(part, dtype) for part in case[:-1]]
    sol = quietly(linear_program(*program))
    assert (sol.status, sol.x.dtype) == (case[-1], dtype)
    assert_ray_checks(sol, *program)


def test_curvature_bounds_a_ray_only_where_it_acts():
    P = np.array([[1.0, -1.0], [-1.0, 1.0]])
    assert quietly(quadratic_program(P, [-1, 0], [[1, 0]], 0, None)).status is Status.UNBOUNDED
    sol = jaxsp.solve(quadratic_program(np.diag([1e-12, 1]), [-1, 0], [[1, 0]], 0, None))
    assert_allclose(sol.x, [1e12, 0], rtol=1e-5, atol=1e-5)


def test_bounds_that_cross_under_jit_stop_the_solve():
    solve = jax.jit(lambda a, b: jaxsp.solve(linear_program([1.0], [[1.0]], a, 1, b, 1)).status)
    assert [solve(2.0, 0.0), solve(0.0, 2.0), solve(np.nan, 0.0)] == [Status.NONFINITE] * 3


@pytest.mark.slow
@pytest.mark.parametrize("sparse", [scipy.sparse.csc_array, BCOO.fromdense])
def test_sparse_data(sparse):
    size = 200
    P, A = 2 * np.eye(size) - 2 * np.eye(size, k=1), np.eye(size)[:1]  # Only (P + P') / 2 counts.
    sol = jaxsp.solve(quadratic_program(sparse(P), np.zeros(size), sparse(A), 1, 1), tol=1e-8)
    assert_allclose(sol.x, 1 - np.arange(size) / size, atol=1e-5)


def test_another_method_finds_the_ray_too():
    problem = linear_program(*UNSOLVABLE["infeasible"][:-1])
    assert quietly(problem, method=methods.RestartedAPD()).status is Status.INFEASIBLE


@pytest.mark.slow
@pytest.mark.parametrize("is_quadratic", [False, True])
def test_derivatives_in_all_the_data(is_quadratic, rng):
    def solve(G, *program):
        problem = quadratic_program(G.T @ G, *program) if is_quadratic else linear_program(*program)
        sol = jaxsp.solve(problem, tol=1e-12)
        return jnp.hstack([sol.x, sol.y, sol.value])

    data = rng.normal(size=(15, 15)) / 4, *random_program(rng)
    moves = [rng.normal(size=part.shape) for part in data]
    moves[3], moves[5] = moves[4], moves[6]  # Equalities stay equalities.
    ahead, behind = (
        solve(*(a + h * d for a, d in zip(data, moves, strict=True))) for h in (1e-6, -1e-6)
    )
    weights = rng.normal(size=ahead.shape)
    gradients = jax.grad(lambda data: weights @ solve(*data))(data)
    assert_allclose(
        sum(map(np.vdot, gradients, moves)), weights @ (ahead - behind) / 2e-6, rtol=1e-3
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: linear_program([1, 2], [[1]], 0, 1), r"A has shape \(1, 1\), but c has 2"),
        (lambda: linear_program([1], [[1]], [0, 0], 1), "lower has shape"),
        (lambda: linear_program([1], [[1]], 2, 1), "lower is above upper at index 0"),
        (lambda: linear_program([1], [[1]], 0, 1, np.nan), "x_lower holds NaN"),
        (lambda: linear_program([1], [[1]], 0, -INF), "upper holds NaN or -inf"),
        (lambda: linear_program([INF], [[1]], 0, 1), "c holds NaN"),
        (lambda: linear_program([1], [[np.nan]], 0, 1), "A: "),
        (lambda: quadratic_program(np.eye(2), [1], None, None, None), "P has shape"),
        (lambda: quadratic_program([[1, 2], [2, 1]], [1, 1], None, None, None), "not convex"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
