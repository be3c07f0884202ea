"""Layers, against Clarabel's answers and their finite differences."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cvxpy.error import DCPError, DPPError
from numpy.testing import assert_allclose

from jaxsp import Status
from jaxsp.cvxpy import layer
from tests.exporting import assert_ready_for_gpu

_rng = np.random.default_rng(1)
M, V = _rng.normal(size=(2, 3)), _rng.normal(size=3)
S = M.T @ M + np.eye(3)


def least_squares():
    x, A, b = cp.Variable(3, nonneg=True), cp.Parameter((2, 3)), cp.Parameter(2)
    weight = cp.Parameter(nonneg=True)
    cost = cp.sum_squares(A @ x - b) + weight * cp.sum_squares(x - 1) + 3
    return cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1]), {A: M, b: V[:2], weight: 0.7}, [x]


def constant_squares():
    x, b, weight = cp.Variable(3), cp.Parameter(2), cp.Parameter(nonneg=True)
    cost = cp.sum_squares(M @ x - b) + weight * cp.sum_squares(2 * x - 1) + x[0] ** 2 + x[1]
    return cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1]), {b: V[:2], weight: 0.7}, [x]


def quadratic_form():
    P, top, offset = cp.Parameter((3, 3), PSD=True), cp.Parameter(3), cp.Parameter()
    x, z = cp.Variable(3), cp.Variable(3, bounds=[-1, top])
    gain = cp.sum(z) - cp.quad_form(x, P) + 2 * offset
    model = cp.Problem(cp.Maximize(gain), [x == z])
    return model, {P: S, top: np.array([0.1, 2, 3]), offset: 1.0}, [x]


def second_order():
    X, C, radii = cp.Variable((2, 3)), cp.Parameter((2, 3)), cp.Parameter(3)
    constraints = [cp.norm(X, axis=0) <= radii, cp.norm(X[0]) <= 0.5]
    model = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), constraints)
    return model, {C: M, radii: 1 + V**2}, [X]


def semidefinite():
    X, C = cp.Variable((3, 3), PSD=True), cp.Parameter((3, 3), symmetric=True)
    D, floor = cp.Variable((3, 3), diag=True), cp.Parameter((3, 3), diag=True)
    model = cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.diag(X) == cp.diag(D), floor == D])
    return model, {C: S, floor: np.diag(1 + V**2)}, [D, X]


def exponential():
    x, c, total = cp.Variable(3), cp.Parameter(3), cp.Parameter()
    model = cp.Problem(cp.Maximize(c @ x + cp.sum(cp.entr(x))), [cp.sum(x) == total])
    return model, {c: V, total: 2.0}, [x]


def power():
    x, z, prices = cp.Variable(3), cp.Variable(2), cp.Parameter(3)
    cones = cp.PowCone3D(x[:2], x[1:], z, [0.3, 0.6])
    return cp.Problem(cp.Maximize(cp.sum(z)), [cones, prices @ x <= 1]), {prices: 1 + V**2}, [x, z]


def by_clarabel(model, parameters, values, variables):
    for parameter, value in zip(parameters, values, strict=True):
        parameter.value = value
    tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-12)
    model.solve(solver=cp.CLARABEL, warm_start=False, **tolerances)
    found = [v.value.toarray() if v.attributes["diag"] else v.value for v in variables]
    return np.concatenate([np.ravel(each) for each in (*found, model.value)])


def flat(out):
    return jnp.concatenate([each.ravel() for each in (*out.variables, out.value)])


@pytest.mark.slow_except("least_squares")
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:Reading from a sparse")
@pytest.mark.parametrize(
    "build",
    [
        least_squares,
        constant_squares,
        quadratic_form,
        second_order,
        semidefinite,
        exponential,
        power,
    ],
)
def test_answers_and_gradients(build, rng):
    model, given, variables = build()
    parameters, values = list(given), [np.asarray(value) for value in given.values()]
    solved = layer(model, parameters, variables, tol=1e-9)  # Before the parameters have values.
    found, pull_back = jax.vjp(lambda *values: flat(solved(*values)), *values)
    assert_allclose(found, by_clarabel(model, parameters, values, variables), atol=2e-5)

    weights, step = rng.normal(size=found.shape), 1e-2
    for index, slope in enumerate(pull_back(weights)):
        move = values[index] * rng.normal(size=slope.shape)
        move = (move + move.T) / 2 if slope.shape == (3, 3) else move
        ahead, behind = (
            by_clarabel(model, parameters, [*values[:index], at, *values[index + 1 :]], variables)
            for at in (values[index] + step * move, values[index] - step * move)
        )
        expected = weights @ (ahead - behind) / (2 * step)
        assert_allclose(np.sum(slope * move), expected, rtol=5e-3, atol=2e-3)


@pytest.mark.slow
def test_each_instance_of_a_float32_batch_has_its_own_status():
    x, top, weight = cp.Variable(2, nonneg=True), cp.Parameter(2), cp.Parameter(nonneg=True)
    model = cp.Problem(cp.Minimize(weight * cp.sum_squares(x - 2)), [x <= top])
    solved = layer(model, [top, weight], [x])

    def loss(scale, tops, weights):
        out = jax.vmap(solved)(scale * tops, weights)
        return jnp.sum(jnp.where(out.converged[:, None], out.variables[0], 0)), out

    tops = np.float32([[1, 3], [1, -1], [1, 3], [np.nan, 1]])
    arguments = np.float32([1, 1]), tops, np.float32([1, 1, -1, 1])
    slope, out = jax.jit(jax.grad(lambda *a: loss(*a), has_aux=True))(*arguments)
    assert out.status.tolist() == [0, Status.INFEASIBLE, Status.NONFINITE, Status.NONFINITE]
    assert out.variables[0].dtype == out.value.dtype == slope.dtype == np.float32
    assert_allclose(out.variables[0][0], [1, 2], atol=1e-3)
    assert out.value[1] == np.inf and abs(slope[1]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("centre", "variables"), [(0, 2), (200, 22)])
def test_squares_are_multiplied_out_only_where_float32_allows(centre, variables, rng):
    A = np.float32(np.c_[np.ones(20), centre + np.arange(-10, 10)])
    x, b = cp.Variable(2), cp.Parameter(20)
    observed = np.float32(A @ [30, 0.01] + rng.normal(size=20) / 100)
    out = layer(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))), [b], [x], tol=1e-3)(observed)
    best, (least,) = np.linalg.lstsq(np.float64(A), np.float64(observed))[:2]
    assert out.canonical.x.size == variables
    assert_allclose(out.variables[0], best, rtol=1e-3)
    assert_allclose(out.value, least, rtol=1e-2)


def test_smoothing_and_an_infinite_bound():
    x, c, top = cp.Variable(2), cp.Parameter(2), cp.Parameter(2)
    solved = layer(cp.Problem(cp.Minimize(c @ x), [x >= 0, x <= top]), [c, top], [x], smoothing=0.1)
    costs, tops = np.array([-1.0, 2.0]), np.array([1.0, np.inf])
    found, pull_back = jax.vjp(lambda *both: solved(*both).variables[0], costs, tops)
    assert_allclose(found, [1, 0], atol=1e-6)
    mu = 0.1 * (1 / 3) * (3 / 3)  # The slacks sum to 1 and the multipliers to 3, over three rows.
    by_cost, by_top = pull_back(np.array([0.0, 1.0]))
    assert_allclose(by_cost, [0, -mu / 4], rtol=1e-4, atol=1e-9)  # x[1] is mu / c[1].
    assert_allclose(by_top, 0, atol=1e-9)


def test_no_objective_and_no_parameters():
    x = cp.Variable()
    out = layer(cp.Problem(cp.Minimize(0), [x == 2]), [], [x])()
    assert out.converged and out.value == 0 and abs(out.variables[0] - 2) < 1e-6
    assert repr(out).startswith("LayerSolution(status=CONVERGED, value=0, ")


def test_a_sign_does_not_replace_a_bound():
    floor = cp.Parameter()
    x = cp.Variable(nonneg=True, bounds=[floor, 5])
    assert_allclose(layer(cp.Problem(cp.Minimize(x)), [floor], [x])(2.0).value, 2, rtol=1e-5)


def test_many_cones_are_one_operation():
    def operations(count):
        X, radius = cp.Variable((count, 2)), cp.Parameter()
        model = cp.Problem(cp.Minimize(cp.sum(X)), [cp.norm(X, axis=1) <= radius])
        return str(jax.make_jaxpr(layer(model, [radius], [X]))(1.0)).count(" = ")

    assert operations(1000) < 1.5 * operations(10)


def test_the_gradient_exports_for_cuda():
    model, given, variables = least_squares()
    solved = layer(model, list(given), variables, smoothing=0.1)
    slope = jax.grad(lambda *values: solved(*values).variables[0][0])
    assert_ready_for_gpu(slope, *map(np.float32, given.values()))


x, p = cp.Variable(2, name="x"), cp.Parameter(2, name="p")
w, Q = cp.Parameter(name="w", nonneg=True), cp.Parameter((2, 2), name="Q", PSD=True)
GOOD = cp.Problem(cp.Minimize(cp.quad_form(x, Q) + w * cp.norm1(x)), [x >= p])
n = cp.Variable(integer=True)


@pytest.mark.parametrize(
    ("model", "parameters", "variables", "error", "text"),
    [
        (cp.Problem(cp.Minimize(w * (p @ x))), [w, p], [x], DPPError, "the objective.*DPP"),
        (cp.Problem(cp.Minimize(0), [x / w >= 1]), [w], [x], DPPError, "the constraint.*x / .*w"),
        (cp.Problem(cp.Maximize(cp.norm(x))), [], [x], DCPError, "the objective.*not convex"),
        (cp.Problem(cp.Minimize(n)), [], [n], cp.SolverError, "integer"),
        (GOOD, [p, Q], [x], ValueError, "parameters lacks w"),
        (GOOD, [p, Q, w, w], [x], ValueError, "parameter w is listed twice"),
        (GOOD, [p, Q, w], [cp.Variable(name="y")], ValueError, "variable y is not in the model"),
        (GOOD, [p, Q, w], x, TypeError, "variables must be a list"),
        (GOOD, [x], [x], TypeError, "parameters holds a Variable"),
        (GOOD.objective, [], [x], TypeError, "model must be a cvxpy.Problem"),
    ],
)
def test_a_bad_model(model, parameters, variables, error, text):
    with pytest.raises(error, match=text):
        layer(model, parameters, variables)


@pytest.mark.parametrize(
    ("values", "text"),
    [
        (([0, 0], 1), r"each of its 3 parameters \(p, w, Q\), but was given 2"),
        (([0, 0, 0], 1, np.eye(2)), r"parameter p has shape \(3,\), but .* shape \(2,\)$"),
        (([[0, 0]], 1, np.eye(2)), "for a batch, use jax.vmap"),
        (([0, np.nan], 1, np.eye(2)), "parameter p holds NaN"),
        (([0, 0], np.inf, np.eye(2)), "parameter w holds infinity"),
        (([0, np.inf], 1, np.eye(2)), "constraint p <= x .*cannot be met"),
        (([0, 0], -1, np.eye(2)), "parameter w breaks its attribute 'nonneg'"),
        (([0, 0], 1, [[1, 2], [2, 1]]), "parameter Q breaks its attribute 'PSD'"),
    ],
)
def test_a_bad_value(values, text):
    with pytest.raises((TypeError, ValueError), match=text):
        layer(GOOD, [p, w, Q], [x])(*values)


def test_squares_leave_a_chain_sparse(rng):
    states, moves, first = cp.Variable((51, 6)), cp.Variable((50, 3)), cp.Parameter(6)
    plant = states[1:] == states[:-1] @ rng.normal(size=(6, 6)) + moves @ rng.normal(size=(3, 6))
    cost = cp.sum_squares(states) + cp.sum_squares(moves)
    solve = layer(
        cp.Problem(cp.Minimize(cost), [states[0] == first, plant, moves <= 1]), [first], []
    )
    stages = jax.eval_shape(solve, np.ones(6)).canonical.stages
    assert [stage.method for stage in stages] == ["InteriorPoint"]
