"""Games on trees, against HiGHS, recursions and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxsp
from benchmarks.poker import leduc
from jaxsp import Status, methods, operators
from jaxsp.problems import GameTree, matrix_game, sequential_game
from tests import trees
from tests.compiled import fusions
from tests.exporting import assert_ready_for_gpu

_rng = np.random.default_rng(0)
TREES = trees.random_tree(_rng, 6, recent=5), trees.random_tree(_rng, 7, recent=5)
PAYOFFS = _rng.normal(size=(3, TREES[1].size, TREES[0].size))
A = PAYOFFS[0]
ignoring_warnings = pytest.mark.filterwarnings("ignore::jaxsp.ConvergenceWarning")


def solve(A, entropy=0.0, **options):
    return jaxsp.solve(sequential_game(A, *TREES, entropy), **options)


@pytest.mark.slow_except("array")
@pytest.mark.parametrize("stated", [np.array, operators.Sparse, lambda A: lambda x: A @ x])
def test_any_kind_of_matrix_gives_the_value_with_an_exact_gap(stated):
    sol = solve(stated(A), gap_tol=1e-9)
    assert sol.value == pytest.approx(trees.value(A, *TREES), abs=1e-9)
    assert 0 <= sol.gap - trees.gap(A, *TREES, sol.x, sol.y) < 1e-13
    assert max(map(trees.infeasibility, TREES, (sol.x, sol.y))) < 1e-15


@ignoring_warnings
def test_any_start_is_made_feasible_and_gets_its_gap(rng):
    x0, y0 = (rng.normal(size=tree.size) for tree in TREES)
    sol = solve(A, x0=x0, y0=y0, max_steps=0)
    assert max(map(trees.infeasibility, TREES, (sol.x, sol.y))) < 1e-15
    assert sol.gap == pytest.approx(trees.gap(A, *TREES, sol.x, sol.y), rel=1e-13)


@pytest.mark.slow
def test_a_method_with_a_prox_solves_it_too():
    sol = solve(A, method=methods.RestartedPDHG(), gap_tol=1e-7)
    assert sol.value == pytest.approx(trees.value(A, *TREES), abs=1e-7)


@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_float32_solves_it_in_any_units(factor):
    sol = solve(np.float32(factor * A))
    assert trees.gap(A, *TREES, sol.x, sol.y) <= sol.gap / factor < 1e-3
    assert sol.x.dtype == sol.gap.dtype == np.float32


@ignoring_warnings
def test_neither_a_constant_nor_a_huge_loss_loosens_the_test():
    shifted, costly = A.copy(), A.copy()
    shifted[0, 0] += 1e6
    costly[np.argmin(solve(A).y)] = -1e6
    for payoffs in shifted, costly:
        for method in None, methods.CFR():  # CFR is slow to forget its regret of such a loss.
            sol = solve(payoffs, method=method, tol=1e-4)
            assert sol.converged or (method and payoffs is costly)
            assert not sol.converged or trees.gap(payoffs, *TREES, sol.x, sol.y) < 1e-2


def test_a_sure_draw_and_a_game_with_no_stakes_converge():
    choice = GameTree([0], [2])
    for payoffs in [[0, 1], [-1, 0]], [[0, 0], [0, 0]], [[0.1, 0.1], [0.1, 0.1]]:
        game = sequential_game(np.pad(payoffs, (1, 0)), choice, choice)
        sol = jaxsp.solve(game, method=methods.CFR(), max_steps=100)
        assert sol.value == pytest.approx(payoffs[0][0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, methods.CFR()], ids=repr)
def test_a_player_may_have_no_move(method):
    game = sequential_game([[1], [2], [3]], GameTree([], []), GameTree([0], [2]))
    assert jaxsp.solve(game, method=method).value == pytest.approx(4, rel=1e-5)


@pytest.mark.slow
def test_leduc_poker_has_its_published_value():
    sol = jaxsp.solve(sequential_game(*leduc(3)), gap_tol=1e-9)
    assert sol.value == pytest.approx(-0.0856064, abs=5e-8)


def test_a_large_game_starts_with_cfr_and_keeps_its_plan_under_jit():
    def planned(game):
        plans.append(str(jaxsp.explain(game)))

    game, plans = sequential_game(*leduc(9)), []
    planned(game)
    jax.eval_shape(planned, game)
    assert plans[0] == plans[1]
    assert plans[0].startswith("Methods: CFR for up to")
    assert "then InteriorPoint" in plans[0]
    assert "Factor: sparse" in plans[0]


def test_a_deep_tree_has_the_value_of_backward_induction(rng):
    depth = 3000
    payoffs, turns = rng.normal(size=2 * depth + 1), np.arange(2 * depth)
    places = np.r_[turns // 2 * 2 + 1 + turns % 2, 2 * depth], np.r_[turns, 2 * depth]
    value = payoffs[-1]
    for turn in turns[::-1]:
        value = (min if turn % 2 else max)(payoffs[turn], value)
    tree = trees.chain(depth)
    sol = jaxsp.solve(sequential_game(scipy.sparse.coo_array((payoffs, places)), tree, tree))
    assert sol.value == pytest.approx(value, rel=1e-5)


@pytest.mark.slow
def test_compilation_grows_with_neither_size_nor_depth(rng):
    def count(tree):
        game = sequential_game(lambda x: x[::-1], tree, tree)
        return fusions(lambda game: jaxsp.solve(game, method=methods.CFR()).x, game)

    # Smaller arrays than these share kernels.
    larger = map(count, (trees.random_tree(rng, 100_000), trees.chain(5000)))
    assert max(larger) < 1.2 * count(trees.random_tree(rng, 5000))


@pytest.mark.slow
def test_a_batch_solves_each_game_and_contains_a_bad_one():
    payoffs = np.concatenate([PAYOFFS, np.nan * A[None]])
    for batch in jax.jit(jax.vmap(solve))(payoffs), jaxsp.sweep(solve, payoffs):
        np.testing.assert_allclose(
            batch.value[:3], [trees.value(each, *TREES) for each in PAYOFFS], atol=1e-5
        )
        assert batch.status.tolist() == [Status.CONVERGED] * 3 + [Status.NONFINITE]


def test_new_payoffs_compile_nothing(compilations):
    solve(PAYOFFS[0])
    count = len(compilations)
    solve(PAYOFFS[1])
    assert len(compilations) == count


def test_the_value_moves_by_how_often_each_payoff_is_reached():
    sol = solve(A)
    np.testing.assert_allclose(jax.grad(lambda A: solve(A).value)(A), np.outer(sol.y, sol.x))


@pytest.mark.slow
@pytest.mark.parametrize("entropy", [0.01, 2.0])
def test_with_entropy_each_player_gives_the_logit_response(entropy):
    sol = solve(A, entropy)
    x, y = np.asarray(sol.x), np.asarray(sol.y)
    np.testing.assert_allclose(x, trees.logit_response(TREES[0], -y @ A, entropy), atol=1e-5)
    np.testing.assert_allclose(y, trees.logit_response(TREES[1], A @ x, entropy), atol=1e-5)
    assert sol.value == pytest.approx(sequential_game(A, *TREES, entropy).value(x, y))


@pytest.mark.slow
def test_with_entropy_one_set_each_is_a_matrix_game():
    choices = GameTree([0], [3]), GameTree([0], [2])
    sol = jaxsp.solve(sequential_game(np.pad(A[:2, :3], (1, 0)), *choices, entropy=0.5))
    plain = jaxsp.solve(matrix_game(A[:2, :3], entropy=0.5))
    np.testing.assert_allclose(np.r_[sol.x[1:], sol.value], np.r_[plain.x, plain.value], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entropy", "dtype", "rtol"), [(0, "f8", 1e-5), (0.01, "f8", 1e-4), (0.01, "f4", 1e-2)]
)
def test_derivatives_match_differences(entropy, dtype, rtol):
    def outputs(t, dtype="f8", tol=1e-12):
        sol = solve((A + t * PAYOFFS[1]).astype(dtype), entropy and entropy * (1 + t), tol=tol)
        return jnp.stack([sol.value, sol.x @ PAYOFFS[2, 0]])

    differences = (outputs(1e-5) - outputs(-1e-5)) / 2e-5
    np.testing.assert_allclose(jax.jacrev(outputs)(0.0, dtype, None), differences, rtol=rtol)


def test_it_exports_for_cuda():
    assert_ready_for_gpu(lambda A: solve(A, method=methods.CFR()).x, np.float32(A))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="A is 3 x 3, but needs a row for each of tree_y's"):
        sequential_game(np.eye(3), *TREES)
    with pytest.raises(TypeError, match=r"tree_y must be a problems\.GameTree, not list"):
        sequential_game(A, TREES[0], [0])
    with pytest.raises(ValueError, match="entropy must not be negative"):
        sequential_game(A, *TREES, entropy=-1)
