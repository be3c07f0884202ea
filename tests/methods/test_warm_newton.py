"""Newton steps that finish a game from a first-order answer."""

import numpy as np
import pytest

import jaxsp
from jaxsp import methods, problems
from tests.references import game_value

SHAPE = 150, 160
PAYOFFS = {
    "uniform": lambda rng: rng.uniform(-1, 1, SHAPE),
    "tiny": lambda rng: 1e-8 * rng.uniform(-1, 1, SHAPE),
    "offset": lambda rng: 100 + rng.uniform(-1, 1, SHAPE),
    "covering": lambda rng: 1.0 * (rng.random(SHAPE) < 0.1),
    "repeated": lambda rng: np.kron(rng.normal(size=(75, 80)), np.ones((2, 2))),
}


@pytest.mark.parametrize("kind", PAYOFFS)
def test_a_rough_answer_saves_newton_steps(kind, rng):
    A, newton = PAYOFFS[kind](rng), methods.InteriorPoint()
    game = problems.matrix_game(A)
    with pytest.warns(jaxsp.ConvergenceWarning):
        rough = jaxsp.solve(game, method=methods.RestartedPDHG(), max_steps=200, tol=1e-9)
    cold, warm = (
        jaxsp.solve(game, *start, method=newton, tol=1e-9) for start in ((), (rough.x, rough.y))
    )
    assert warm.steps <= 0.7 * cold.steps
    assert warm.value / A.std() == pytest.approx(game_value(A / A.std()), abs=1e-7)


def test_the_default_keeps_what_its_head_start_found(rng):
    game = problems.matrix_game(PAYOFFS["uniform"](rng))
    sol, cold = (jaxsp.solve(game, method=m, tol=1e-9) for m in (None, methods.InteriorPoint()))
    assert sol.stages[1].method == "InteriorPoint" and 0 < sol.stages[1].steps <= cold.steps / 2
    assert sol.value == pytest.approx(float(cold.value), abs=1e-9)
