import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsp
from jaxsp import (
    Bilinear,
    ConvergenceWarning,
    ConvexLinear,
    Coupling,
    Problem,
    Smooth,
    Status,
    methods,
    operators,
    problems,
    prox,
)

ONES, KEY = np.ones(20), jax.random.key(0)
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0]
ONE_BAD_DIRECTION = TURN * np.r_[-0.05, np.linspace(1, 5, 19)] @ TURN.T
STRETCH = TURN * np.r_[3, np.ones(19)]


class WrongAdjoint(operators.Operator):
    def __call__(self, x):
        return jnp.cumsum(x)

    adjoint = __call__

    def input_zeros(self, dtype):
        return np.zeros(20, dtype)


class Square(prox.Term):
    def __init__(self, shrink=1.0, conjugate=1.0):
        self.shrink, self.conjugate = shrink, conjugate

    def __call__(self, x):
        return x @ x / 2

    def prox(self, v, step=1.0):
        return v / (1 + self.shrink * step)

    def conjugate_value(self, u):
        return self.conjugate * u @ u / 2


def squares(x):
    return jnp.sum((STRETCH @ x) ** 2) / 2


FAULTY = {
    "smooth_x is convex": Problem(jnp.vdot, lambda x: x @ ONE_BAD_DIRECTION @ x),
    "coupling is convex in x": Problem(ConvexLinear(jnp.square), prox_y=prox.L2Ball()),
    "coupling is concave in y": Problem(lambda x, y: x @ y + y @ y),
    "lipschitz": Problem(jnp.vdot, Smooth(squares, lipschitz=8.0)),
    "strong_convexity": Problem(jnp.vdot, smooth_y=Smooth(squares, strong_convexity=1.1)),
    "norm": Problem(Bilinear(STRETCH, norm=2.8)),
    "lxy": Problem(Coupling(lambda x, y: y @ STRETCH @ x, lxx=0, lxy=2.8, lyy=0)),
    "adjoint": Problem(Bilinear(WrongAdjoint())),
    "conjugate_value": Problem(jnp.vdot, prox_x=Square(conjugate=0.5)),
}


@pytest.mark.parametrize("claim", FAULTY)
def test_a_fault_is_found_and_nothing_else(claim):
    findings = jaxsp.check(FAULTY[claim], ONES, ONES)
    assert not findings
    assert [claim in fault for fault in findings.faults] == [True], findings


def test_a_wrong_prox_and_an_offset_are_found():
    findings = jaxsp.check(Problem(Bilinear(lambda x: x + 1), prox_x=Square(shrink=9.0)), ONES)
    assert "FAULT  prox_x is convex, and its prox and value agree" in repr(findings)
    assert "FAULT  A is linear" in repr(findings)


SOUND = {
    "tight": lambda: Problem(
        Bilinear(STRETCH, norm=3), Smooth(squares, lipschitz=9, strong_convexity=1), Square()
    ),
    "entropy": lambda: problems.random_matrix_game(KEY, 5, 7, entropy=0.1, dtype=np.float32),
    "logistic": lambda: problems.random_logistic_game(KEY, 9, 6, concave=True),
    "low rank": lambda: problems.random_qcqp(KEY, 12, 3, rank=2, dtype=np.float32),
    "spectral": lambda: problems.random_max_eigenvalue(KEY, 4, 3, density=1.0),
    "pytree": lambda: problems.robust_pca(STRETCH[:5, :4]),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_problem_passes(name):
    findings = jaxsp.check(SOUND[name]())
    assert findings and len(findings.passed) >= 4, findings


BOX = prox.Box(-1, 1)
STATIONARY_BUT_WRONG = {
    "concave in x": Problem(lambda x, y: x @ y - x @ x, prox_x=BOX, prox_y=BOX),
    "convex in y": Problem(lambda x, y: x @ y + y @ y, prox_x=BOX, prox_y=BOX),
}


@pytest.mark.parametrize("name", STATIONARY_BUT_WRONG)
def test_a_false_certificate_is_withdrawn(name):
    problem, zero = STATIONARY_BUT_WRONG[name], np.zeros(3)
    with pytest.warns(ConvergenceWarning, match="not convex-concave"):
        sol = jaxsp.solve(problem, zero, zero, gap_tol=1e-6)
    assert (sol.status, sol.gap) == (Status.STALLED, np.inf)


def test_it_is_withdrawn_for_one_instance_of_a_batch_and_in_run():
    def run(bend):
        problem = Problem(lambda x, y: x * y + bend * x**2, prox_x=BOX, prox_y=BOX)
        return jaxsp.run(problem, methods.MirrorProx(0.1), 1, 0.0, 0.0).gap

    assert jax.vmap(run)(jnp.array([1.0, -1.0])).tolist() == [pytest.approx(0), np.inf]


def test_a_negative_gap_is_reported():
    term = prox.Shifted(Square(conjugate=0.5), 1.0)
    with pytest.warns(ConvergenceWarning, match="gap comes out negative"):
        sol = jaxsp.solve(Problem(Bilinear(np.eye(2)), prox_x=term, prox_y=prox.SquaredL2()))
    assert not sol.converged
