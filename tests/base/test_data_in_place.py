"""A problem keeps the data that it was built from."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxsp
from jaxsp import operators, problems, prox
from jaxsp._base.snapshot import snapshot
from jaxsp.model.interface import prepare

N = 64


def aligned(values):
    """JAX shares the memory of an array only if it is aligned."""
    raw = np.empty(values.nbytes + 64, np.uint8)
    array = raw[-raw.ctypes.data % 64 :][: values.nbytes].view(values.dtype).reshape(values.shape)
    array[...] = values
    return array


BUILDERS = {
    "game": lambda A, b: problems.matrix_game(A),
    "lp": lambda A, b: problems.linear_program(b, A, None, b, 0, b),
    "qp": lambda A, b: problems.quadratic_program(A, b, scipy.sparse.csr_array(A), b, b),
    "affine": lambda A, b: problems.constrained(
        lambda x: b @ x, lambda x: jnp.asarray(A) @ x - b, prox.ZeroCone(), b
    ),
    "nonlinear": lambda A, b: problems.constrained(
        jax.jit(lambda x: b @ x), lambda x: A @ x**2 - b, prox.NonNegative(), b, prox.Box(0, b)
    ),
    "parts": lambda A, b: jaxsp.Problem(
        jaxsp.Bilinear(operators.Blocks([[A.T]])),
        jaxsp.Smooth(lambda x, data: data["b"] @ x, {"b": b}),
        prox.Shifted(prox.L1(b), np.broadcast_to(b, b.shape)),
        jaxsp.FiniteSum(lambda y, row: (row @ y) ** 2, A),
        x0=b,
    ),
}


@pytest.mark.parametrize("kind", BUILDERS)
def test_no_array_of_a_problem_changes(kind):
    A, b = aligned(np.eye(N) + 1), aligned(np.ones(N))
    problem = BUILDERS[kind](A, b)
    before = [np.array(leaf) for leaf in jax.tree.leaves(prepare(problem))]
    A *= 2
    b *= 3
    for old, new in zip(before, jax.tree.leaves(prepare(problem)), strict=True):
        np.testing.assert_array_equal(new, old)


def test_constraints_that_are_doubled_have_the_same_solution():
    A, b = np.ones((1, 2)), np.ones(1)
    problem = problems.constrained(
        lambda x: x @ x, lambda x: A @ x - b, prox.ZeroCone(), np.zeros(2)
    )
    A *= 2
    b *= 2
    assert np.asarray(jaxsp.solve(problem).x) == pytest.approx([0.5, 0.5], abs=1e-5)


def test_a_large_array_is_copied_once():
    copy = snapshot(np.ones((300, 300)))
    assert snapshot(copy) is copy
    assert prox.L1(copy).weight is copy
    if jax.default_backend() == "cpu":
        assert operators.Dense(copy).matrix.unsafe_buffer_pointer() == copy.ctypes.data


def test_robust_pca_does_not_copy_its_start_of_zeros():
    problem = problems.robust_pca(np.ones((N, N)))
    _, (low_rank, sparse), y = prepare(problem)
    assert np.shares_memory(low_rank, sparse) and np.shares_memory(sparse, y)
    assert not y.any() and not y.flags.writeable
