import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import methods, operators, problems
from jaxsp.problems import phantom, psnr, tv_denoise, tv_reconstruct, tv_split
from tests.references import minimum


def best_fit(matrix, data, shape, weight, isotropic=True, nonnegative=False):
    """The least objective and its image, by Clarabel."""
    basis = np.eye(np.prod(shape)).reshape(*shape, -1)
    x = cp.Variable(basis.shape[-1], nonneg=nonnegative)
    steps = (np.diff(basis, axis=a, append=basis.take([-1], a)) for a in range(len(shape)))
    differences = cp.vstack([step.reshape(x.size, -1) @ x for step in steps])
    variation = cp.sum(cp.norm(differences, 2 if isotropic else 1, axis=0))
    value = minimum(cp.sum_squares(matrix @ x - data.ravel()) / 2 + weight * variation)
    return value, x.value.reshape(shape)


def as_matrix(A):
    size = np.prod(A.shape)
    return np.asarray(jax.vmap(A)(np.eye(size).reshape(size, *A.shape))).reshape(size, -1).T


OPTIONS = pytest.mark.parametrize(
    ("shape", "options"),
    [((9, 8), {}), ((4, 5, 6), {"nonnegative": True}), ((9, 8), {"isotropic": False})],
)


@OPTIONS
@pytest.mark.filterwarnings("ignore::jaxsp.ConvergenceWarning")
def test_denoising_agrees_with_clarabel_and_its_gap_is_true(shape, options, rng):
    image = phantom(shape) + 0.3 * rng.normal(size=shape)
    value, x = best_fit(np.eye(image.size), np.asarray(image), shape, 0.1, **options)
    for steps in (0, 5, 30, 100_000):
        sol = jaxsp.solve(tv_denoise(image, 0.1, **options), max_steps=steps)
        assert -1e-7 <= sol.value - value <= sol.gap + 1e-7
    assert sol.converged
    assert sol.gap <= 1e-6 * sol.value
    assert_allclose(sol.x, x, atol=2e-3)


def test_denoising_in_float32_at_any_scale_and_at_the_extremes(rng):
    image = np.float32(phantom((24, 24)) + 0.1 * rng.normal(size=(24, 24)))
    images = np.stack([image, 255 * image, 1e-6 * image, 0 * image + 3, image, image])
    weights = np.float32([0.1, 25.5, 1e-7, 1, 0, 50])
    sol = jax.vmap(lambda *both: jaxsp.solve(tv_denoise(*both), max_steps=5000))(images, weights)
    assert sol.converged[:5].all()
    assert sol.x.dtype == np.float32
    expected = [255 * sol.x[0], 1e-6 * sol.x[0], 0 * image + 3, image, 0 * image + image.mean()]
    for found, wanted in zip(sol.x[1:], expected, strict=True):
        assert_allclose(found, wanted, atol=2e-3 * np.abs(wanted).max())


def test_the_derivative_in_the_weight():
    def solve(weight):
        sol = jaxsp.solve(tv_denoise(np.array([0.0, 0.0, 1.0]), weight), tol=1e-10)
        return jnp.append(sol.x, sol.value)

    assert_allclose(jax.jacrev(solve)(0.2), [0.5, 0.5, -1, 0.7], atol=1e-4)


@pytest.mark.slow
@OPTIONS
def test_reconstruction_agrees_with_clarabel(shape, options, rng):
    angles = np.arange(4) * 0.8
    A = operators.ParallelBeam(shape, angles)
    if len(shape) == 3:
        A = operators.ConeBeam(shape, angles, (4, 6), source_distance=10)
    data = np.asarray(A(phantom(shape))) + 0.2 * rng.normal(size=A.output_zeros(float).shape)
    value, _ = best_fit(as_matrix(A), data, shape, 0.1, **options)
    assert_allclose(jaxsp.solve(tv_reconstruct(A, data, 0.1, **options)).value, value, rtol=1e-5)


@pytest.mark.slow
def test_deblurring_through_a_closed_over_kernel_in_float32(rng):
    K, image = np.float32(np.eye(8) + 0.5 * np.eye(8, k=1)), np.float32(rng.random((8, 8)))
    blur = operators.LinearFunction(lambda x: K @ x, image)
    sol = jaxsp.solve(tv_reconstruct(blur, image, 0.05))
    assert sol.x.dtype == np.float32
    assert_allclose(sol.value, best_fit(np.kron(K, np.eye(8)), image, (8, 8), 0.05)[0], rtol=1e-3)


