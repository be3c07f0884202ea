"""The step lengths of `RestartedAPD`, from curvature that it observes as it goes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Scalar

_TARGET_LOAD = 0.8
_DECAY = 0.95
_MOST_LOAD_BELIEVED = 16.0
_WEIGHT_SPEED = 0.8
_LEAST_SHARE = 0.3
LARGEST_WEIGHT_CHANGE = 10.0


class Curvature(NamedTuple):
    """How fast p changes with x, q with x, and q with y. Or the load of each on a step."""

    xx: Scalar
    xy: Scalar
    yy: Scalar


UNIT = Curvature(1.0, 1.0, 1.0)


def loads(curvature: Curvature, a: jax.Array, total: jax.Array, s: jax.Array) -> Curvature:
    """The three terms of the step condition, whose sum may not exceed 1."""
    damped = a * (a / (total + a))
    return Curvature(damped * curvature.xx, s * (a * curvature.xy) ** 2, s * damped * curvature.yy)


def step_length(curvature: Curvature, total: jax.Array, s: jax.Array) -> jax.Array:
    """The length a whose loads sum to the target, after earlier lengths that sum to `total`."""
    bend = (curvature.xx + s * curvature.yy) / _TARGET_LOAD
    turn = jnp.sqrt(s / _TARGET_LOAD) * curvature.xy
    # Each limit alone gives an upper bound. The iteration contracts from there.
    a = 1 / jnp.maximum(2 * bend / (1 + jnp.sqrt(1 + 4 * bend * total)), turn)
    a = jnp.minimum(a, tree.epsilon(a) ** -2)
    for _ in range(3):
        a = jnp.minimum(a, a * jax.lax.rsqrt(sum(loads(curvature, a, total, s)) / _TARGET_LOAD))
    return a


def revise(
    believed: Curvature, seen: Curvature, a: jax.Array, total: jax.Array, s: jax.Array
) -> tuple[Scalar, Curvature]:
    """Whether the trial step stands, and the curvature to believe for the next one."""
    accepted = sum(loads(seen, a, total, s)) <= 1
    # A wild step may see a curvature that no shorter step would, or NaN.
    unit = loads(UNIT, a, total, s)
    most = _MOST_LOAD_BELIEVED
    limit = Curvature(most / unit.xx, jnp.sqrt(most / unit.xy), most / unit.yy)
    seen = jax.tree.map(jnp.fmin, seen, limit)
    decay = Curvature(_DECAY, _DECAY**0.5, _DECAY)
    return accepted, jax.tree.map(
        lambda old, new, rate: jnp.maximum(new, jnp.where(accepted, rate * old, old)),
        believed,
        seen,
        decay,
    )


def weight_change(dx: jax.Array, dy: jax.Array, s: jax.Array, load: Curvature) -> jax.Array:
    """The factor on the weight s, from an epoch's distances and summed loads."""
    # The factor u that minimises the error bound (dx^2 + dy^2 / (u s)) * sqrt(sum of loads).
    rho = jnp.minimum(tree.ratio(dy, dx, otherwise=jnp.inf) ** 2 / s, 1e6)
    x_heavy = tree.ratio(load.xx, load.xy + load.yy, otherwise=jnp.where(load.xx > 0, jnp.inf, 0))
    best = rho / 2 + jnp.sqrt(rho**2 / 4 + 2 * rho * jnp.minimum(x_heavy, 1e6))
    change = jnp.where((dx > 0) | (dy > 0), best**_WEIGHT_SPEED, 1)
    change = jnp.clip(change, 1 / LARGEST_WEIGHT_CHANGE, LARGEST_WEIGHT_CHANGE)
    # A side with short steps moves little, which would shorten them further. So while one side's
    # curvature dominates, the other side's steps may grow, which costs next to nothing.
    y_heavy = tree.ratio(load.yy, load.xy + load.xx, otherwise=jnp.where(load.yy > 0, jnp.inf, 0))
    change = jnp.maximum(change, jnp.minimum(_LEAST_SHARE * x_heavy, jnp.where(dy > 0, 3, 1)))
    return jnp.minimum(change, 1 / jnp.minimum(_LEAST_SHARE * y_heavy, jnp.where(dx > 0, 3, 1)))
