"""QCQPs and quadratic games to 1e-6, beside general solvers, whose own clocks time them.

An answer passes if this file's own bounds put its objective within 1e-6 of the optimum. Each solver
gets the loosest tolerance at which it does.
"""

import argparse
import statistics
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import jax
import numpy as np
import scipy.sparse

import jaxsp
from benchmarks.instances import sparse_game
from benchmarks.measuring import describe_machine, report
from benchmarks.peers import (
    Jaxsp,
    Result,
    Solver,
    gap_tolerances,
    piqp_tolerances,
    time_to_accuracy,
)

ACCURACY = 1e-6
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
LIMIT = 20.0
CONSTRAINTS = 10


def with_jaxsp(problem: jaxsp.Problem, method: Any = None) -> Solver:
    solver = Jaxsp(problem, method, max_steps=20_000)
    print(
        f"  {type(method).__name__ if method else 'jaxsp'} compiled in {solver.compilation:.1f} s"
    )
    return solver


def with_cvxpy(problem: cp.Problem, x: cp.Variable, name: str) -> Solver:
    def solve(tol: float, limit: float) -> Result:
        options = {
            "SCS": {"eps": tol, "time_limit_secs": limit},
            "CLARABEL": gap_tolerances(tol) | {"time_limit": limit},
            "MOREAU": {"solver": "ipm", "ipm_settings": gap_tolerances(tol), "time_limit": limit},
            "PIQP": piqp_tolerances(tol) | {"backend": "dense", "compute_timings": True},
        }
        try:
            data, chain, inverse = problem.get_problem_data(name, solver_opts=options[name])
            raw = chain.solve_via_data(problem, data, solver_opts=options[name])
            problem.unpack_results(raw, chain, inverse)
        except cp.SolverError:
            return Result(limit, np.full(x.size, np.nan))
        clock = problem.solver_stats
        found = np.full(x.size, np.nan) if x.value is None else x.value
        return Result(clock.solve_time + (clock.setup_time or 0), found)

    return solve


def race(
    solver: Solver, model: cp.Problem, x: cp.Variable, passes: Callable[[Result], bool]
) -> tuple[float, dict[str, float]]:
    """jaxsp's seconds, and the peers' over them. One that runs out of time counts as the limit."""
    ours = time_to_accuracy(solver, passes, TOLERANCES, LIMIT)
    print(f"  jaxsp {ours:.3f} s")

    def seconds(name: str, limit: float = LIMIT) -> float:
        taken = time_to_accuracy(with_cvxpy(model, x, name), passes, TOLERANCES, limit)
        print(f"  {name} {f'{taken:.3f} s' if taken < np.inf else 'took longer'}", flush=True)
        return min(taken, limit)

    times = {"SCS or Clarabel": seconds("CLARABEL", seconds("SCS")), "Moreau": seconds("MOREAU")}
    if model.is_qp():
        times["PIQP"] = seconds("PIQP")
    return ours, {name: theirs / ours for name, theirs in times.items()}


def qcqp(size: int, seed: int) -> dict[str, float]:
    problem: Any = jaxsp.problems.random_qcqp(jax.random.key(seed), size, CONSTRAINTS, radius=None)
    (A0, b0, _), (A, b, c) = jax.device_get((problem.smooth_x.args, problem.coupling.args))
    ours = with_jaxsp(problem)
    y = ours(1e-10, LIMIT).y
    slope = b0 + y @ b
    least = y @ c - slope @ np.linalg.solve(A0 + np.tensordot(y, A, 1), slope) / 2

    def passes(found: Result) -> bool:
        x = found.x
        excess = np.maximum(A @ x @ x / 2 + b @ x + c, 0)
        return x @ A0 @ x / 2 + b0 @ x + 2 * y @ excess - least <= ACCURACY * abs(least)

    x = cp.Variable(size)
    roots = np.linalg.cholesky(A + 1e-14 * np.eye(size)).mT
    rows = [
        cp.sum_squares(scipy.sparse.csr_array(R) @ x) / 2 + g @ x + h <= 0
        for R, g, h in zip(roots, b, c, strict=True)
    ]
    model = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(A0)) / 2 + b0 @ x), rows)
    return race(ours, model, x, passes)[1]


def quadratic_game(size: int, seed: int) -> dict[str, float]:
    A, B = (sparse_game(size, size, 0.1, 2 * seed + index) for index in (0, 1))
    problem = jaxsp.problems.quadratic_game(A, B)
    ours = with_jaxsp(problem)
    best = ours(1e-10, LIMIT)
    least = (B @ best.x @ B + best.y @ A).min() - np.sum((B @ best.x) ** 2) / 2

    def passes(found: Result) -> bool:
        x = np.maximum(found.x, 0) / np.maximum(found.x, 0).sum()
        return np.sum((B @ x) ** 2) / 2 + (A @ x).max() - least <= ACCURACY

    x, v = cp.Variable(size, nonneg=True), cp.Variable()
    model = cp.Problem(cp.Minimize(cp.sum_squares(B @ x) / 2 + v), [A @ x <= v, cp.sum(x) == 1])
    seconds, ratios = race(ours, model, x, passes)
    hpe = time_to_accuracy(with_jaxsp(problem, jaxsp.methods.AccHPE()), passes, TOLERANCES, LIMIT)
    print(f"  Acc-SP-HPE {hpe:.3f} s")
    return ratios | {"our Acc-SP-HPE": min(hpe, LIMIT) / seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore")
    describe_machine("scs", "clarabel", "moreau", "piqp", "cvxpy")

    def each(work: Callable[..., Any], sizes: tuple[int, ...]) -> Any:
        for size in sizes:
            for seed in seeds if size < 1000 else seeds[:1]:
                print(f"{work.__name__}, {size} variables, seed {seed}")
                yield work(size, seed)

    for work, results, target in (
        ("QCQP", each(qcqp, (100, 300, 1000)), 30),
        ("Quadratic games", each(quadratic_game, (200, 500, 1000)), 6),
    ):
        results = list(results)
        for peer in results[0]:
            ratio = statistics.geometric_mean(result[peer] for result in results)
            report(work, peer, ratio, target if peer == "SCS or Clarabel" else None)


if __name__ == "__main__":
    main()
