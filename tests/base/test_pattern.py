"""The pattern of a Jacobian, read from a function's operations, against the Jacobian itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from jaxsp import operators
from jaxsp._base.jaxprs.cost import largest_array
from jaxsp._base.jaxprs.pattern import jacobian_pattern

SIZE = 36
RNG = np.random.default_rng(0)
MATRIX = scipy.sparse.random_array((SIZE, SIZE), density=0.2, rng=0) + scipy.sparse.eye_array(SIZE)
PICKS, BLOCKS = RNG.integers(-SIZE, SIZE, SIZE), RNG.normal(size=(4, 3, 3))


def square(x):
    return x.reshape(6, 6)


def through_a_ref(x):
    ref = jax.new_ref(jnp.zeros(SIZE))
    jax.jit(lambda ref, x: jax.ref.addupdate(ref, ..., x * x.sum()))(ref, x)
    return jax.freeze(ref)


# Each takes SIZE entries to as many.
EXACT = [
    jnp.sin,
    lambda x: x * x[::-1],
    lambda x: x[PICKS],
    lambda x: x[(jnp.arange(SIZE) * 5 + 1) % SIZE],
    lambda x: x.at[PICKS].add(x**2),
    lambda x: jnp.pad(jnp.diff(x, 2), 1),
    lambda x: jax.lax.pad(x[::2], x[1], [(-1, 2, 1)]),
    lambda x: jnp.concatenate([square(x).sum(0), square(x).T.ravel()[6:]]),
    lambda x: jnp.stack(jnp.split(x, 3), 1).ravel() * x[0],
    lambda x: jnp.roll(x, 2) + jnp.tile(x[:6], 6),
    lambda x: square(x)[:, PICKS[:6] % 6].ravel(),
    lambda x: jnp.take_along_axis(square(x), square(PICKS) % 6, 1).ravel(),
    lambda x: square(x).at[PICKS[:2] % 6, 1:4].add(square(x)[:2, :3]).ravel(),
    lambda x: jnp.tile(jax.lax.dynamic_slice(x, [PICKS[1] % 9], [12]), 3),
    lambda x: (x.reshape(12, 3) @ BLOCKS[0]).ravel(),
    lambda x: jnp.einsum("bij,kbj->ibk", BLOCKS, x.reshape(3, 4, 3)).ravel(),
    lambda x: (square(x) @ square(x)).ravel(),
    lambda x: x - x.mean(),
    lambda x: operators.Sparse(MATRIX)(x),
]
BOUNDED = [
    lambda x: jax.lax.cond(x[0] > 9, jnp.sin, lambda x: x + jnp.roll(x, 1), x),
    lambda x: jax.lax.dynamic_update_slice(x, x[:3], [PICKS[1] % 9]),
    lambda x: x[jnp.argsort(x)],
    lambda x: jax.lax.scan(lambda a, b: (a + b, a), 0.0, x)[1],
    jnp.cumsum,
    through_a_ref,
]


def true_and_found(fn, x):
    found = jacobian_pattern(jax.make_jaxpr(fn)(x), [], SIZE**3)
    columns = jax.lax.map(lambda move: jax.jvp(fn, (x,), (move,))[1], np.eye(SIZE))
    return np.asarray(columns).T != 0, np.ones(
        (SIZE, SIZE), bool
    ) if found is None else found.toarray()


@pytest.mark.parametrize("fn", EXACT)
def test_the_pattern_is_the_true_one(fn, rng):
    assert_array_equal(*true_and_found(fn, rng.normal(size=SIZE)))


def test_it_holds_for_compositions(rng):
    for chosen in [*zip(BOUNDED), *rng.choice(EXACT + BOUNDED, (15, 3))]:

        def composed(x, chosen=chosen):
            for fn in chosen:
                x = fn(x)
            return x

        true, found = true_and_found(composed, rng.normal(size=SIZE))
        assert not np.any(true & ~found)


def test_hidden_indices_may_be_any():
    program = jax.make_jaxpr(lambda picks, x: x[picks])(PICKS, np.zeros(SIZE))
    assert jacobian_pattern(program, [PICKS], SIZE**2).nnz == SIZE
    assert jacobian_pattern(program, [None], SIZE**2).nnz == SIZE**2


def test_a_dense_part_ends_the_reading_only_if_the_result_needs_it():
    x = jax.ShapeDtypeStruct((10**5,), float)
    needed, spare = (jax.make_jaxpr(lambda x, i=i: (x - x.mean(), x**2)[i])(x) for i in (0, 1))
    assert jacobian_pattern(needed, [], 10**6) is None
    assert jacobian_pattern(spare, [], 10**6).nnz == 10**5


def test_arrays_made_from_data_alone_do_not_count_as_the_largest():
    X = np.ones((100, 5))
    of_data, of_both = (
        jax.make_jaxpr(lambda w, fn=fn: jax.jit(fn)(X, w))(X[0])
        for fn in (lambda X, w: jnp.abs(X) @ w, lambda X, w: jnp.abs(X * w).sum(1))
    )
    assert (largest_array(of_data), largest_array(of_both)) == (100, 500)
