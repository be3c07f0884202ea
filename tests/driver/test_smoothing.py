"""Smoothed derivatives, against finite differences of barrier problems that are solved here."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import problems, prox

C, G, H = np.array([-1.0, -1.0]), np.array([[1.0, 2.0], [3.0, 1.0]]), np.array([4.0, 6.0])


def root(condition, start):
    found = scipy.optimize.root(condition, start, tol=1e-13)
    assert np.abs(found.fun).max() < 1e-10
    return found.x


def difference(fn, at, move, step=1e-5):
    ahead, behind = (jax.tree.map(lambda a, d, s=s: a + s * d, at, move) for s in (step, -step))
    return (fn(*ahead) - fn(*behind)) / (2 * step)


def noise(rng, like):
    return jax.tree.map(lambda leaf: rng.normal(size=np.shape(leaf)), like)


def vertex(c, G, h, lower, mu=0.1):
    return jaxsp.solve(problems.linear_program(c, G, None, h, lower), smoothing=mu).x


@pytest.mark.slow
def test_a_linear_program_to_second_order(rng):
    data = C, G, H, np.zeros(2)
    mu = 0.1 * (1.6 + 1.2) / 4 * (0.4 + 0.2) / 4  # The mean slack and the mean multiplier.

    def central(c, G, h, lower):
        return root(lambda x: c + mu * (G.T @ (1 / (h - G @ x)) - 1 / (x - lower)), [1.58, 1.18])

    def slope(*data):
        return jax.jvp(vertex, data, move)[1]

    move = noise(rng, data)
    found, first = jax.jvp(vertex, data, move)
    assert_allclose(found, [1.6, 1.2], atol=1e-6)
    assert_allclose(first, difference(central, data, move), rtol=1e-4)
    second = difference(lambda *at: difference(central, at, move, 3e-4), data, move, 3e-4)
    assert_allclose(jax.jvp(slope, data, move)[1], second, rtol=1e-3)


def test_it_is_relative_to_the_scale_and_tends_to_the_exact_one():
    def slopes(c, mu):
        return jax.jacrev(vertex, (0, 2))(c, G, H, 0.0, mu)

    by_cost, by_bound = slopes(C, 0.1)
    assert by_cost[0, 0] < -0.01
    assert_allclose(slopes(1e6 * C, 0.1)[0], by_cost / 1e6, rtol=1e-4)
    assert not np.allclose(by_bound, np.linalg.inv(G), atol=1e-4)
    assert_allclose(slopes(C, 1e-8), [np.zeros((2, 2)), np.linalg.inv(G)], atol=1e-6)


@pytest.mark.slow_except("float64-0.0001")
@pytest.mark.parametrize(("dtype", "accuracy"), [(np.float64, 1e-4), (np.float32, 1e-2)])
def test_a_game_with_a_pure_equilibrium(dtype, accuracy, rng):
    A = np.array([[1.0, 3.0, 2.0], [0.0, 4.0, -1.0]])
    mu = 0.3 * (3 * (1 / 3 * 3 / 3) + 2 * (1 / 2 * 1 / 2)) / 5  # Regrets sum to 3 and to 1.

    def central(A):
        def condition(v):
            x, y = np.exp(v[:3]), np.exp(v[3:5])
            return np.r_[y @ A - mu / x - v[5], A @ x + mu / y - v[6], x.sum() - 1, y.sum() - 1]

        return np.exp(root(condition, [0, -3, -2, 0, -2, 1, 1])[:5])

    def play(A):
        sol = jaxsp.solve(problems.matrix_game(A), smoothing=0.3)
        return jnp.concatenate([sol.x, sol.y])

    move = noise(rng, A)
    found, slope = jax.jvp(play, (A.astype(dtype),), (move.astype(dtype),))
    assert slope.dtype == dtype
    assert_allclose(found, [1, 0, 0, 1, 0], atol=1e-4)
    assert_allclose(slope, difference(central, (A,), (move,)), atol=accuracy * np.abs(slope).max())


def exponential_barrier(z):
    return -jnp.log(z[1] * jnp.log(z[2] / z[1]) - z[0]) - jnp.log(z[1] * z[2])


def power_barrier(z):
    return -jnp.log(z[0] ** 0.6 * z[1] ** 1.4 - z[2] ** 2) - jnp.log(z[0] ** 0.7 * z[1] ** 0.3)


CONES = {
    "second-order": (
        prox.SecondOrderCone(),
        lambda z: -jnp.log(z[0] ** 2 - z[1:] @ z[1:]) / 2,
        [1, 2, -1],
        [3, 2, -1],
    ),
    "semidefinite": (
        prox.PSDCone(),
        lambda z: -jnp.log(jnp.linalg.det((z + z.T) / 2)),
        [[1, 2], [2, 0]],
        [[2, 1], [1, 1]],
    ),
    "exponential": (prox.ExponentialCone(), exponential_barrier, [1, 1, 1], [0.2, 0.5, 1.4]),
    "power": (prox.PowerCone(0.3), power_barrier, [1, 0.5, 2], [1.3, 1.3, 1]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CONES)
def test_a_projection_onto_a_cone(name, rng):
    cone, barrier, target, inside = CONES[name]
    target, inside = np.array(target, float), np.array(inside, float)
    nearest = cone.prox(target)
    mu = 0.2 * np.linalg.norm(nearest) * np.linalg.norm(nearest - target)
    slope = jax.jit(jax.grad(barrier))

    def central(target):
        def condition(z):
            return (z.reshape(target.shape) - target + mu * slope(z.reshape(target.shape))).ravel()

        return root(condition, inside.ravel()).reshape(target.shape)

    def project(target):
        distance = jaxsp.Smooth(lambda z, to: jnp.sum((z - to) ** 2) / 2, target)
        problem = jaxsp.Problem(lambda z, y: -(y**2), distance, cone)
        return jaxsp.solve(problem, inside, 0.0, smoothing=0.2, tol=1e-9).x

    move = noise(rng, target)
    move = (move + move.T) / 2
    found = jax.jvp(project, (target,), (move,))[1]
    assert_allclose(found, difference(central, (target,), (move,)), atol=1e-4)


@pytest.mark.slow
def test_a_failed_instance_has_no_slope_and_a_program_needs_no_interior():
    def first(c, h):
        return vertex(c, G, h, 0.0)[0]

    bounds = np.array([H, [-1, 6], [0, 6]])  # Only x = 0 meets the last.
    slopes = jax.jit(jax.vmap(jax.grad(first), (None, 0)))(C, bounds)
    assert slopes[0, 0] < -0.01 and np.all(slopes[1] == 0)
    assert_allclose(slopes[2], 0, atol=1e-4)


def test_refusals():
    class Plain(prox.Term):
        def __call__(self, x):
            return jnp.sum(x**2) / 2

        def prox(self, v, step=1.0):
            return v / (1 + step)

    with pytest.raises(ValueError, match=r"smoothing needs a conic_form .* prox_x=Plain"):
        jaxsp.solve(jaxsp.Problem(jaxsp.Bilinear(G), prox_x=Plain()), smoothing=0.1)
    with pytest.raises(ValueError, match="smoothing must not be negative"):
        jaxsp.solve(problems.matrix_game(G), smoothing=-1)
