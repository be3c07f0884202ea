"""One contract for every method, on problems with pytree variables and known solutions."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
import scipy.special
from jax.flatten_util import ravel_pytree

import jaxsp
from jaxsp import Bilinear, FiniteSum, Problem, methods, prox
from tests.exporting import assert_ready_for_gpu

CENTERS = np.array([[1.0, 0.5, -1.0], [0.8, 0.7, -0.9], [1.2, 0.3, -1.1]])


def coupling(A):
    return Bilinear(lambda x: {"y": A[:, :2] @ x["a"] + A[:, 2] * x["b"]})


def as_x(vector):
    return {"a": vector[..., :2], "b": vector[..., 2]}


def proximal(A):
    """|x - c|^2 / 2 + y' A x - |y|^2 / 2, inside a ball that does not bind."""
    x_term = prox.PlusQuadratic(prox.Zero(), 1.0, as_x(CENTERS[0]))
    return Problem(coupling(A), prox_x=x_term, prox_y=prox.PlusQuadratic(prox.L2Ball(2), 1.0))


def smooth(A):
    """The same, with x's term as a mean over samples."""

    def loss(x, center):
        return jnp.sum((ravel_pytree(x)[0] - center) ** 2) / 2

    f = FiniteSum(loss, CENTERS.astype(A.dtype))
    return Problem(coupling(A), f, prox_y=prox.PlusQuadratic(prox.L2Ball(2), 1.0))


def entropic(A):
    return Problem(coupling(A), prox_x=prox.SimplexEntropy(), prox_y=prox.SimplexEntropy())


def game(A):
    """Each player has a move that wins by far, so that a loose test finds the solution too."""
    payoffs = coupling(A + np.array([[0, 10, 10], [-10, 0, 0]], A.dtype))
    return Problem(payoffs, prox_x=prox.Simplex(), prox_y=prox.Simplex())


def paired(A):
    """`smooth`, with y's curvature as a second block: min f(u) + |v|^2 / 2 with A u = v."""
    f, product = smooth(A).smooth_x, coupling(A).A
    mismatch = Bilinear(lambda x: {"y": product(x[0])["y"] - x[1]})
    return Problem(mismatch, lambda x: f(x[0]), (None, prox.SquaredL2()))


def constrained(A):
    """`paired`, with both terms proximal."""
    return Problem(paired(A).coupling, prox_x=(proximal(A).prox_x, prox.SquaredL2()))


def start(family, dtype):
    x = as_x(np.array([0.2, 0.3, 0.5], dtype))
    return (x, np.zeros(2, dtype)) if family in (paired, constrained) else x


def solution(family, A):
    if family is game:
        return np.array([1, 0, 0, 1, 0])
    if family is not entropic:
        x = np.linalg.solve(np.eye(3) + A.T @ A, CENTERS[0])
        return np.r_[x, np.tile(A @ x, 1 + (family in (paired, constrained)))]
    softmax = scipy.special.softmax
    x = scipy.optimize.fixed_point(lambda x: softmax(-softmax(A @ x) @ A), np.ones(3) / 3)
    return np.r_[x, softmax(A @ x)]


CASES = [
    (methods.RestartedPDHG(), proximal),
    (methods.RestartedAPD(), smooth),
    (methods.InteriorPoint(), smooth),
    (methods.QuasiNewtonALM(), smooth),
    *((methods.UnifiedPD(v), smooth) for v in ("v1", "v2", "v3", "v3s", "v4", "v4s", "v5")),
    (methods.UnifiedPD("v5-split"), smooth),
    (methods.GAFBA(), proximal),
    (methods.LastIterate(methods.GAFBA()), proximal),
    (methods.ArrowHurwicz(), proximal),
    (methods.ChambollePock(), proximal),
    (methods.GPDHG(), proximal),
    (methods.GCPPPA(), proximal),
    (methods.G1AFBA(), proximal),
    (methods.AFBA(), proximal),
    (methods.AdaptiveGAFBA(), proximal),
    (methods.AdaptivePDHG(), proximal),
    (methods.InexactGAFBA(), smooth),
    (methods.StochasticGAFBA(estimator="saga", batch_size=2), smooth),
    (methods.LinearisedADMM(), paired),
    (methods.DPBALM(1.0), constrained),
    (methods.AccHPE(), smooth),
    (methods.LPD(), smooth),
    (methods.ALPD(), smooth),
    (methods.InexactALPD(), smooth),
    (methods.APD(), smooth),
    (methods.APD(backtracking=True), smooth),
    (methods.AcceleratedChambollePock(), smooth),
    (methods.MirrorProx(geometry="entropic"), entropic),
    (methods.CFR(), game),
    (methods.NesterovSmoothing(), smooth),
    (methods.ChenLanOuyangAPD(horizon=50), smooth),
    (methods.CondatVu(), smooth),
    (methods.ForwardBackwardForward(), smooth),
    (methods.OptimisticGradient(), smooth),
    (methods.StochasticExtragradient(batch_size=1), smooth),
    (methods.DescentAscent(optax.sgd(0.2), optax.sgd(0.2), prox_steps=(0.2, 0.2)), smooth),
]
each_method = pytest.mark.parametrize(
    ("method", "family"),
    CASES,
    ids=[type(method).__name__ + getattr(method, "variant", "") for method, _ in CASES],
)
MATRICES = np.random.default_rng(0).normal(size=(2, 2, 3))


def test_every_method_is_under_contract():
    assert {type(method).__name__ for method, _ in CASES} == set(methods.__all__) - {"Method"}


@pytest.mark.slow_except("RestartedPDHG", "RestartedAPD", "GAFBA")
@each_method
def test_a_float32_batch_equals_a_loop_over_the_pure_kernel(method, family):
    matrices, x0 = np.float32(MATRICES), start(family, np.float32)
    batch = jax.vmap(lambda A: jaxsp.run(family(A), method, 7, x0))(matrices)
    init = jax.jit(lambda A: method.init(family(A), x0))
    chex.clear_trace_counter()
    step = jax.jit(chex.assert_max_traces(lambda state, params: method.step(state, params), n=1))
    for index, A in enumerate(matrices):
        state, params = init(A)
        for _ in range(7):
            before, state = state, step(state, params)
        output = method.output(state)
        chex.assert_trees_all_equal(method.output(step(before, params)), output)
        expected = jax.tree.map(lambda leaf, index=index: leaf[index], (batch.x, batch.y))
        chex.assert_trees_all_close(output, expected, atol=2e-5)
        chex.assert_trees_all_equal_structs(method.last(state), (x0, {"y": 0}))
    leaves = jax.tree.leaves((state, batch))
    floats = {leaf.dtype for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating)}
    assert floats == {np.dtype(np.float32)}


@each_method
def test_solve_finds_the_solution_and_compiles_once(method, family, compilations):
    counts = []
    for A in MATRICES:
        sol = jaxsp.solve(family(A), start(family, float), method=method, tol=1e-3)
        found = np.hstack([np.asarray(leaf) for leaf in jax.tree.leaves((sol.x, sol.y))])
        np.testing.assert_allclose(found, solution(family, A), atol=5e-3)
        counts.append(len(compilations))
    assert counts[0] == counts[1]


@each_method
def test_it_exports_for_cuda(method, family):
    def solve(A):
        sol = jaxsp.solve(family(A), start(family, np.float32), method=method)
        return sol.x, sol.y

    assert_ready_for_gpu(solve, np.float32(MATRICES[0]))
