"""One table of times on the default device. It needs no peer, and checks each answer."""

import argparse
import sys
from typing import NamedTuple

import jax
import numpy as np

from benchmarks.gpu.cases import ACCURACY, CASES, Case, Ending
from benchmarks.measuring import describe_machine, timed

_ROW = "{:23}{:>14}{:>9}{:>15}{:>12}{:>10}  {}"


class Result(NamedTuple):
    ending: Ending
    compiling: float
    warm: float
    error: float


def measured(case: Case) -> Result:
    data = jax.device_put(case.data)
    compiling, work = timed(lambda: jax.jit(case.work).lower(*data).compile(), rest=0)
    first, (ending, answer) = timed(lambda: work(*data), rest=0)
    warm = min([first, *(timed(lambda: work(*data), rest=0)[0] for _ in range(2 * (first < 5)))])
    error = case.error(jax.tree.map(lambda leaf: np.asarray(leaf, float), answer))
    return Result(jax.device_get(ending), compiling, warm, error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = 0.25 if jax.default_backend() == "cpu" else 1
    parser.add_argument("--scale", type=float, default=usual, help="1 on a GPU, and 0.25 on a CPU")
    scale = parser.parse_args().scale
    describe_machine(bits=32)
    print(f"{jax.devices()[0].device_kind}, at scale {scale:g}")
    print(_ROW.format("case", "converged", "steps", "compiling, s", "warm, ms", "error", ""))
    wrong = []
    for name, build in CASES.items():
        (steps, converged), compiling, warm, error = measured(build(scale))
        count = f"{converged.sum()} of {steps.size}"
        wrong += [] if error <= ACCURACY else [name]
        figures = count, steps.max(), f"{compiling:.1f}", f"{1e3 * warm:.1f}", f"{error:.0e}"
        print(_ROW.format(name, *figures, "WRONG" * (name in wrong)), flush=True)
    if wrong:
        sys.exit(f"The error is above {ACCURACY:g} in: {', '.join(wrong)}")


if __name__ == "__main__":
    main()
