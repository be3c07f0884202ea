"""Newton steps and derivatives on a sparse factorisation."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve

import jaxsp
import jaxsp.cvxpy
from benchmarks.chains import control, trend_filter
from jaxsp import ConvergenceWarning, Problem, Status, methods, problems, prox
from jaxsp._base import deadline, memory
from jaxsp.methods.default.interior_point import _step
from jaxsp.methods.interface import newton_steps
from jaxsp.model.interface import prepare
from tests.references import minimum

NEWTON = methods.InteriorPoint()


def band(size):
    return sp.diags_array([-1.0, 2.0001, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsc()


def network(rng, dtype=np.float64, nodes=400, arcs=900, price=1):
    """A flow with its redundant row and a dense column, and its least cost."""
    tails = np.arange(arcs) % nodes
    ends = np.r_[tails, (tails + rng.integers(1, 9, arcs)) % nodes]
    flows = sp.coo_array((np.repeat([1.0, -1.0], arcs), (ends, np.tile(range(arcs), 2))))
    b, c = flows @ rng.random(arcs), price * np.r_[10 ** rng.uniform(-1, 2, arcs), 1e5]
    A = sp.hstack([flows, b[:, None]], format="csr")
    program = problems.linear_program(dtype(c), A.astype(dtype), dtype(b), dtype(b), 0, dtype(1))
    return program, scipy.optimize.linprog(c, A_eq=A, b_eq=b, bounds=(0, 1)).fun


@pytest.mark.slow_except("float64-2e-06")
@pytest.mark.parametrize(("dtype", "accuracy"), [(np.float32, 1e-3), (np.float64, 2e-6)])
def test_a_network_flow(dtype, accuracy, rng):
    program, best = network(rng, dtype)
    assert newton_steps(*prepare(program)).is_sparse
    sol = jaxsp.solve(program, method=NEWTON)
    assert sol.value == pytest.approx(best, rel=accuracy)
    assert sol.steps <= 25


@pytest.mark.slow
def test_a_pattern_passes_through_jit_and_new_values_compile_nothing(rng, compilations):
    (first, best), (other, other_best) = network(rng), network(rng)
    dearer, seen = network(np.random.default_rng(0), price=2)[0], []

    @jax.jit
    def solve(program):
        seen.append(newton_steps(*prepare(program)).is_sparse)
        return jaxsp.solve(program).value

    assert solve(first) == pytest.approx(best, rel=2e-6)
    compilations.clear()
    assert float(solve(dearer)) == pytest.approx(2 * best, rel=2e-6) and not compilations
    assert solve(other) == pytest.approx(other_best, rel=2e-6)
    assert seen == [True, True]


@pytest.mark.slow
def test_a_tridiagonal_program_and_both_its_derivatives_have_no_limit_of_size(rng):
    P, (c, weights) = band(6000), rng.normal(size=(2, 6000))

    def loss(c, smoothing):
        program = problems.quadratic_program(P, c, None, None, None, -1e4, 1e4)
        sol = jaxsp.solve(program, smoothing=smoothing)
        return weights @ sol.x, sol

    for smoothing in None, 1e-3:
        slopes, sol = jax.grad(loss, has_aux=True)(c, smoothing)
        assert sol.steps <= 12
        assert_allclose(sol.x, spsolve(P, -c), atol=1e-3)
        assert_allclose(slopes, spsolve(P, -weights), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solve", "at", "size"), [(control, 0.03, 2000), (trend_filter, 50.0, 8000)]
)
def test_a_chain_that_is_written_with_lambdas(solve, at, size):
    def loss(at):
        sol = solve(at, size)
        return sum(jnp.sum(leaf**2) for leaf in jax.tree.leaves(sol.x)), sol

    both = jax.jit(jax.value_and_grad(loss, has_aux=True)).lower(at).compile()
    (_, sol), slope = both(at)
    assert sol.converged and sol.steps == sol.stages[0].steps < 50
    ahead, behind = (both(at * (1 + h))[0][0] for h in (1e-2, -1e-2))
    assert slope == pytest.approx(float(ahead - behind) / (2e-2 * at), rel=1e-2)
    assert both.memory_analysis().temp_size_in_bytes < 5000 * size


@pytest.mark.slow
def test_a_changing_hessian_with_a_dense_row(rng):
    b = rng.normal(size=1500)

    def roughness(x, exp=jnp.exp, total=jnp.sum):
        return total(exp(30 * (x[1:] - x[:-1])) + exp(30 * (x[:-1] - x[1:]))) + b @ x * 1e3

    problem = Problem(smooth_x=roughness, prox_x=prox.Simplex(), x0=np.zeros(1500))
    assert newton_steps(*prepare(problem)).is_sparse
    x = cp.Variable(1500, nonneg=True)
    best = minimum(roughness(x, cp.exp, cp.sum), [cp.sum(x) == 1])
    assert jaxsp.solve(problem, method=NEWTON).value == pytest.approx(best, rel=1e-5)


def many_matrices(x):
    rows = (cp.bmat([[1 + x[i], x[i + 1]], [x[i + 1], 2 - x[i + 2]]]) for i in range(0, 398, 4))
    return [each >> 0 for each in rows]


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [cp.norm(cp.diff(x)) <= 1, cp.norm(cp.vstack([x[1:], x[:-1]]), axis=0) <= 2],
        lambda x: [cp.sum(cp.logistic(5 * cp.diff(x))) <= 400, cp.abs(x) <= 2],
        lambda x: [*many_matrices(x), cp.abs(x) <= 3],
    ],
    ids=["second-order", "exponential", "semidefinite"],
)
def test_each_cone_adds_its_own_block(constraints, rng, monkeypatch):
    plans, begin = [], _step.Start.__init__

    def watched(self, problem, structure, *start, **options):
        plans.append(type(structure.plan).__name__)
        begin(self, problem, structure, *start, **options)

    monkeypatch.setattr(_step.Start, "__init__", watched)
    x, c = cp.Variable(400), rng.normal(size=400)
    model = cp.Problem(cp.Minimize(c @ x), constraints(x))
    found = model.solve(solver=jaxsp.cvxpy.Solver(), tol=1e-7)
    assert plans == ["SparsePlan"] and model.solver_stats.num_iters < 60
    assert found == pytest.approx(minimum(c @ x, constraints(x)), rel=1e-5)


def test_a_factor_that_would_not_fit_is_not_attempted(monkeypatch):
    monkeypatch.setattr(memory, "_on_machine", lambda: 1e5)
    program = problems.quadratic_program(band(2345) + sp.eye_array(2345), np.ones(2345), None, 0, 0)
    assert "of memory for a factor of" in jaxsp.explain(program)
    assert [stage.method for stage in jaxsp.solve(program).stages] == ["RestartedPDHG"]
    with pytest.raises(ValueError, match=r"needs about [\d.]+ GB .* [\d,]+ entries"):
        jaxsp.solve(program, method=NEWTON)


@pytest.mark.parametrize("cause", ["time limit", "interrupted"])
def test_the_analysis_can_be_cut_short(cause, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    program = problems.quadratic_program(band(1234), np.ones(1234), None, None, None)
    with monkeypatch.context() as patch, pytest.warns(ConvergenceWarning, match=cause):
        if cause == "interrupted":
            patch.setattr(deadline, "check", interrupt)
        sol = jaxsp.solve(program, time_limit=0 if cause == "time limit" else None)
    assert sol.status is Status.INTERRUPTED and sol.steps == 0
    if cause == "interrupted":
        assert jaxsp.solve(program, resume=sol).steps <= 3