SPLIT_METHODS = {
    "default": (methods.RestartedAPD(), 1e-3),
    "G-ADMM": (methods.LinearisedADMM(relaxation=1.5), 1e-3),
    "SG-AFBA": (methods.StochasticGAFBA(alpha=0.5, mu=0, estimator="svrg", c3=0), 1e-2),
    **{
        f"{name}-ADMM": (methods.LinearisedADMM(0.02, estimator=name, batch_size=2), error)
        for name, error in {"plain": 0.1, "saga": 1e-3, "sarah": 1e-3}.items()
    },
}


@pytest.mark.slow_except("G-ADMM")
@pytest.mark.parametrize(("method", "error"), SPLIT_METHODS.values(), ids=SPLIT_METHODS)
def test_the_split_form_has_the_same_image(method, error, rng):
    A = operators.ParallelBeam((6, 6), np.arange(8) * np.pi / 8, 8)
    data = np.asarray(A(phantom((6, 6)))) + 0.1 * rng.normal(size=(8, 8))
    _, x = best_fit(as_matrix(A), data, (6, 6), 0.005 * data.size / 2, isotropic=False)
    image, differences = jaxsp.run(tv_split(A, data, 0.005), methods.LastIterate(method), 3000).x
    assert_allclose(image, x, atol=error)
    assert_allclose(differences, operators.Gradient((6, 6))(x), atol=2 * error)


def test_few_views_of_the_stent_come_out_better_with_total_variation(data, rng):
    volume = np.load(data / "ct" / "stent.npz")["arr_0"][64:192]
    truth = np.float32(volume.reshape(32, 4, 32, 4, 32, 4).mean((1, 3, 5)) / 1000)
    A = operators.ConeBeam(truth.shape, np.arange(9) * 2 * np.pi / 9, (40, 44), source_distance=80)
    clean = np.asarray(A(truth))
    noisy = np.float32(clean + 0.05 * clean.std() * rng.normal(size=clean.shape))
    products = (
        lambda v: np.ravel(A(v.reshape(truth.shape))),
        lambda v: np.ravel(A.adjoint(v.reshape(clean.shape))),
    )
    flat = scipy.sparse.linalg.LinearOperator((clean.size, truth.size), *products, dtype=np.float32)
    early = (scipy.sparse.linalg.lsqr(flat, noisy.ravel(), iter_lim=n)[0] for n in (3, 6, 10, 15))
    best = max(psnr(x.reshape(truth.shape), truth) for x in early)
    sol = jaxsp.run(tv_reconstruct(A, noisy, 0.1, nonnegative=True), methods.RestartedPDHG(), 100)
    assert psnr(sol.x, truth) > best + 2


def test_measures_of_quality():
    assert psnr([0, 255], [5, 250], peak=255) == pytest.approx(20 * np.log10(51))
    assert problems.relative_error([3, 5], [3, 4]) == pytest.approx(0.2)
    assert (phantom((20, 30)).min(), phantom((9, 20, 30)).max()) == (0, 1)


BEAM = operators.ParallelBeam((4, 4), [0, 1])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: tv_denoise(np.ones((2, 2)), -1), "weight must not be negative"),
        (lambda: tv_denoise([[np.nan]], 1), "image holds NaN"),
        (lambda: tv_denoise(1.0, 1), "image: shape"),
        (lambda: tv_reconstruct(BEAM, np.ones((4, 2)), 1), r"operator gives \(2, 4\)"),
        (lambda: tv_reconstruct(jnp.cumsum, np.ones(2), 1), "operator: .*LinearFunction"),
        (lambda: tv_split(np.eye(2), np.ones(2), 1), "ParallelBeam or a ConeBeam"),
        (lambda: psnr(np.ones(2), np.ones((2, 1))), "shape"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1, 1e5), (1e-25, 0), (1e25, 0)])
def test_rough_steps_cost_no_accuracy_at_any_scale(scale, offset):
    """Each half of a step of height 1 moves by the weight over its width."""
    image = scale * (offset + np.repeat([[0.0, 1.0]], 4, axis=1).repeat(8, axis=0))
    sol = jaxsp.solve(problems.tv_denoise(image, 0.2 * scale), tol=1e-8)
    expected = np.repeat([0.05, 0.95], 4)
    assert sol.converged and sol.x.dtype == np.float64
    assert np.abs(sol.x / scale - offset - expected).max() < 1e-4
