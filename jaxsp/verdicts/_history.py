"""How the size of the iterates has developed, which tells a solution at 0 or at infinity.

An error is judged against the size of the point. That fails for a point that shrinks to 0, where
no error looks small, and for one that runs off because there is no solution, where any does.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Scalar
from jaxsp.verdicts._judge import relative

_GROWTH = 1.5
_FALL = 10.0  # Of the error, since the last growth, that shows the growth to have been progress.


class History(NamedTuple):
    """Each field is a pair, for x and for y, whose units may differ."""

    size: jax.Array  # Of a typical entry, at the last check.
    peak: jax.Array  # The size at its last growth by half.
    error: jax.Array  # The largest violation of the optimality condition, at the last check,
    error_at_growth: jax.Array  # around that growth,
    first_error: jax.Array  # and at the start.

    @classmethod
    def empty(cls, dtype: jnp.dtype) -> Self:
        zero, unknown = jnp.zeros(2, dtype), jnp.full(2, jnp.inf, dtype)
        return cls(zero, zero, unknown, unknown, unknown)

    @property
    def relative_error(self) -> jax.Array:
        """The last error over the first, with each player's in units of the value."""
        return relative(jnp.sum(self.peak * self.error), jnp.sum(self.peak * self.first_error))

    @property
    def has_grown(self) -> jax.Array:
        """Whether either variable has, since the first check."""
        return jnp.any(self.error_at_growth < jnp.inf)

    def has_vanished(self, size: jax.Array, tol: Scalar, is_inert: jax.Array) -> jax.Array:
        """Whether a variable has shrunk to 0, and not merely down from a distant start.

        Either it has shrunk almost without end, or it has twice been far below its peak, as the
        errors fell, and is mere noise beside the other variable or has no effect on the value.
        """
        other, recent = size[::-1], jnp.maximum(size, self.size)
        noise = jnp.where(other > 0, tol / 10 * other, 10 * tree.epsilon(size) * self.peak)
        is_noise = recent <= jnp.minimum(noise, tol * self.peak)
        is_noise |= is_inert & (recent <= 1e-3 * self.peak)
        is_noise &= _FALL * self.relative_error <= 1
        return (self.peak > 0) & (is_noise | (size <= tol**2.5 * self.peak))

    def including(self, size: jax.Array, error: jax.Array) -> tuple["History", jax.Array]:
        """The record after one more check, and whether each variable may be running off."""
        is_first, has_grown = self.error == jnp.inf, size > _GROWTH * self.peak
        at_growth = jnp.where(has_grown, jnp.maximum(self.error, error), self.error_at_growth)
        first = jnp.where(is_first, error, self.first_error)
        history = History(size, jnp.where(has_grown, size, self.peak), error, at_growth, first)
        return history, ~is_first & (has_grown | (_FALL * error > at_growth))
