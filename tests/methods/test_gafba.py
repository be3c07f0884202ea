"""Bai, Chen, Yu and Zhang's methods."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import Bilinear, FiniteSum, Problem, methods, problems, prox
from tests.methods.twins import K, assert_matches, game_gaps, onto_simplex, slope, trajectory
from tests.references import game_gap

_rng = np.random.default_rng(0)
A = _rng.normal(size=(4, 5))
GAME, L = problems.matrix_game(A), norm(A, 2) ** 2
X0, Y0 = np.full(5, 1 / 5), np.full(4, 1 / 4)
VERTICES = np.array([np.r_[x, y] for x in np.eye(5) for y in np.eye(4)])
IOTA = (3 + 2 * 3**0.5) / 9 * L  # The paper's figure for alpha = 1/3 and mu = 1/2.


def H(tau, sigma, alpha, mu):
    Q = np.block([[np.eye(5) / tau, -A.T], [-alpha * A, np.eye(4) / sigma]])
    M = np.block(
        [
            [np.eye(5), -(1 - alpha) * mu * tau * A.T],
            [(1 - alpha) * (1 - mu) * sigma * A, np.eye(4)],
        ]
    )
    return Q @ np.linalg.inv(M)


def squared(rows, matrix):
    return np.einsum("...i,ij,...j->...", rows, matrix, rows)


def equation_1_8(x, y, tau, sigma, alpha, mu, x_bar=None):
    x_bar = onto_simplex(x - tau * A.T @ y) if x_bar is None else x_bar
    y_bar = onto_simplex(y + sigma * A @ (x_bar + alpha * (x_bar - x)))
    x_next = x_bar - (1 - alpha) * mu * tau * A.T @ (y_bar - y)
    return x_bar, y_bar, x_next, y_bar + (1 - alpha) * (1 - mu) * sigma * A @ (x_bar - x)


def with_means(step):
    x, y, seen = X0, Y0, []
    while True:
        x_bar, y_bar, x, y = step(x, y)
        seen.append(np.r_[x_bar, y_bar])
        yield tuple(np.split(np.mean(seen, 0), [5])), (x_bar, y_bar)


def test_theorem_3_2_at_the_default_steps():
    tau = sigma = np.sqrt(0.95 / IOTA)
    found = trajectory(GAME, methods.GAFBA())
    assert_matches(found, with_means(lambda x, y: equation_1_8(x, y, tau, sigma, 1 / 3, 1 / 2)))
    gaps = game_gaps(A, *found[0])
    assert np.all(
        gaps <= squared(VERTICES - np.r_[X0, Y0], H(tau, sigma, 1 / 3, 1 / 2)).max() / (2 * K)
    )
    assert slope(gaps) == pytest.approx(-1, abs=0.1)
    assert game_gaps(A, *found[1])[-1] < 1e-12  # Theorem 3.4: the iterates converge linearly.


TAU, SIGMA = 0.6 / L**0.5, 1.5 / L**0.5


def chambolle_pock(x, y, alpha=1):  # (1.3)
    x_next = onto_simplex(x - TAU * A.T @ y)
    y_next = onto_simplex(y + SIGMA * A @ (x_next + alpha * (x_next - x)))
    return x_next, y_next, x_next, y_next


def gcp_ppa(x, y):  # (4.5)
    x_next, y_bar, _, _ = chambolle_pock(x, y, 0.5)
    return x_next, y_bar, x_next, y_bar + 0.5 * SIGMA * A @ (x_next - x)


def g1_afba(x, y, mu):  # (4.3), and (4.2) at mu = 1
    x_bar, y_bar, _, _ = chambolle_pock(x, y, 0)
    x_next = x_bar - mu * TAU * A.T @ (y_bar - y)
    return x_bar, y_bar, x_next, y_bar + (1 - mu) * SIGMA * A @ (x_bar - x)


PRESETS = [
    (methods.ChambollePock, chambolle_pock, (1.0, 0.3)),
    (methods.GCPPPA, gcp_ppa, (0.5, 0.0)),
    (methods.G1AFBA, lambda x, y: g1_afba(x, y, 0.5), (0.0, 0.5)),
    (methods.AFBA, lambda x, y: g1_afba(x, y, 1.0), (0.0, 1.0)),
    (methods.ArrowHurwicz, lambda x, y: chambolle_pock(x, y, 0), None),
]


@pytest.mark.parametrize(("preset", "step", "_"), PRESETS)
def test_presets_follow_their_own_equations(preset, step, _):
    assert_matches(trajectory(GAME, preset(TAU, SIGMA), steps=15), with_means(step))


def test_a_sweep_over_alpha_and_mu_coincides_with_the_presets():
    def history(alpha, mu):
        method = methods.LastIterate(methods.GAFBA(TAU, SIGMA, alpha, mu))
        return jaxsp.run(GAME, method, 15, record=lambda x, y: (x, y)).history

    x, y = jax.vmap(history)(*np.transpose([settings for _, _, settings in PRESETS[:4]]))
    for index, (_, step, _) in enumerate(PRESETS[:4]):
        assert_matches((x[index], y[index]), (last for _, last in with_means(step)))


@pytest.mark.slow
def test_steps_just_beyond_condition_1_9_are_refused():
    limit = IOTA**-0.5
    with pytest.raises(ValueError, match=f"below {1 / L:g}"):
        methods.ChambollePock(0.999 * limit, limit).init(GAME)
    method = methods.LastIterate(methods.GAFBA(0.999 * limit, limit))
    sol = jaxsp.solve(GAME, method=method, gap_tol=1e-9)
    assert game_gap(A, sol.x, sol.y) <= 1e-9
    method = methods.LastIterate(methods.GAFBA(1.001 * limit, limit))
    for call in (
        method.init,
        lambda p: jaxsp.solve(p, method=method),
        lambda p: jaxsp.run(p, method, 1),
    ):
        with pytest.raises(ValueError, match=rf"below {limit**2:g}, by condition \(1.9\)"):
            call(GAME)


def test_g_pdhg_is_chambolle_pock_with_longer_steps():
    step = np.sqrt(0.95 * 4 / 3 / L)
    found = trajectory(GAME, methods.GPDHG())
    assert_matches(found, with_means(lambda x, y: equation_1_8(x, y, step, step, 1, 0)))
    assert game_gaps(A, *found[1])[-1] < 1e-12
    with pytest.raises(ValueError, match=f"below {4 / 3 / L:g}"):
        methods.GPDHG(1.06 * step, step).init(GAME)


def test_under_a_linear_constraint_gcp_ppa_is_chambolle_pock():
    problem = problems.multi_block([prox.L1()], [A], np.ones(4))
    x, expected = (
        trajectory(problem, kind(TAU, SIGMA), steps=15)[1][0]
        for kind in (methods.GCPPPA, methods.ChambollePock)
    )
    assert x.any()
    assert_allclose(x, expected, atol=1e-12)


def users_errors(x, y, x_next, y_next, tau, sigma):
    return jnp.abs(x_next - x).sum() / tau, jnp.abs(y_next - y).sum() / sigma


@pytest.mark.parametrize(
    ("method", "alpha", "mu"),
    [
        (methods.AdaptiveGAFBA(TAU, SIGMA), 1 / 3, 1 / 2),
        (methods.AdaptivePDHG(TAU, SIGMA, errors=users_errors), 1, 0),
    ],
    ids=["default errors", "adaptive PDHG"],
)
def test_algorithm_5_1(method, alpha, mu):
    taus, points, theta = [TAU], [np.r_[X0, Y0]], [0.95]

    def step(x, y):
        tau, sigma = taus[-1], TAU * SIGMA / taus[-1]
        x_bar, y_bar, x_next, y_next = result = equation_1_8(x, y, tau, sigma, alpha, mu)
        primal = norm((x - x_bar) / tau - A.T @ (y - y_bar))
        dual = norm((y - y_bar) / sigma - alpha * A @ (x - x_bar))
        if method.errors:
            primal, dual = norm(x_next - x, 1) / tau, norm(y_next - y, 1) / sigma
        direction = int(dual > 1.5 * primal) - int(dual < 0.96 * primal)
        taus.append(tau * (1 - theta[0]) ** direction)
        theta[0] *= 0.95 ** abs(direction)
        points.append(np.r_[x_next, y_next])
        return result

    found = trajectory(GAME, method)
    twin = with_means(step)
    assert_matches(found, twin)
    assert len(set(taus)) > 5
    # Theorem 5.1, with the constants of Lemmas 5.1 and 5.2 taken from the twin's run.
    list(itertools.islice(twin, 500))
    Hs = [H(tau, TAU * SIGMA / tau, alpha, mu) for tau in taus]
    diagonal = np.equal.outer(np.arange(9) < 5, np.arange(9) < 5)
    c_phi = np.sum(1 - np.exp(-np.abs(np.diff(np.log(taus)))))
    c_u = max(squared(u - points[-1], each * diagonal) for u, each in zip(points, Hs, strict=True))
    c_p = max(norm(each * diagonal, 2) for each in Hs)
    bound = squared(VERTICES - points[0], Hs[0]) + 2 * c_phi * c_u
    bound += c_phi * c_p * norm(VERTICES - points[-1], axis=1) ** 2
    gaps = game_gaps(A, *found[0])
    assert np.all(gaps[:500] <= bound.max() / (2 * K[:500]))
    assert slope(gaps) == pytest.approx(-1, abs=0.15)


WEIGHTS, TARGETS = _rng.uniform(0.5, 2, 6), _rng.normal(size=(6, 5)) / 3
NU = WEIGHTS.max()
FINITE_SUM = Problem(
    Bilinear(A),
    FiniteSum(lambda x, s: s[0] * jnp.sum((x - s[1]) ** 2) / 2, (WEIGHTS, TARGETS)),
    prox.Simplex(),
    prox_y=prox.Simplex(),
)
SCHEDULE = {"inner_steps": 3, "c3": 0.5, "power": 1.1}


def sample_gradients(x):
    return WEIGHTS[:, None] * (x - TARGETS)


def stochastic_twin(estimator, nu):
    memory = {"breve": X0, "k": 0, "key": jax.random.key(7), "table": sample_gradients(X0)}

    def step(x, y):
        m = max(int(np.ceil(0.5 * memory["k"] ** 1.1)), 3)
        theta = min(3 * 4 / (2 * nu) / (m * (m + 1)), 1 / (2 * nu))
        h, x_t, breve = x - TAU * A.T @ y, x, memory["breve"]
        anchor, known = breve, sample_gradients(breve).mean(0)
        for t in range(1, m + 1):
            beta, gamma = 2 / (t + 1), 2 / (t * theta)
            x_hat = beta * breve + (1 - beta) * x_t
            memory["key"], key = jax.random.split(memory["key"])
            drawn = np.asarray(jax.random.randint(key, (3,), 0, 6, jnp.int32))
            d = sample_gradients(x_hat)[slice(None) if estimator is None else drawn].mean(0)
            if estimator in ("svrg", "sarah"):
                d += known - sample_gradients(anchor)[drawn].mean(0)
            if estimator == "sarah":
                anchor, known = x_hat, d
            if estimator == "saga":
                d += memory["table"].mean(0) - memory["table"][drawn].mean(0)
                memory["table"][drawn] = sample_gradients(x_hat)[drawn]
            breve = onto_simplex((gamma * breve + h / TAU - d) / (gamma + 1 / TAU))
            x_t = beta * breve + (1 - beta) * x_t
        memory.update(breve=breve, k=memory["k"] + 1)
        return equation_1_8(x, y, TAU, SIGMA, 1 / 3, 1 / 2, x_bar=x_t)

    return with_means(step)


@pytest.mark.slow_except("None", "saga")
@pytest.mark.parametrize("estimator", [None, "plain", "svrg", "saga", "sarah"])
def test_algorithm_5_2(estimator):
    nu = WEIGHTS.mean() if estimator is None else NU

    def run(key):
        options = {"estimator": estimator, "batch_size": 3, "key": key} if estimator else {}
        kind = methods.StochasticGAFBA if estimator else methods.InexactGAFBA
        method = kind(TAU, SIGMA, **options, **SCHEDULE)
        state, params = method.init(FINITE_SUM)

        def step(state, _):
            state = method.step(state, params)
            return state, (method.output(state), method.last(state))

        return jax.lax.scan(step, state, length=300)[1]

    found = jax.tree.map(
        np.asarray, jax.jit(jax.vmap(run))(jax.vmap(jax.random.key)(np.arange(7, 15)))
    )
    assert_matches(jax.tree.map(lambda leaf: leaf[0], found), stochastic_twin(estimator, nu))

    # The gap of the mean over keys, against (5.15) at the worst point of the simplices.
    x, y = (part.mean(0) for part in found[0])
    center = WEIGHTS @ TARGETS / WEIGHTS.sum()
    reply = np.array([onto_simplex(center - row @ A / WEIGHTS.mean()) for row in y])
    f_x, f_reply = (WEIGHTS.mean() * norm(v - center, axis=1) ** 2 / 2 for v in (x, reply))
    gaps = f_x + (x @ A.T).max(1) - f_reply - np.sum(y @ A * reply, 1)
    m = np.maximum(np.ceil(0.5 * np.arange(300) ** 1.1), 3)
    theta = np.minimum(6 / nu / (m * (m + 1)), 1 / (2 * nu))
    variance = (
        0 if estimator is None else max(sample_gradients(v).var(0).sum() for v in np.eye(5)) / 3
    )
    bound = variance * np.cumsum(theta * m) + 4 / (12 * theta[0]) * norm(np.eye(5)[0] - X0) ** 2
    bound += squared(VERTICES - np.r_[X0, Y0], H(TAU, SIGMA, 1 / 3, 1 / 2)).max()
    assert np.all(gaps <= bound / (2 * K[:300]))
    assert slope(gaps) < -0.8


def test_multi_block_gives_equation_4_8_and_the_right_answer(rng):
    A1, A2, b = rng.normal(size=(2, 3)), rng.normal(size=(2, 4)), rng.normal(size=2)
    problem = problems.multi_block([prox.SquaredL2(1), prox.SquaredL2(3)], [A1, A2], b)

    def twin(tau=0.2, sigma=0.3, alpha=1 / 3, mu=1 / 2):
        blocks, x, y = [(A1, 1), (A2, 3)], [np.zeros(3), np.zeros(4)], np.zeros(2)
        while True:
            bar = [(v - tau * M.T @ y) / (1 + tau * w) for (M, w), v in zip(blocks, x, strict=True)]
            move = A1 @ (bar[0] - x[0]) + A2 @ (bar[1] - x[1])
            y_bar = y + sigma * (A1 @ bar[0] + A2 @ bar[1] + alpha * move - b)
            shift = (1 - alpha) * mu * tau * (y_bar - y)
            x = [bar[0] - A1.T @ shift, bar[1] - A2.T @ shift]
            y = y_bar + (1 - alpha) * (1 - mu) * sigma * move
            yield bar, y_bar

    assert_matches(trajectory(problem, methods.GAFBA(0.2, 0.3), steps=15)[1], twin())
    multipliers = np.linalg.solve(A1 @ A1.T + A2 @ A2.T / 3, -b)
    sol = jaxsp.solve(problem, tol=1e-9)
    assert_allclose(np.r_[*sol.x], np.r_[-A1.T @ multipliers, -A2.T @ multipliers / 3], atol=1e-7)
