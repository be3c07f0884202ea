"""Problems in float32, each with a check of its answer in NumPy.

`scale` shrinks them, so that the tests can run them on a CPU.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.special

import jaxsp
from benchmarks import instances
from benchmarks.poker import best_value, leduc
from jaxsp import problems, prox

ACCURACY = 2e-3  # Of each error below, all of which are relative.


class Ending(NamedTuple):
    """Of each instance."""

    steps: Any
    converged: Any


class Case(NamedTuple):
    """`work(*data)` gives the ending and the answer, and `error` takes that answer."""

    work: Callable[..., tuple[Any, Any]]
    data: tuple[Any, ...]
    error: Callable[[Any], float]


def _solved(problem: jaxsp.Problem, **options: Any) -> tuple[Any, Any]:
    sol = jaxsp.solve(problem, **options)
    return Ending(sol.steps, sol.converged), (sol.x, sol.y)


def _single(*arrays: Any) -> tuple[Any, ...]:
    return tuple(each.astype(np.float32) for each in arrays)


def _game_gap(A: Any, x: np.ndarray, y: np.ndarray) -> float:
    x, y = (np.maximum(each, 0) / np.maximum(each, 0).sum() for each in (x, y))
    return ((A @ x).max() - (y @ A).min()) / abs(A).mean()


def _sweep(count: int, order: int) -> Case:
    games = np.random.default_rng(0).uniform(-1, 1, (count, order, order))
    return Case(
        lambda games: jaxsp.sweep(lambda A: _solved(problems.matrix_game(A)), games),
        _single(games),
        lambda answer: np.max(list(map(_game_gap, games, *answer))),
    )


def small_games(scale: float) -> Case:
    return _sweep(round(4096 * scale**2), 50)


def mid_size_games(scale: float) -> Case:
    return _sweep(round(4096 * scale**2), 100)


def sparse_game(scale: float) -> Case:
    order = round(10_000 * scale)
    A = instances.sparse_game(order, order, 100 / order, 0)
    return Case(
        _solved, (problems.matrix_game(A.astype("f4")),), lambda answer: _game_gap(A, *answer)
    )


def qp_gradient(scale: float) -> Case:
    """The costs are made from solutions whose first ten rows are active."""
    rng, count = np.random.default_rng(0), round(1024 * scale**2)
    basis, G = np.linalg.qr(rng.normal(size=(50, 50)))[0], rng.normal(size=(30, 50))
    P, (points, weights) = (
        basis * np.geomspace(0.1, 1, 50) @ basis.T,
        rng.normal(size=(2, count, 50)),
    )
    P, margins, is_active = (P + P.T) / 2, rng.uniform(0.5, 1, (count, 30)), np.arange(30) < 10
    costs, bounds = -points @ P - is_active * margins @ G, points @ G.T + ~is_active * margins
    system = np.block([[P, G[:10].T], [G[:10], np.zeros((10, 10))]])
    exact = -weights @ np.linalg.inv(system)[:50, :50]

    def loss(costs: Any, bounds: Any, P: Any, G: Any, weights: Any) -> Any:
        ending, (x, _) = jax.vmap(
            lambda c, h: _solved(problems.quadratic_program(P, c, G, None, h))
        )(costs, bounds)
        return jnp.sum(weights * x), ending

    return Case(
        lambda *data: jax.grad(loss, has_aux=True)(*data)[::-1],
        _single(costs, bounds, P, G, weights),
        lambda gradient: np.linalg.norm(gradient - exact) / np.linalg.norm(exact),
    )


def sparse_program(scale: float) -> Case:
    """A banded QP, whose cost is made from its solution."""
    rng, size = np.random.default_rng(0), round(20_000 * scale)
    bands = rng.normal(size=(3, size - 2))
    A = scipy.sparse.diags_array(bands, offsets=range(3), shape=(size - 2, size), format="csr")
    P = scipy.sparse.diags_array(rng.uniform(0.1, 1, size), format="csr")
    x, margins, is_active = rng.normal(size=size), *rng.uniform(0.5, 1, (2, size - 2))
    is_active = is_active < 0.7
    cost, bound = -P @ x - is_active * margins @ A, A @ x + ~is_active * margins
    P, cost, A, bound = _single(P, cost, A, bound)
    return Case(
        lambda cost, bound: _solved(problems.quadratic_program(P, cost, A, None, bound)),
        (cost, bound),
        lambda answer: np.linalg.norm(answer[0] - x) / np.linalg.norm(x),
    )


def least_eigenvalue(C: Any) -> jaxsp.Problem:
    """The least <C, X> over semidefinite X of trace 1."""
    return jaxsp.Problem(
        smooth_x=lambda X: jnp.sum(C * X),
        prox_x=prox.PSDCone(),
        constraints_x=jaxsp.Constraint(lambda X: jnp.trace(X) - 1, prox.ZeroCone()),
        x0=jnp.eye(len(C), dtype=C.dtype) / len(C),
    )


def semidefinite_programs(scale: float) -> Case:
    costs = np.random.default_rng(0).normal(size=(round(24 * scale), 40, 40))
    costs += costs.mT

    def error(answer: Any) -> float:
        X = answer[0]
        values = np.sum(costs * X, (1, 2)) / np.linalg.eigvalsh(costs)[:, 0]
        return np.abs([values - 1, np.abs(np.linalg.eigvalsh(X)).sum(1) - 1]).max()

    return Case(jax.vmap(lambda C: _solved(least_eigenvalue(C))), _single(costs), error)


def _robust_fit(X: Any, worst: Callable[[np.ndarray], float], **parts: Any) -> Case:
    """The error is the gap from the worst loss at w to the best fit to the answer's weights."""
    rng, (samples, features), ridge = np.random.default_rng(0), X.shape, 1 / X.shape[0]
    labels = np.sign(X @ rng.normal(size=features) + 0.1 * rng.normal(size=samples))

    def error(answer: Any) -> float:
        def weighted(w: np.ndarray) -> tuple[float, np.ndarray]:
            margins = -labels * (X @ w)
            slope = ridge * w - p * labels * scipy.special.expit(margins) @ X
            return p @ np.logaddexp(0, margins) + ridge / 2 * w @ w, slope

        w, p = answer[0], answer[1] / answer[1].sum()
        upper = worst(np.logaddexp(0, -labels * (X @ w))) + ridge / 2 * w @ w
        best = scipy.optimize.minimize(weighted, w, jac=True, method="L-BFGS-B", tol=1e-10)
        return abs(1 - (best.fun - best.jac @ best.jac / (2 * ridge)) / upper)

    losses = jaxsp.ConvexLinear(lambda w, X, b: jax.nn.softplus(-b * (X @ w)), *_single(X, labels))
    start = np.zeros(features, "f4")
    return Case(
        _solved, (jaxsp.Problem(losses, prox_x=prox.SquaredL2(ridge), x0=start, **parts),), error
    )


