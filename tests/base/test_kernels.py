"""Sharing kernels changes how many there are, and no result."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

from jaxsp._base.kernels.joint import jointly
from jaxsp._base.platform import unfused
from tests.compiled import fusions

# Each takes two vectors and a number, and gives a vector or a number.
STEPS = [
    lambda a, b, s: a / (1 + b**2) - s,
    lambda a, b, s: jnp.where(a > s, jnp.tanh(b), a[::-1]),
    lambda a, b, s: jnp.concatenate([a, b])[3 : 3 + len(a)],
    lambda a, b, s: jnp.concatenate([a, b])[len(a) :] * jnp.arange(len(a)) / len(a),
    lambda a, b, s: unfused(a * b)[jnp.argsort(jnp.arange(len(a)) % 3)],
    lambda a, b, s: jnp.sin(jnp.outer(a, b)).mean(0) + jnp.diagonal(jnp.outer(b, b)),
    lambda a, b, s: a.at[1].add(s).astype(np.float32).astype(a.dtype),
    lambda a, b, s: lax.cond(s > 0, lambda: jnp.abs(a) * s, lambda: b - jnp.abs(a)),
    lambda a, b, s: lax.fori_loop(0, 3, lambda i, v: jnp.cos(v) * jnp.sqrt(1 + b**2) / (i + 1), a),
    lambda a, b, s: lax.while_loop(lambda v: v @ v > 1 + s * s, lambda v: v / 2, a),
    lambda a, b, s: lax.scan(lambda c, e: (c / 2 + e, c), s, b)[1],
    lambda a, b, s: lax.scan(lambda c, e: (c / 2 + e * s, c), s, a, reverse=True)[1],
    lambda a, b, s: jnp.tanh(a @ b) + s / 3,
    lambda a, b, s: a.max() - b.min() * jnp.any(a > s) + jnp.all(b < s) + jnp.sum(a > 0),
]


def random_program(seed):
    def program(*vectors):
        draw, vectors, numbers = np.random.default_rng(seed), list(vectors), [vectors[0][0]]
        for step in draw.choice(STEPS, 25):
            a, b = (vectors[i] for i in draw.integers(len(vectors), size=2))
            new = step(a, b, numbers[draw.integers(len(numbers))])
            (vectors if new.ndim else numbers).append(new)
        return vectors[::2], numbers

    return program


def shared(fn):
    return lambda *arrays: jointly(lambda: fn(*arrays))


@pytest.mark.slow_except("0", "1", "3")
@pytest.mark.parametrize("seed", range(6))
def test_random_programs_give_the_same(seed, rng):
    program, arrays = random_program(seed), rng.normal(size=(2, 4, 7 + 20 * seed))
    batched = [jax.vmap(each, (0, None)) for each in (program, shared(program))]
    for fns, given in (
        ((program, shared(program)), arrays[:, 0]),
        (batched, (arrays[0], arrays[1, 0])),
    ):
        plain, joint = (jax.tree.leaves(jax.jit(fn)(*given)) for fn in fns)
        for expected, found in zip(plain, joint, strict=True):
            assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_numbers_of_any_type_share_one_kernel():
    def figures(a, b):
        return a / b, jnp.sqrt(a / b) + 1, a > b, jnp.int32(a) + 1, jnp.maximum(a, b)

    assert fusions(shared(figures), 3.0, 2.0) == 1 < fusions(figures, 3.0, 2.0)
    for pair in (np.nan, 1.0), (-np.inf, 1.0), (-0.0, 1.0):
        assert repr(jax.jit(shared(figures))(*pair)[0].item()) == repr(pair[0])


def test_a_sum_keeps_its_digits_and_its_infinities(rng):
    total, terms = jax.jit(shared(jnp.sum)), np.float32(rng.uniform(size=4000))
    assert total(terms) == np.float32(math.fsum(terms))
    for bad in np.inf, -np.inf, np.nan:
        assert_array_equal(total(np.where(np.arange(4000) == 7, np.float32(bad), terms)), bad)


def test_what_no_batch_reaches_has_none():
    both = shared(lambda a, b: (a + b, 2 * b))
    assert jax.vmap(both, (0, None), (0, None))(jnp.ones(3), jnp.ones(()))[1] == 2


def test_a_reference_keeps_its_order():
    def doubled(a):
        cell = jax.new_ref(a)
        cell[...] *= 2
        return cell[...] + 0

    assert jax.jit(shared(doubled))(jnp.ones(())) == 2


def test_effects_still_happen():
    seen = []
    jax.jit(shared(lambda a: jax.debug.callback(seen.append, a)))(1.0)
    jax.effects_barrier()
    assert seen == [1]


def test_a_loop_with_a_test_for_each_instance_shares_kernels_too():
    def halved(a):
        def turn(state):
            return [state[0] / 2, *(each * state[0] + a for each in state[1:])]

        return lax.while_loop(lambda state: state[0] > 1, turn, [a + i for i in range(8)])

    plain, joint, starts = jax.vmap(halved), jax.vmap(shared(halved)), jnp.arange(6.0)
    assert_array_equal(jax.jit(joint)(starts), plain(starts))
    assert fusions(joint, starts) < fusions(plain, starts)
