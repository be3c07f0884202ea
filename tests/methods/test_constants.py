"""Constants are computed where that is sound, and asked for where it is not."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.sparse
from numpy.linalg import norm

import jaxsp
from jaxsp import Bilinear, ConvexLinear, Coupling, Problem, Smooth, methods, problems, prox
from jaxsp._base.jaxprs.degree import degree
from jaxsp.methods.common._facts import Facts

_rng = np.random.default_rng(0)
A, B = _rng.normal(size=(2, 3, 3))
START = np.full(3, 1 / 3)
SPARSE = jaxsp.operators.Sparse(scipy.sparse.csr_array(A))


@pytest.mark.parametrize(
    ("fn", "expected"),
    [
        (lambda x: jnp.sin(A).sum(), 0),
        (lambda x: jnp.where(A[0] > 0, x, 1.0)[::-1].cumsum() / 3, 1),
        (lambda x: SPARSE.adjoint(SPARSE(x)), 1),
        (jax.grad(lambda x: jnp.mean((A @ x - 1) ** 2) + jnp.square(x).sum()), 1),
        (lambda x: x @ A @ x, 2),
        (lambda x: x**2 * x, 3),
        (jax.grad(lambda x: jnp.sum(jnp.maximum(1 - x, 0) ** 2)), math.inf),
        (lambda x: jnp.where(x > 0, x, 0), math.inf),
        (lambda x: x[jnp.argmax(x)], math.inf),
        (lambda x: x.astype(int) * 1.0, math.inf),
        (lambda x: 1 / x, math.inf),
        (lambda x: x**-1, math.inf),
        (lambda x: x.at[0].multiply(x[1]), math.inf),
        (jax.nn.relu, math.inf),
    ],
)
def test_degree(fn, expected):
    assert degree(fn, START) == expected


def test_a_quadratics_constants_are_computed():
    def coupling(x, y):
        return jnp.sum((B @ x) ** 2) + y @ (A @ x - 1) - 1.5 * y @ y

    problem = Problem(coupling, lambda x: jnp.sum((A @ x - 1) ** 2) / 2, smooth_y=lambda y: y @ y)

    @jax.jit
    def constants():
        facts = Facts(methods.APD(), problem, START, START)
        return facts.lxx(), facts.lxy, facts.lyy(), facts.lipschitz("x"), facts.moduli("x")[0]

    expected = 2 * norm(B, 2) ** 2, norm(A, 2), 3, norm(A, 2) ** 2, norm(A, -2) ** 2
    np.testing.assert_allclose(constants(), expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("concave", [False, True])
def test_the_logistic_game_supplies_its_constants(concave, rng):
    X, b = rng.normal(size=(9, 3)), rng.uniform(0.5, 1, 3)
    game = problems.logistic_game(X, b, concave)
    assert game.smooth_x.lipschitz == pytest.approx(norm(X, 2) ** 2 / 36)
    assert (game.coupling.lxx, game.coupling.lxy) == ((1 if concave else 2) * b.max(), b.max())
    sol = jaxsp.solve(game, method=methods.UnifiedPD("v5" if concave else "v3"), gap_tol=1e-3)
    assert sol.value == pytest.approx(float(jaxsp.solve(game).value), abs=1e-3)


TERMS = [
    prox.Simplex(2),
    prox.SimplexEntropy(0.5),
    prox.L1Ball(2),
    prox.NonNegativeBall(2, np.inf),
    prox.Box(-1, [1, 2, 3]),
    prox.Conjugate(prox.L1([1, 2, 3])),
    prox.Conjugate(prox.LInf(2)),
    prox.Shifted(prox.PlusQuadratic(prox.L2Ball(2), 3), 1.0),
    prox.AlongAxis(prox.Scaled(prox.SimplexEntropy(), 2), 0),
    prox.PerLeaf(prox.Spectraplex()),
    prox.ElasticNet(1, [2, 3, 4]),
    prox.Conjugate(prox.Shifted(prox.SquaredL2(4), 1.0)),
]


@pytest.mark.parametrize("term", TERMS, ids=lambda term: type(term).__name__)
def test_domains_and_moduli_are_true_bounds(term, rng):
    v = rng.normal(size=(60, 3, 3)) * 10 ** rng.uniform(-1, 2, (60, 1, 1))
    x = np.asarray(jax.jit(jax.vmap(term.prox))(v))
    size, modulus = term.domain_size(x[0]), term.convexity_modulus()
    assert size is not None or modulus is not None
    apart, were_apart = (norm(points[:, None] - points, axis=(2, 3)) for points in (x, v))
    if size is not None:
        assert norm(x, axis=(1, 2)).max() <= size.radius * (1 + 1e-12)
        assert size.diameter / 3 < apart.max() <= size.diameter * (1 + 1e-12)
    if modulus is not None:  # The prox of a strongly convex term is a contraction.
        assert np.all(apart <= were_apart / (1 + modulus) + 1e-12)


GAME = problems.matrix_game(A)
QUADRATIC = problems.quadratic_game(A, B)
CURVED = Problem(ConvexLinear(jnp.exp, lxx=1, lxy=1), prox_y=prox.NonNegative())
SOFT = Problem(Bilinear(A), lambda x: jax.nn.softplus(x).sum())
SGD = optax.sgd(0.1)


@pytest.mark.parametrize(
    ("problem", "method", "message"),
    [
        (CURVED, methods.GAFBA(), "GAFBA needs a bilinear coupling.*RestartedAPD"),
        (CURVED, methods.AccHPE(), "bilinear"),
        (QUADRATIC, methods.ChambollePock(), "no smooth_x.*CondatVu"),
        (QUADRATIC, methods.StochasticGAFBA(), "FiniteSum.*InexactGAFBA"),
        (Problem(Bilinear(A), smooth_y=lambda y: y @ y), methods.LPD(), "no smooth_y"),
        (SOFT, methods.CondatVu(), "lipschitz= on smooth_x"),
        (Problem(ConvexLinear(jnp.exp)), methods.UnifiedPD(), "lxx= on its ConvexLinear"),
        (
            Problem(Coupling(lambda x, y: x @ jnp.log(y), lxy=1)),
            methods.APD(),
            "lyy= on its Coupling",
        ),
        (Problem(lambda x, y: x @ y - y @ y), methods.UnifiedPD("v3"), 'variant="v5"'),
        (Problem(lambda x, y: x @ y - y @ y), methods.APD(strongly_convex=True), "linear in y"),
        (CURVED, methods.UnifiedPD("v4"), "y_bound= or g_bound="),
        (CURVED, methods.MirrorProx(), "prox_y with a bounded domain, or explicit steps"),
        (GAME, methods.UnifiedPD("v3s"), "strong convexity in x"),
        (problems.quadratic_game(A, B[:2]), methods.LPD(), "strong convexity in x"),
        (GAME, methods.ALPD(), "strong concavity in y"),
        (Problem(Bilinear(A)), methods.NesterovSmoothing(), "smoothing="),
        (Problem(Bilinear(A), prox_y=prox.Box(0)), methods.NesterovSmoothing(), "smoothing="),
        (Problem(Bilinear(A)), methods.MirrorProx(geometry="entropic"), "simplex on each side"),
        (GAME, methods.DPBALM(), "prox_y that is linear or absent.*ChambollePock"),
        (Problem(Bilinear(A)), methods.AccHPE(accuracy=0.1), "bounded domain"),
        (QUADRATIC, methods.CondatVu(tau=10.0), "shorten or omit"),
        (Problem(Bilinear(A), prox_x=prox.L1()), methods.DescentAscent(SGD, SGD), "prox_steps="),
    ],
)
def test_a_method_says_what_it_lacks_and_what_fits(problem, method, message):
    with pytest.raises(ValueError, match=message) as error:
        jaxsp.solve(problem, START, START, method=method)
    assert " fits this problem" in str(error.value)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_explicit_steps_and_bounds_stand_in_for_constants():
    problem = Problem(
        ConvexLinear(lambda x: jnp.sum(x**2) - 1, lxx=2, lxy=4),
        Smooth(lambda x: jnp.sum((x - 1) ** 2) / 2),
        prox_y=prox.NonNegative(),
    )
    for method in (
        methods.APD(0.1, 0.1),
        methods.UnifiedPD("v4s", y_bound=2),
        methods.UnifiedPD("v3s", g_bound=4),
    ):
        sol = jaxsp.solve(problem, START, method=method, tol=1e-3)
        np.testing.assert_allclose(sol.x, 3**-0.5, atol=2e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: methods.UnifiedPD("v6"), "variant must be one of"),
        (lambda: methods.UnifiedPD("v3", y_bound=1, g_bound=1), "one of them"),
        (lambda: methods.GAFBA(alpha=1.5), "alpha must be between 0 and 1"),
        (lambda: methods.GAFBA(tau=0), "tau must be positive"),
        (lambda: methods.DPBALM(alpha=2), "alpha must be below 2"),
        (lambda: methods.AccHPE(sigma=1), "sigma must be below 1"),
        (lambda: methods.StochasticGAFBA(estimator="adam"), "estimator must be one of"),
        (lambda: methods.StochasticGAFBA(key=0), "jax.random.key"),
        (lambda: methods.DescentAscent(optax.sgd, SGD), "optimiser_x"),
        (lambda: jaxsp.FiniteSum(jnp.dot, (np.ones(2), np.ones(3))), "first dimension"),
        (lambda: problems.multi_block([None], [A, B], START), "1 terms and 2 matrices"),
        (lambda: problems.norm_penalty(A, START, B, START, q=3), "q must be one of"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
