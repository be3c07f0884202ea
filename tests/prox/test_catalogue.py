"""Every term against its definition in CVXPY, solved by Clarabel."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import methods, prox
from tests.references import minimum, on_simplex

_rng = np.random.default_rng(1)
C, W = _rng.normal(size=6), _rng.uniform(0.2, 1, 6)
ROWS = _rng.normal(size=(2, 6))[[0, 1, 1]]
LOWER = np.array([-np.inf, -1, 0, 0.2, -0.5, -np.inf])
UPPER = np.array([0.1, np.inf, 0, 0.7, 0.5, np.inf])
COUNTS = np.array([0.0, 0, 1, 2, 3, 7])
VECTOR, WIDE, SQUARE = (6,), (2, 3), (3, 3)


def within(*constraints):
    return cp.Constant(0), constraints


def free(value):
    return value, ()


def semidefinite(x):
    return x == x.T, x >> 0


CASES = {
    "Zero": (prox.Zero(), VECTOR, lambda x: free(0 * cp.sum(x))),
    "Simplex": (prox.Simplex(2), VECTOR, lambda x: within(x >= 0, cp.sum(x) == 2)),
    "Simplex-upper": (
        prox.Simplex(2, upper=W),
        VECTOR,
        lambda x: within(x >= 0, x <= W, cp.sum(x) == 2),
    ),
    "Box": (
        prox.Box(LOWER, UPPER),
        VECTOR,
        lambda x: within(x[1:5] >= LOWER[1:5], x[[0, 2, 3, 4]] <= UPPER[[0, 2, 3, 4]]),
    ),
    "NonNegative": (prox.NonNegative(), VECTOR, lambda x: within(x >= 0)),
    "L1Ball": (prox.L1Ball(1.5), VECTOR, lambda x: within(cp.norm1(x) <= 1.5)),
    "L2Ball": (prox.L2Ball(1.5), VECTOR, lambda x: within(cp.norm2(x) <= 1.5)),
    "LInfBall": (prox.LInfBall(0.5), VECTOR, lambda x: within(cp.abs(x) <= 0.5)),
    **{
        f"NonNegativeBall-{order}": (
            prox.NonNegativeBall(0.7, order),
            VECTOR,
            lambda x, order=order: within(x >= 0, cp.norm(x, order) <= 0.7),
        )
        for order in (1, 2, np.inf)
    },
    "HalfSpace": (prox.HalfSpace(C, -0.3), VECTOR, lambda x: within(C @ x <= -0.3)),
    "AffineSet": (prox.AffineSet(ROWS, ROWS @ C), VECTOR, lambda x: within(ROWS @ (x - C) == 0)),
    "SecondOrderCone": (prox.SecondOrderCone(), VECTOR, lambda x: within(cp.norm(x[1:]) <= x[0])),
    "ZeroCone": (prox.ZeroCone(), VECTOR, lambda x: within(x == 0)),
    "ExponentialCone": (prox.ExponentialCone(), (3,), lambda x: within(cp.ExpCone(*x))),
    "PowerCone": (prox.PowerCone(0.3), (3,), lambda x: within(cp.PowCone3D(*x, 0.3))),
    "PSDCone": (prox.PSDCone(), SQUARE, lambda x: within(*semidefinite(x))),
    "Spectraplex": (
        prox.Spectraplex(2),
        SQUARE,
        lambda x: within(*semidefinite(x), cp.trace(x) == 2),
    ),
    "L1": (prox.L1(W), VECTOR, lambda x: free(W @ cp.abs(x))),
    "L2": (prox.L2(0.8), VECTOR, lambda x: free(0.8 * cp.norm2(x))),
    "LInf": (prox.LInf(0.8), VECTOR, lambda x: free(0.8 * cp.norm_inf(x))),
    "L21": (prox.L21(0.8, axis=0), WIDE, lambda x: free(0.8 * cp.sum(cp.norm(x, 2, axis=0)))),
    "Nuclear": (prox.Nuclear(0.8), WIDE, lambda x: free(0.8 * cp.normNuc(x))),
    "SquaredL2": (prox.SquaredL2(W), VECTOR, lambda x: free(W @ cp.square(x) / 2)),
    "ElasticNet": (
        prox.ElasticNet(0.4, 3),
        VECTOR,
        lambda x: free(0.4 * cp.norm1(x) + 1.5 * cp.sum_squares(x)),
    ),
    "Huber": (prox.Huber(0.5, 3), VECTOR, lambda x: free(1.5 * cp.sum(cp.huber(x, 0.5)))),
    "Linear": (prox.Linear(C), VECTOR, lambda x: free(C @ x)),
    "SimplexEntropy": (
        prox.SimplexEntropy(0.6),
        VECTOR,
        lambda x: (-0.6 * cp.sum(cp.entr(x)), on_simplex(x)),
    ),
    "NegativeLog": (prox.NegativeLog(W), VECTOR, lambda x: free(-W @ cp.log(x))),
    "Poisson": (
        prox.Poisson(COUNTS),
        VECTOR,
        lambda x: (cp.sum(x) - COUNTS[2:] @ cp.log(x[2:]), [x >= 0]),
    ),
    "Entropy": (prox.Entropy(W), VECTOR, lambda x: free(-W @ cp.entr(x))),
    "NegativeLogDet": (
        prox.NegativeLogDet(0.8),
        SQUARE,
        lambda x: (-0.8 * cp.log_det(x), [x == x.T]),
    ),
    "Conjugate": (prox.Conjugate(prox.Simplex()), VECTOR, lambda x: free(cp.max(x))),
    "Scaled": (prox.Scaled(prox.L1(W), 0.3), VECTOR, lambda x: free(0.3 * W @ cp.abs(x))),
    "Shifted": (prox.Shifted(prox.L2Ball(0.5), C), VECTOR, lambda x: within(cp.norm(x - C) <= 0.5)),
    "PlusLinear": (prox.PlusLinear(prox.NonNegative(), C), VECTOR, lambda x: (C @ x, [x >= 0])),
    "PlusQuadratic": (
        prox.PlusQuadratic(prox.L1(0.5), 3, C),
        VECTOR,
        lambda x: free(0.5 * cp.norm1(x) + 1.5 * cp.sum_squares(x - C)),
    ),
    "PerLeaf": (prox.PerLeaf(prox.L1(0.5)), VECTOR, lambda x: free(0.5 * cp.norm1(x))),
    "AlongAxis": (
        prox.AlongAxis(prox.Simplex(), axis=0),
        WIDE,
        lambda x: within(x >= 0, cp.sum(x, axis=0) == 1),
    ),
    "AlongAxis-numbers": (
        prox.AlongAxis(np.array([0.5, 2]) * prox.Shifted(prox.L2([3, 0.2]), C.reshape(WIDE))),
        WIDE,
        lambda x: free(np.array([1.5, 0.4]) @ cp.norm(x - C.reshape(WIDE), axis=1)),
    ),
    "AlongAxis-bounds": (
        prox.AlongAxis(prox.Simplex([1, 2, 3], upper=[[0.7, 1.2, 5]]), axis=0),
        WIDE,
        lambda x: within(x >= 0, x <= np.array([[0.7, 1.2, 5]]), cp.sum(x, axis=0) == [1, 2, 3]),
    ),
    "AlongAxis-alphas": (
        prox.AlongAxis(prox.PowerCone([0.1, 0.75])),
        WIDE,
        lambda x: within(cp.PowCone3D(*x.T, [0.1, 0.75])),
    ),
}
each_term = pytest.mark.parametrize(("term", "shape", "definition"), CASES.values(), ids=CASES)


def test_the_catalogue_is_complete():
    assert {name.split("-")[0] for name in CASES} == set(prox.__all__) - {
        "Term",
        "ConicBlock",
        "ConicForm",
    }


@jax.jit
@jax.vmap
def _both_maps(term, v, step):
    x, u = term.prox(v, step), term.conjugate_prox(v / step, 1 / step)
    return x, u, term(x), term.conjugate_value(u), term(v), term.conjugate_value(v)


def both_maps(term, v, steps):
    return _both_maps(jax.tree.map(lambda leaf: np.stack([leaf] * len(v)), term), v, steps)


@each_term
def test_against_the_definition(term, shape, definition, rng):
    points = rng.normal(size=(40, *shape)) * 10 ** rng.uniform(-1, 1, (40,) + (1,) * len(shape))
    steps = 10 ** rng.uniform(-1, 1, 40)
    x, u, at_x, at_u, at_v, conjugate_at_v = map(np.asarray, both_maps(term, points, steps))

    # Moreau's identity, and equality in Fenchel's inequality, tie the four functions together.
    assert_allclose(x + (steps * u.T).T, points, atol=1e-10)
    assert_allclose(at_x + at_u, (x * u).reshape(40, -1).sum(1), atol=1e-9)
    # Fenchel's inequality for all pairs: a value that is finite outside a domain would break it.
    firsts, seconds = np.r_[x, points].reshape(80, -1), np.r_[u, points].reshape(80, -1)
    bounds = np.r_[at_x, at_v][:, None] + np.r_[at_u, conjugate_at_v]
    assert np.all(firsts @ seconds.T <= bounds + 1e-8)

    for index in range(3):
        variable = cp.Variable(shape)
        value, constraints = definition(variable)
        minimum(value + cp.sum_squares(variable - points[index]) / (2 * steps[index]), constraints)
        assert_allclose(x[index], variable.value, atol=3e-4)
        variable.value = x[index]
        assert at_x[index] == pytest.approx(value.value, abs=1e-9)


@each_term
def test_float32_stays_float32_and_lands_in_the_domain(term, shape, definition, rng):
    points = rng.normal(size=(40, *shape)) * 10 ** rng.uniform(-3, 4, (40,) + (1,) * len(shape))
    results = both_maps(term, points.astype(np.float32), np.ones(40, np.float32))
    assert {result.dtype for result in results} == {np.dtype(np.float32)}
    assert np.isfinite(results[2]).all()
    assert np.isfinite(results[3]).all()


@each_term
def test_derivative_tangent_and_entrywise_steps(term, shape, definition, rng):
    v, direction, other = rng.normal(size=(3, *shape))
    steps = rng.uniform(0.5, 2, shape)

    @jax.jit
    def probe(term):
        prox_of = jax.vmap(lambda point: term.prox(point, 0.7))
        ahead, behind, here, shifted = prox_of(
            jnp.stack(
                [v + 1e-6 * direction, v - 1e-6 * direction, v, v + other - term.tangent(other)]
            )
        )
        slope = jax.jvp(lambda point: term.prox(point, 0.7), (v,), (direction,))[1]
        pairs = [(slope, (ahead - behind) / 2e-6), (shifted, here)]
        if term.entrywise:
            one_by_one = jax.vmap(lambda step: term.prox(v, step))(steps)
            pairs.append((term.prox(v, steps), one_by_one.diagonal()))
        return pairs

    for found, expected in probe(term):
        assert_allclose(found, expected, atol=1e-7)


@pytest.mark.slow_except(
    "Simplex", "Box", "L1", "L2Ball", "SecondOrderCone", "PSDCone", "Nuclear", "Entropy"
)
@each_term
def test_derivatives_in_every_parameter_are_right_and_finite_at_ties(term, shape, definition, rng):
    leaves, structure = jax.tree.flatten(term)
    # Relative changes keep weights positive, equal bounds equal, and redundant rows redundant.
    rates = [1.0 if isinstance(term, prox.AffineSet | prox.Box) else rng.normal() for _ in leaves]
    eye = np.eye(*shape) if len(shape) == 2 else np.eye(shape[0])[0]
    points = np.stack([2 * rng.normal(size=shape), np.zeros(shape), np.ones(shape), eye, -2 * eye])

    def maps(t, v):
        moved = [
            jnp.where(
                np.isinf(leaf), leaf, np.nan_to_num(leaf, posinf=0, neginf=0) * (1 + t * rate)
            )
            for leaf, rate in zip(leaves, rates, strict=True)
        ]
        changed = structure.unflatten(moved)
        return jnp.stack([changed.prox(v, 0.7 + t), changed.conjugate_prox(v, 0.7 + t)])

    @jax.jit
    def probe(points):
        ahead, behind = jax.vmap(maps, (0, None))(np.array([1e-6, -1e-6]), points[0])
        return jax.vmap(jax.jacrev(maps, (0, 1)), (None, 0))(0.0, points), (ahead - behind) / 2e-6

    (in_parameters, in_point), expected = probe(points)
    assert_allclose(in_parameters[0], expected, atol=1e-6)
    assert np.isfinite(in_parameters).all()
    # Any generalised derivative of a prox is symmetric with eigenvalues from 0 to 1, so that by
    # Moreau's identity the conjugate's is too. At a kink that is all that "right" can mean.
    size = np.prod(shape)
    jacobians = np.asarray(in_point).reshape(-1, size, size)
    assert_allclose(jacobians, jacobians.mT, atol=1e-9)
    assert np.abs(np.linalg.eigvalsh(jacobians) - 0.5).max() <= 0.5 + 1e-9


@pytest.mark.slow_except("L1", "Simplex", "L2Ball")
@pytest.mark.parametrize("name", sorted(set(CASES) - {"Nuclear"}))
def test_newton_steps_on_the_conic_forms_find_both_proximal_points(name, rng):
    (term, shape, _), method = CASES[name], methods.InteriorPoint()
    tol = 1e-9 if "Power" in name or "Exponential" in name or "alphas" in name else 1e-6
    points = 2 * rng.normal(size=(4, *shape))
    # Forty points reuse the program of the first test.
    expected = np.stack(both_maps(term, np.concatenate([points] * 10), np.ones(40))[:2], 1)
    for v, both in zip(points, expected[:4], strict=True):

        def distances(x, y, v=v):
            return jnp.sum((x - v) ** 2 - (y - v) ** 2) / 2

        problem = jaxsp.Problem(distances, prox_x=term, prox_y=prox.Conjugate(term))
        sol = jaxsp.solve(problem, 0 * v, 0 * v, method=method, tol=tol, max_steps=40)
        assert_allclose([sol.x, sol.y], both, atol=10 * tol)
