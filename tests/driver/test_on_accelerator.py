"""The plans and the Newton steps of a GPU, run on the CPU."""

import re

import jax
import numpy as np
import pytest
import scipy.sparse

import jaxsp
from benchmarks.gpu import cases
from jaxsp import methods, problems
from jaxsp._base import batching

pytestmark = pytest.mark.usefixtures("as_accelerator")


@pytest.mark.slow_except("sparse_program")
@pytest.mark.parametrize("name", ["small_games", "sparse_program"])
def test_newton_steps(name):
    case = cases.CASES[name](0.03)
    (steps, _), answer = jax.jit(case.work)(*case.data)
    assert steps.max() < 20
    assert case.error(jax.tree.map(np.float64, answer)) <= cases.ACCURACY


@pytest.mark.slow
def test_a_mesh_gets_a_dense_core_in_place_of_tiles():
    line = scipy.sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(70, 70))
    P, cost = scipy.sparse.kronsum(line, line).tocsr(), np.ones(4900)
    problem = problems.quadratic_program(P, cost, P[:1], None, 1e3, -100, 100)
    assert (
        0 < int(re.search(r"core of ([\d,]+)", jaxsp.explain(problem))[1].replace(",", "")) < 3000
    )
    sol = jaxsp.solve(problem, method=methods.InteriorPoint())
    np.testing.assert_allclose(sol.x, -scipy.sparse.linalg.spsolve(P, cost), rtol=1e-5)


@pytest.mark.slow
def test_a_semidefinite_cone_too_large_for_a_batched_svd(rng):
    C = rng.normal(size=(33, 33))
    problem = cases.least_eigenvalue(C + C.T)
    sol = jaxsp.solve(problem, method=methods.InteriorPoint())
    np.testing.assert_allclose(sol.value, np.linalg.eigvalsh(C + C.T)[0], rtol=1e-6)


@pytest.mark.slow
def test_either_of_two_methods_can_end_a_traced_solve(monkeypatch, rng):
    monkeypatch.setattr("jaxsp.methods.default._choice._HEAD_START", 110)
    monkeypatch.setattr("jaxsp.methods.default._choice._BRIEF_STEP", 0)
    games = rng.uniform(-1, 1, (2, 40, 40))
    games[0, 0] += 9
    sol = jax.vmap(lambda A: jaxsp.solve(problems.matrix_game(A), gap_tol=1e-10))(games)
    assert sol.converged.all() and (sol.stages[1].steps > 0).tolist() == [False, True]
    for A, x, y in zip(games, sol.x, sol.y, strict=True):
        assert (A @ x).max() - (y @ A).min() <= 1e-10


def test_a_launch_costs_more_than_a_small_factorisation():
    game = problems.matrix_game(np.random.default_rng(0).random((400, 400)))
    assert "they run alone" in jaxsp.explain(game)


@pytest.mark.parametrize("room, held", [(1, ""), (3, "3x"), (6, "4x"), (7, "7x")])
def test_a_batch_is_split_only_as_far_as_memory_needs(room, held, monkeypatch):
    monkeypatch.setattr(batching, "_LARGEST_GROUP", room * 1600)

    def total(a, b):
        return batching.in_groups(lambda b: jax.numpy.sin(a * np.eye(40)).sum() + b, b)

    a, b = np.linspace(0.9, 1.1, 7), np.arange(7.0)
    np.testing.assert_allclose(jax.vmap(total)(a, b), 40 * np.sin(a) + b)
    program = jax.jit(jax.vmap(total)).lower(a, b).as_text()
    assert re.findall(r"sine .*<(.*)40x40", program) == [held]


def test_a_sparse_product_skips_zeros_but_not_their_derivatives(rng):
    A = scipy.sparse.random_array((40, 30), density=0.3, rng=0).toarray()
    A[-1], X = rng.normal(size=30), rng.normal(size=(3, 30)) * [[0], [1], [1]]
    product = jax.jit(jaxsp.operators.Sparse(A).__call__)
    np.testing.assert_allclose(jax.vmap(product)(X), X @ A.T, atol=1e-14)
    for jacobian in jax.jacfwd, jax.jacrev:
        np.testing.assert_allclose(jacobian(product)(X[0]), A)
