"""Games whose strategies have constraints."""

import itertools

import cvxpy as cp
import jax.numpy as jnp
import numpy as np

import jaxsp
from benchmarks.gallery.case import Case
from jaxsp import Bilinear, Constraint, Problem, prox


def kuhn_poker(A, E, F):
    return jaxsp.solve(kuhn_problem(A, E, F))


def kuhn_problem(A, E, F):
    """In sequence form. The first player, y, loses 1/18 a hand."""
    return Problem(
        Bilinear(A),
        prox_x=prox.NonNegative(),
        prox_y=prox.NonNegative(),
        constraints_x=Constraint(lambda x: (E @ x).at[0].add(-1), prox.ZeroCone()),
        constraints_y=Constraint(lambda y: (F @ y).at[0].add(-1), prox.ZeroCone()),
    )


def kuhn_model(A, E, F):
    x, values = cp.Variable(A.shape[1], nonneg=True), cp.Variable(len(F))
    return cp.Problem(cp.Minimize(values[0]), [F.T @ values >= A @ x, E @ x == np.eye(len(E))[0]])


def kuhn_sequences():
    """The payoffs and the flow constraints. Sequence 0 is empty, and each card has four more."""
    A, E, F = np.zeros((13, 13)), np.zeros((7, 13)), np.zeros((7, 13))
    E[0, 0] = F[0, 0] = 1
    for card in range(3):
        a, b, c, d = range(1 + 4 * card, 5 + 4 * card)
        # The first player: check, bet, then fold, call. The second: check, bet; or fold, call.
        F[1 + 2 * card, [0, a, b]] = F[2 + 2 * card, [a, c, d]] = -1, 1, 1
        E[1 + 2 * card, [0, a, b]] = E[2 + 2 * card, [0, c, d]] = -1, 1, 1
    for first, second in itertools.permutations(range(3), 2):
        rows, columns = (
            1 + 4 * first + np.array([0, 2, 3, 1, 1]),
            1 + 4 * second + np.array([0, 1, 1, 2, 3]),
        )
        wins = np.sign(first - second)
        A[rows, columns] = np.array([wins, -1, 2 * wins, 1, 2 * wins]) / 6
    return A, E, F


def game_with_budgets(A, cost_x, cost_y):
    problem = Problem(
        Bilinear(A),
        prox_x=prox.Simplex(),
        prox_y=prox.Simplex(),
        constraints_x=Constraint(lambda x: cost_x @ x - 30),
        constraints_y=Constraint(lambda y: cost_y @ y - 30),
    )
    return jaxsp.solve(problem)


def budgets_model(A, cost_x, cost_y):
    x, price = cp.Variable(len(cost_x), nonneg=True), cp.Variable(nonneg=True)
    worst = cp.max(A @ x - price * (cost_y - 30))
    return cp.Problem(cp.Minimize(worst), [cp.sum(x) == 1, cost_x @ x <= 30])


def payoffs_and_costs():
    rng = np.random.default_rng(0)
    return rng.uniform(size=(100, 80)), rng.uniform(0, 100, 80), rng.uniform(0, 100, 100)


def game_as_lambda(A):
    problem = Problem(lambda x, y: y @ A @ x, prox_x=prox.Simplex(), prox_y=prox.Simplex())
    return jaxsp.solve(problem, jnp.zeros_like(A[0]), jnp.zeros_like(A[:, 0]))


def game_model(A):
    x = cp.Variable(A.shape[1], nonneg=True)
    return cp.Problem(cp.Minimize(cp.max(A @ x)), [cp.sum(x) == 1])


CASES = [
    Case(kuhn_poker, kuhn_model, kuhn_sequences),
    Case(game_with_budgets, budgets_model, payoffs_and_costs),
    Case(game_as_lambda, game_model, lambda: payoffs_and_costs()[:1]),
]
