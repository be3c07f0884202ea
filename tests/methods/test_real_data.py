"""The worst class's mean loss plus a ridge term, written as a user would."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_digits, load_svmlight_file

import jaxsp
from jaxsp import methods, prox
from tests.references import minimum

SQUARED_HINGE = lambda m: jnp.maximum(1 - m, 0) ** 2, lambda m: cp.square(cp.pos(1 - m))
LOGISTIC = lambda m: jax.nn.softplus(-m), lambda m: cp.logistic(-m)
# The limits on steps are APD's, which problems of this size do not get by default.
both_kinds = pytest.mark.parametrize(
    "method", [methods.RestartedAPD(), None], ids=["apd", "default"]
)


def check_fit(X, signs, classes, loss, ridge, max_steps, method):
    means = np.array([(classes == c) / np.sum(classes == c) for c in np.unique(classes)])
    losses = lambda p: means @ loss[0](signs * (X @ p["w"] + p["b"]))  # noqa: E731
    problem = jaxsp.Problem(
        coupling=lambda p, weights: weights @ losses(p),
        smooth_x=lambda p: ridge / 2 * p["w"] @ p["w"],
        prox_y=prox.Simplex(),
    )
    start = {"w": np.zeros(X.shape[1]), "b": 0.0}
    weights = np.full(len(means), 1 / len(means))
    sol = jaxsp.solve(problem, start, weights, method=method, max_steps=max_steps)

    w, b = cp.Variable(X.shape[1]), cp.Variable()
    worst = cp.max(means @ loss[1](cp.multiply(signs, X @ w + b)))
    best = minimum(worst + ridge / 2 * cp.sum_squares(w))
    assert sol.converged
    assert losses(sol.x).max() + ridge / 2 * sol.x["w"] @ sol.x["w"] == pytest.approx(
        best, rel=1e-6
    )
    assert sol.value == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("class_count", [2, 10])
@pytest.mark.parametrize(("divisor", "ridge", "max_steps"), [(16, 0.01, 5000), (1, 1.0, 30_000)])
@both_kinds
def test_digits(divisor, ridge, max_steps, class_count, method):
    pixels, digits = (part[:600] for part in load_digits(return_X_y=True))
    signs = 2.0 * (digits % 2) - 1
    check_fit(
        pixels / divisor, signs, digits % class_count, SQUARED_HINGE, ridge, max_steps, method
    )


@pytest.mark.slow
@both_kinds
def test_features_whose_sizes_differ_by_five_orders(method):
    X, labels = load_breast_cancer(return_X_y=True)
    check_fit(X, 2.0 * labels - 1, labels, LOGISTIC, 1.0, 30_000, method)


@pytest.mark.parametrize("name", ["heart_scale", "a1a"])
@both_kinds
def test_logistic_loss(name, data, method):
    X, labels = load_svmlight_file(str(data / "libsvm" / name))
    check_fit(X.toarray(), np.where(labels > 0, 1.0, -1.0), labels, LOGISTIC, 0.01, 5000, method)
