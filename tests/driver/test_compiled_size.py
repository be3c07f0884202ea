"""Every fusion costs each user's first call, so a whole solve has a budget."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxsp
from jaxsp import Constraint, Problem, problems, prox
from tests.compiled import fusions


def robust_fit(rng, dtype):
    def solve(X, labels):
        problem = Problem(
            lambda w, p: p @ jax.nn.softplus(-labels * (X @ w)),
            prox_x=prox.SquaredL2(1e-3),
            prox_y=prox.Simplex(),
            constraints_y=Constraint(lambda p: jnp.mean((200 * p - 1) ** 2) - 1),
        )
        return jaxsp.solve(problem, jnp.zeros(3), jnp.ones(200) / 200)

    return solve, dtype(rng.normal(size=(200, 3))), dtype(rng.choice([-1, 1], 200))


def small_program(rng, dtype):
    def solve(A, c, b):
        return jaxsp.solve(problems.linear_program(c, A, None, b, 0))

    return solve, *(dtype(rng.normal(size=shape)) for shape in ((5, 8), 8, 5))


def sparse_program(rng, dtype):
    A = scipy.sparse.random_array((300, 500), density=0.008, rng=rng) + scipy.sparse.eye(300, 500)
    c, b = dtype(rng.random(500)), dtype(A @ rng.random(500))
    program = problems.linear_program(c, A.astype(dtype), b, b + 1, 0)
    assert "Factor: sparse" in jaxsp.explain(program)
    return jaxsp.solve, program


def layer_gradient(rng, dtype):
    R, G = dtype(rng.normal(size=(50, 50))), dtype(rng.normal(size=(30, 50)))

    def loss(c, P, G):
        return jaxsp.solve(problems.quadratic_program(P, c, G, None, 1.0)).x.sum()

    return jax.grad(loss), R[0], R.T @ R, G


BUDGETS = {robust_fit: 400, small_program: 200, sparse_program: 280, layer_gradient: 280}


@pytest.mark.slow_except("robust_fit-400-float32", "small_program-200-float32")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("build", "budget"), BUDGETS.items())
def test_a_whole_solve(build, budget, dtype, rng):
    with jax.enable_x64(dtype is np.float64):
        assert 0 < fusions(*build(rng, dtype)) <= budget
