"""Every fusion costs each user's first call, so the judges' share of them has a budget."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsp
from jaxsp import Bilinear, Constraint, Problem, problems, prox
from jaxsp.verdicts import Judge


def linear_program(A, c, b):
    return problems.linear_program(c, A, None, b, 0)


def game_with_budgets(A, c, b):
    budgets = Constraint(lambda x: c @ x - 1), Constraint(lambda y: b @ y - 1)
    sets = {"prox_x": prox.Simplex(), "prox_y": prox.Simplex()}
    return Problem(Bilinear(A), **sets, constraints_x=budgets[0], constraints_y=budgets[1])


def quadratic_program(A, c, b):
    return problems.quadratic_program(A.T @ A, c, A, None, b, 0)


def cone_program(A, c, b):
    cone = prox.SecondOrderCone()
    return problems.constrained(lambda x: c @ x, lambda x: A @ x - b, cone, 0 * c)


def robust_fit(A, c, b, **weights):
    def coupling(w, p):
        return p @ jax.nn.softplus(-b * (A @ w))

    return Problem(coupling, prox_x=prox.SquaredL2(1e-3), x0=0 * c, y0=0 * b + 0.2, **weights)


def chi_square_fit(*data):
    ball = Constraint(lambda p: jnp.mean((5 * p - 1) ** 2) - 1)
    return robust_fit(*data, prox_y=prox.Simplex(), constraints_y=ball)


def cvar_fit(*data):
    return robust_fit(*data, prox_y=prox.Simplex(upper=0.5))


BUDGETS = {
    linear_program: 80,
    quadratic_program: 88,
    cone_program: 172,
    game_with_budgets: 110,
    chi_square_fit: 225,
    cvar_fit: 154,
}


def judges(kind=Judge):
    return [kind, *(each for child in kind.__subclasses__() for each in judges(child))]


@pytest.mark.slow_except("linear_program-80")
@pytest.mark.parametrize(("build", "budget"), BUDGETS.items())
def test_the_judges_fusions(build, budget, monkeypatch, rng):
    for kind in judges():
        for name in {"__init__", "assess", "find_ray", "refutes_convexity", "prefers"}:
            if name in vars(kind):
                monkeypatch.setattr(kind, name, jax.named_scope("judging")(vars(kind)[name]))
    jax.clear_caches()  # An earlier trace would have no such names.
    data = [np.float32(rng.normal(size=shape)) for shape in ((5, 8), 8, 5)]
    with jax.enable_x64(False):
        text = jax.jit(lambda *data: jaxsp.solve(build(*data))).lower(*data).compile().as_text()
    assert 0 < sum(" fusion(" in line and "judging" in line for line in text.splitlines()) <= budget
