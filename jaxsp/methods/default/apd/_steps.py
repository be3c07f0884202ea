"""The step sizes of `RestartedAPD`, from curvature that it observes as it goes.

A step of size a, after steps that sum to A, stands if these three terms sum to at most 1:

    a alpha Lxx,   s a^2 Lxy^2,   s a alpha Lyy,   where alpha = a / (A + a)

The curvatures are one array in that order, and so are the terms: XLA compiles a kernel for each
scalar that a loop carries.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import tree

# Nearer 1, a target gives longer steps and a decay slower growth: more, and fewer, rejections.
_TARGET = 0.8
_DECAY = 0.95
# The most that a rejected step may count for: more backs off sooner, and recovers later.
_LARGEST_TERM = 16.0
_BACKTRACK = 4.0  # The factor on the terms after a step that left the domain, likewise.
# A weight that adapts faster finds its level sooner, and follows noise more.
_WEIGHT_SPEED = 0.8
LARGEST_WEIGHT_CHANGE = 10.0
_LEAST_SHARE = 0.3  # Of the step condition: what one side may take from the other for its steps.

_IS_SQUARED = np.array([False, True, False])


def coefficients(a: jax.Array, total: jax.Array, s: jax.Array) -> jax.Array:
    """What multiplies each curvature in its term, before the middle one is squared."""
    damped = a * (a / (total + a))
    return jnp.stack([damped, jnp.sqrt(s) * a, s * damped])


def terms(curvature: jax.Array, coefficients: jax.Array) -> jax.Array:
    """The three terms of the step condition."""
    products = coefficients * curvature
    return jnp.where(_IS_SQUARED, products**2, products)


def step_size(curvature: jax.Array, total: jax.Array, s: jax.Array) -> jax.Array:
    """The a whose terms sum to the target, after earlier steps that sum to `total`."""
    xx, xy, yy = curvature
    bend, turn = (xx + s * yy) / _TARGET, jnp.sqrt(s / _TARGET) * xy
    # Each limit alone gives an upper bound. The iteration contracts from there.
    a = 1 / jnp.maximum(2 * bend / (1 + jnp.sqrt(1 + 4 * bend * total)), turn)
    a = jnp.minimum(a, tree.epsilon(a) ** -2)
    for _ in range(3):
        a = jnp.minimum(a, a * jax.lax.rsqrt(a * (a / (total + a)) * bend + (a * turn) ** 2))
    return a


def revised(
    estimate: jax.Array,
    seen: jax.Array,
    coefficients: jax.Array,
    is_accepted: jax.Array,
    is_inside: jax.Array,
) -> jax.Array:
    """The estimate of the curvature for the next trial step."""

    def on_terms(factor: float) -> np.ndarray:
        return np.where(_IS_SQUARED, factor**0.5, factor).astype(estimate.dtype)

    # A step that is far too long may see a curvature that no shorter step would, or NaN.
    seen = jnp.fmin(seen, on_terms(_LARGEST_TERM) / coefficients)
    change = jnp.where(is_accepted, on_terms(_DECAY), jnp.where(is_inside, 1, on_terms(_BACKTRACK)))
    return jnp.maximum(seen, change * estimate)


def weight_change(dx: jax.Array, dy: jax.Array, s: jax.Array, terms: jax.Array) -> jax.Array:
    """The factor on the weight s, from an epoch's distances and summed terms."""
    xx, xy, yy = terms
    # The factor u that minimises the error bound (dx^2 + dy^2 / (u s)) * sqrt(sum of terms).
    rho = jnp.minimum(tree.ratio(dy, dx, otherwise=jnp.inf) ** 2 / s, 1e6)
    x_heavy = tree.ratio(xx, xy + yy, otherwise=jnp.where(xx > 0, jnp.inf, 0))
    best = rho / 2 + jnp.sqrt(rho**2 / 4 + 2 * rho * jnp.minimum(x_heavy, 1e6))
    change = jnp.where((dx > 0) | (dy > 0), best**_WEIGHT_SPEED, 1)
    change = jnp.clip(change, 1 / LARGEST_WEIGHT_CHANGE, LARGEST_WEIGHT_CHANGE)
    # A side with short steps moves little, which would shorten them further. So while one side's
    # curvature dominates, the other side's steps may grow, which costs next to nothing.
    y_heavy = tree.ratio(yy, xy + xx, otherwise=jnp.where(yy > 0, jnp.inf, 0))
    change = jnp.maximum(change, jnp.minimum(_LEAST_SHARE * x_heavy, jnp.where(dy > 0, 3, 1)))
    return jnp.minimum(change, 1 / jnp.minimum(_LEAST_SHARE * y_heavy, jnp.where(dx > 0, 3, 1)))
