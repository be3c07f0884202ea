import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsp
from jaxsp import problems
from tests.exporting import assert_ready_for_gpu

KEY = jax.random.key(0)
PIXELS = np.random.default_rng(0).random((40, 10), np.float32)
BEAM = jaxsp.operators.ConeBeam((5, 6, 7), [0, 1, 2], (5, 6), source_distance=9)
FAMILIES = {
    "game": lambda: problems.random_matrix_game(KEY, 90, 80, entropy=0.1, dtype=np.float32),
    "sparse": lambda: problems.matrix_game(np.eye(600, dtype=np.float32)),
    "qcqp": lambda: problems.random_qcqp(KEY, 80, 3, dtype=np.float32),
    "spectral": lambda: problems.random_max_eigenvalue(KEY, 9, 10, dtype=np.float32),
    "program": lambda: problems.quadratic_program(PIXELS @ PIXELS.T, PIXELS[:, 0], PIXELS.T, 0, 1),
    "robust PCA": lambda: problems.robust_pca(PIXELS),
    "tomography": lambda: problems.tv_reconstruct(BEAM, np.ones((3, 5, 6), np.float32), 0.1),
}


@pytest.mark.slow_except("game", "sparse", "program", "robust PCA")
@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_default_solve_and_its_gradient(family):
    def loss(problem):
        sol = jaxsp.solve(problem)
        return jnp.sum(jax.tree.leaves(sol.x)[0] ** 2) + sol.value

    problem = family()
    leaves, structure = jax.tree.flatten(problem)
    for fn in (loss, jax.grad(loss, allow_int=True)):

        def flat(*leaves, fn=fn):
            results = jax.tree.leaves(fn(structure.unflatten(leaves)))
            return [each for each in results if each.dtype == np.float32]

        assert_ready_for_gpu(flat, *leaves)


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x @ x,
        lambda x: jnp.dot(x, np.arange(100, dtype=np.float32), precision="highest"),
        lambda x: jax.debug.print("{}", jnp.dot(x, x, precision="highest")),
    ],
)
def test_the_check_sees_each_fault(fault):
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        assert_ready_for_gpu(fault, np.ones(100, np.float32))
