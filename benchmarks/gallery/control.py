"""Decision processes and predictive control."""

import cvxpy as cp
import jax.numpy as jnp
import numpy as np

import jaxsp
from benchmarks.gallery.case import Case
from jaxsp import Constraint, Problem, prox

DISCOUNT, STAGES = 0.99, 200


def constrained_mdp(transitions, reward, cost):
    """Over the discounted occupancy of each state and action, from a uniform start."""

    def flow(d):
        return d.sum(1) - DISCOUNT * jnp.einsum("sa,sat->t", d, transitions) - 1 / len(d)

    problem = Problem(
        smooth_x=lambda d: -jnp.sum(reward * d),
        prox_x=prox.NonNegative(),
        constraints_x=[
            Constraint(flow, prox.ZeroCone()),
            Constraint(lambda d: jnp.sum(cost * d) - 30),
        ],
    )
    return jaxsp.solve(problem, jnp.zeros_like(reward))


def mdp_model(transitions, reward, cost):
    d = cp.Variable(reward.shape, nonneg=True)
    inflow = cp.vec(d, order="C") @ transitions.reshape(reward.size, -1)
    return cp.Problem(
        cp.Minimize(-cp.sum(cp.multiply(reward, d))),
        [
            cp.sum(d, axis=1) - DISCOUNT * inflow == 1 / len(reward),
            cp.sum(cp.multiply(cost, d)) <= 30,
        ],
    )


def decision_process():
    rng = np.random.default_rng(0)
    return rng.dirichlet(np.full(30, 0.1), (30, 4)), *rng.uniform(size=(2, 30, 4))


def policy_evaluation(features, next_features, rewards):
    """The projected Bellman error with a ridge, as gradient temporal-difference learning has it."""

    def coupling(theta, u):
        errors = rewards + (DISCOUNT * next_features - features) @ theta
        return jnp.mean(errors * (features @ u) - (features @ u) ** 2 / 2)

    start = jnp.zeros_like(features[0])
    return jaxsp.solve(Problem(coupling, prox_x=prox.SquaredL2(1e-6)), start, start)


def evaluation_model(features, next_features, rewards):
    theta, basis = cp.Variable(features.shape[1]), np.linalg.qr(features)[0].T
    projected = basis @ rewards + basis @ (DISCOUNT * next_features - features) @ theta
    return cp.Problem(
        cp.Minimize(cp.sum_squares(projected) / (2 * len(rewards)) + 5e-7 * cp.sum_squares(theta))
    )


def trajectory():
    """2,000 steps of a walk that is drawn to 0, seen through 30 radial features."""
    states, noise = [0.0], np.random.default_rng(0).normal(0, 0.3, 2000)
    for each in noise:
        states.append(0.95 * states[-1] + each)
    features = np.exp(-8 * (np.array(states)[:, None] - np.linspace(-3, 3, 30)) ** 2)
    return features[:-1], features[1:], -np.square(states[:-1])


def predictive_control(A, B, start, stages=STAGES):
    """Bounded thrusts bring a mass to rest at the origin, under a limit on its speed."""

    def dynamics(v):
        before = jnp.vstack([start, v["states"][:-1]])
        return v["states"] - before @ A.T - v["thrusts"] @ B.T

    problem = Problem(
        smooth_x=lambda v: jnp.sum(v["states"] ** 2) + 0.1 * jnp.sum(v["thrusts"] ** 2),
        prox_x={"thrusts": prox.Box(-1, 1), "states": prox.Box(jnp.array([-jnp.inf, -1.5]))},
        constraints_x=Constraint(dynamics, prox.ZeroCone()),
    )
    zeros = jnp.zeros((stages, 3), A.dtype)
    return jaxsp.solve(problem, {"states": zeros[:, :2], "thrusts": zeros[:, 2:]})


def control_model(A, B, start):
    s, u = cp.Variable((STAGES + 1, 2)), cp.Variable((STAGES, 1), bounds=[-1, 1])
    return cp.Problem(
        cp.Minimize(cp.sum_squares(s[1:]) + 0.1 * cp.sum_squares(u)),
        [s[0] == start, s[1:] == s[:-1] @ A.T + u @ B.T, s[:, 1] >= -1.5],
    )


def double_integrator():
    return np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), np.array([10.0, 0.0])


CASES = [
    Case(constrained_mdp, mdp_model, decision_process),
    Case(policy_evaluation, evaluation_model, trajectory),
    Case(predictive_control, control_model, double_integrator),
]
