"""`model.solve(solver=Solver())`, on CVXPY's own tests and beside Clarabel."""

import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.sparse
from cvxpy.tests import solver_test_helpers
from numpy.testing import assert_allclose

from jaxsp.cvxpy import Solver

pytestmark = pytest.mark.filterwarnings("ignore:The problem has an expression with dimension")

STANDARD = {
    name: getattr(group, name)
    for title, group in vars(solver_test_helpers).items()
    if title.startswith("StandardTest")
    for name in vars(group)
    # The last imports another solver, and is for that one's arbitrary precision.
    if name.startswith("test_") and "_mi_" not in name and name != "test_lp_7"
}


@pytest.mark.slow_except(
    "test_lp_0",
    "test_lp_1",
    "test_qp_0",
    "test_socp_3ax0",
    "test_socp_3ax1",
    "test_sdp_1min",
    "test_sdp_1max",
    "test_expcone_1",
)
@pytest.mark.parametrize("name", STANDARD)
def test_cvxpy_standard(name):
    STANDARD[name](Solver(), **({"duals": True} if name == "test_sdp_pcp_1" else {}))


def small_model():
    x, A, b = cp.Variable(2), cp.Parameter((2, 2)), cp.Parameter(2)
    A.value, b.value = np.array([[1.0, 2.0], [3.0, 1.0]]), np.array([4.0, 6.0])
    return cp.Problem(cp.Maximize(cp.sum(x) + 5), [A @ x <= b, x >= 0]), x, A, b


def test_it_works_in_float64_and_leaves_the_settings():
    model, x, _, _ = small_model()
    with jax.enable_x64(False):
        model.solve(solver=Solver(), tol=1e-11)
        assert not jax.config.jax_enable_x64
    assert_allclose(x.value, [1.6, 1.2], rtol=1e-10)
    assert_allclose(model.constraints[0].dual_value, [0.4, 0.2], rtol=1e-10)
    assert_allclose([model.value, model.solution.opt_val], 7.8, rtol=1e-10)
    stats = model.solver_stats
    assert stats.solver_name == "JAXSP" and stats.solve_time > 0 and stats.setup_time > 0
    assert stats.num_iters == stats.extra_stats.steps > 0 and stats.extra_stats.residual <= 1e-11


def test_a_new_solver_object_keeps_the_warm_start():
    model = small_model()[0]
    steps = []
    for warm_start in True, True, False:
        model.solve(solver=Solver(), warm_start=warm_start)
        steps.append(model.solver_stats.num_iters)
    assert steps[1] < steps[0] == steps[2]


def test_new_values_compile_nothing_even_where_they_empty_a_sparse_matrix(compilations, rng):
    x, weights = cp.Variable(200, bounds=[0, 2]), cp.Parameter(200)
    model = cp.Problem(cp.Maximize(cp.sum(x)), [cp.multiply(weights, x) <= 1])
    weights.value = rng.uniform(1, 2, 200)
    model.solve(solver=Solver())
    compilations.clear()
    weights.value = weights.value * (np.arange(200) % 2)
    model.solve(solver=Solver())
    assert compilations == []
    assert_allclose(x.value, 1 / np.maximum(weights.value, 0.5), rtol=1e-6)


@pytest.mark.parametrize("limit", [{"max_steps": 1}, {"time_limit": 0}])
def test_a_limit_is_reported_with_the_best_point(limit, capsys):
    model, x, _, _ = small_model()
    with pytest.warns(UserWarning, match="may be inaccurate"):
        model.solve(solver=Solver(), verbose=True, **limit)
    assert model.status == cp.USER_LIMIT and np.isfinite(x.value).all()
    assert "residual" in capsys.readouterr().out


def test_infinite_and_crossed_bounds():
    model, x, _, b = small_model()
    b.value = np.array([np.inf, 6.0])
    assert_allclose(model.solve(solver=Solver()), 11)
    assert model.constraints[0].dual_value[0] == 0
    b.value = np.array([-np.inf, 6.0])
    assert model.solve(solver=Solver()) == -np.inf and model.status == cp.INFEASIBLE
    top = cp.Parameter(value=3.0)
    x = cp.Variable(nonneg=True, bounds=[cp.Parameter(value=2.0), top])
    assert_allclose(cp.Problem(cp.Minimize(x)).solve(solver=Solver()), 2)
    top.value = 1.0
    assert cp.Problem(cp.Minimize(x)).solve(solver=Solver()) == np.inf


@pytest.mark.slow
def test_cones_of_mixed_sizes_keep_their_dual_values(rng):
    x, X = cp.Variable(3), cp.Variable((2, 2))
    C = scipy.sparse.csr_array(rng.normal(size=(3, 3)))
    constraints = [cp.SOC(1, C @ x), cp.SOC(0.5, x[:2]), cp.SOC(0.8, x), X >> cp.diag(x[1:])]
    constraints += [cp.diag(x + 1) >> np.ones((3, 3)) / 5, X << 2 * np.eye(2)]
    cost = cp.sum(x) + cp.sum_squares(X - np.array([[-1, 3], [1, 4]]))
    model, found = cp.Problem(cp.Minimize(cost), constraints), []
    for solver in cp.CLARABEL, Solver():
        model.solve(solver=solver)
        duals = [each.value for constraint in constraints for each in constraint.dual_variables]
        found.append(np.concatenate([np.ravel(each) for each in (x.value, X.value, *duals)]))
    assert_allclose(*found, atol=1e-3)


def test_refusals():
    whole = cp.Variable(integer=True)
    with pytest.raises(cp.SolverError, match=r"(?i)mixed-integer|cannot solve"):
        cp.Problem(cp.Minimize(whole), [whole >= 0.5]).solve(solver=Solver())
    with pytest.raises(TypeError, match="no option 'eps': its options are tol, max_steps"):
        small_model()[0].solve(solver=Solver(), eps=1e-3)
