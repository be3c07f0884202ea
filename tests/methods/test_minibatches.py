"""A `FiniteSum` as the coupling, and the methods that draw from it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import Constraint, FiniteSum, Problem, methods, prox

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(40, 2, 3)) + np.eye(2, 3), RNG.normal(size=(40, 3)) + 1
START = np.ones(3), np.ones(2)
# Each sample's F = (p, -q) is M z - c.
M = np.array([np.block([[np.eye(3) / 2, a.T], [-a, np.eye(2) / 2]]) for a in A])
C = np.c_[B, np.zeros((40, 2))]
SOLUTION = np.linalg.solve(M.mean(0), C.mean(0))


def payoff(x, y, sample):
    return x @ x / 4 - sample[1] @ x + y @ sample[0] @ x - y @ y / 4


def game(**parts):
    return Problem(FiniteSum(payoff, (A, B)), **parts)


def drawn(key, size):
    return np.asarray(jax.random.randint(key, (size,), 0, 40, jnp.int32))


def F(z, samples=slice(None)):
    return np.mean(M[samples] @ z - C[samples], axis=0)


def test_the_default_solves_it_and_has_its_derivative():
    def solved(B):
        return jaxsp.solve(Problem(FiniteSum(payoff, (A, B))), *START).x

    assert_allclose(solved(B), SOLUTION[:3], atol=1e-5)
    slope = np.linalg.inv(M.mean(0))[0, :3] / 40
    assert_allclose(jax.grad(lambda B: solved(B)[0])(B), np.tile(slope, (40, 1)), atol=1e-6)


def test_a_minibatch_is_the_mean_of_its_samples():
    problem, key = game(smooth_x=FiniteSum(lambda x, b: b @ x, B)), jax.random.key(3)
    p, q = problem.minibatch(key, 5).gradients(*START)
    expected = F(np.ones(5), drawn(key, 5)) + C[drawn(key, 5)].mean(0)
    assert_allclose(np.r_[p, -q], expected)
    assert problem.sample_count == 40


def test_extragradient_is_its_plain_twin():
    method = methods.StochasticExtragradient(0.1, batch_size=4, key=jax.random.key(1))
    sol = jaxsp.run(game(prox_x=prox.NonNegative()), method, 30, *START)
    z, w, key, lower = np.ones(5), np.ones(5), method.key, np.r_[0, 0, 0, -np.inf, -np.inf]
    for _ in range(30):
        key, for_batch, for_snapshot = jax.random.split(key, 3)
        samples, anchor = drawn(for_batch, 4), 0.8 * z + 0.2 * w
        half = np.maximum(anchor - 0.1 * F(w), lower)
        z = np.maximum(anchor - 0.1 * (F(w) + F(half, samples) - F(w, samples)), lower)
        w = z if jax.random.uniform(for_snapshot, dtype=jnp.float32) < 0.2 else w
    assert (w != 1).any()
    assert_allclose(np.r_[sol.x, sol.y], z, atol=1e-12)


def test_extragradients_lyapunov_function_falls_in_expectation():
    """(1 - r) |z - z*|^2 + |w - z*|^2, at 0.9 of the theorem's step and on a bilinear game."""
    skew, r = M - np.eye(5) / 2, 2 / 40
    L = np.linalg.eigvalsh(np.mean(skew.mT @ skew, axis=0))[-1] ** 0.5
    problem = Problem(FiniteSum(lambda x, y, a: y @ a @ x, A))
    method = methods.StochasticExtragradient(0.9 * r**0.5 / L, batch_size=1)

    def distances(key):
        def step(state, _):
            z, w = (jnp.hstack(each) for each in (state.z, state.snapshot[0]))
            return method.step(state, params), (1 - r) * z @ z + w @ w

        state, params = method.init(problem, *START)
        return jax.lax.scan(step, state._replace(key=key), length=100)[1]

    mean = jax.jit(jax.vmap(distances))(jax.random.split(jax.random.key(0), 4000)).mean(0)
    assert np.all(np.diff(mean[::10]) < 0)
    assert mean[-1] < 0.8 * mean[0]


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_extragradient_needs_no_step_size_and_reaches_rounding(scale):
    problem = Problem(FiniteSum(lambda *point: scale * payoff(*point), (A, B)))
    method = methods.StochasticExtragradient(batch_size=2)
    sol = jaxsp.solve(problem, *START, method=method, tol=1e-12, max_steps=5000)
    assert_allclose(np.r_[sol.x, sol.y], SOLUTION, atol=1e-10)


