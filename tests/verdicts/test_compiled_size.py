"""Every fusion costs each user's first call, so the judges' share of them has a budget."""

import jax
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


def judges(kind=Judge):
    return [kind, *(each for child in kind.__subclasses__() for each in judges(child))]


@pytest.mark.parametrize(("build", "budget"), [(linear_program, 80), (game_with_budgets, 110)])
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
