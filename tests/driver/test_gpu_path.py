"""What first-order steps export for CUDA, and that very program run on the CPU."""

import jax
import numpy as np
import pytest
import scipy.sparse

import jaxsp
from benchmarks.poker import leduc
from jaxsp import methods, operators, problems, prox
from tests.exporting import operations

BLOCK = 50
RNG = np.random.default_rng(0)
SPARSE = operators.Sparse(scipy.sparse.random(40, 30, 0.2, rng=RNG))
COST, CURVATURE = -RNG.random(30), np.diag(RNG.random(30))
PDHG = methods.RestartedPDHG()
PAYOFFS, FEATURES = RNG.uniform(-1, 1, (20, 30)), RNG.normal(size=(60, 4)) * [0.01, 0.1, 1, 100]


def worst_quarter():
    losses = jaxsp.ConvexLinear(lambda w, X: (X @ w - X[:, 1] ** 2 - 30 * X[:, 0]) ** 2, FEATURES)
    return jaxsp.Problem(losses, prox_y=prox.Simplex(upper=1 / 15), x0=np.zeros(4))


# Each with its method, and how many sparse products a step takes.
FAMILIES = {
    "large game": (lambda: problems.matrix_game(RNG.uniform(-1, 1, (500, 500))), PDHG, 0),
    "sparse game": (lambda: problems.matrix_game(SPARSE), PDHG, 2),
    "LP": (lambda: problems.linear_program(COST, SPARSE, None, 1, 0, 1), PDHG, 2),
    "QP": (lambda: problems.quadratic_program(CURVATURE, COST, SPARSE, None, 1), PDHG, 2),
    "TV": (lambda: problems.tv_denoise(RNG.random((12, 10)), 0.1), None, 0),
    "entropic game": (lambda: problems.matrix_game(PAYOFFS, entropy=0.1), PDHG, 0),
    "CVaR": (worst_quarter, methods.QuasiNewtonALM(), None),
    "CVaR on raw features": (worst_quarter, methods.RestartedAPD(), 0),
    "poker": (lambda: problems.sequential_game(*leduc(2)), methods.CFR(), None),
}


@pytest.mark.slow_except("sparse game", "TV", "poker")
@pytest.mark.parametrize("name", FAMILIES)
def test_a_block_is_one_fixed_loop_that_gives_the_same_answer(name):
    build, method, products = FAMILIES[name]
    leaves, structure = jax.tree.flatten(problem := build())

    def solve(*leaves):
        sol = jaxsp.solve(structure.unflatten(leaves), method=method, tol=1e-5)
        return sol.converged, sol.value

    in_blocks = [(op, loops) for op, loops in operations(solve, *leaves) if BLOCK in loops]
    names = [op.removeprefix("stablehlo.") for op, _ in in_blocks]
    assert "multiply" in names and not {"case", "if"} & set(names)
    assert all(None not in loops[loops.index(BLOCK) :] for _, loops in in_blocks)
    assert "while" not in names or name in ("entropic game", "poker")  # Theirs have fixed lengths.
    assert products in (None, names.count("scatter"))  # The sums over a row's pieces, and no more.

    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    exported = jax.export.export(jax.jit(solve), platforms=["cuda"], disabled_checks=anywhere)
    converged, value = exported(*leaves).call(*leaves)
    assert converged
    expected = jaxsp.solve(problem, method=method, tol=1e-5).value
    np.testing.assert_allclose(value, expected, rtol=1e-4, atol=1e-5)


def test_the_reader_tells_the_two_kinds_of_loop():
    def nested(x):
        return jax.lax.fori_loop(
            0, 7, lambda _, x: jax.lax.while_loop(lambda x: x * x < x, abs, x), x
        )

    assert ("stablehlo.abs", (7, None)) in operations(nested, 1.0)
