"""The probability simplex, plain and with entropy."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from jaxsp._base import inputs, tree
from jaxsp._base.tree import Tree
from jaxsp.prox._array_term import ArrayTerm, Set
from jaxsp.prox._conic import ConicBlock, ConicForm, plus_smooth, with_multiplier
from jaxsp.prox._kernels import climb, project_simplex
from jaxsp.prox._term import Domain, indicator, slack


def _on_simplex(x: jax.Array, total: Any) -> jax.Array:
    allowed = slack(x) * total
    return (jnp.min(x) >= -allowed) & (jnp.abs(jnp.sum(x) - total) <= allowed)


def _simplex_form(shape: tuple[int, ...], total: Any) -> ConicForm:
    def normalised(x: jax.Array) -> jax.Array:
        x = jnp.maximum(x, 0)
        return tree.ratio(total * x, jnp.sum(x), otherwise=total / x.size)

    form = with_multiplier(
        ConicForm((ConicBlock(shape, 0.0),), lift=lambda x, _: (normalised(x),)),
        lambda x: jnp.sum(x) - total,
        lambda x, u: tree.dot(x, u) / total,
    )
    return form._replace(finish=lambda arrays, _: normalised(arrays[0]))


def _x_log_x(x: jax.Array) -> jax.Array:
    return jnp.sum(x * jnp.log(jnp.where(x > 0, x, 1)))


class _WithFixedSum(ArrayTerm):
    def _check(self, x: Tree) -> None:
        if tree.size(x) == 0:
            raise ValueError(f"{type(self).__name__} needs a variable with at least one entry")

    def _tangent(self, direction: jax.Array) -> jax.Array:
        return direction - jnp.mean(direction)

    @property
    def is_normalised(self) -> bool:
        return True


class Simplex(_WithFixedSum, Set):
    """The set x >= 0, sum x = total.

    >>> Simplex().prox(jnp.array([1.0, 2.0, 3.0])).tolist()
    [0.0, 0.0, 1.0]
    """

    def __init__(self, total: Any = 1.0) -> None:
        self.total = inputs.positive(total, "total")

    def _contains(self, x: jax.Array) -> jax.Array:
        return _on_simplex(x, self.total)

    def _project(self, v: jax.Array) -> jax.Array:
        return project_simplex(v, self.total)

    def prox_near(self, v: Tree, step: Any, near: Tree) -> Tree:
        term, array, restore = self._fit(v)
        return restore(project_simplex(array, term.total, self._fit(near)[1]))

    def _conjugate_value(self, u: jax.Array) -> jax.Array:
        return self.total * jnp.max(u)

    def domain_size(self, like: Tree) -> Domain | None:
        return Domain(self.total, 2**0.5 * self.total)

    def _form(self, x: jax.Array) -> ConicForm:
        return _simplex_form(x.shape, self.total)


class SimplexEntropy(_WithFixedSum):
    """weight * sum x log x on the probability simplex. Its prox is the Euclidean one."""

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = inputs.non_negative(weight, "weight")

    def _value(self, x: jax.Array) -> jax.Array:
        return self.weight * _x_log_x(x) + indicator(_on_simplex(x, 1), x)

    def _conjugate_value(self, u: jax.Array) -> jax.Array:
        peak = jnp.max(u)
        return peak + self.weight * logsumexp(tree.ratio(u - peak, self.weight))

    def _prox(self, v: jax.Array, step: jax.Array) -> jax.Array:
        return _entropic_prox(v, jnp.maximum(step * self.weight, tree.epsilon(v) ** 2))

    def convexity_modulus(self) -> Any:
        return self.weight

    def domain_size(self, like: Tree) -> Domain | None:
        return Domain(1.0, 2**0.5)

    def _form(self, x: jax.Array) -> ConicForm:
        return plus_smooth(_simplex_form(x.shape, 1), lambda x: self.weight * _x_log_x(x))


@jax.custom_jvp
def _entropic_prox(v: jax.Array, softness: jax.Array) -> jax.Array:
    """Each entry solves x + softness * log x = v - threshold."""

    def omegas(values: jax.Array) -> jax.Array:
        return wright_omega(values / softness - jnp.log(softness))

    def newton(values: jax.Array) -> jax.Array:
        omega = omegas(values)
        return (softness * jnp.sum(omega) - 1) / jnp.sum(omega / (1 + omega))

    v = v - jnp.max(v)
    # Two lower bounds: no entry exceeds 1, and by convexity the mean one is at most 1 / n.
    start = jnp.maximum(-1, jnp.mean(v) - 1 / v.size + softness * jnp.log(v.size))
    v = v - climb(lambda at: at + newton(v - at), start.astype(v.dtype))
    omega = omegas(v - newton(v))  # One more step removes the threshold's rounding error.
    return omega / jnp.sum(omega)


@_entropic_prox.defjvp
def _entropic_prox_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    x, (dv, d_softness) = _entropic_prox(*primals), tangents
    slopes = x / (x + primals[1])
    moves = slopes * (dv - jnp.log(jnp.where(x > 0, x, 1)) * d_softness)
    return x, moves - slopes * jnp.sum(moves) / jnp.sum(slopes)


def wright_omega(z: jax.Array) -> jax.Array:
    """The w with w + log w = z."""
    lowest = jnp.log(tree.epsilon(z))  # Below it, w = exp(z) to rounding.
    safe = jnp.clip(z, lowest, jnp.finfo(z.dtype).max)
    softplus = jnp.logaddexp(0, safe)
    w = softplus * (1 - jnp.log1p(softplus) / (2 + softplus))  # Within 2%.
    for _ in range(2):  # Halley's method.
        change = (safe - w - jnp.log(w)) / (1 + w)
        w = w * (1 + change / (1 - change / (2 * (1 + w))))
    return jnp.where(z < lowest, jnp.exp(jnp.minimum(z, lowest)), w)
