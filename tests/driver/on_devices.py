"""What `test_devices.py` runs in processes of their own, as devices are fixed at start-up."""

import re
import sys

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import problems
from tests.references import game_gap

RNG = np.random.default_rng(0)
# Large and sparse enough that a matrix on one device would be given another layout.
A = RNG.normal(size=(520, 512)) * (RNG.random((520, 512)) < 0.02)


def solve(A):
    return jaxsp.solve(problems.matrix_game(A), gap_tol=1e-3)


def sweep():
    games = RNG.normal(size=(11, 4, 5))
    sol = jaxsp.sweep(solve, games)
    assert max(map(game_gap, games, sol.x, sol.y)) <= 1e-3
    total = jax.jit(jax.grad(lambda games: jaxsp.sweep(solve, games).value.sum()))
    assert_allclose(total(games), sol.y[:, :, None] * sol.x[:, None], atol=1e-2)
    assert len(jaxsp.sweep(jax.numpy.sum, games[:8]).devices()) == 4

    # An operator norm and a Newton step hold factorisations. In batches, these hung the devices.
    games = RNG.normal(size=(32, 30, 40))
    for _ in range(30):
        norms = jaxsp.sweep(jaxsp.operators.norm, games)
        assert jaxsp.sweep(solve, games, batch_size=8).converged.all()
    assert_allclose(norms, np.linalg.norm(games, 2, axis=(1, 2)), rtol=1e-4)


def sharded():
    for kind, spec in [(AxisType.Auto, P("a", "b")), (AxisType.Explicit, P(("a", "b")))]:
        mesh = jax.make_mesh((2, 2), ("a", "b"), axis_types=(kind, kind))
        matrix = jax.device_put(A, NamedSharding(mesh, spec))
        assert len(problems.matrix_game(matrix).coupling.A.matrix.devices()) == 4
        compiled = jax.jit(solve).lower(matrix).compile()
        for sol in (solve(matrix), compiled(matrix)):
            assert game_gap(A, sol.x, sol.y) <= 1e-3
        shapes = re.findall(r"f\d\d\[(\d+),(\d+)\]", compiled.as_text())
        assert max(int(rows) * int(columns) for rows, columns in shapes) == A.size // 4


def distributed(port, rank):
    jax.distributed.initialize(
        f"127.0.0.1:{port}", 2, int(rank), coordinator_bind_address=f"127.0.0.1:{port}"
    )
    rows = NamedSharding(jax.make_mesh((2,), ("rows",)), P("rows"))
    matrix = jax.make_array_from_callback(A.shape, rows, lambda index: A[index])
    sol = solve(matrix)
    x, y = multihost_utils.process_allgather((sol.x, sol.y), tiled=True)
    assert sol.converged
    assert game_gap(A, x, y) <= 1e-3
    mine = A[:4, :5] + jax.process_index()
    sol = jaxsp.sweep(solve, mine[None])
    assert game_gap(mine, sol.x[0], sol.y[0]) <= 1e-3


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    {"sweep": sweep, "sharded": sharded, "distributed": distributed}[sys.argv[1]](*sys.argv[2:])
