"""CFR against a recursive twin, which walks the game's histories as the papers do."""

import collections
import itertools

import jax
import numpy as np
import pytest

import jaxsp
from jaxsp import Bilinear, Problem, methods, problems, prox
from tests import trees
from tests.references import game_value

VARIANTS = ["plain", "plus", "discounted", "predictive", "blended"]
DEALS = dict(zip(itertools.product(range(2), range(3)), np.arange(1, 7) / 21, strict=True))
# After a private deal the players take turns, and see each move. The first action ends the game.
ACTIONS = 3, 2, 2, 3


def is_over(moves):
    return len(moves) == len(ACTIONS) or (len(moves) > 1 and moves[-1] == 0)


def payoff(deal, moves):
    return np.random.default_rng([*deal, len(moves), *moves]).normal()


def in_sequence_form():
    """The game, and each player's sets in the order of their tree."""
    sets, sizes, entries = [{}, {}], [1, 1], []

    def walk(deal, moves, sequences):
        if is_over(moves):
            return entries.append((*sequences, DEALS[deal] * payoff(deal, moves)))
        player, count = len(moves) % 2, ACTIONS[len(moves)]
        if (known := (deal[player], moves)) not in sets[player]:
            sets[player][known] = sequences[player], count, sizes[player]
            sizes[player] += count
        for action in range(count):
            following = list(sequences)
            following[player] = sets[player][known][2] + action
            walk(deal, (*moves, action), following)

    for deal in DEALS:
        walk(deal, (), [0, 0])
    A = np.zeros(sizes)
    for row, column, value in entries:
        A[row, column] += value
    first, second = (problems.GameTree(*np.array(list(own.values())).T[:2]) for own in sets)
    return (A, second, first), sets


GAME, SETS = in_sequence_form()


class Twin:
    def __init__(self, variant):
        self.variant = variant
        self.R, self.sums = collections.defaultdict(float), collections.defaultdict(float)
        counts = {known: count for own in SETS for known, (_, count, _) in own.items()}
        self.policy = {known: np.ones(count) / count for known, count in counts.items()}

    def walk(self, player, deal, moves, own, others, regrets, reaches):
        if is_over(moves):
            return payoff(deal, moves) * (1, -1)[player]
        mover = len(moves) % 2
        policy, values = self.policy[known := (deal[mover], moves)], []
        for action, p in enumerate(policy):
            chances = (own * p, others) if mover == player else (own, others * p)
            values.append(self.walk(player, deal, (*moves, action), *chances, regrets, reaches))
        if mover == player:
            regrets[known] += others * (values - policy @ values)
            reaches[known] = own
        return policy @ values

    def observe(self, player, t):
        regrets, reaches = collections.defaultdict(float), {}
        for deal, chance in DEALS.items():
            self.walk(player, deal, (), 1.0, chance, regrets, reaches)
        for known, reach in reaches.items():
            weight = {"plus": t, "predictive": t**2, "blended": t**4}.get(self.variant, 1)
            self.sums[known] += weight * reach * self.policy[known]
            if self.variant == "discounted":
                self.sums[known] *= (t / (t + 1)) ** 2
        return regrets

    def learn(self, regrets, t):
        for known, r in regrets.items():
            R, hoped = self.R[known] + r, 0
            if self.variant == "discounted":
                R = np.where(R > 0, R * t**1.5 / (t**1.5 + 1), R * t**0 / (t**0 + 1))
            elif self.variant == "blended":
                R, hoped = np.maximum(R, 0) * t**1.75 / (t**1.75 + 1), r / 3
            elif self.variant != "plain":
                R, hoped = np.maximum(R, 0), r * (self.variant == "predictive")
            weights = np.maximum(R + hoped, 0)
            weights += not weights.any()
            self.R[known], self.policy[known] = R, weights / weights.sum()

    def behaviours(self, steps):
        for t in range(1, steps + 1):
            for together in [[0, 1]] if self.variant == "plain" else [[0], [1]]:
                for regrets in [self.observe(player, t) for player in together]:
                    self.learn(regrets, t)
        return [np.hstack([1, *(self.sums[k] / self.sums[k].sum() for k in own)]) for own in SETS]


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_follows_its_recursive_twin(variant):
    game = problems.sequential_game(*GAME)
    sol = jaxsp.run(game, methods.CFR(variant), 12)
    first, second = Twin(variant).behaviours(12)
    np.testing.assert_allclose(game.tree_y.behaviour(sol.y), first, atol=1e-10)
    np.testing.assert_allclose(game.tree_x.behaviour(sol.x), second, atol=1e-10)
    np.testing.assert_allclose(sol.gap, trees.gap(*GAME, sol.x, sol.y), atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_reaches_the_value_of_a_tree(dtype):
    game = problems.sequential_game(dtype(GAME[0]), *GAME[1:])
    sol = jaxsp.solve(game, method=methods.CFR(), gap_tol=1e-5)
    assert abs(sol.value - trees.value(*GAME)) <= sol.gap <= 1e-5
    assert sol.x.dtype == dtype


def test_on_a_matrix_it_steps_as_on_trees_of_one_set(rng):
    A, method = rng.normal(size=(4, 5)), methods.CFR("predictive")
    choices = problems.GameTree([0], [5]), problems.GameTree([0], [4])
    on_trees = jaxsp.run(problems.sequential_game(np.pad(A, (1, 0)), *choices), method, 30)
    plain = jaxsp.run(problems.matrix_game(A), method, 30)
    np.testing.assert_allclose(np.r_[plain.x, plain.y], np.r_[on_trees.x[1:], on_trees.y[1:]])


def test_it_solves_a_matrix_game_with_any_totals(rng):
    A = rng.normal(size=(20, 30))
    game = Problem(Bilinear(A), prox_x=prox.Simplex(3.0), prox_y=prox.Simplex())
    sol = jaxsp.solve(game, method=methods.CFR(), gap_tol=1e-6)
    assert sol.value == pytest.approx(3 * game_value(A), abs=1e-6)


@pytest.mark.slow
def test_its_steps_have_a_derivative(rng):
    def value(A):
        return jaxsp.run(problems.sequential_game(A, *GAME[1:]), methods.CFR(), 5).value

    A, move = GAME[0], 1e-7 * rng.normal(size=GAME[0].shape) * GAME[0]
    change = float(value(A + move) - value(A - move)) / 2
    assert np.vdot(jax.grad(value)(A), move) == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: problems.sequential_game(*GAME, entropy=0.1),
        lambda: problems.matrix_game(np.eye(2), entropy=0.1),
        lambda: Problem(Bilinear(np.eye(2)), prox_x=prox.Simplex(upper=0.7), prox_y=prox.Simplex()),
    ],
)
def test_it_refuses_other_sets(problem):
    with pytest.raises(ValueError, match="CFR needs a game tree or a simplex as prox_x"):
        jaxsp.solve(problem(), method=methods.CFR())


def test_an_unknown_variant_is_refused():
    with pytest.raises(ValueError, match="variant must be one of 'plain'"):
        methods.CFR("linear")
