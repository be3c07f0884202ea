"""Newton systems that are stored by their non-zeros, and the bound on how many there are."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose

import jaxsp
from jaxsp import methods, operators, problems
from jaxsp._base.dependence import largest_array
from jaxsp._base.sparsity import jacobian_entries
from jaxsp.methods.default.interior_point._factorisation import by_cholesky
from jaxsp.methods.default.interior_point._rows import DenseRows, SparseRows
from jaxsp.methods.default.interior_point._structure import structure_of
from jaxsp.model.interface import prepare

SIZE = 36
MATRIX = scipy.sparse.random_array((SIZE, SIZE), density=0.1, rng=0)
PICKS = np.random.default_rng(0).integers(0, SIZE, SIZE)


def square(x):
    return x.reshape(6, 6)


def through_a_ref(x):
    ref = jax.new_ref(jnp.zeros(SIZE))
    jax.jit(lambda ref, x: jax.ref.addupdate(ref, ..., x * x.sum()))(ref, x)
    return jax.freeze(ref)


# Each takes SIZE entries to as many.
SPARSE = [
    jnp.sin,
    lambda x: x * x[::-1],
    lambda x: x[PICKS],
    lambda x: x.at[PICKS].add(x**2),
    lambda x: jnp.pad(jnp.diff(x), (1, 0)),
    lambda x: jnp.concatenate([square(x).sum(0), square(x).T.ravel()[6:]]),
    lambda x: x * x[0],
    lambda x: jax.lax.cond(x[0] > 9, jnp.sin, lambda x: x + jnp.roll(x, 1), x),
    lambda x: operators.Sparse(MATRIX)(x),
]
DENSE = [
    lambda x: x - x.mean(),
    lambda x: (square(x) * square(x).sum(0)).ravel(),
    lambda x: (square(x) @ square(x)).ravel(),
    lambda x: jnp.pad(x[:1], (0, SIZE - 1), constant_values=x.sum()),
    lambda x: jax.lax.pad(x[:1], x @ x, [(0, SIZE - 1, 0)]),
    lambda x: jax.lax.scan(lambda a, b: (a + b, a), 0.0, x)[1],
    jnp.cumsum,
    through_a_ref,
]


def counted_and_bound(fn, x):
    (bound,) = jacobian_entries(jax.make_jaxpr(fn)(x).jaxpr)
    columns = jax.lax.map(lambda move: jax.jvp(fn, (x,), (move,))[1], np.eye(SIZE))
    return np.count_nonzero(columns), bound


@pytest.mark.parametrize("fn", SPARSE)
def test_the_bound_sees_sparsity(fn, rng):
    count, bound = counted_and_bound(fn, rng.normal(size=SIZE))
    assert count <= bound <= 2 * count


def test_the_bound_holds_for_compositions(rng):
    every = SPARSE + DENSE
    for chosen in [*zip(every), *rng.choice(every, (20, 3))]:

        def composed(x, chosen=chosen):
            for fn in chosen:
                x = fn(x)
            return x

        count, bound = counted_and_bound(composed, rng.normal(size=SIZE))
        assert count <= bound <= SIZE**2


@pytest.mark.parametrize(("eliminated", "spare"), [(0, 3), (9, 0), (9, 50)])
def test_sparse_rows_agree_with_numpy(eliminated, spare, rng):
    C, B = (rng.normal(size=(7, n)) * (rng.random((7, n)) < 0.3) for n in (7, eliminated))
    C, B[:, 2:3] = C + C.T, 1.0
    matrix, v, weights = np.c_[C, B], rng.normal(size=7 + eliminated), rng.normal(size=eliminated)
    expected = matrix @ v, B @ v[7:], v[:7] @ B, np.diag(C), C - B * weights @ B.T

    @jax.jit
    def uses(rows, v):
        products = rows.times(v), rows.to_core(v[7:]), rows.from_core(v[:7])
        return *products, rows.diagonal(), rows.complement(weights)

    sparse = jax.jit(SparseRows, static_argnums=1)(matrix, int(np.count_nonzero(matrix)) + spare)
    for rows in DenseRows(jnp.asarray(matrix)), sparse:
        for found, wanted in zip(uses(rows, v), expected, strict=True):
            assert_allclose(found, wanted, atol=1e-13)


@pytest.mark.parametrize("sign", [1, -1])
def test_cholesky_solves_a_matrix_that_rounding_has_left_indefinite(sign, rng):
    root = rng.normal(size=(8, 5))
    matrix = sign * (root @ root.T - 1e-12 * np.eye(8))
    b = matrix @ rng.normal(size=8)
    solve = jax.jit(lambda upper: by_cholesky(upper, np.zeros(8), np.ones(8), sign)(b))
    assert_allclose(matrix @ solve(np.triu(matrix)), b, atol=1e-8)


@pytest.mark.parametrize(("dtype", "accuracy"), [(np.float32, 1e-3), (np.float64, 2e-6)])
def test_a_network_flow_with_its_redundant_row_and_a_dense_column(dtype, accuracy, rng):
    nodes, arcs = 200, 600
    tails = np.arange(arcs) % nodes
    ends = np.r_[tails, (tails + rng.integers(1, nodes, arcs)) % nodes]
    flows = scipy.sparse.coo_array((np.repeat([1.0, -1.0], arcs), (ends, np.tile(range(arcs), 2))))
    b, c = flows @ rng.random(arcs), np.r_[10 ** rng.uniform(-1, 2, arcs), 10]
    A = scipy.sparse.hstack([flows, b[:, None]], format="csr")
    program = problems.linear_program(dtype(c), A.astype(dtype), dtype(b), dtype(b), 0, dtype(1))
    structure = structure_of(*prepare(program))
    assert structure.sparse_entries and structure.core_sign
    sol = jaxsp.solve(program, method=methods.InteriorPoint())
    best = scipy.optimize.linprog(c, A_eq=A, b_eq=b, bounds=(0, 1)).fun
    assert sol.value == pytest.approx(best, rel=accuracy)
    assert sol.steps <= 25


def test_reading_a_sparse_hessian_takes_little_more_memory_than_its_rows(rng):
    game = problems.matrix_game(scipy.sparse.random_array((500, 500), density=0.1, rng=rng))
    memory = jax.jit(methods.InteriorPoint().init).lower(game).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 10 * 8 * 500 * 1000


def test_arrays_made_from_data_alone_do_not_shrink_the_batches_of_rows():
    X = np.ones((100, 5))
    of_data, of_both = (
        jax.make_jaxpr(lambda w, fn=fn: jax.jit(fn)(X, w))(X[0]).jaxpr
        for fn in (lambda X, w: jnp.abs(X) @ w, lambda X, w: jnp.abs(X * w).sum(1))
    )
    assert (largest_array(of_data), largest_array(of_both)) == (100, 500)
