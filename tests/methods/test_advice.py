"""A setting beyond a theorem's condition warns, and the run goes ahead."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsp
from jaxsp import Bilinear, ConvexLinear, Problem, Smooth, methods, prox

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

F = Smooth(lambda x: jnp.sum(np.array([1, 3]) * (x - 1) ** 2) / 2, lipschitz=3, strong_convexity=1)
PROBLEM = Problem(Bilinear(2 * np.eye(2), norm=2), F)  # So L, of the whole field, is 4.
PAIRED = Problem(
    Bilinear(lambda x: x[0] - x[1]),
    Smooth(lambda x: F(x[0]), lipschitz=3),
    x0=(np.zeros(2), np.zeros(2)),
)
TAU_1 = (5**0.5 - 1) / 2

# A method of one setting, that setting's limit, and whether the limit is an upper one.
CASES = {
    "Theorem 2": (lambda rho: methods.UnifiedPD("v5", rho), (1 + 4 * 2) / (16 * 4), False),
    "Theorem 6, top": (lambda rho: methods.UnifiedPD("v3s", rho), 1 / 4, True),
    "Theorem 6, bottom": (lambda rho: methods.UnifiedPD("v3s", rho), TAU_1 / 4, False),
    "Theorem 8": (lambda rho: methods.UnifiedPD("v4s", rho), 1 / 12, True),
    "Theorem 5.2": (lambda c2: methods.InexactGAFBA(c2=c2), 1 / 6, True),
    "APD": (lambda sigma: methods.APD(1 / 5, sigma), 1 / 2, True),
    "Mirror-Prox": (methods.MirrorProx, 1 / 4, True),
    "Tseng": (methods.ForwardBackwardForward, 1 / 4, True),
    "optimistic": (methods.OptimisticGradient, 1 / 8, True),
    "Condat-Vu": (lambda rho: methods.CondatVu(1 / 5, 1 / 2, rho), 2 - 3 / (2 * (5 - 2)), True),
    "ADMM": (lambda curvature: methods.LinearisedADMM(curvature=curvature), 3, False),
}


@pytest.mark.parametrize("name", CASES)
def test_a_setting_warns_just_beyond_its_limit(name):
    (make, limit, is_upper), problem = CASES[name], PAIRED if name == "ADMM" else PROBLEM
    make(limit).init(problem)
    with pytest.warns(UserWarning, match="theorem needs"):
        make(limit * (1.01 if is_upper else 0.99)).init(problem)


def test_the_driver_warns_once_at_the_users_line_and_goes_on():
    with pytest.warns(UserWarning, match="bounded domains, or .* horizon=") as caught:
        sol = jaxsp.solve(PROBLEM, method=methods.ChenLanOuyangAPD(), tol=1e-3)
    assert [warning.filename for warning in caught] == [__file__]
    assert sol.converged


@pytest.mark.parametrize("constants", [{}, {"lxx": 1, "lxy": 1}], ids=["unstated", "infinite"])
@pytest.mark.parametrize("method", [methods.APD(0.1, 0.1), methods.MirrorProx(0.1)], ids=repr)
def test_explicit_steps_still_need_no_constant(method, constants):
    problem = Problem(ConvexLinear(jnp.exp, **constants), F, prox_y=prox.Box(0))
    x, _ = method.last(method.step(*method.init(problem, np.zeros(2), np.zeros(2))))
    assert x[1] > 0


@pytest.mark.slow
def test_condat_vu_shortens_the_steps_that_it_chooses_for_over_relaxation():
    problem = Problem(Bilinear(np.eye(2) / 100), F, prox_y=prox.L2Ball())
    for steps in ({}, {"sigma": 1.0}, {"tau": 0.2}):
        method = methods.CondatVu(**steps, relaxation=1.5)
        assert jaxsp.solve(problem, method=method).converged
