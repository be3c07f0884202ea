"""Compiles each case for an H100, and holds its steps and its memory to a budget. Nothing runs."""

import argparse
import sys
from typing import NamedTuple

from benchmarks.gpu import h100, hlo
from benchmarks.gpu.cases import CASES
from benchmarks.gpu.hlo import Counts


class Budget(NamedTuple):
    """For a step of each kind that the case takes: kernels, library calls and waits."""

    memory: float  # Temporary, in MB.
    first_order: Counts | None = None
    newton: Counts | None = None


# A Newton step waits for its check, for whether it is due, and for each refinement or damping.
BUDGETS = {
    "small_games": Budget(6 * 41, newton=Counts(60, 8, 3)),
    "mid_size_games": Budget(170, newton=Counts(60, 8, 3)),
    "sparse_game": Budget(2400, Counts(60, 0, 0), Counts(115, 8, 3)),
    "qp_gradient": Budget(170, newton=Counts(75, 8, 3)),
    "sparse_program": Budget(16, newton=Counts(580, 8, 3)),
    "semidefinite_programs": Budget(12, Counts(30, 2, 0), Counts(180, 15, 4)),
    "large_cvar": Budget(20, Counts(100, 2, 0)),
    "game_tree": Budget(3, Counts(190, 0, 0)),
    "total_variation": Budget(180, Counts(12, 0, 0)),
    "robust_pca": Budget(200, Counts(48, 5, 0)),
}
_ROW = "{:23}{:13}{:>12}{:>15}{:>9}{:>16}"


def faults_of(name: str) -> list[str]:
    """It prints the case's rows, with each budget after its figure."""
    case, budget = CASES[name](1), BUDGETS[name]
    compiled = h100.compiled(case.work, *case.data)
    program, faults = hlo.read(compiled.as_text()), []
    memory = compiled.memory_analysis().temp_size_in_bytes / 1e6
    if memory > budget.memory:
        faults.append("it takes too much memory")
    if any("gesvd" in (each.library or "") for each in hlo.everything(program)):
        faults.append("it calls an SVD, which loops over a batch")
    instances = compiled.out_info[0].steps.size
    if instances > 1 and any(each.turns == instances for each in hlo.everything(program)):
        faults.append("it loops over the instances")
    for kind, steps, allowed in (
        ("first-order", hlo.first_order_steps(program), budget.first_order),
        ("Newton", hlo.newton_steps(program), budget.newton),
    ):
        if bool(steps) != bool(allowed):
            faults.append(f"it takes {'unexpected' if steps else 'no'} {kind} steps")
        for step in steps if allowed else ():
            pairs = list(zip(step, allowed, strict=True))
            figures = (f"{found} / {most}" for found, most in pairs)
            print(_ROW.format(name, kind, *figures, f"{memory:.0f} / {budget.memory}"), flush=True)
            if any(found > most for found, most in pairs):
                faults.append(f"a {kind} step is over its budget")
    return [f"{name}: {fault}" for fault in faults]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES), help=", ".join(CASES))
    names = parser.parse_args().names
    if unknown := set(names) - set(CASES):
        parser.error(f"no case is called {min(unknown)}: choose from {', '.join(CASES)}")
    print(_ROW.format("case", "step", "kernels", "library calls", "waits", "temporary MB"))
    sys.exit("\n".join(fault for name in names for fault in faults_of(name)) or None)


if __name__ == "__main__":
    main()
