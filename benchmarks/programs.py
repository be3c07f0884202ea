"""Netlib's LPs and Maros and Meszaros's QPs at tolerance 1e-6. Needs `JAXSP_DATA`.

A solver has solved a problem if this file's own check of its primal and dual points passes.
The run fails if jaxsp misses a problem of `solved_programs.txt`.
"""

import argparse
import csv
import statistics
import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.sparse

import jaxsp
from benchmarks import peers
from benchmarks.measuring import data_folder, describe_machine, report, timed

TOL = 1e-6
OBJECTIVE_ERROR = 1e-4
VIOLATION = 1e-4
TARGETS = {
    ("lp", "Clarabel"): 0.5,
    ("qp", "Clarabel"): 0.5,
    ("sparse", "Clarabel"): 0.6,
    ("lp", "SCS"): 1.5,
    ("lp", "HiGHS"): 0.2,
    ("qp", "SCS"): 1.5,
    ("lp", "MPAX, first call"): 1.5,
    ("qp", "MPAX, first call"): 1.5,
}
SETS = {"lp": "Netlib", "qp": "Maros-Meszaros", "sparse": "Larger sparse programs"}
PEERS = {
    "MPAX": peers.Mpax,
    "SCS": peers.splitting_conic,
    "HiGHS": peers.highs,
    "PIQP": peers.by_piqp,
    "Clarabel": peers.by_clarabel,
    "Moreau": peers.by_moreau,
    "OR-Tools PDLP": peers.or_tools,
}


def as_program(problem: Any) -> peers.Program:
    def explicit(operator: Any) -> Any:
        if isinstance(operator, jaxsp.operators.Dense):
            return scipy.sparse.csr_array(np.asarray(operator.matrix))
        values, columns, rows = np.broadcast_arrays(*map(np.asarray, operator._by_row))
        stored = values != 0
        return scipy.sparse.csr_array(
            (values[stored], (rows[stored], columns[stored])), operator.shape
        )

    P = problem.smooth_x and explicit(problem.smooth_x.args[0])
    boxes = problem.prox_y.term, problem.prox_x.term
    bounds = [(np.array(box.lower), np.array(box.upper)) for box in boxes]
    return peers.Program(P, np.array(problem.prox_x.c), explicit(problem.coupling.A), *bounds)


def primal_residual(program: peers.Program, x: np.ndarray) -> float:
    """The worst violation of a bound, against the largest of what is bounded."""
    lower, upper = map(np.concatenate, zip(program.rows, program.variables, strict=True))
    images = np.r_[program.A @ x, x]
    return np.abs(images - np.clip(images, lower, upper)).max() / (1 + np.abs(images).max())


def dual_residual(program: peers.Program, x: np.ndarray, y: np.ndarray) -> float:
    """The worst multiplier or reduced cost that needs an absent bound, against the largest term."""
    lower, upper = map(np.concatenate, zip(program.rows, program.variables, strict=True))
    terms = np.stack([program.c, -y @ program.A, 0 * x if program.P is None else program.P @ x])
    multipliers = np.r_[y, terms.sum(axis=0)]
    is_absent = np.isinf(np.where(multipliers > 0, lower, upper))
    return np.abs(multipliers * is_absent).max() / (1 + np.abs(terms).max())


def is_accurate(program: peers.Program, constant: float, optimum: float, x: Any, y: Any) -> bool:
    """The objective against the published one, and both residuals."""
    objective = program.c @ x + constant + (0 if program.P is None else x @ (program.P @ x) / 2)
    residuals = primal_residual(program, x), dual_residual(program, x, y)
    return bool(np.max(residuals) <= VIOLATION and abs(objective / optimum - 1) <= OBJECTIVE_ERROR)