@pytest.mark.slow
def test_extragradient_takes_a_module_and_a_constraint_in_float32():
    X, t = np.float32(B), np.float32(np.sign(A[:, 0, 1]))
    model = eqx.nn.Linear(3, "scalar", dtype=np.float32, key=jax.random.key(0))
    mean = FiniteSum(
        lambda m, y, s: jax.nn.softplus(-s[1] * m(s[0])) + y * m.bias[0] - y**2, (X, t)
    )
    problem = Problem(mean, constraints_x=Constraint(lambda m: 1 - m.weight.sum()))
    sol = jaxsp.solve(problem, model, 0.0, method=methods.StochasticExtragradient(batch_size=8))
    assert_allclose(sol.value, jaxsp.solve(problem, model, 0.0).value, rtol=1e-3)
    assert sol.multipliers[0] > 0.01


@pytest.mark.parametrize("alternating", [False, True])
def test_descent_ascent_is_its_plain_twin(alternating):
    options = {"alternating": alternating, "batch_size": 3, "key": jax.random.key(2)}
    method = methods.DescentAscent(optax.sgd(0.1), optax.sgd(0.1), **options)
    sol, z, key = jaxsp.run(game(), method, 10, *START), np.ones(5), method.key
    for _ in range(10):
        key, draw = jax.random.split(key)
        new = z - 0.1 * F(z, drawn(draw, 3))
        z = np.r_[
            new[:3],
            (z - 0.1 * F(np.r_[(new if alternating else z)[:3], z[3:]], drawn(draw, 3)))[3:],
        ]
    assert_allclose(np.r_[sol.x, sol.y], z, atol=1e-12)


def test_descent_ascent_ends_within_its_noise():
    """Under strong monotonicity mu, E |z - z*|^2 tends to at most 2 t sigma^2 / (mu batch_size)."""

    def error(key):
        method = methods.DescentAscent(optax.sgd(0.01), optax.sgd(0.01), batch_size=4, key=key)
        sol = jaxsp.run(game(), method, 2000, *START)
        return jnp.sum((jnp.r_[sol.x, sol.y] - SOLUTION) ** 2)

    bound = 2 * 0.01 * np.mean(np.sum((M @ SOLUTION - C) ** 2, axis=1)) / (0.5 * 4)
    assert bound / 20 < jax.vmap(error)(jax.random.split(jax.random.key(0), 100)).mean() < bound


class Sampling(methods.Method):
    batch_size = 2

    def init(self, problem, x0, y0):
        return (x0, y0, jax.random.key(0)), problem

    def step(self, state, problem):
        x, y, (key, draw) = *state[:2], jax.random.split(state[2])
        p, q = problem.minibatch(draw, self.batch_size).gradients(x, y)
        return x - p / 100, y + q / 100, key

    def output(self, state):
        return state[:2]


def test_a_users_method_is_checked_once_in_several_passes():
    seen = []
    with pytest.warns(jaxsp.ConvergenceWarning):
        sol = jaxsp.solve(
            game(), *START, method=Sampling(), max_steps=1000, progress=lambda *a: seen.append(a[0])
        )
    assert seen == [60, 200, 400, 600, 800, 1000]
    assert_allclose(np.r_[sol.x, sol.y], SOLUTION, atol=0.5)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Problem(jnp.vdot).minibatch(jax.random.key(0), 2), "needs a FiniteSum"),
        (lambda: game().minibatch(jax.random.key(0), 0), "batch_size"),
        (lambda: Problem(FiniteSum(payoff, (A, B), strong_convexity=1)), "no strong_convexity"),
        (lambda: methods.StochasticExtragradient().init(Problem(jnp.vdot), 1.0, 1.0), "FiniteSum"),
        (lambda: methods.DescentAscent(*[optax.sgd(1)] * 2, key=jax.random.key(0)), "batch_size"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
