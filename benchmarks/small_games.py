"""Games of 50 x 50 to gap 1e-6, one call each, beside HiGHS at its best and three others."""

import functools
import itertools
from collections.abc import Callable

import jax
import numpy as np

import jaxsp
from benchmarks import peers
from benchmarks.games import HIGHS_SETTINGS, as_program, exact_gap
from benchmarks.measuring import describe_machine, report, timed

GAP, GAMES = 1e-6, 100

Peer = Callable[[peers.Program], peers.Solver]


@jax.jit
def solve(A: jax.Array) -> jaxsp.Solution:
    return jaxsp.solve(jaxsp.problems.matrix_game(A), gap_tol=GAP)


def with_jaxsp(A: np.ndarray) -> float:
    given = jax.device_put(A)
    seconds, sol = timed(lambda: solve(given), rest=0)
    return seconds if exact_gap(A, sol.x, sol.y) <= GAP else np.inf


def with_peer(A: np.ndarray, peer: Peer, runs: int = 3) -> float:
    def passes(found: peers.Result) -> bool:
        return exact_gap(A, found.x[:-1], -found.y[:-1]) <= GAP

    ladder = GAP, GAP / 10, GAP / 100, GAP / 1000
    return peers.time_to_accuracy(peer(as_program(A)), passes, ladder, 10.0, runs)


def main() -> None:
    describe_machine("highspy", "piqp", "clarabel", "moreau")
    games = np.random.default_rng(0).uniform(-1, 1, (GAMES, 50, 50))
    print(f"jaxsp compiled in {with_jaxsp(games[0]):.1f} s")
    ours = np.mean([min(with_jaxsp(A) for _ in range(3)) for A in games])
    print(f"A game: jaxsp {1e3 * ours:.2f} ms")
    settings = itertools.product(HIGHS_SETTINGS.values(), ("on", "off"))
    choices = {
        "HiGHS": [
            functools.partial(peers.highs, **each | {"presolve": on}) for each, on in settings
        ],
        "PIQP": [functools.partial(peers.by_piqp, is_dense=each) for each in (False, True)],
        "Clarabel": [peers.by_clarabel],
        "Moreau": [peers.by_moreau],
    }
    for name, each in choices.items():
        best = min(each, key=lambda peer: sum(with_peer(A, peer) for A in games[:5]))
        theirs = np.mean([with_peer(A, best) for A in games])
        report("50 x 50 games, gap 1e-6", name, theirs / ours)


if __name__ == "__main__":
    main()
