"""Seeded LPs, QPs and games with the usual blemishes get no wrong status, in either dtype.

The truth comes from HiGHS and Clarabel, on each problem before its units are changed.
"""

import functools

import cvxpy as cp
import jax
import numpy as np
import pytest

import jaxsp
from jaxsp import Status, methods, problems
from tests.programs import by_highs, random_program, rescaled, violation
from tests.references import game_gap, game_value, minimum

COUNT = 120
ERROR = {np.float32: 3e-3, np.float64: 2e-5}
ORDERS = {np.float32: 2, np.float64: 4}
ENDINGS = Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED
both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
both_kinds = pytest.mark.parametrize("method", [None, methods.RestartedPDHG()], ids=repr)


def blemished(rng, kind):
    c, A, lower, upper, x_lower, x_upper = program = list(random_program(rng))
    if kind == 1:  # Fixed variables, and bounds that all but fix them.
        x = feasible_point(program)
        widths = np.array([0, 0, 1e-9, 1e-5, 1e-3])
        x_lower[:5], x_upper[:5] = x[:5] - widths, x[:5] + widths
    if kind in (2, 3):  # Redundant equalities, which for kind 3 agree only to rounding.
        x = feasible_point(program)
        A[2], A[3] = 3 * A[0] - A[1] / 7, A[0]
        lower[:4] = upper[:4] = A[:4] @ x * (1 + (kind == 3) * 4e-16 * rng.normal(size=4))
        c[:] = -rng.normal(size=4) @ A[:4] + np.where(np.isfinite(x_lower), 1, 0)
    if kind == 4:  # Often infeasible.
        shift = 3 * rng.normal(size=len(A))
        lower[:], upper[:] = lower + shift, upper + shift
    if kind == 5:  # Often unbounded.
        c += 2 * rng.normal(size=len(c))
    return program


def feasible_point(program):
    x = cp.Variable(len(program[0]))
    minimum(cp.sum_squares(x), constraints(x, *program[1:]))
    return np.clip(x.value, *program[4:])


def constraints(x, A, lower, upper, x_lower, x_upper):
    sides = [(A @ x, upper), (-A @ x, -lower), (x, x_upper), (-x, -x_lower)]
    return [side[b < np.inf] <= b[b < np.inf] for side, b in sides]


@functools.cache
def instances(is_quadratic):
    rng, found = np.random.default_rng(int(is_quadratic)), []
    for index in range(COUNT):
        program, G = blemished(rng, index % 6), np.zeros((3, 15))
        status, value = by_highs(*program)
        if is_quadratic and status != Status.INFEASIBLE:
            G[:, :6] = rng.integers(-2, 3, (3, 6))
            x = cp.Variable(15)
            value = minimum(
                cp.sum_squares(G @ x) / 2 + program[0] @ x, constraints(x, *program[1:])
            )
            status = Status.CONVERGED if value > -np.inf else Status.UNBOUNDED
        found.append((G.T @ G, program, status, value))
    return found


@pytest.mark.slow_except("False-float32-None")
@both_kinds
@both_precisions
@pytest.mark.parametrize("is_quadratic", [False, True])
def test_programs(is_quadratic, dtype, method, rng):
    def solve(P, *data):
        build = functools.partial(problems.quadratic_program, P)
        problem = (build if is_quadratic else problems.linear_program)(*data)
        return jaxsp.solve(problem, method=method, max_steps=20_000)

    truth, batch, units = instances(is_quadratic), [], []
    for index, (P, program, _, _) in enumerate(truth):
        scaled, s, t = rescaled(program, rng, ORDERS[dtype] * (index // 6 % 2))
        batch.append((t * P / s / s[:, None], *scaled))
        units.append((s, t))
    stacked = [np.stack(parts).astype(dtype) for parts in zip(*batch, strict=True)]
    sol = jax.device_get(jax.lax.map(lambda data: solve(*data), stacked))

    assert {status for _, _, status, _ in truth} == set(ENDINGS)
    for index, ((P, program, status, value), (s, t)) in enumerate(zip(truth, units, strict=True)):
        assert sol.status[index] == status or sol.status[index] not in ENDINGS, index
        if sol.converged[index]:
            x = sol.x[index] / s
            # Rounding P to the dtype moves the optimum too, where its terms cancel.
            moved = np.finfo(dtype).eps * np.abs(x) @ np.abs(P) @ np.abs(x) / 2
            allowed = ERROR[dtype] * max(1, abs(value)) + moved
            assert abs(sol.value[index] / t - value) <= allowed, index
            assert violation(x, *program) <= ERROR[dtype] * max(1, np.abs(x).max()), index
    least = {np.float32: 0.9, np.float64: 1.0}[dtype] if method is None else 0.75
    assert np.isin(sol.status, ENDINGS).mean() >= least


@pytest.mark.slow_except("float32-None")
@both_kinds
@both_precisions
def test_games(dtype, method, rng):
    games = rng.normal(size=(COUNT, 9, 12))
    games[1::6] = np.round(games[1::6])
    games[2::6] *= 10 ** rng.uniform(-3, 0, (COUNT // 6, 9, 1))
    games[3::6] = np.abs(games[3::6]) * 10 ** rng.uniform(-2, 2, (COUNT // 6, 1, 12))
    games[4::6, :3], games[4::6, :, :4] = games[4::6, 3:4], games[4::6, :, 4:5]
    games[5::6, 0], games[5::6, :, 0] = -1e6 * np.abs(games[5::6, 0]), 1e6
    games = games.astype(dtype)

    def solve(A):
        return jaxsp.solve(problems.matrix_game(A), method=method, max_steps=20_000)

    sol = jax.device_get(jax.lax.map(solve, games))
    assert not np.isin(sol.status, ENDINGS[1:]).any()
    for index, A in enumerate(games.astype(float)):
        x, y = sol.x[index], sol.y[index]
        assert game_gap(A, x, y) <= sol.gap[index]
        if sol.converged[index]:
            in_play = y @ np.abs(A) @ x
            assert abs(sol.value[index] - game_value(A)) <= ERROR[dtype] * in_play + 1e-9, index
    assert sol.converged.mean() >= (0.97 if method is None else 0.75)
