"""Units for the rows and columns of a symmetric matrix, in which its entries are about 1."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxsp.linalg._plan import Stored


def power_of_two(factor: jax.Array) -> jax.Array:
    """The nearest one. Scaling by it adds no rounding, which would blur the flattest directions."""
    return jax.lax.reduce_precision(factor, jnp.finfo(factor.dtype).nexp, 0)


def equilibrate(plan: Stored, values: Any, units: jax.Array, passes: int) -> jax.Array:
    """Better `units`, in which the non-zeros of each row are about 1 on average."""
    powers = jax.tree.map(lambda a: _fourth_root(jnp.abs(a)), values)
    counts = plan.times(jax.tree.map(jnp.sign, powers), jnp.ones_like(units))

    def balance(_: int, factors: jax.Array) -> jax.Array:
        means = factors * plan.times(powers, factors) / counts
        return jnp.where(counts > 0, factors * jax.lax.rsqrt(means), factors)

    return jax.lax.fori_loop(0, passes, balance, _fourth_root(units)) ** 4


def _fourth_root(a: jax.Array) -> jax.Array:
    """Means of logarithms would count rounding noise as entries, and plain ones settle slowly."""
    return jnp.sqrt(jnp.sqrt(a))
