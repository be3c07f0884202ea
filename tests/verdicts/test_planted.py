"""The judge on planted problems: alone on chosen points, and at the end of solves."""

import functools

import jax
import numpy as np
import pytest

from jaxsp import Status
from tests.verdicts.families import (
    FAMILIES,
    ORDERS,
    StandsStill,
    far_starts,
    planted,
    points_to_judge,
)

COUNT = 60
TOL = {np.float32: 1e-4, np.float64: 1e-6}
every_family = pytest.mark.parametrize("name", FAMILIES)
both_precisions = pytest.mark.parametrize("dtype", TOL)


@functools.cache
def solver(name, is_judge_alone):
    options = {"method": StandsStill(), "max_steps": 0} if is_judge_alone else {"max_steps": 3000}

    def solve(arguments):
        sol = FAMILIES[name].solve(*arguments, **options)
        return sol.status, sol.value, sol.residual

    return jax.jit(jax.vmap(solve) if is_judge_alone else functools.partial(jax.lax.map, solve))


def outcomes(solve, batch, starts):
    """The statuses, the values' relative errors and the residuals, a row for each set of starts."""
    data = [np.concatenate([part] * len(starts)) for part in batch.data]
    found = solve((data, np.concatenate(starts).astype(data[0].dtype)))
    status, value, residual = (np.reshape(each, (len(starts), -1)) for each in found)
    return status, np.abs(np.asarray(value) / batch.value - 1), np.asarray(residual)


@pytest.mark.slow_except("float32-linear", "float32-quadratic")
@every_family
@both_precisions
def test_solutions_pass_and_no_point_with_a_wrong_value_does(name, dtype, rng):
    batch = planted(name, dtype, COUNT)
    points = points_to_judge(batch, rng)
    status, error, _ = outcomes(solver(name, True), batch, list(points.values()))
    passes = dict(zip(points, np.asarray(status == Status.CONVERGED), strict=True))
    assert passes["solution"].all()
    assert (error > 100 * TOL[dtype]).mean() > 0.2  # So there is much to refuse.
    for (kind, passed), errors in zip(passes.items(), error, strict=True):
        assert (errors[passed] <= 10 * TOL[dtype]).all(), kind


@pytest.mark.parametrize("name", ["linear", "quadratic", "cones"])
def test_a_programs_residual_does_not_depend_on_its_units(name):
    def residuals(orders):
        found = [FAMILIES[name].plant(np.random.default_rng(seed), orders) for seed in range(COUNT)]
        batch = jax.tree.map(lambda *leaves: np.stack(leaves), *found)
        points = points_to_judge(batch, np.random.default_rng(0))
        is_plain = ["flat" not in kind and "itself" not in kind for kind in points]
        return outcomes(solver(name, True), batch, list(points.values()))[2][is_plain]

    np.testing.assert_allclose(residuals(ORDERS[np.float64]), residuals(0), rtol=1e-4, atol=1e-11)


@pytest.mark.slow_except("float64-fit")
@every_family
@both_precisions
def test_solves_from_the_origin_and_from_far_away(name, dtype, rng):
    # In float32 rounding decides which few stall, so a share of COUNT alone would be luck.
    batch = planted(name, dtype, 5 * COUNT, seed=1)
    far = far_starts(batch, rng)
    status, error, _ = outcomes(solver(name, False), batch, [0 * far, far])
    assert not np.isin(status, [Status.INFEASIBLE, Status.UNBOUNDED]).any()
    assert (error[status == Status.CONVERGED] <= 10 * TOL[dtype]).all()
    assert (status == Status.CONVERGED).mean() >= (0.98 if dtype == np.float32 else 1)
