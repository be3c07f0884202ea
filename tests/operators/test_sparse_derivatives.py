"""Derivatives of a sparse product: those of the dense one, by the stored transpose."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose

from jaxsp._base.jaxprs.walk import equations_in
from jaxsp.operators import Sparse

MATRIX = scipy.sparse.random_array((7, 5), density=0.5, rng=0)
MODES = {
    "reverse": jax.grad,
    "forward": jax.jacfwd,
    "forward over reverse": jax.hessian,
    "reverse twice": lambda fn: jax.jacrev(jax.grad(fn)),
    "reverse over forward": lambda fn: jax.jacrev(jax.jacfwd(fn)),
}
each_mode = pytest.mark.parametrize("derivative", MODES.values(), ids=MODES)


@pytest.mark.slow_except("shape0-reverse", "shape0-forward", "shape1-forward over reverse")
@each_mode
@pytest.mark.parametrize("shape", [(5,), (5, 3)])
def test_in_the_entries_and_the_operand_together(derivative, shape, rng):
    def loss(both, as_matrix):
        A = as_matrix(BCOO((both[: MATRIX.nnz], np.transpose(MATRIX.coords)), shape=MATRIX.shape))
        return jnp.sum(jnp.sin(A.T @ jnp.tanh(A @ both[MATRIX.nnz :].reshape(shape))))

    both = np.r_[MATRIX.data, rng.normal(size=shape).ravel()]
    found, expected = (
        jax.jit(derivative(lambda both, kind=kind: loss(both, kind)))(both)
        for kind in (Sparse, BCOO.todense)
    )
    assert_allclose(found, expected, atol=1e-12)


@each_mode
def test_nothing_is_scattered_but_sorted_rows(derivative):
    A = Sparse(MATRIX)
    program = jax.make_jaxpr(derivative(lambda x: jnp.sum(jnp.sin(A @ x))))(np.ones(5))
    sums = [each for each in equations_in(program) if each.primitive.name == "scatter-add"]
    assert sums and all(each.params["indices_are_sorted"] for each in sums)


def test_several_columns_read_the_indices_once(rng):
    A, X = Sparse(MATRIX), rng.normal(size=(5, 3))
    for product in A.__call__, jax.vmap(A, 1, 1):
        found = equations_in(jax.make_jaxpr(product)(X))
        gathers = [each for each in found if each.primitive.name == "gather"]
        assert [each.params["slice_sizes"] for each in gathers] == [(1, 3)]
        assert_allclose(product(X), MATRIX @ X)
