"""A warning says what is known, and no more."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsp
from jaxsp import ConvergenceWarning, Problem, Status, methods, problems
from jaxsp._base.jaxprs.kinks import has_kinks
from tests.verdicts.families import StandsStill

A = np.random.default_rng(0).normal(size=(8, 8))


def warning_of(*args, **options):
    with pytest.warns(ConvergenceWarning) as caught:
        sol = jaxsp.solve(*args, **options)
    return sol, str(caught[0].message)


def test_a_good_answer_at_the_rounding_floor():
    sol, message = warning_of(problems.matrix_game(np.float32(A)), tol=1e-12)
    assert sol.status is Status.STALLED
    assert "answer is good" in message and "float64" in message and "stuck" not in message


def test_a_stuck_answer_is_not_blamed_on_rounding():
    class StuckNewton(StandsStill):
        is_second_order = True

    start = np.full(8, 1 / 8, np.float32)
    sol, message = warning_of(
        problems.matrix_game(np.float32(A)), start, start, method=StuckNewton()
    )
    assert sol.status is Status.STALLED
    assert "stuck" in message and "float64" in message
    assert "good:" not in message and "smooth" not in message


def test_a_kink_is_named_when_a_solve_fails():
    problem = Problem(lambda x, y: jnp.sum(jnp.abs(A[:, :3] @ x - 1)) - y**2)
    assert "may not be smooth" in warning_of(problem, np.zeros(3), 0.0, max_steps=300)[1]


@pytest.mark.parametrize(
    ("fn", "is_kinked"),
    [
        *((fn, True) for fn in (jnp.abs, jnp.max, jnp.sort, jax.nn.relu)),
        (lambda x: jnp.clip(x, 0, 1), True),
        (lambda x: jnp.linalg.norm(x, 1), True),
        (lambda x: jax.nn.softplus(jnp.maximum(x, 0)), True),
        *((fn, False) for fn in (jnp.exp, jax.nn.softplus, jax.nn.logsumexp, jax.nn.log_softmax)),
        (lambda x: jnp.abs(A[0, :3]).max() * x, False),
        (lambda x: jnp.linalg.slogdet(jnp.diag(x) + A[:3, :3])[1], False),
    ],
)
def test_kinks_are_told_from_safeguards(fn, is_kinked):
    assert has_kinks(fn, np.ones(3)) == is_kinked


def test_a_finite_gap_is_given_with_the_way_to_stop_on_it():
    problem = problems.matrix_game(A, entropy=0.1)
    sol, message = warning_of(problem, method=methods.RestartedPDHG(), tol=0, max_steps=100)
    assert f"gap of {float(sol.gap):.2e}" in message and "gap_tol" in message
    assert jaxsp.solve(problem, method=methods.RestartedPDHG(), gap_tol=sol.gap).converged


def test_a_value_that_rounding_hides():
    P, far = np.float32([[1, -1], [-1, 1]]), np.float32([1e5, 1e5])
    problem = problems.quadratic_program(P, np.float32([1, -1]), None, None, None)
    sol, message = warning_of(problem, far, method=methods.RestartedPDHG())
    assert sol.status is Status.STALLED
    assert "down to rounding" in message and "gap_tol" not in message
