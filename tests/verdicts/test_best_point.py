"""An unfinished solve returns a point at least as good as those it passed through."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxsp
from benchmarks.gallery.games import kuhn_problem, kuhn_sequences
from jaxsp import Problem, methods
from jaxsp.verdicts import Answer, Goal, judge_for

pytestmark = pytest.mark.filterwarnings("ignore::jaxsp.ConvergenceWarning")


@pytest.mark.slow_except("RestartedPDHG()-float32")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("method", [methods.RestartedPDHG(), methods.RestartedAPD()], ids=repr)
def test_a_nearly_feasible_iterate_beats_an_infeasible_start(dtype, method):
    A, E, F = map(dtype, kuhn_sequences())
    problem = kuhn_problem(A, E, F)

    def miss(x):
        return np.abs(E @ x - np.eye(len(E))[0]).max()

    # Until about step 150 APD swings, and an earlier, less feasible point can be the better one.
    for steps in 160, 300, 600:
        sol = jaxsp.solve(problem, method=method, max_steps=steps, tol=0)
        last = miss(method.output(sol.state)[0][0])
        assert last < 0.1 and miss(sol.x) <= max(last, 1e-3)


def test_progress_from_a_far_start_is_kept(rng):
    A, b = rng.normal(size=(30, 10)) * np.geomspace(1, 30, 10), rng.normal(size=30)
    problem = Problem(smooth_x=lambda x: jnp.sum(jnp.sqrt(1 + (A @ x - b) ** 2)))
    start, method = np.full(10, 1e6), methods.DescentAscent(optax.sgd(10.0), optax.sgd(10.0))
    sol = jax.jit(lambda: jaxsp.solve(problem, start, method=method, max_steps=200))()
    assert sol.value < 0.9 * problem.smooth_x(start)


def test_a_point_that_is_right_to_rounding_beats_a_rough_one_of_like_residual():
    """The figures are those of a float32 fit far from the origin."""
    problem, zero = Problem(lambda x, y: x * y), jnp.zeros(())
    judge, goal = jax.jit(judge_for)(problem, zero, zero), Goal(1e-4, -1.0, 100)

    def prefers(*figures):
        new, old = (Answer(0, 0, 0, np.inf, *np.array([*each, 1, 1])) for each in figures)
        return judge.prefers(new, old, goal)

    right, rough = (0.027, 6e-8), (0.016, 3e-4)
    assert prefers(right, rough) and not prefers(rough, right)
    assert prefers((0.001, 3e-4), right) and prefers((0.016, 6e-7), right)
