import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base.batching import batch_max, one_at_a_time, when


def test_batch_max_spans_nested_batches():
    values = jnp.arange(6).reshape(2, 3)
    np.testing.assert_array_equal(jax.vmap(jax.vmap(batch_max))(values), np.full((2, 3), 5))


def test_when_stays_a_branch_under_vmap_and_touches_only_its_instances():
    fn = jax.vmap(lambda x: when(x > 0, jnp.negative, x))
    np.testing.assert_array_equal(fn(jnp.array([1.0, -2.0])), [-1, -2])
    assert "cond[" in str(jax.make_jaxpr(fn)(jnp.ones(2)))


def test_one_at_a_time_gives_what_vmap_does_without_a_batch_of_large_arrays():
    def total(a, b):
        return one_at_a_time(lambda b: jnp.linalg.det(a * jnp.eye(40)) + b, b)

    a, b = np.linspace(0.9, 1.1, 7), np.arange(7.0)
    np.testing.assert_allclose(jax.vmap(total)(a, b), a**40 + b)
    np.testing.assert_allclose(jax.vmap(total, (None, 0))(1.0, b), 1 + b)
    assert "7x40x40" not in jax.jit(jax.vmap(total)).lower(a, b).as_text()