def _words(scale: float) -> Any:
    shape = round(100_000 * scale**2), round(20_000 * scale)
    return scipy.sparse.random_array(shape, density=40 / shape[1], format="csr", rng=0) / 4


def large_cvar(scale: float) -> Case:
    X = _words(scale)
    tenth = X.shape[0] // 10
    return _robust_fit(
        X, lambda each: np.sort(each)[-tenth:].mean(), prox_y=prox.Simplex(upper=1 / tenth)
    )


def game_tree(scale: float) -> Case:
    A, tree_x, tree_y = leduc(max(round(25 * scale), 3))

    def error(answer: Any) -> float:
        return abs(best_value(tree_y, A @ answer[0]) + best_value(tree_x, -answer[1] @ A))

    problem = problems.sequential_game(A.astype("f4"), tree_x, tree_y)
    return Case(lambda problem: _solved(problem, gap_tol=1e-3), (problem,), error)


def total_variation(scale: float) -> Case:
    shape, weight = (round(2048 * scale),) * 2, 0.1
    image = np.asarray(problems.phantom(shape)) + np.random.default_rng(0).normal(0, 0.1, shape)

    def error(answer: Any) -> float:
        x, y = answer
        slopes = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
        primal = np.sum((x - image) ** 2) / 2 + weight * np.hypot(*slopes).sum()
        down, right = y / np.maximum(np.hypot(*y) / weight, 1)
        ends = {"prepend": 0, "append": 0}
        best = image + np.diff(down[:-1], axis=0, **ends) + np.diff(right[:, :-1], axis=1, **ends)
        return abs(1 - np.sum(image**2 - best**2) / 2 / primal)

    return Case(lambda image: _solved(problems.tv_denoise(image, weight)), _single(image), error)


def robust_pca(scale: float) -> Case:
    """Each video has rank 3 and a twentieth of its entries spoilt, so it is recovered exactly."""
    rng, pixels = np.random.default_rng(0), round(10_000 * scale)
    clean = rng.normal(size=(3, pixels, 3)) @ rng.normal(size=(3, 3, 200))
    videos = clean + (rng.random(clean.shape) < 0.05) * rng.normal(0, 10, clean.shape)
    return Case(
        jax.vmap(lambda C: _solved(problems.robust_pca(C))),
        _single(videos),
        lambda answer: np.linalg.norm(answer[0][0] - clean) / np.linalg.norm(clean),
    )


CASES: dict[str, Callable[[float], Case]] = {
    case.__name__: case
    for case in (
        small_games,
        mid_size_games,
        sparse_game,
        qp_gradient,
        sparse_program,
        semidefinite_programs,
        large_cvar,
        game_tree,
        total_variation,
        robust_pca,
    )
}
