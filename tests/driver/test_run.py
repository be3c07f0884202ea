import dataclasses
import itertools
import pickle
import types

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import Problem, Status, methods, problems

A = np.random.default_rng(0).normal(size=(4, 5))
GAME = problems.matrix_game(A)
each_method = pytest.mark.parametrize(
    "method", [methods.RestartedPDHG(), methods.RestartedAPD()], ids=repr
)


@each_method
def test_run_is_the_kernel_in_a_loop(method):
    sol = jaxsp.run(GAME, method, 23, record=lambda x, y: {"x": x, "payoff": y @ A @ x}, every=5)
    state, params = jax.jit(method.init)(GAME, None, None)
    step, outputs = jax.jit(method.step), []
    for _ in range(23):
        state = step(state, params)
        outputs.append(method.output(state))
    chex.assert_trees_all_close((sol.x, sol.y), outputs[-1], atol=1e-12)
    assert_allclose(sol.history["x"], [x for x, _ in outputs[4::5]], atol=1e-12)
    assert_allclose(sol.history["payoff"], [y @ A @ x for x, y in outputs[4::5]], atol=1e-12)
    assert (sol.steps, sol.status) == (23, Status.MAX_STEPS)


@pytest.mark.slow
@each_method
def test_a_batch_of_long_runs_stays_at_the_solution(method):
    games = np.float32([A, 0 * A, np.arange(20).reshape(4, 5), A * np.nan])
    sol = jax.vmap(lambda M: jaxsp.run(problems.matrix_game(M), method, 20_000))(games)
    np.testing.assert_array_equal(sol.status, [0, 0, 0, Status.NONFINITE])
    assert sol.history is None


@dataclasses.dataclass
class Descent:
    length: float

    def init(self, problem, x0, y0):
        return (x0, y0), problem

    def step(self, state, problem):
        p, q = problem.gradients(*state)
        return state[0] - self.length * p, state[1] + self.length * q

    def output(self, state):
        return state


def test_any_object_with_the_three_functions_is_a_method():
    problem, method = Problem(lambda x, y: (x**2 - y**2) / 2), Descent(0.5)
    assert jaxsp.run(problem, method, 3, 1.0, 1.0).x == 0.5**3
    method.length = 0.25
    assert jaxsp.run(problem, method, 3, 1.0, 1.0).x == 0.75**3
    assert jaxsp.run(problem, method, 0, 1.0, 1.0).x == 1


@each_method
def test_run_differentiates_through_a_closed_over_value(method):
    def answer(a):
        fit = jaxsp.prox.PlusLinear(jaxsp.prox.SquaredL2(), 6.0)
        return jaxsp.run(Problem(jaxsp.Bilinear(lambda x: a * x), prox_y=fit), method, 100, 0.0).x

    assert jax.jit(jax.grad(answer))(2.0) == pytest.approx(-1.5, rel=1e-4)


@pytest.mark.parametrize("options", [{"steps": -1}, {"steps": 5, "every": 0}])
def test_bad_counts(options):
    with pytest.raises(ValueError, match="whole number"):
        jaxsp.run(GAME, methods.RestartedPDHG(), **options)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [36, 37])
def test_step_sizes_can_be_learned_through_checkpoints(steps):
    def history(tau):
        method = methods.ChambollePock(tau=tau, sigma=0.1)
        sol = jaxsp.run(problems.matrix_game(A, 0.5), method, steps, record=lambda x, y: x[0])
        return sol.history[-1] + sol.history[2] + sol.y[0]

    expected = (history(0.1 + 1e-6) - history(0.1 - 1e-6)) / 2e-6
    assert abs(expected) > 0.01
    assert_allclose(jax.grad(history)(0.1), expected, rtol=1e-5)


def test_reverse_mode_keeps_about_the_square_root_of_the_steps():
    def kept(steps):
        def last(x0):
            return jaxsp.run(Problem(lambda x, y: jnp.sum(x**4)), Descent(0.1), steps, x0, 0.0).x

        residuals = jax.eval_shape(lambda x0: jax.vjp(last, x0)[1], np.ones(1000))
        return sum(leaf.size for leaf in jax.tree.leaves(residuals))

    assert kept(10_000) < 300 * 1000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["RestartedPDHG", "RestartedAPD", "StochasticGAFBA"])
def test_a_run_continues_from_a_saved_state_to_the_same_bits(name, tmp_path, rng):
    method = getattr(methods, name)()
    f = jaxsp.FiniteSum(lambda x, a: (a @ x - 1) ** 2, rng.normal(size=(5, 4)), lipschitz=40.0)
    simplex = jaxsp.prox.Simplex()
    problem = jaxsp.Problem(jaxsp.Bilinear(rng.normal(size=(3, 4))), f, simplex, prox_y=simplex)
    (tmp_path / "state").write_bytes(pickle.dumps(jaxsp.run(problem, method, 7).state))
    saved = pickle.loads((tmp_path / "state").read_bytes())
    resumed, unbroken = jaxsp.run(problem, method, 23, state=saved), jaxsp.run(problem, method, 30)
    assert np.array_equal(resumed.x, unbroken.x) and np.array_equal(resumed.y, unbroken.y)
    assert not np.array_equal(resumed.x, method.output(saved)[0])


def test_a_timed_run_has_the_history_of_a_counted_one():
    game, method = problems.matrix_game([[2.0, 0.0], [0.0, 1.0]]), methods.GAFBA()
    options = {"record": game.value, "every": 4}
    timed = jaxsp.run(game, method, 14, seconds=np.inf, **options)
    counted = jaxsp.run(game, method, 14, **options)
    np.testing.assert_allclose(timed.history, counted.history, rtol=1e-12)
    np.testing.assert_allclose(timed.x, counted.x, rtol=1e-12)
    assert (timed.steps, timed.stages[0].steps, counted.times) == (14, 14, None)
    assert np.all(np.diff(timed.times, prepend=0) > 0)

    further = jaxsp.run(game, method, 2, seconds=np.inf, state=timed.state, **options)
    np.testing.assert_allclose(further.x, jaxsp.run(game, method, 16).x, rtol=1e-12)
    assert further.history.shape == further.times.shape == (0,)


def test_a_budget_of_seconds_leaves_out_compilation(monkeypatch, compilations):
    """On this clock a call takes 1 s, and a compilation 100."""
    ticks = itertools.count()
    clock = types.SimpleNamespace(perf_counter=lambda: next(ticks) + 100 * len(compilations))
    monkeypatch.setattr("jaxsp.driver._timed.time", clock)
    game, method = problems.matrix_game(np.eye(7, 3)), methods.RestartedPDHG()
    sol = jaxsp.run(game, method, seconds=4.5, record=game.value, every=10)
    assert (sol.times.tolist(), sol.steps) == ([2, 3, 4, 5], 40)
    line = jaxsp.plot.convergence({"PDHG": sol}, axes=Figure().subplots()).lines[0]
    assert (line.get_xdata().tolist(), line.axes.get_xlabel()) == ([2, 3, 4, 5], "seconds")
    assert jaxsp.run(game, method, seconds=10).steps > 100


def test_a_budget_must_be_finite_and_on_the_host():
    game, method = problems.matrix_game(np.eye(2)), methods.GAFBA()
    with pytest.raises(TypeError, match="needs steps, or a finite budget"):
        jaxsp.run(game, method, seconds=np.inf)
    with pytest.raises(ValueError, match="seconds must not be negative"):
        jaxsp.run(game, method, seconds=-1)
    with pytest.raises(ValueError, match="seconds needs the host"):
        jax.jit(lambda: jaxsp.run(game, method, seconds=1))()
