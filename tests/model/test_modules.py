"""Equinox and Flax modules as variables."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsp
from jaxsp import Constraint, Problem, problems, prox, solve
from tests.with_flax import nnx

INPUTS, TARGETS = np.array([0.5, 1.0, 2.0, 3.0]), np.array([1.0, 0.0, 2.0, 5.0])
SLOPE, BIAS = np.polyfit(2 * np.tanh(INPUTS), TARGETS, 1)


class EquinoxLine(eqx.Module):
    slope: jax.Array
    bias: jax.Array
    activation: object = jnp.tanh
    gain: float = 2.0
    order: jax.Array = eqx.field(default_factory=lambda: jnp.arange(4))
    name: str = "line"

    def __call__(self, t):
        return self.slope * self.gain * self.activation(t)[self.order] + self.bias


class FlaxLine(nnx.Module):
    def __init__(self):
        self.linear, self.activation = nnx.Linear(1, 1, rngs=nnx.Rngs(0)), jnp.tanh
        self.dropout = nnx.Dropout(0.5, deterministic=True, rngs=nnx.Rngs(1))

    def __call__(self, t):
        return self.dropout(self.linear(2 * self.activation(t)[:, None]))[:, 0]


def misfit(model, targets=TARGETS):
    return jnp.sum((model(INPUTS) - targets) ** 2)


def line():
    return EquinoxLine(jnp.zeros(()), jnp.zeros(()))


@pytest.mark.parametrize("build", [line, FlaxLine])
def test_the_answer_is_a_module_with_its_other_leaves(build):
    problem = Problem(smooth_x=misfit)
    sol = solve(problem, build())
    assert type(sol.x) is type(build()) and sol.x.activation is jnp.tanh
    np.testing.assert_allclose(sol.x(INPUTS), SLOPE * 2 * np.tanh(INPUTS) + BIAS, atol=1e-5)
    np.testing.assert_allclose(problem.value(sol.x), sol.value)


@pytest.mark.slow
def test_terms_constraints_and_derivatives_reach_a_module():
    def fitted(least):
        problem = Problem(
            smooth_x=misfit,
            prox_x={"slope": prox.Box(0, 1)},
            constraints_x=Constraint(lambda model: least - model.bias),
        )
        sol = solve(problem, line())
        return sol.x.bias, sol.x

    rate, model = eqx.filter_jit(jax.grad(fitted, has_aux=True))(3.0)
    assert (model.gain, model.name, model.order.tolist()) == (2.0, "line", [0, 1, 2, 3])
    np.testing.assert_allclose([rate, model.slope, model.bias], [1, 0, 3], atol=1e-5)


def test_constrained_run_and_check_take_a_module():
    problem = problems.constrained(misfit, lambda m: m.slope - 1, prox.NonNegative(), line())
    sol = jaxsp.run(problem, jaxsp.methods.InteriorPoint(), 12, record=lambda m, _: misfit(m))
    np.testing.assert_allclose([sol.x.slope, sol.history[-1]], [1, misfit(sol.x)], atol=1e-6)
    assert jaxsp.check(Problem(smooth_x=misfit), line())


def test_an_error_names_the_leaf():
    with pytest.raises(ValueError, match=r"x0\.bias holds NaN"):
        solve(Problem(smooth_x=misfit), EquinoxLine(jnp.zeros(()), jnp.array(jnp.nan)))
    with pytest.raises(TypeError, match=r"x0\['b'\]\[1\] must hold real numbers"):
        solve(Problem(smooth_x=misfit), {"a": 0.0, "b": (1.0, "text")})
