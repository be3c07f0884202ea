"""Games of 50 x 50 to gap 1e-6, one call each, beside HiGHS at its fastest setting."""

import itertools

import jax
import numpy as np

import jaxsp
from benchmarks import peers
from benchmarks.games import HIGHS_SETTINGS, as_program, exact_gap
from benchmarks.measuring import describe_machine, report, timed

GAP, GAMES, ROUNDS = 1e-6, 100, 3


@jax.jit
def solve(A: jax.Array) -> jaxsp.Solution:
    return jaxsp.solve(jaxsp.problems.matrix_game(A), gap_tol=GAP)


def with_jaxsp(A: np.ndarray) -> float:
    given = jax.device_put(A)
    seconds, sol = timed(lambda: solve(given), rest=0)
    return seconds if exact_gap(A, sol.x, sol.y) <= GAP else np.inf


def with_highs(A: np.ndarray, **settings: str) -> float:
    found = peers.highs(as_program(A), **settings)(GAP / 10, 10.0)
    return found.seconds if exact_gap(A, found.x[:-1], -found.y[:-1]) <= GAP else np.inf


def main() -> None:
    describe_machine("highspy")
    games = np.random.default_rng(0).uniform(-1, 1, (GAMES, 50, 50))
    print(f"jaxsp compiled in {with_jaxsp(games[0]):.1f} s")
    settings = [
        each | {"presolve": presolve}
        for each, presolve in itertools.product(HIGHS_SETTINGS.values(), ("on", "off"))
    ]
    best = min(settings, key=lambda each: sum(with_highs(A, **each) for A in games[:10]))
    rounds = [
        (np.mean([with_jaxsp(A) for A in games]), np.mean([with_highs(A, **best) for A in games]))
        for _ in range(ROUNDS)
    ]
    ours, theirs = np.min(rounds, axis=0)
    print(f"A game: jaxsp {1e3 * ours:.2f} ms, HiGHS {1e3 * theirs:.2f} ms with {best}")
    report("50 x 50 games, gap 1e-6", "HiGHS", theirs / ours, 3)


if __name__ == "__main__":
    main()
