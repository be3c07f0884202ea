"""A layer's dual values, warm starts, geometric programs and conflicts, against Clarabel."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cvxpy.error import DCPError, DGPError, DPPError
from numpy.testing import assert_allclose

from benchmarks.warm_starts import counter, instances
from jaxsp import Status
from jaxsp.cvxpy import layer

ACCURATE = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
M = np.array([[1.0, -2.0, 0.5], [0.3, 1.0, 2.0]])


def linear_rows():
    """`t` would be eliminated with its equation, were that not asked for."""
    X, t, p = cp.Variable((2, 3)), cp.Variable(2), cp.Parameter(3)
    rows = [X <= M / 4, cp.sum(X[0]) == p[0] - 3, t == X[:, 0] - p[1:]]
    gain = -cp.sum_squares(X - 1) - cp.sum_squares(t)
    return cp.Problem(cp.Maximize(gain), rows), p, X


def cones():
    x, S, p = cp.Variable(3), cp.Variable((2, 2), symmetric=True), cp.Parameter(3)
    rows = [cp.SOC(1 + S[0, 0], M @ x), S >> x[0] * M[:, :2].T @ M[:, :2] - np.ones((2, 2))]
    rows += [cp.ExpCone(x[1], 1, 1 + x[2]), cp.norm1(x) <= 9]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - 2 * p) + cp.trace(S)), rows), p, x


def geometric():
    x, p = cp.Variable(3, pos=True), cp.Parameter(3, pos=True)
    rows = [p[0] * (x[0] * x[1] + x[0] * x[2] + x[1] * x[2]) <= p[1], x[0] >= 2 * x[1]]
    return cp.Problem(cp.Maximize(p[2] * cp.prod(x)), rows), p, x


@pytest.mark.slow_except("linear_rows")
@pytest.mark.parametrize("build", [linear_rows, cones, geometric])
def test_duals_and_their_derivatives_are_clarabels(build):
    (model, p, x), gp = build(), build is geometric
    solve = layer(model, [p], [x], duals=model.constraints, gp=gp, tol=1e-9)
    assert all(each.dual_variables[0].value is None for each in model.constraints)

    def ours(value):
        out = solve(value)
        return jax.tree.leaves((out.variables, out.value, out.duals))

    def theirs(value):
        p.value = value
        model.solve(gp=gp, **ACCURATE)
        return jax.tree.leaves((x.value, model.value, [c.dual_value for c in model.constraints]))

    at, move = np.array([1.0, 0.7, 0.4]), np.array([0.3, -1.0, 0.5])
    found, rates = jax.jvp(ours, (at,), (move,))
    ends = theirs(at + 1e-2 * move), theirs(at - 1e-2 * move)
    for value, rate, expected, above, below in zip(found, rates, theirs(at), *ends, strict=True):
        assert value.shape == np.shape(expected)
        assert_allclose(value, expected, atol=1e-4)
        assert_allclose(rate, (above - below) / 2e-2, atol=3e-3)


@pytest.mark.slow
def test_an_exponent_may_be_a_parameter_and_a_bad_value_is_contained():
    x, a, power = cp.Variable(pos=True), cp.Parameter(pos=True, name="a"), cp.Parameter()
    solve = layer(cp.Problem(cp.Minimize(x**power), [x >= a]), [a, power], [x], gp=True)
    slopes = jax.vmap(jax.value_and_grad(lambda a, b: solve(a, b).value, (0, 1)), (0, None))
    value, (in_a, in_power) = slopes(jnp.array([2.0, 0.0], "f4"), np.float32(3))
    assert_allclose([value[0], in_a[0], in_power[0]], [8, 12, 8 * np.log(2)], rtol=1e-3)
    assert (in_a[1], in_power[1], value.dtype) == (0, 0, np.float32)
    with pytest.raises(ValueError, match="parameter a must be above 0"):
        solve(0.0, 3.0)


@pytest.mark.slow
def test_a_start_saves_steps_and_a_failed_one_does_no_harm():
    x, floor = cp.Variable(3), cp.Parameter()
    rows = [cp.sum(x) <= 1, 1e-6 * x[0] >= 1e-6 * floor, x[0] - x[1] <= 50, cp.norm(x[1:]) <= 1]
    solve = layer(cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), rows), [floor], [x])
    cold, warm = solve(1.0), solve(1.0, start=solve(1.01))
    assert warm.canonical.steps < cold.canonical.steps
    assert_allclose(warm.variables[0], cold.variables[0], atol=1e-3)

    batch = jax.vmap(solve)(jnp.array([1.01, 3.0]))
    assert batch.status.tolist() == [Status.CONVERGED, Status.INFEASIBLE]
    steps = jax.vmap(lambda start: solve(1.0, start=start).canonical.steps)(batch)
    assert steps.tolist() == [warm.canonical.steps, cold.canonical.steps]
    with pytest.raises(ValueError, match="start must be a result of this layer"):
        solve(1.0, start=batch)

    named = solve.conflicts(jax.tree.map(lambda leaf: leaf[1], batch))
    assert [each.id for each in named] == [rows[index].id for index in (0, 1, 3)]
    assert solve.conflicts(cold) == []
    with pytest.raises(ValueError, match="conflicts needs one result"):
        solve.conflicts(batch)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exponential", "power", "semidefinite"])
def test_a_warm_start_pays_on_cones(kind):
    steps, converged = jax.lax.map(counter(kind), instances(9, 0.01, np.float64))
    shares = steps[:, 1] / steps[:, 0]
    assert converged.all() and np.median(shares) <= 0.6 and shares.max() <= 2


def test_mistakes_are_named_in_the_users_terms():
    x, a = cp.Variable(name="x", pos=True), cp.Parameter(pos=True, name="a")
    model = cp.Problem(cp.Minimize(x), [x >= a])
    with pytest.raises(ValueError, match="the constraint a <= x is not in the model"):
        layer(model, [a], [x], duals=[x >= a])
    with pytest.raises(TypeError, match="duals must be a list of constraints"):
        layer(model, [a], [x], duals=model.constraints[0])
    with pytest.raises(TypeError, match="start must be an earlier result"):
        layer(model, [a], [x])(1.0, start=1.0)
    with pytest.raises(TypeError, match="no 'tolerance'"):
        layer(model, [a], [x])(1.0, tolerance=1.0)
    with pytest.raises(DCPError, match="pass gp=True"):
        layer(cp.Problem(cp.Minimize(x**0.5), [x >= a]), [a], [x])
    with pytest.raises(DGPError, match=r"the constraint a <= x \+ 1\.0 breaks"):
        layer(cp.Problem(cp.Minimize(x), [x + 1 >= a]), [a], [x], gp=True)
    with pytest.raises(DPPError, match="the objective"):
        layer(cp.Problem(cp.Minimize((a * x) ** a)), [a], [x], gp=True)