def compare(path: Path, optimum: float, names: list[str], limit: float) -> dict[str, float]:
    """Each solver's seconds, which are `inf` if it failed."""
    problem: Any = jaxsp.io.read(path)
    program = as_program(problem)

    def passes(found: Any, sign: int = 1) -> bool:
        return is_accurate(program, problem.constant, optimum, found.x, sign * found.y)

    jax.clear_caches()
    analysis, _ = timed(lambda: jaxsp.explain(problem), rest=0)
    ours = peers.Jaxsp(problem)
    seconds = peers.time_to_accuracy(ours, lambda found: passes(found, -1), [TOL], limit)
    times = {"jaxsp": seconds if ours.last.converged else np.inf}
    # PDLP takes no quadratic but a diagonal one.
    solvers: Any = {n: PEERS[n](program) for n in names if program.P is None or "PDLP" not in n}
    times |= {name: peers.time_to_accuracy(s, passes, [TOL], limit) for name, s in solvers.items()}
    times["jaxsp, first call"] = times["jaxsp"] + analysis + ours.compilation
    if "MPAX" in solvers:
        times["MPAX, first call"] = times["MPAX"] + solvers["MPAX"].compilation
    cells = ", ".join(f"{name} {seconds:.4f}" for name, seconds in times.items())
    print(
        f"{path.name}, {int(ours.last.steps)} steps, analysis {analysis:.2f}: {cells}", flush=True
    )
    return times


def optima(name: str) -> dict[str, float]:
    """Each file of a set that has a value, by its path in the data's folder."""
    rows = csv.DictReader((data_folder() / name / "values.csv").read_text().splitlines())
    values = {f"{name}/{row['file']}": row.get("published", row.get("value")) for row in rows}
    return {file: float(value) for file, value in values.items() if value[-1:].isdigit()}


def race(name: str, names: list[str], limit: float) -> dict[str, bool]:
    """Reports the ratios on one set, and gives whether jaxsp solved each file."""
    results = {f: compare(data_folder() / f, v, names, limit) for f, v in optima(name).items()}
    for peer in dict.fromkeys(peer for each in results.values() for peer in each):
        work, comma, kind = peer.partition(",")
        pairs = [
            (each[peer], each[f"jaxsp{comma}{kind}"]) for each in results.values() if peer in each
        ]
        if not kind:
            solved, in_time = (sum(t <= most for t, _ in pairs) for most in (1e9, limit))
            print(f"{peer} solved {solved} of {len(pairs)}, and {in_time} within the limit")
        if work != "jaxsp":
            ratio = statistics.geometric_mean(a / b for a, b in pairs if max(a, b) < np.inf)
            report(f"{SETS[name]}{comma}{kind}", work, ratio, TARGETS.get((name, peer)))
    return {file: each["jaxsp"] < np.inf for file, each in results.items()}


def ends_as_listed(file: str, status: str) -> bool:
    """For a problem that is not raced."""
    jax.clear_caches()
    with warnings.catch_warnings(action="ignore"):
        sol = jaxsp.solve(jaxsp.io.read(data_folder() / file))
    print(f"{file}, {int(sol.steps)} steps: {sol.status.name}", flush=True)
    if status != "CONVERGED" or sol.status.name != status:
        return sol.status.name == status
    return abs(sol.value / optima(file.partition("/")[0])[file] - 1) <= OBJECTIVE_ERROR


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=[*SETS, "hard", "sdp"])
    parser.add_argument("--limit", type=float, default=5.0, help="a peer's seconds on a problem")
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=PEERS)
    arguments = parser.parse_args()
    describe_machine("mpax", "scs", "highspy", "ortools", "piqp", "clarabel", "moreau")
    raced = {}
    for name in filter(SETS.get, arguments.sets):
        raced |= race(name, arguments.peers, arguments.limit)
    listed = map(
        str.split, Path(__file__).with_name("solved_programs.txt").read_text().splitlines()
    )
    lost = [
        file
        for file, status in listed
        if file.partition("/")[0] in arguments.sets
        and not (raced[file] if file in raced else ends_as_listed(file, status))
    ]
    if lost:
        sys.exit(f"No longer solved: {', '.join(lost)}")


if __name__ == "__main__":
    main()
