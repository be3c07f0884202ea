"""The account of a solve, and going on with one that is unfinished."""

import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits

import jaxsp
from jaxsp import Constraint, ConvergenceWarning, Problem, Status, methods, problems

GAME = np.random.default_rng(0).uniform(-1, 1, (150, 160)) * np.logspace(-3, 0, 150)[:, None]


def unfinished(problem, **options):
    with pytest.warns(ConvergenceWarning, match="resume=sol"):
        return jaxsp.solve(problem, **options)


def counts(sol):
    return [(stage.method, np.ravel(stage.steps).tolist()[0]) for stage in sol.stages]


def test_the_host_and_a_trace_take_the_same_stages():
    def solve(A):
        return jaxsp.solve(problems.matrix_game(A), tol=1e-9)

    sol = solve(GAME)
    names, steps = zip(*counts(sol), strict=True)
    assert names == ("RestartedPDHG", "InteriorPoint", "RestartedPDHG")
    assert min(steps[:2]) > 0 == steps[2] and sum(steps) == sol.steps
    assert counts(jax.jit(solve)(GAME)) == counts(sol)


@pytest.mark.slow
@pytest.mark.parametrize(("tol", "count"), [(None, 1), (1e-12, 2)])
def test_cheap_newton_steps_run_alone_unless_the_last_digits_are_wanted(tol, count):
    def solve(c):
        ball = Problem(None, lambda x: c @ x, jaxsp.prox.L2Ball(), x0=np.zeros(3))
        return jaxsp.solve(ball, tol=tol)

    c = np.array([1.0, 2.0, 2.0])
    sol, batch = solve(c), jax.vmap(solve)(c[None])
    assert len(sol.stages) == count and sol.stages[0].method == "InteriorPoint"
    assert counts(jax.jit(solve)(c)) == counts(batch) == counts(sol)
    assert batch.converged.all() and sol.value == pytest.approx(-3, rel=10 * (tol or 1e-6))


def test_explain_compiles_nothing(compilations):
    problem = Problem(None, lambda x: x @ x, constraints_x=Constraint(lambda x: 1 - x.sum()))
    account = jaxsp.explain(problem, np.zeros(7))
    assert "InteriorPoint" in account and "8 unknowns" in account and not compilations
    assert "first-order ones, so those go first" in jaxsp.explain(problems.matrix_game(GAME))
    nuclear = Problem(prox_x=jaxsp.prox.Nuclear(), x0=np.eye(2))
    assert "No Newton steps: they need a conic_form" in jaxsp.explain(nuclear)


@pytest.mark.slow_except("None-7")
@pytest.mark.filterwarnings("ignore::jaxsp.ConvergenceWarning")
@pytest.mark.parametrize(("method", "piece"), [(None, 7), (methods.RestartedPDHG(), 500)])
def test_pieces_take_the_steps_of_one_solve(method, piece):
    game, tol = problems.matrix_game(GAME), 1e-9 if method is None else 1e-3
    whole = jaxsp.solve(game, method=method, tol=tol)
    sol = jaxsp.solve(game, method=method, tol=tol, max_steps=piece)
    assert sol.status is Status.MAX_STEPS
    while not sol.converged:
        before, sol = sol.steps, jaxsp.solve(game, resume=sol, max_steps=piece)
        assert 0 < sol.steps - before <= piece
    assert sol.residual <= tol and 0.5 < sol.steps / whole.steps < 1.1
    assert jax.tree.structure(sol) == jax.tree.structure(whole)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsp.ConvergenceWarning")
def test_pieces_reach_the_worst_class_fit_of_digits():
    pixels, digits = load_digits(return_X_y=True)
    X, Y = np.float32(pixels / 16), np.eye(10, dtype="f4")[digits]

    def coupling(w, p):
        return -p @ (Y * jax.nn.log_softmax(X @ w)).sum(0) / np.float32(len(X) / 10)

    terms = {"prox_x": jaxsp.prox.SquaredL2(1e-5), "prox_y": jaxsp.prox.Simplex()}
    fit = Problem(coupling, **terms, x0=np.zeros((64, 10), "f4"), y0=np.full(10, 0.1, "f4"))
    whole, sol = jaxsp.solve(fit), jaxsp.solve(fit, max_steps=100)
    while sol.status is Status.MAX_STEPS and sol.steps < 3 * whole.steps:
        sol = jaxsp.solve(fit, resume=sol, max_steps=100)
    assert sol.converged and sol.steps > 100 and abs(sol.value / whole.value - 1) < 1e-3


@pytest.mark.slow
def test_a_solution_can_be_resumed_twice_and_in_another_process(tmp_path):
    program = problems.linear_program([1, 2], [[1, 1], [1, -1]], [3, -1], [None, 1], 0)
    sol, whole = unfinished(program, time_limit=0), jaxsp.solve(program)
    for _ in range(2):
        assert_array_equal(jaxsp.solve(program, resume=sol).x, whole.x)
    (tmp_path / "sol").write_bytes(pickle.dumps(sol))
    script = """
import jax, jaxsp, pickle
jax.config.update("jax_enable_x64", True)
program = jaxsp.problems.linear_program([1, 2], [[1, 1], [1, -1]], [3, -1], [None, 1], 0)
print(jaxsp.solve(program, resume=pickle.load(open("sol", "rb"))).steps)
"""
    assert int(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) == whole.steps


def test_what_cannot_be_resumed_is_refused():
    game = problems.matrix_game([[2, 0], [0, 1]])
    sol = unfinished(game, max_steps=1)
    with pytest.raises(ValueError, match="another problem"):
        jaxsp.solve(problems.matrix_game([[2, 0], [0, 3]]), resume=sol)
    with pytest.raises(ValueError, match="another problem"):
        jaxsp.solve(problems.matrix_game(np.eye(3)), resume=sol)
    with pytest.raises(ValueError, match="same method"):
        jaxsp.solve(game, method=methods.RestartedAPD(), resume=sol)
    with pytest.raises(ValueError, match="holds no state"):
        jaxsp.solve(game, resume=jaxsp.solve(game))
    with pytest.raises(ValueError, match="needs the host"):
        jax.jit(lambda game: jaxsp.solve(game, resume=sol))(game)
    with pytest.raises(TypeError, match="must be a Solution"):
        jaxsp.solve(game, resume=True)
