import functools

import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose
from sklearn.datasets import load_svmlight_file

import jaxsp
from jaxsp import problems
from tests.references import minimum, on_simplex


def qcqp_data(rng, variables, constraints, rows):
    G = rng.normal(size=(constraints + 1, rows, variables)) / rows**0.5
    return G, rng.normal(size=(constraints + 1, variables)), -rng.uniform(0.1, 1, constraints)


@pytest.mark.slow_except("None-False")
@pytest.mark.parametrize(("radius", "factored"), [(None, False), (0.3, False), (0.3, True)])
def test_qcqp_agrees_with_clarabel(radius, factored, rng):
    G, b, c = qcqp_data(rng, 20, 4, 30)
    skew = np.triu(np.ones((20, 20)), 1) - np.tril(np.ones((20, 20)), -1)
    sol = jaxsp.solve(problems.qcqp(G if factored else G.mT @ G + skew, b, c, radius, factored))
    x = cp.Variable(20)
    forms = [cp.sum_squares(G[i] @ x) / 2 + b[i] @ x for i in range(5)]
    constraints = [forms[i + 1] + c[i] <= 0 for i in range(4)]
    best = minimum(forms[0], constraints + ([cp.norm(x) <= radius] if radius else []))
    assert sol.value == pytest.approx(best, rel=1e-6)
    assert_allclose(sol.y, np.ravel([each.dual_value for each in constraints]), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "constraints", "rows"), [(100, 10, 100), (1000, 10, 1000), (1000, 100, 30)]
)
def test_qcqp_at_size_meets_the_kkt_conditions(variables, constraints, rows, rng):
    G, b, c = qcqp_data(rng, variables, constraints, rows)
    factored = rows < variables
    problem = problems.qcqp(G if factored else G.mT @ G, b, c, radius=10, factored=factored)
    sol = jaxsp.solve(problem, max_steps=1000)
    x, y = np.asarray(sol.x), np.asarray(sol.y)
    Gx = G @ x
    values = (Gx**2).sum(1) / 2 + b @ x + np.r_[0, c]
    gradient = np.r_[1, y] @ (np.einsum("irn,ir->in", G, Gx) + b)
    stepped = x - gradient
    stepped /= max(1, np.linalg.norm(stepped) / 10)
    assert np.abs(x - stepped).max() <= 1e-6 * np.abs(b[0]).max()
    assert values[1:].max() <= 1e-6 * np.abs(b[1:] @ x).max()
    assert y.min() >= 0
    assert y @ np.abs(values[1:]) <= 1e-6 * abs(values[0])
    assert sol.value == pytest.approx(values[0], rel=1e-6)


def test_qcqp_without_constraints():
    sol = jaxsp.solve(problems.qcqp([np.diag([1, 2])], [[-1, -1]], []))
    assert_allclose(sol.x, [1, 0.5], atol=1e-6)


def test_max_eigenvalue_agrees_with_clarabel(rng):
    As, C, b = rng.normal(size=(6, 5, 5)), rng.normal(size=(4, 6)), rng.normal(size=4)
    sol, x = jaxsp.solve(problems.max_eigenvalue(As, C, b)), cp.Variable(6)
    combination = sum(x[i] * (A + A.T) / 2 for i, A in enumerate(As))
    best = minimum(cp.sum_squares(C @ x - b) / 2 + cp.lambda_max(combination), on_simplex(x))
    assert sol.value == pytest.approx(best, rel=1e-6)
    assert sol.gap < 1e-5


def logistic_gap(X, b, concave, sol):
    x, y = np.asarray(sol.x), np.asarray(sol.y)
    paid = y - concave * y**2 / 2
    p = X.T @ scipy.special.expit(X @ x) / X.shape[0] - b * paid / (1 + x) ** 2
    q = b / (1 + x) * (1 - concave * y)
    assert sol.value == pytest.approx(np.logaddexp(0, X @ x).mean() + b / (1 + x) @ paid)
    return p @ x - p.min() + q.max() - q @ y


@pytest.mark.slow
@pytest.mark.parametrize("concave", [False, True])
def test_logistic_game(concave, rng):
    X, b = rng.normal(size=(30, 12)), rng.random(12)
    sol = jaxsp.solve(problems.logistic_game(X, b, concave), gap_tol=1e-9)
    assert logistic_gap(X, b, concave, sol) <= 1e-9


@functools.cache
def news20(data):
    return load_svmlight_file(str(data / "libsvm" / "news20_tfidf_binary.svm.gz"))[0]


@pytest.mark.parametrize("concave", [False, True])
def test_logistic_game_on_news20(concave, data, rng):
    X = news20(data)[rng.permutation(18_846)[:2411]]
    b = rng.random(X.shape[1])
    sol = jaxsp.solve(problems.logistic_game(X, b, concave), gap_tol=1e-6, max_steps=500)
    assert logistic_gap(X, b, concave, sol) <= 1e-6


GENERATORS = [name for name in problems.__all__ if name.startswith("random_")]


@pytest.mark.slow_except("random_matrix_game")
@pytest.mark.parametrize("name", GENERATORS)
def test_generators_batch_in_float32(name):
    def generate(key):
        extra = {} if name in ("random_qcqp", "random_norm_penalty") else {"density": 0.6}
        return getattr(problems, name)(key, 6, 4, dtype=np.float32, **extra)

    keys = jax.random.split(jax.random.key(0), 3)
    batch = jax.jit(jax.vmap(generate))(keys)
    for stacked, single in zip(*map(jax.tree.leaves, (batch, generate(keys[1]))), strict=True):
        assert_allclose(stacked[1], single, atol=1e-5)
    sol = jax.vmap(jaxsp.solve)(batch)
    assert sol.converged.all()
    assert sol.value.dtype == np.float32
    assert len(set(sol.value.tolist())) == 3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problems.matrix_game([[1, np.nan]]), "A: .*NaN"),
        (lambda: problems.matrix_game(np.zeros((0, 2))), "at least one row"),
        (lambda: problems.matrix_game(np.eye(2), entropy=-1), "entropy"),
        (lambda: problems.quadratic_game(np.eye(2), np.eye(3)), "2 columns but B has 3"),
        (lambda: problems.max_eigenvalue(np.ones((2, 3, 4)), np.eye(2), [0, 0]), "square"),
        (lambda: problems.logistic_game(np.ones((3, 2)), [1, 1, 1]), "not labels"),
        (lambda: problems.logistic_game(np.ones((3, 2)), [1, -1]), "negative"),
        (lambda: problems.qcqp(np.ones((2, 3, 3)), np.ones((2, 3)), [0, 0]), "1 constraints"),
        (lambda: problems.qcqp(np.ones((2, 2, 3)), np.ones((2, 3)), [0]), "factored"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
