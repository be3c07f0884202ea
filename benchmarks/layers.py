"""The gradient through a batch of QPs that differ in their cost, beside qpax and cvxpylayers.

Each solver gets the loosest of its tolerances at which its gradient is accurate, as judged by the
exact gradient from the active constraints. Run it on an idle machine.
"""

import statistics
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import qpax
from cvxpylayers.jax import CvxpyLayer

import jaxsp
from benchmarks.measuring import describe_machine, report, timed

BATCH, VARIABLES, ROWS = 128, 50, 30
CONDITIONS = 10, 1e5
ACCURACY = 1e-3  # Of the whole gradient, relative.
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10)

Layer = Callable[[Any], Any]


def jaxsp_layer(P: Any, G: Any, h: Any, tol: float, mapping: Any = jaxsp.sweep) -> Layer:
    def solve(c: Any) -> Any:
        return jaxsp.solve(jaxsp.problems.quadratic_program(P, c, G, None, h), tol=tol).x

    return lambda costs: mapping(solve, costs)


def jaxsp_under_vmap(*data: Any) -> Layer:
    return jaxsp_layer(*data, mapping=lambda fn, costs: jax.vmap(fn)(costs))


def qpax_layer(P: Any, G: Any, h: Any, tol: float, mapping: Any = jax.lax.map) -> Layer:
    def solve(c: Any) -> Any:
        no_equalities = jnp.zeros((0, VARIABLES)), jnp.zeros(0)
        return qpax.solve_qp_primal(P, c, *no_equalities, G, h, solver_tol=tol, target_kappa=tol)

    return lambda costs: mapping(solve, costs)


def qpax_under_vmap(*data: Any) -> Layer:
    return qpax_layer(*data, mapping=lambda fn, costs: jax.vmap(fn)(costs))


def cvxpy_layer(P: Any, G: Any, h: Any, tol: float) -> Layer:
    x, c = cp.Variable(VARIABLES), cp.Parameter(VARIABLES)
    objective = cp.sum_squares(np.linalg.cholesky(P).T @ x) / 2 + c @ x
    layer = CvxpyLayer(cp.Problem(cp.Minimize(objective), [G @ x <= h]), [c], [x])
    return lambda costs: layer(costs, solver_args={"eps": tol, "mode": "dense"})[0]


LAYERS = {
    "jaxsp, sweep": jaxsp_layer,
    "jaxsp, vmap": jaxsp_under_vmap,
    "qpax, lax.map": qpax_layer,
    "qpax, vmap": qpax_under_vmap,
    "cvxpylayers": cvxpy_layer,
}


def exact_gradient(P: Any, G: Any, h: Any, cost: Any, weights: Any) -> np.ndarray:
    x = cp.Variable(VARIABLES)
    rows = G @ x <= h
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(P)) / 2 + cost @ x), [rows])
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    active = G[rows.dual_value > h - G @ x.value]
    system = np.block([[P, active.T], [active, np.zeros((len(active),) * 2)]])
    return -np.linalg.solve(system, np.r_[weights, np.zeros(len(active))])[:VARIABLES]


def warm_seconds(name: str, data: Any, costs: Any, weights: Any, exact: Any) -> float:
    for tol in TOLERANCES:
        layer = LAYERS[name](*data, tol)
        gradient = jax.grad(lambda costs, layer=layer: jnp.sum(weights * layer(costs)))
        gradient = gradient if name == "cvxpylayers" else jax.jit(gradient)
        cold, found = timed(lambda gradient=gradient: gradient(costs))
        error = np.linalg.norm(found - exact) / np.linalg.norm(exact)
        if error <= ACCURACY:
            warm = statistics.median(timed(lambda g=gradient: g(costs))[0] for _ in range(5))
            print(f"{name}: {warm:.3f} s warm, {cold:.1f} s cold, error {error:.0e} at tol {tol:g}")
            return warm
    print(f"{name}: never accurate enough; its last error was {error:.0e}")
    return np.inf


def main() -> None:
    describe_machine("qpax", "cvxpylayers")
    rng = np.random.default_rng(0)
    root, G = rng.normal(size=(VARIABLES, VARIABLES)), rng.normal(size=(ROWS, VARIABLES))
    data = root.T @ root / VARIABLES + 0.1 * np.eye(VARIABLES), G, rng.uniform(0.1, 1, ROWS)
    costs, weights = rng.normal(size=(2, BATCH, VARIABLES))

    def race(P: Any, names: Any) -> dict[str, float]:
        given = P, *data[1:]
        exact = np.stack(
            [exact_gradient(*given, *each) for each in zip(costs, weights, strict=True)]
        )
        return {
            name: warm_seconds(name, given, jnp.asarray(costs), weights, exact) for name in names
        }

    seconds = race(data[0], LAYERS)

    def best(library: str) -> float:
        return min(time for name, time in seconds.items() if name.startswith(library))

    for peer, target in {"qpax": 1, "cvxpylayers": 10}.items():
        report("A QP layer's gradient", peer, best(peer) / best("jaxsp"), target)

    basis, times = np.linalg.qr(root)[0], []
    for condition in CONDITIONS:
        print(f"P of condition {condition:g}, in a random basis")
        P = basis * np.geomspace(1 / condition, 1, VARIABLES) @ basis.T
        times += race(P, ["jaxsp, sweep"]).values()
    print(f"The second takes {times[1] / times[0]:.2f} times as long (target: at most 2)")


if __name__ == "__main__":
    main()
