"""Problems on which plain Newton steps jam. Here they run alone, unless a test says so."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import Constraint, Problem, Status, methods, problems, prox
from tests.references import minimum


def by_newton(build, *data):
    def solve(each):
        return jaxsp.solve(*build(*each), method=methods.InteriorPoint())

    return jax.jit(lambda *data: jax.lax.map(solve, data))(*data)


@pytest.mark.slow
def test_entropic_value_at_risk():
    def build(R):
        def cones(v):
            return -jnp.stack([-R @ v["w"] - v["t"], jnp.full(100, v["z"]), v["u"]], 1)

        constraints = [
            Constraint(lambda v: v["u"].sum() - v["z"]),
            Constraint(cones, prox.AlongAxis(prox.ExponentialCone(), 1)),
        ]
        problem = Problem(
            smooth_x=lambda v: v["t"] - v["z"] * np.log(5),
            prox_x={"w": prox.Simplex()},
            constraints_x=constraints,
        )
        return problem, {"w": np.zeros(5), "t": 0.0, "z": 0.0, "u": np.zeros(100)}

    draws = map(np.random.default_rng, range(30))
    returns = [
        0.01 * r.normal(size=(100, 5)) + 0.01 * r.normal(size=(100, 1)) + 4e-4 for r in draws
    ]
    sol = by_newton(build, np.array(returns))
    assert sol.converged.all() and sol.steps.max() <= 30
    assert sol.value[6] == pytest.approx(0.01640218, rel=1e-5)


@pytest.mark.slow
def test_an_exponential_cone_far_out():
    def build(most):
        cone = Constraint(lambda v: -jnp.array([v[0], 1, v[1]]), prox.ExponentialCone())
        box = prox.Box(upper=jnp.array([jnp.inf, most]))
        return Problem(None, lambda v: -v[0], box, constraints_x=cone), np.zeros(2)

    most = np.r_[1e-6, 1e2, 1e4, np.geomspace(1e6, 1e10, 25)]
    sol = by_newton(build, most)
    assert sol.converged.all()
    assert_allclose(sol.value, -np.log(most), rtol=1e-5)


def test_loose_bounds_in_float32(rng):
    def build(P, c, A, upper):
        return (problems.quadratic_program(P, c, A, -1e9, upper, -1e9, 1e9),)

    roots, c, A = (rng.normal(size=(8, *shape)) for shape in [(5, 5), (5,), (6, 5)])
    data, x = (roots @ roots.mT + np.eye(5), c, A, rng.uniform(0.1, 1, (8, 6))), cp.Variable(5)
    sol = by_newton(build, *map(np.float32, data))
    best = [
        minimum(cp.quad_form(x, P) / 2 + c @ x, [A @ x <= u])
        for P, c, A, u in zip(*data, strict=True)
    ]
    assert sol.converged.all()
    assert_allclose(sol.value, best, rtol=1e-3)


LOSSES = {
    "Huber": (lambda r: jnp.where(abs(r) < 1, r**2, 2 * abs(r) - 1), cp.huber),
    "cosh": (jnp.cosh, lambda r: (cp.exp(r) + cp.exp(-r)) / 2),
}


def raw_fits(rng, noise):
    A = rng.normal(size=(12, 20, 6)) * 10 ** rng.uniform(-2, 2, (12, 1, 6))
    return A, noise * rng.normal(size=(12, 20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "noise", "term", "penalty"),
    [
        ("Huber", 100, prox.SquaredL2(2e-3), lambda x: (1e-3 * cp.sum_squares(x), [])),
        ("cosh", 2, prox.NonNegative(), lambda x: (0, [x >= 0])),
    ],
)
def test_losses_whose_curvature_jumps_or_explodes(name, noise, term, penalty, rng):
    def build(A, b):
        return Problem(None, lambda x: loss(A @ x - b).sum(), term), np.zeros(6)

    (loss, in_cvxpy), data, x = LOSSES[name], raw_fits(rng, noise), cp.Variable(6)
    sol, (cost, constraints) = by_newton(build, *data), penalty(x)
    fits = (cp.sum(in_cvxpy(A @ x - b)) + cost for A, b in zip(*data, strict=True))
    assert sol.converged.all() and sol.steps.max() < 80
    assert_allclose(sol.value, [minimum(fit, constraints) for fit in fits], rtol=1e-5)


@pytest.mark.slow
def test_a_flat_loss_with_no_ridge_keeps_first_order_steps_behind(rng):
    def solve(A, b):
        problem = Problem(None, lambda x: huber(A @ x - b).sum(), prox.NonNegative())
        return jaxsp.solve(problem, np.zeros(6))

    huber, data, x = LOSSES["Huber"][0], raw_fits(rng, 100), cp.Variable(6)
    sol = jax.vmap(solve)(*data)
    best = [minimum(cp.sum(cp.huber(A @ x - b)), [x >= 0]) for A, b in zip(*data, strict=True)]
    assert sol.converged.all() and sol.stages[1].steps.any()
    assert_allclose(sol.value, best, rtol=1e-5)


@pytest.mark.slow
def test_a_worst_case_fit_that_ends_at_zero(rng):
    def build(A):
        def coupling(x, y):
            return y @ jnp.maximum(1 - A @ x, 0) ** 2

        terms = {"prox_x": prox.SquaredL2(1e-2), "prox_y": prox.Simplex()}
        return Problem(coupling, **terms), np.zeros(3), np.full(40, 1 / 40)

    sol = by_newton(build, rng.normal(size=(6, 40, 3)))
    assert sol.converged.all()
    assert_allclose(sol.value, 1, rtol=1e-6)


@pytest.mark.slow
def test_second_order_cones_at_the_rounding_floor_of_float32():
    def build(key):
        return (problems.random_norm_penalty(key, 6, 4, dtype=np.float32),)

    assert by_newton(build, jax.random.split(jax.random.key(0), 50)).converged.all()


@pytest.mark.slow
def test_a_start_so_far_that_the_constraint_is_flat():
    problem = Problem(None, jnp.sum, constraints_x=Constraint(lambda v: jnp.exp(-v).sum() - 1000))
    starts = np.array([[1e4, 2e4], [1e2, 2e2], [1e6, 1e5], [-30, 5], [-80, 1e3]])
    sol = by_newton(lambda start: (problem, start), starts)
    assert sol.converged.all()
    assert_allclose(sol.value, -2 * np.log(500), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [None, 0.3])
def test_cone_programs_with_no_solution(alpha, rng):
    def inside():
        a, b, c = rng.uniform(0.5, 2, (3, 4))
        if alpha is None:
            return np.c_[b * np.log(c / b) - a, b, c]
        return np.c_[a, b, (c - 1.25) * a**alpha * b ** (1 - alpha)]

    def in_dual():
        a, b, c = inside().T
        return (
            np.c_[-b, -a - b, c] if alpha is None else np.c_[alpha * a, (1 - alpha) * b, c]
        ).ravel()

    def infeasible(G, h):
        y = in_dual()
        G = G - np.outer(y, y @ G) / (y @ y)
        return in_dual() @ G, G, h - y * (y @ h + 1) / (y @ y)

    def unbounded(G, _):
        c, d, x = rng.normal(size=(3, 5))
        G = G + np.outer(inside().ravel() - G @ d, d) / (d @ d)
        return c - d * (c @ d + 1) / (d @ d), G, inside().ravel() - G @ x

    def build(c, G, h):
        cones = prox.AlongAxis(prox.PowerCone(alpha) if alpha else prox.ExponentialCone(), 1)
        rows = Constraint(lambda x: -(G @ x + h).reshape(4, 3), cones)
        return Problem(None, lambda x: c @ x, constraints_x=rows), np.zeros(5)

    kinds = [infeasible, unbounded] * 10
    data = [kind(rng.normal(size=(12, 5)), rng.normal(size=12)) for kind in kinds]
    sol = by_newton(build, *map(np.array, zip(*data, strict=True)))
    is_proved = sol.status == np.tile([Status.INFEASIBLE, Status.UNBOUNDED], 10)
    # Now and then rounding stops the steps short of the ray.
    assert is_proved.sum() >= 18 and np.all(is_proved | (sol.status == Status.STALLED))


@pytest.mark.parametrize(("name", "value"), [("STADAT1", -2.8526864e07), ("YAO", 1.9770426e02)])
def test_programs_that_allow_little_regularisation(name, value, data):
    sol = jaxsp.solve(jaxsp.io.read(data / "hard" / f"{name}.mat"), method=methods.InteriorPoint())
    assert sol.value == pytest.approx(value, rel=1e-5)
