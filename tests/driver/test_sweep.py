import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import Status, operators, problems
from jaxsp._base.threads import thread_count
from tests.references import game_value

GAMES = np.random.default_rng(0).normal(size=(103, 4, 5))


def solve(A):
    return jaxsp.solve(problems.matrix_game(A), gap_tol=1e-8)


@pytest.mark.parametrize("batch_size", [None, 1, 1000])
def test_each_instance_has_its_own_answer_status_and_steps(batch_size):
    games = GAMES.copy()
    games[5, 0, 0] = np.nan
    found, expected = jaxsp.sweep(solve, games, batch_size=batch_size), jax.vmap(solve)(games)
    chex.assert_trees_all_equal_shapes_and_dtypes(found, expected)
    assert found.status.tolist() == [Status.NONFINITE if i == 5 else 0 for i in range(103)]
    assert_allclose(found.value, expected.value, atol=2e-8)
    assert np.mean(found.steps == expected.steps) > 0.9
    assert len(set(found.steps.tolist())) > 5


def test_new_closed_over_data_does_not_compile_again(compilations):
    def values(shift):
        return jaxsp.sweep(lambda A: solve(A + shift).value, GAMES[:7])

    first, count = values(np.zeros((4, 5))), len(compilations)
    second = values(np.ones((4, 5)))
    assert len(compilations) == count
    assert_allclose(second, first + 1, atol=1e-7)


def test_under_jit_and_grad():
    def total(shift):
        return jaxsp.sweep(lambda A: solve(A + shift).value, GAMES[:7], batch_size=3).sum()

    sol = jax.vmap(solve)(GAMES)
    assert_allclose(jax.jit(jax.grad(total))(0 * GAMES[0]), sol.y[:7].T @ sol.x[:7], atol=1e-6)


def test_keys_pytrees_and_no_instances():
    def draw(each):
        return {"draw": jax.random.normal(each["key"]) * each["scale"], "key": each["key"]}

    inputs = {"key": jax.random.split(jax.random.key(0), 9), "scale": np.arange(9)}
    assert_allclose(jaxsp.sweep(draw, inputs)["draw"], jax.vmap(draw)(inputs)["draw"])
    assert jaxsp.sweep(jnp.sum, np.zeros((0, 3))).shape == (0,)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["stack", "BCOO"])
def test_sparse_instances_with_different_patterns(layout, rng):
    games = [
        scipy.sparse.random_array((250, 240), density=d, rng=rng, data_sampler=rng.standard_normal)
        for d in (0.05, 0.02, 0.06)
    ]
    dense = np.stack([game.toarray() for game in games])
    batch = operators.stack(games) if layout == "stack" else BCOO.fromdense(dense, n_batch=1)
    assert isinstance(batch, operators.Sparse | BCOO)
    sol = jaxsp.sweep(lambda A: jaxsp.solve(problems.matrix_game(A), gap_tol=1e-5), batch)
    assert_allclose(sol.value, list(map(game_value, dense)), atol=1e-5)


def test_a_sweep_of_constants_works_under_jit():
    assert_allclose(jax.jit(lambda: jaxsp.sweep(jnp.sum, GAMES))(), GAMES.sum(axis=(1, 2)))


@pytest.mark.parametrize(
    ("fn", "is_threaded"),
    [
        (solve, True),
        (lambda A: jnp.linalg.inv(A[:, :4]), True),
        (
            lambda A: jax.lax.cond(A[0, 0] > 0, jnp.linalg.inv, abs, A[:, :4].reshape(4, 2, 2)),
            False,
        ),
        (lambda A: jnp.fft.fft(A), False),
        (lambda A: jax.pure_callback(np.sin, jax.ShapeDtypeStruct(A.shape, A.dtype), A), False),
        (lambda A: jnp.tile(A, 10**5).max(), False),
    ],
)
def test_only_what_cannot_deadlock_runs_side_by_side(fn, is_threaded, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    assert thread_count(jax.make_jaxpr(fn)(GAMES[0]).jaxpr) == (3 if is_threaded else 1)


def test_threads_keep_the_callers_precision():
    def thirds(is_x64):
        jax.config.update("jax_enable_x64", not is_x64)
        with jax.enable_x64(is_x64):
            return jaxsp.sweep(lambda a: a / 3, np.arange(9.0))

    try:
        double, single = thirds(True), thirds(False)
    finally:
        jax.config.update("jax_enable_x64", True)
    assert (double.dtype, single.dtype) == (np.float64, np.float32)
    assert_allclose(double, np.arange(9) / 3, rtol=1e-15)


def test_progress(capsys):
    jaxsp.sweep(jnp.sum, GAMES, progress=True)
    assert "103/103" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: jaxsp.sweep(solve, (GAMES, GAMES[1:])), "leading size"),
        (lambda: jaxsp.sweep(solve, [1.0, 2.0]), "leading axis"),
        (lambda: jaxsp.sweep(solve, [scipy.sparse.eye_array(2)]), "operators.stack"),
        (lambda: jaxsp.sweep(GAMES, solve), "fn must be a function"),
        (lambda: jaxsp.sweep(jnp.sum, GAMES, batch_size=0), "batch_size"),
        (lambda: jax.jit(lambda G: jaxsp.sweep(jnp.sum, G, progress=True))(GAMES), "host"),
        (lambda: operators.stack([np.eye(2), np.eye(3)]), "one shape"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()
