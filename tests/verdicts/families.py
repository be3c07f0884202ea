"""Families of problems with a planted solution, in units that are drawn at random.

Each instance is built backwards from its optimality conditions, so its value needs no solver.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

import jaxsp
from jaxsp import Bilinear, Constraint, Problem, methods, problems, prox

INF = np.inf
# float32 cannot hold the product of three factors of 1e8, as an entry of P is, and its square.
ORDERS = {np.float32: 4, np.float64: 8}


class Instance(NamedTuple):
    """Points are flat: x, then y, then any multipliers."""

    data: tuple
    solution: np.ndarray
    value: float
    units: np.ndarray  # What an entry of size 1 has become.
    flat: np.ndarray  # A direction in which the solutions go on for ever, or 0.


class Family(NamedTuple):
    plant: Callable[..., Instance]
    solve: Callable[..., jaxsp.Solution]  # Of the data, the start and the options.


class StandsStill(methods.Method):
    def init(self, problem, x0=None, y0=None):
        return (x0, y0), None

    def step(self, state, params):
        return state

    def output(self, state):
        return state


def _factors(rng, orders, *sizes):
    return [10 ** rng.uniform(-orders, orders, size) for size in sizes]


def _sparse(rng, *shape):
    return rng.normal(size=shape) * (rng.random(shape) < 0.7)


def _complementary(rng, size):
    """Two non-negative vectors, of which at most one is positive in each entry."""
    kind = rng.choice(3, size, p=[0.5, 0.4, 0.1])
    return ((0.1 + rng.random(size)) * (kind == k) for k in (0, 1))


def _flat_in_two_columns(rng, *matrices):
    """Makes column 1 a multiple of column 0, and gives the direction that this leaves free."""
    ratio = rng.lognormal()
    for matrix in matrices:
        matrix[:, 1] = -ratio * matrix[:, 0]
    return np.r_[ratio, 1, np.zeros(matrices[0].shape[1] - 2)]


def plant_program(rng, orders, rank):
    """Two free variables and six with a lower bound; two equal equalities and four inequalities."""
    A, G = _sparse(rng, 6, 8), _sparse(rng, rank, 8)
    flat = _flat_in_two_columns(rng, A, G)
    A[1] = -A[0]
    (x, reduced), (y, slack) = _complementary(rng, 8), _complementary(rng, 6)
    x[:2], reduced[:2], y[:2], slack[:2] = rng.normal(size=2), 0, rng.normal(size=2), 0
    P, upper = G.T @ G, A @ x + slack
    c, lower = reduced - P @ x - y @ A, np.r_[upper[:2], np.full(4, -INF)]
    x_lower = np.r_[-INF, -INF, np.zeros(6)]
    x_upper = np.where(rng.random(8) < 0.3, x + 1, INF) + np.r_[INF, INF, np.zeros(6)]
    r, s, t = _factors(rng, orders, 6, 8, ())
    data = t * P / s / s[:, None], t * c / s, r[:, None] * A / s, r * lower, r * upper
    units, flat = np.r_[s, t / r], np.r_[flat, rng.integers(2) * np.r_[1, 1, np.zeros(4)]]
    value = t * (x @ P @ x / 2 + c @ x)
    return Instance((*data, x_lower, s * x_upper), units * np.r_[x, y], value, units, units * flat)


def solve_linear(data, start, **options):
    return jaxsp.solve(problems.linear_program(*data[1:]), *_split(start, 8, 6), **options)


def solve_quadratic(data, start, **options):
    return jaxsp.solve(problems.quadratic_program(*data), *_split(start, 8, 6), **options)


def plant_cones(rng, orders):
    """min c x with b - A x in two second-order cones of four entries, and in an orthant of four."""
    A, x = rng.normal(size=(12, 6)), rng.normal(size=6)
    flat, pairs = _flat_in_two_columns(rng, A), []
    for is_active in True, rng.random() < 0.7:
        ray = scipy.linalg.orth(rng.normal(size=(3, 1)))[:, 0]
        pairs.append((is_active * np.r_[1, -ray], np.r_[2 - is_active, ray] * rng.lognormal()))
    y, slack = map(np.concatenate, zip(*pairs, _complementary(rng, 4), strict=True))
    c, b = -y @ A, A @ x + slack
    cones, rows, s, t = _factors(rng, orders, 2, 4, 6, ())
    r = np.r_[np.repeat(cones, 4), rows]
    units, data = np.r_[s, t / r], (t * c / s, r[:, None] * A / s, r * b)
    return Instance(data, units * np.r_[x, y], t * c @ x, units, units * np.r_[flat, np.zeros(12)])


def solve_cones(data, start, **options):
    (c, A, b), (x, y) = data, _split(start, 6, 12)

    def parts(rows):
        return rows[:8].reshape(2, 4), rows[8:]

    cones = prox.AlongAxis(prox.SecondOrderCone(), 1), prox.NonNegative()
    zeros = np.zeros(6, c.dtype)
    problem = problems.constrained(lambda x: c @ x, lambda x: parts(A @ x - b), cones, zeros)
    return jaxsp.solve(problem, x, None if y is None else parts(y), **options)


def plant_two_players(rng, orders):
    """y A x + c x - b y, with E x <= e and F y <= f. All but two entries of x are non-negative."""
    A, E, F = rng.normal(size=(5, 6)), _sparse(rng, 3, 6), _sparse(rng, 3, 5)
    flat = _flat_in_two_columns(rng, A, E)
    (x, for_x), (y, for_y), (u, in_e), (v, in_f) = (_complementary(rng, n) for n in (6, 5, 3, 3))
    x[:2], for_x[:2] = rng.normal(size=2), 0
    c, b, e, f = for_x - y @ A - u @ E, A @ x - v @ F + for_y, E @ x + in_e, F @ y + in_f
    s, r, on_e, on_f, t = _factors(rng, orders, 6, 5, 3, 3, ())
    data = t * A / s / r[:, None], t * c / s, t * b / r
    data += on_e[:, None] * E / s, on_e * e, on_f[:, None] * F / r, on_f * f
    units, value = np.r_[s, r, t / on_e, t / on_f], t * (y @ A @ x + c @ x - b @ y)
    return Instance(data, units * np.r_[x, y, u, v], value, units, units * np.r_[flat, [0] * 11])


def solve_two_players(data, start, **options):
    (A, c, b, E, e, F, f), (x, y, u, v) = data, _split(start, 6, 5, 3, 3)
    problem = Problem(
        Bilinear(A),
        prox_x=prox.PlusLinear(prox.Box(np.r_[-INF, -INF, np.zeros(4)].astype(A.dtype)), c),
        prox_y=prox.PlusLinear(prox.NonNegative(), b),
        constraints_x=Constraint(lambda x: E @ x - e),
        constraints_y=Constraint(lambda y: F @ y - f),
    )
    return jaxsp.solve(problem, x, y, multipliers=None if u is None else (u, v), **options)


def plant_entropy(rng, orders):
    """y A x + c x - b y, with the entropy of x on a simplex and of y on an orthant."""
    A, weight = rng.normal(size=(5, 6)), 10 ** rng.uniform(-1.5, 0)
    x, y = rng.dirichlet(np.ones(6)), rng.lognormal(size=5)
    c, b = rng.normal() - y @ A - weight * np.log(x), A @ x - weight * (np.log(y) + 1)
    value = y @ A @ x + c @ x - b @ y + weight * (x @ np.log(x) - y @ np.log(y))
    r, t = _factors(rng, orders, 5, ())
    data = t * A / r[:, None], t * c, t * (b - weight * np.log(r)) / r, t * weight, t * weight / r
    units = np.r_[np.ones(6), r]
    return Instance(data, units * np.r_[x, y], t * value, units, 0 * units)


def solve_entropy(data, start, **options):
    A, c, b, on_x, on_y = data
    terms = prox.PlusLinear(prox.SimplexEntropy(on_x), c), prox.PlusLinear(prox.Entropy(on_y), b)
    problem = Problem(Bilinear(A), prox_x=terms[0], prox_y=terms[1])
    return jaxsp.solve(problem, *_split(start, 6, 5), **options)


def plant_fit(rng, orders):
    """Least squares written as a function, with two dependent columns and a small residual."""
    A, x = rng.normal(size=(12, 6)), rng.normal(size=6)
    flat = _flat_in_two_columns(rng, A)
    misfit = scipy.linalg.null_space(A.T) @ rng.normal(size=7) * 10 ** rng.uniform(-1.5, 0)
    s, t = _factors(rng, orders, 6, ())
    return Instance((A / s, A @ x + misfit, t), s * x, t * misfit @ misfit, s, s * flat)


def solve_fit(data, start, **options):
    A, b, weight = data
    problem = Problem(smooth_x=lambda x: weight * jnp.sum((A @ x - b) ** 2))
    return jaxsp.solve(problem, 0 * A[0] if start is None else start, **options)


def _split(start, *sizes):
    return [None] * len(sizes) if start is None else jnp.split(start, np.cumsum(sizes)[:-1])


FAMILIES = {
    "linear": Family(lambda rng, orders: plant_program(rng, orders, 0), solve_linear),
    "quadratic": Family(lambda rng, orders: plant_program(rng, orders, 3), solve_quadratic),
    "cones": Family(plant_cones, solve_cones),
    "two players": Family(plant_two_players, solve_two_players),
    "entropy": Family(plant_entropy, solve_entropy),
    "fit": Family(plant_fit, solve_fit),
}


def planted(name, dtype, count, seed=0):
    """A batch. A third keep their units, and the rest are rescaled by half or all of `ORDERS`."""
    rng, found = np.random.default_rng(seed), []
    while len(found) < count:
        state = rng.bit_generator.state
        is_zero = name != "fit" and abs(FAMILIES[name].plant(rng, 0).value) < 0.05
        if not is_zero:  # A relative error in a value near 0 would be that of the data's rounding.
            rng.bit_generator.state = state
            found.append(FAMILIES[name].plant(rng, ORDERS[dtype] * (len(found) % 3) / 2))
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *found)
    return batch._replace(data=tuple(part.astype(dtype) for part in batch.data))


def far_starts(batch, rng):
    """A million times too far, in each entry's own units."""
    return 1e6 * batch.units * np.abs(rng.normal(size=batch.units.shape))


def points_to_judge(batch, rng):
    """For each kind of point, one for each instance."""
    solution, units, flat = batch.solution, batch.units, batch.flat

    def noise():
        return rng.normal(size=solution.shape)

    def some():
        return rng.random(solution.shape) < 0.2

    points = {"solution": solution, "origin": 0 * solution, "far": far_starts(batch, rng)}
    points |= {"tiny": 1e-12 * units * np.abs(noise()), "some at 0": solution * ~some()}
    for size in 1e-1, 1e-2, 1e-3, 1e-4, 1e-5:
        points[f"off by {size}"] = solution + size * units * noise()
        points[f"off by {size} of itself"] = solution * (1 + size * noise() * some())
    for distance in 1e2, 1e4, 1e6, 1e8, 1e11, 1e14:
        points[f"flat {distance}"] = solution + distance * flat
        points[f"flat {distance}, off"] = solution * (1 + 0.1 * noise()) + distance * flat
        points[f"flat {distance}, from 0"] = distance * flat
    return points
