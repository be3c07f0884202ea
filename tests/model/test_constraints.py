"""Constraints on either player, against closed forms and CVXPY."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsp
from jaxsp import Bilinear, Constraint, ConvergenceWarning, Problem, Status, methods, prox, solve

C, D = np.array([3.0, 4.0]), np.array([1.0, 2.0, 3.0])
START = np.zeros(2), np.zeros(3)


def separate(radius=1.0, total=3.0, scale=1.0, unit=1.0):
    """x is C moved into a disc, and y is D moved onto a plane."""
    return Problem(
        lambda x, y: scale * (jnp.sum((x - C) ** 2) - jnp.sum((y - D) ** 2)) / 2,
        constraints_x=[Constraint(lambda x: unit * (x @ x - radius**2))],
        constraints_y={
            "sum": Constraint(lambda y: jnp.sum(y) - total, prox.ZeroCone()),
            "slack": Constraint(lambda y: y - 100),
        },
    )


@pytest.mark.parametrize(("scale", "unit"), [(1, 1), (1e6, 1e-4), (1e-6, 1), (1, 1e6)])
def test_the_answer_and_its_multipliers_in_any_units(scale, unit):
    sol = solve(separate(scale=float(scale), unit=float(unit)), *START)
    for_x, for_y = sol.multipliers
    np.testing.assert_allclose(sol.x, C / 5, atol=1e-5)
    np.testing.assert_allclose(sol.y, D - 1, atol=1e-5)
    np.testing.assert_allclose(sol.value, scale * 6.5, rtol=1e-6)
    assert isinstance(for_x, list) and for_y["slack"].tolist() == [0, 0, 0]
    np.testing.assert_allclose([for_x[0] * unit, for_y["sum"]], [2 * scale, scale], rtol=1e-4)


@pytest.mark.slow
def test_a_batch_has_its_own_statuses_and_derivatives():
    def outputs(radius, total):
        sol = solve(separate(radius, total), *START)
        return jnp.stack([sol.x[0], sol.y[0], sol.value, sol.multipliers[0][0]]), sol.status

    batch = jax.jit(jax.vmap(jax.jacrev(outputs, (0, 1), has_aux=True)))
    (in_radius, in_total), status = batch(jnp.array([1.0, jnp.nan]), jnp.array([3.0, 3.0]))
    assert status.tolist() == [Status.CONVERGED, Status.NONFINITE]
    np.testing.assert_allclose(in_radius[0], [0.6, 0, -4, -2.5], atol=1e-4)
    np.testing.assert_allclose(in_total[0], [0, 1 / 3, 1, 0], atol=1e-4)


def test_a_warm_start_takes_the_multipliers(compilations):
    sol = solve(separate(), *START, tol=1e-9)
    compilations.clear()
    again = solve(separate(), sol.x, sol.y, multipliers=sol.multipliers)
    assert not compilations and again.steps <= 1 < sol.steps


def budgets(A, curved=False, coupling=Bilinear):
    return Problem(
        coupling(A),
        prox_x=prox.Simplex(),
        prox_y=prox.Simplex(),
        constraints_x=Constraint((lambda x: x @ x - 0.4) if curved else lambda x: x[0] - 0.1),
        constraints_y=Constraint(lambda y: y[1:] - 0.35),
    )


def budgets_value(A, curved):
    x, prices = cp.Variable(3, nonneg=True), cp.Variable(2, nonneg=True)
    worst = cp.max(A @ x - cp.hstack([0, prices])) + 0.35 * cp.sum(prices)
    budget = cp.sum_squares(x) <= 0.4 if curved else x[0] <= 0.1
    return cp.Problem(cp.Minimize(worst), [cp.sum(x) == 1, budget]).solve("CLARABEL")


GAME = np.array([[0.0, 1, 2], [-3, 4, 3], [-1, 2, 5]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "coupling", "curved"),
    [
        (None, Bilinear, True),
        (methods.RestartedPDHG(), Bilinear, False),
        (methods.RestartedAPD(), Bilinear, True),
        (methods.UnifiedPD(), lambda A: jaxsp.ConvexLinear(lambda x: A @ x), False),
    ],
    ids=lambda each: type(each).__name__,
)
def test_methods_get_the_structure_that_they_need(method, coupling, curved):
    sol = solve(budgets(GAME, curved, coupling), np.zeros(3), method=method, tol=5e-3)
    assert abs(sol.value - budgets_value(GAME, curved)) < 2e-2


@pytest.mark.slow
def test_the_gap_is_a_bound_or_infinite_at_every_step():
    value, gaps = budgets_value(GAME, False), []
    for steps in range(12):
        with pytest.warns(ConvergenceWarning):
            sol = solve(budgets(GAME), max_steps=steps, tol=0)
        assert abs(sol.value - value) <= sol.gap + 1e-8
        assert sol.gap == np.inf or max(sol.x[0] - 0.1, sol.y[1:].max() - 0.35) < 1e-14
        gaps.append(sol.gap)
    assert gaps[0] == np.inf and min(gaps) < 1e-9


def test_run_records_the_users_variables():
    sol = jaxsp.run(budgets(GAME), methods.RestartedPDHG(), 400, record=lambda x, y: y @ GAME @ x)
    assert sol.x.shape == sol.y.shape == (3,) and sol.multipliers[1].shape == (2,)
    np.testing.assert_allclose([sol.history[-1], sol.value], budgets_value(GAME, False), atol=1e-4)


def test_a_cone_on_y():
    """The largest eigenvalue, as the most of <M, Y> over semidefinite Y of trace 1."""
    M = np.array([[2.0, 1], [1, 0]])
    problem = Problem(
        lambda x, Y: jnp.sum(M * Y) + x**2 - x,
        constraints_y=(
            Constraint(lambda Y: -Y, prox.PSDCone()),
            Constraint(lambda Y: jnp.trace(Y) - 1, prox.ZeroCone()),
        ),
    )
    sol = solve(problem, 0.0, np.zeros((2, 2)))
    np.testing.assert_allclose([sol.value + 0.25, sol.multipliers[1][1]], 1 + 2**0.5, rtol=1e-5)


@pytest.mark.slow
def test_a_problem_needs_no_coupling_and_no_y():
    lasso = Problem(smooth_x=lambda x: jnp.sum((x - C) ** 2) / 2, prox_x=prox.L1(3.5))
    for method in None, methods.CondatVu():
        sol = solve(lasso, START[0], method=method)
        assert sol.y is None and sol.multipliers == (None, None)
        np.testing.assert_allclose(sol.x, [0, 0.5], atol=1e-5)
    assert abs(lasso.value(sol.x, sol.y) - 12.375) < 1e-5 and jaxsp.check(lasso, C)


def test_a_minimisation_can_be_unbounded():
    problem = Problem(smooth_x=jnp.sum, constraints_x=Constraint(lambda x: x[0] - x[1]))
    with pytest.warns(ConvergenceWarning, match="no lower bound"):
        assert solve(problem, START[0]).status is Status.UNBOUNDED


@pytest.mark.slow
@pytest.mark.parametrize("side", "xy")
def test_an_empty_set_is_proved_and_named(side):
    constraints = {"far": Constraint(lambda v: 2 - v[0]), "idle": Constraint(lambda v: v[1] - 9)}
    stated = {
        "prox_x": prox.Simplex(),
        "prox_y": prox.Simplex(),
        f"constraints_{side}": constraints,
    }
    with pytest.warns(
        ConvergenceWarning, match=rf"No {side} meets constraints_{side}\['far'\] with"
    ):
        sol = solve(Problem(Bilinear(GAME), **stated))
    assert sol.status is Status.INFEASIBLE and sol.value == (np.inf if side == "x" else -np.inf)


def test_curved_constraints_that_do_not_meet():
    discs = [Constraint(lambda x, c=c: jnp.sum((x - c) ** 2) - 1) for c in (0.0, 5.0)]
    problem = Problem(lambda x, y: x[0] * y - y**2, constraints_x=discs)
    with pytest.warns(ConvergenceWarning, match=r"constraints_x\[0\] and constraints_x\[1\]"):
        assert solve(problem, START[0], 0.0).status is Status.INFEASIBLE


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ellipsoids_are_proved_apart_only_if_they_are(dtype):
    rng = np.random.default_rng(0)
    M, center = np.eye(5) + 0.3 * rng.normal(size=(12, 5, 5)), 3 * rng.normal(size=(12, 5))
    share = np.tile([0.5, 0.99, 1.01], 4)  # Of the radius at which the two touch.
    radius = share * np.linalg.norm(np.einsum("bij,bj->bi", M, center), axis=1) / 2

    def status(M, center, radius):
        def both(x):
            return jnp.sum((jnp.stack([x, x - center]) @ M.T) ** 2, axis=1) - radius**2

        problem = Problem(smooth_x=jnp.sum, constraints_x=Constraint(both))
        return solve(problem, 0 * center, method=methods.InteriorPoint()).status

    found = jax.vmap(status)(*map(dtype, (M, center, radius)))
    assert (found == np.where(share < 1, Status.INFEASIBLE, Status.CONVERGED)).all()


@pytest.mark.slow
def test_a_set_that_is_far_off_is_not_empty():
    def status(angle):
        def parabola(x):
            across, along = x @ jnp.array([c, s]), x @ jnp.array([-s, c])
            return across**2 + 1 - 1e-4 * along

        c, s = jnp.cos(angle), jnp.sin(angle)
        problem = Problem(smooth_x=lambda x: 1e-3 * x @ x, constraints_x=Constraint(parabola))
        start = jnp.zeros(2, angle.dtype)
        return solve(problem, start, method=methods.RestartedAPD(), max_steps=5000).status

    assert (jax.vmap(status)(np.arange(1, 9, dtype=np.float32)) != Status.INFEASIBLE).all()


def test_a_constraint_that_is_not_convex_is_named():
    outside = Constraint(lambda x: 1 - x @ x)
    problem = Problem(smooth_x=lambda x: jnp.sum((x - 0.1) ** 2), constraints_x={"ring": outside})
    with pytest.warns(ConvergenceWarning, match=r"constraints_x\['ring'\] is not convex"):
        sol = solve(problem, C)
    assert not sol.converged and sol.gap == np.inf
    assert jaxsp.check(problem, C).faults[0].startswith("constraints_x['ring'] is convex: no")


def test_check_tells_a_curved_equality_from_sound_constraints():
    assert jaxsp.check(separate(), *START)
    circle = Problem(constraints_x=Constraint(lambda x: x @ x - 1, prox.ZeroCone()))
    assert "constraints_x is convex: no" in jaxsp.check(circle, C).faults[0]


@pytest.mark.slow
def test_a_start_outside_a_domain_is_named():
    logs = Constraint(lambda x: -jnp.sum(jnp.log(x)))
    problem = Problem(smooth_x=jnp.sum, constraints_x=[logs])
    with pytest.warns(ConvergenceWarning, match=r"at the start .* of constraints_x\[0\]\."):
        assert solve(problem, -C).status is Status.NONFINITE
    np.testing.assert_allclose(solve(problem, C).x, 1, atol=1e-4)


def attempt(constraints, **options):
    return solve(Problem(smooth_x=jnp.sum, constraints_x=constraints), C, **options)


MISTAKES = {
    "a bare function": (lambda: attempt([jnp.sum]), r"constraints_x\[0\] must be a jaxsp.Constr"),
    "a set": (lambda: attempt(prox.Simplex()), "for a set pass prox_x"),
    "a comparison": (lambda: attempt({"a": Constraint(lambda x: x <= 1)}), r"'a'\] returns a comp"),
    "no cone": (lambda: Constraint(jnp.sum, prox.L1()), "cone must be"),
    "the cone's shape": (lambda: attempt(Constraint(jnp.exp, prox.PSDCone())), "not fit its cone"),
    "no return": (lambda: attempt(Constraint(lambda x: None)), "Constraint returned None"),
    "multipliers' shape": (
        lambda: attempt(Constraint(jnp.sum), multipliers=(C, None)),
        r"constraints_x have shape \(2,\), but need \(\)",
    ),
    "no y0": (lambda: solve(Problem(constraints_y=Constraint(jnp.sum)), C), "y0 is needed"),
}


@pytest.mark.parametrize(("mistake", "message"), MISTAKES.values(), ids=MISTAKES)
def test_the_error_names_the_cause(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()
