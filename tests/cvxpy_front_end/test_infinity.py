"""Infinite constants and values: no bound, no solution, or an error that names the constraint."""

import re

import cvxpy as cp
import jax
import numpy as np
import pytest

from jaxsp import Status
from jaxsp.cvxpy import Solver, layer

INF = np.inf
v, w = cp.Variable(2, name="v"), cp.Variable(2, name="w", nonneg=True)
X = cp.Variable((2, 2), name="X", symmetric=True)
# Each is given [1, inf], as a constant and as a parameter.
IMPOSSIBLE = {
    "an entry": lambda p: v[0] == p[1],
    "minus infinity": lambda p: v == -p,
    "a sum": lambda p: cp.sum(w) == p[1],
    "from below": lambda p: v + w >= p,
    "from above": lambda p: v <= -p,
    "a norm": lambda p: cp.norm(v) <= -p[1],
}
MEANINGLESS = {
    "several variables": (lambda p: v + w == p, r"v \+ w"),
    "second-order": (lambda p: cp.SOC(p[1], w), r"SOC\(.*w\)"),
    "inside a norm": (lambda p: cp.norm(w - p) <= 1, r"SOC\(.*w \+ -"),
    "exponential": (lambda p: cp.ExpCone(w[0], 1, p[1]), r"ExpCone\(w\[0\]"),
    "power": (lambda p: cp.PowCone3D(w[0], p[1], w[1], 0.3), r"Pow3D\(w\[0\]"),
    "semidefinite": (lambda p: cp.diag(p) << X, "that is a semidefinite cone in "),
    # It can be met, though the equations that CVXPY makes of it cannot.
    "a running sum": (lambda p: cp.cumsum(w - p) <= 0, r".*w \+ -"),
    "cancelling": (lambda p: w + INF <= p, r".*w \+"),
    "a coefficient": (lambda p: INF * w[0] <= p[0], r".*inf \* w\[0\]"),
}


@pytest.fixture(params=[cp.Constant, lambda value: cp.Parameter(2, name="p", value=value)])
def given(request):
    return request.param(np.array([1, INF]))


def among_others(constraint):
    """Every kind of row stands before or after it, so that a wrong count would name another."""
    others = [cp.sum(v) == 1, v <= INF, cp.SOC(9, v), X >> 0, cp.ExpCone(v[0], 1, 9)]
    return cp.Problem(cp.Minimize(cp.sum_squares(v - 2)), [*others, constraint, *others[:2]])


def as_layer(model):
    return layer(model, model.parameters(), [v])(*(each.value for each in model.parameters()))


@pytest.mark.parametrize("build", IMPOSSIBLE.values(), ids=IMPOSSIBLE)
def test_what_no_finite_point_meets(build, given):
    model = among_others(constraint := build(given))
    assert model.solve(solver=Solver()) == INF and model.status == cp.INFEASIBLE
    quoted = re.escape(" ".join(str(constraint).split()))
    with pytest.raises(ValueError, match=f"the constraint {quoted} holds infinity"):
        as_layer(model)


@pytest.mark.parametrize(("build", "name"), MEANINGLESS.values(), ids=MEANINGLESS)
def test_infinity_that_is_no_bound_is_named(build, name, given):
    model = among_others(build(given))
    for solve in lambda: model.solve(solver=Solver()), lambda: as_layer(model):
        with pytest.raises(ValueError, match=f"the constraint {name}.* holds .*infinity"):
            solve()


def test_a_layer_names_its_objective():
    with pytest.raises(ValueError, match="the objective holds NaN or infinity"):
        layer(cp.Problem(cp.Minimize(INF * w[0])), [], [w])


@pytest.mark.slow
def test_only_a_traced_infinity_is_left_to_the_status():
    floor, total = cp.Parameter(2, name="floor"), cp.Parameter(name="total")
    model = cp.Problem(cp.Minimize(cp.sum_squares(v)), [v >= floor, cp.sum(v) == total])
    solved = layer(model, [floor, total], [v])
    with pytest.raises(ValueError, match="the constraint floor <= v"):
        jax.jit(lambda total: solved(np.array([0, INF]), total))(1.0)
    floors = np.array([[3, -INF], [0, INF], [0, 0], [0, 0]])
    out = jax.vmap(solved)(floors, np.array([4, 4, INF, -INF]))
    assert out.status.tolist() == [Status.CONVERGED, *[Status.NONFINITE] * 3]
    np.testing.assert_allclose(out.variables[0][0], [3, 1], atol=1e-5)
