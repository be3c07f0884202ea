"""Derivatives of `solve` against finite differences and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import Bilinear, ConvergenceWarning, Problem, Smooth, methods, operators, problems, prox
from jaxsp.linalg._minres import solve_symmetric

_rng = np.random.default_rng(3)
A, B = _rng.normal(size=(4, 5)), _rng.normal(size=(5, 5))
G = _rng.normal(size=(3, 5, 5))
PATTERN = BCOO.fromdense(A * (_rng.random(A.shape) < 0.7))


def nonlinear(data):
    def coupling(x, y):
        return y @ jnp.logaddexp(0, data["A"] @ x) - data["mu"] * jnp.sum(jnp.cosh(y))

    return Problem(
        coupling,
        Smooth(lambda x, c: jnp.sum((x - c) ** 2), data["c"]),
        prox.L1(data["weight"]),
        prox_y=prox.Box(0, data["upper"]),
        x0=np.zeros(5),
        y0=np.zeros(4),
    )


def nuclear(data):
    M, target, weight = data
    fit = prox.PlusLinear(prox.SquaredL2(), target)
    return Problem(Bilinear(lambda X: M @ X), None, prox.Nuclear(weight), None, fit, x0=B[:, :3])


def sparse_game(values):
    matrix = operators.Sparse(BCOO((values, PATTERN.indices), shape=A.shape))
    return problems.matrix_game(matrix, entropy=0.3)


FAMILIES = {
    "game": (problems.matrix_game, A),
    "entropy": (lambda data: problems.matrix_game(*data), (A, 0.2)),
    "sparse": (sparse_game, PATTERN.data),
    "quadratic game": (lambda data: problems.quadratic_game(*data), (A, B)),
    "qcqp": (
        lambda data: problems.qcqp(*data),
        (G.mT @ G / 5 + np.eye(5), 3 * B[:3], -np.ones(2) / 2, 1.0),
    ),
    "nonlinear": (
        nonlinear,
        {"A": A, "mu": 0.5, "c": B[0], "weight": 0.9, "upper": np.array([0.1, 5, 0.3, np.inf])},
    ),
    "nuclear": (nuclear, (B + 3 * np.eye(5), G[0, :, :3], 4.0)),
    "spectraplex": (
        lambda data: problems.max_eigenvalue(*data),
        (G + G.mT, A[:, :3], A[:, 4]),
    ),
}


def answer(sol):
    return jnp.hstack([sol.x.ravel(), sol.y.ravel(), sol.value])


@pytest.mark.slow_except("game")
@pytest.mark.parametrize(("family", "data"), FAMILIES.values(), ids=FAMILIES)
def test_both_modes_match_finite_differences(family, data, rng):
    def solve(data):
        return answer(jaxsp.solve(family(data), tol=1e-12))

    direction = jax.tree.map(lambda leaf: rng.normal(size=np.shape(leaf)), data)
    moved = [jax.tree.map(lambda a, d, h=h: a + h * d, data, direction) for h in (1e-5, -1e-5)]
    expected = (solve(moved[0]) - solve(moved[1])) / 2e-5
    assert np.abs(expected[:-1]).max() > 0.05
    assert_allclose(jax.jvp(solve, (data,), (direction,))[1], expected, atol=2e-5)
    weights = rng.normal(size=expected.shape)
    gradient = jax.grad(lambda data: weights @ solve(data))(data)
    along = sum(map(np.vdot, jax.tree.leaves(gradient), jax.tree.leaves(direction)))
    assert_allclose(along, weights @ expected, atol=5e-5)


def minimise(f, x0=0.0, **options):
    return jaxsp.solve(Problem(lambda x, y: 0.0, f), x0, 0.0, **options)


def fitted(a):
    return minimise(lambda x: (a * x - 6) ** 2 / 2, tol=1e-9).x


@pytest.mark.slow_except("fitted0")
@pytest.mark.parametrize(
    "derivative",
    [
        jax.jit(jax.vmap(jax.grad(fitted))),
        jax.vmap(jax.jit(jax.grad(fitted))),
        jax.vmap(jax.grad(jax.jit(fitted))),
        jax.grad(lambda a: jax.jit(jax.vmap(fitted))(a).sum()),
        jax.grad(lambda a: jax.vmap(jax.jit(fitted))(a).sum()),
        jax.jit(jax.grad(lambda a: jax.vmap(fitted)(a).sum())),
    ],
)
def test_a_closed_over_value_under_every_order_of_transformations(derivative):
    assert_allclose(derivative(np.array([2.0, 1.0])), [-1.5, -6], rtol=1e-7)


def shrunk(t, **options):
    return minimise(lambda x: (x - 1) ** 2 / 2 + t * x**2 / 2, tol=1e-9, **options)


@pytest.mark.slow_except("jacrev-jacrev")
@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_order(outer, inner):
    first = inner(lambda t: answer(shrunk(t)))
    assert_allclose(first(1.0), [-0.25, 0, 0.125], atol=1e-7)
    assert_allclose(outer(first)(1.0), [0.25, 0, -0.125], atol=1e-7)


@pytest.mark.slow
def test_a_hessian_with_constraints_matches_differences_of_the_gradient(rng):
    def loss(M):
        sol = jaxsp.solve(problems.matrix_game(M, entropy=0.5), tol=1e-12)
        return sol.x[0] * sol.y[1] + sol.value

    gradient, direction = jax.grad(loss), rng.normal(size=A.shape)
    expected = (gradient(A + 1e-4 * direction) - gradient(A - 1e-4 * direction)) / 2e-4
    assert_allclose(jax.jvp(gradient, (A,), (direction,))[1], expected, atol=1e-5)


def test_any_method_and_no_derivative_in_the_start():
    def solve(t, x0):
        return shrunk(t, x0=x0, method=methods.OptimisticGradient()).x

    assert_allclose(jax.grad(solve, (0, 1))(1.0, 3.0), [-0.25, 0], atol=1e-7)


def on_lines(b, rows=((1.0, 1.0), (1.0, 1.0))):
    return Problem(Bilinear(np.array(rows)), prox_x=prox.SquaredL2(), prox_y=prox.Linear(b))


@pytest.mark.slow
def test_a_redundant_constraint():
    for mode in (jax.jacfwd, jax.jacrev):
        found = mode(lambda b: jaxsp.solve(on_lines(b * jnp.ones(2))).x)(1.0)
        assert_allclose(found, [0.5, 0.5], rtol=1e-5)


@pytest.mark.slow
def test_many_equilibria():
    def solve(M):
        sol = jaxsp.solve(problems.matrix_game(M[jnp.array([0, 0, 1])]), tol=1e-10)
        return jnp.array([sol.x[0], sol.y[2]])

    # x[0] = (d - b) / s and y[1] = (a - b) / s, with s = a + d - b - c.
    expected = np.array([[[-1, -2], [1, 2]], [[1, -1], [2, -2]]]) / 9
    assert_allclose(jax.jacrev(solve)(np.diag([2.0, 1.0])), expected, atol=1e-7)


@pytest.mark.slow
def test_a_float32_gradient_scales_with_the_cotangent():
    layer = lambda M: jaxsp.solve(problems.matrix_game(M, entropy=0.3)).x[0]  # noqa: E731
    exact = jax.grad(layer)(A)
    _, pull_back = jax.vjp(layer, np.float32(A))
    for factor in np.float32([0, 1e-13, 1e13]):
        (found,) = pull_back(factor)
        assert found.dtype == np.float32
        assert_allclose(found, factor * exact, atol=1e-3 * factor * np.abs(exact).max())


def test_a_vertex():
    def best(c):
        return answer(jaxsp.solve(problems.matrix_game(c[:, None])))

    expected = np.zeros((5, 3))
    expected[-1, 1] = 1
    assert_allclose(jax.jacrev(best)(np.array([0.1, 0.2, -0.1])), expected, atol=1e-12)


@pytest.mark.slow_except("jacrev")
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_an_infeasible_or_non_finite_instance_adds_nothing_to_a_shared_gradient(mode):
    def loss(shared):
        def solve(b):
            return answer(jaxsp.solve(on_lines(shared + b), max_steps=2000))[np.array([0, -1])]

        misses = [[0, miss] for miss in (0, 0.01, 0.5, 1, 1.5, 3)]
        return jax.vmap(solve)(np.array([*misses, [np.nan, 0]])).sum()

    assert mode(loss)(1.0) == pytest.approx(0.5 + 0.5, rel=1e-5)


def test_a_solve_that_is_cut_short_warns_under_grad_and_has_no_derivative():
    with pytest.warns(ConvergenceWarning):
        found = jax.grad(lambda M: jaxsp.solve(problems.matrix_game(M), max_steps=1).x[0])(A)
    assert not found.any()


def test_only_the_derivative_of_the_point_holds_a_linear_solve():
    def solve(M):
        return jaxsp.solve(problems.matrix_game(M))

    def program(fn):
        return jax.jit(fn).lower(A).as_text()

    assert "_move_of" not in str(jax.make_jaxpr(solve)(A))
    assert "_move_of_point" in program(jax.grad(lambda M: solve(M).x[0]))
    assert "_move_of_point" not in program(jax.grad(lambda M: solve(M).value))


@jax.jit
def _solve_system(B, b, max_steps):
    return solve_symmetric(lambda v: B @ v, b, 1e-10, max_steps)


@pytest.mark.parametrize("seed", range(6))
def test_the_linear_solve_gives_the_pseudo_inverse(seed):
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.normal(size=(30, 30)))[0]
    values = rng.choice([-1, 1], 30) * 10 ** rng.uniform(-2, 1, 30) * (np.arange(30) >= 2 * seed)
    B, b = Q * values @ Q.T, rng.normal(size=30)
    for rhs in (b, B @ b):
        assert_allclose(_solve_system(B, rhs, 5000), np.linalg.pinv(B, 1e-10) @ rhs, atol=1e-6)
    assert np.isnan(_solve_system(B, b, 3)).all()
