"""Newton steps where a dense Hessian is constant and its variables have no bounds."""

import re

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import Bilinear, Problem, Status, methods, problems, prox
from tests.references import minimum

N, M = 41, 17
NEWTON = methods.InteriorPoint()


def factorised(problem, *start):
    return int(re.search(r"(\d+) rows are factorised", jaxsp.explain(problem, *start))[1])


@jax.jit
def solved(P, c, G, lower, upper):
    program = problems.quadratic_program(P, c, G, lower, upper)
    assert factorised(program) == M
    return jaxsp.solve(program, method=NEWTON, max_steps=60)


def rotated(values, rng):
    basis = np.linalg.qr(rng.normal(size=(len(values),) * 2))[0]
    return basis * values @ basis.T


HESSIANS = {
    "plain": lambda rng: rotated(np.geomspace(0.1, 1, N), rng),
    "ill-conditioned": lambda rng: rotated(np.geomspace(1e-13, 1, N), rng),
    "singular": lambda rng: rotated(np.arange(N) > 6, rng),
    "empty rows": lambda rng: np.pad(rotated(np.ones(N - 7), rng), (7, 0)),
    "nearly linear": lambda rng: rotated(np.full(N, 1e-8), rng),
    "linear": lambda rng: np.zeros((N, N)),
    "uneven diagonal": lambda rng: np.diag(10 ** rng.uniform(-10, 4, N)),
}


@pytest.mark.parametrize("name", HESSIANS)
def test_planted_optima_in_any_units(name, rng):
    for _ in range(10):
        P, G, x = HESSIANS[name](rng), rng.normal(size=(M, N)), rng.normal(size=N)
        is_active = rng.random(M) < 0.7
        c, upper = -P @ x - (is_active * rng.random(M)) @ G, G @ x + ~is_active
        columns, rows, cost = (10 ** rng.uniform(-3, 3, shape) for shape in (N, M, ()))
        objective = cost * P * columns * columns[:, None], cost * c * columns
        sol = solved(*objective, G * columns * rows[:, None], rows * (upper - 3), rows * upper)
        assert sol.converged and sol.steps <= 25
        assert_allclose(sol.value / cost, x @ P @ x / 2 + c @ x, rtol=1e-5)


def test_no_solution(rng):
    P, G, c = HESSIANS["empty rows"](rng), rng.normal(size=(M, N)), rng.normal(size=N)
    lower, upper = np.full(M, -1.0), np.ones(M)
    assert solved(P, c, G * (np.arange(N) > 0), lower, upper).status == Status.UNBOUNDED
    G[0], lower[0], upper[0] = G[1] + G[2], 2.1, 3
    assert solved(P, c, G, lower, upper).status == Status.INFEASIBLE


def test_only_a_larger_free_dense_side_in_float64(rng):
    P, G, c = HESSIANS["plain"](rng), rng.normal(size=(M, N)), np.ones(N)
    one_bound = np.r_[0, np.full(N - 1, -np.inf)]
    assert factorised(problems.quadratic_program(P, c, G, None, 1, one_bound)) == N
    assert factorised(problems.quadratic_program(P, c, np.tile(G, (3, 1)), None, 1)) == N
    assert factorised(problems.quadratic_program(P, c, G[:2], None, 1)) == 2
    assert factorised(problems.quadratic_program(*map(np.float32, (P, c, G)), None, 1)) > N


@pytest.mark.slow
@pytest.mark.parametrize("is_maximiser", [False, True])
def test_beside_a_cone_and_for_either_player(is_maximiser, rng):
    P, G, c = HESSIANS["plain"](rng), rng.normal(size=(M, N)), rng.normal(size=N)
    cost, cone, starts = lambda x: x @ P @ x / 2 + c @ x, prox.SecondOrderCone(), (0 * c, 0 * c[:M])
    problem = Problem(Bilinear(-G), smooth_x=cost, prox_y=cone)
    if is_maximiser:
        problem, starts = Problem(Bilinear(G.T), prox_x=cone, smooth_y=cost), starts[::-1]
    assert factorised(problem, *starts) == M
    sol, x = jaxsp.solve(problem, *starts, method=NEWTON), cp.Variable(N)
    expected = minimum(cp.quad_form(x, P) / 2 + c @ x, [cp.norm(G[1:] @ x) <= G[0] @ x])
    assert_allclose(-sol.value if is_maximiser else sol.value, expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("smoothing", [None, 1e-9])
def test_gradients_against_differences(smoothing, rng):
    P, G = HESSIANS["singular"](rng), rng.normal(size=(M, N))
    c, change = -rng.random(M) @ G + P[0], P @ P

    @jax.jit
    def loss(t):
        program = problems.quadratic_program(P + t * change, c + t, (1 + t) * G, -1, 1)
        return jaxsp.solve(program, method=NEWTON, tol=1e-11, smoothing=smoothing).x.sum()

    assert_allclose(jax.grad(loss)(0.0), (loss(1e-6) - loss(-1e-6)) / 2e-6, rtol=1e-4)


@pytest.mark.slow
def test_a_batch_shares_the_factor_and_the_equilibration(rng):
    P, G, costs = HESSIANS["plain"](rng), rng.normal(size=(M, N)), rng.normal(size=(5, N))
    batch = jax.jit(jax.vmap(solved, (None, 0, None, None, None)))
    data = P, costs, G, -jnp.ones(M), jnp.ones(M)
    program = batch.lower(*data).as_text()
    assert f"<5x{M}x{M}x" in program
    assert not re.search(rf"<5x({N}|{N + M})x({N}|{M}|{N + M})x", program)
    assert_allclose(batch(*data).x[3], solved(P, costs[3], *data[2:]).x, atol=1e-6)
