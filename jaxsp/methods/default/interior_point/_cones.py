"""The few operations that each cone offers the iteration. Leading axes hold separate cones.

A scaling R of a primal-dual pair (w, z) has inverse(R) w = R' z, which is called `center`. In its
coordinates the linearised centrality condition is dw + dz = target - center, for every cone.

Vandenberghe, "The CVXOPT Linear and Quadratic Cone Program Solvers", for the symmetric cones;
Dahl and Andersen, "A Primal-Dual Interior-Point Algorithm for Nonsymmetric Exponential-Cone
Optimization", for the other.
"""

import abc
import math
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxsp.prox.interface import guarded, wright_omega

Array = jax.Array


def interior_pair(v: Array, mu: Array) -> tuple[Array, Array]:
    """The positive w and z with w - z = v and w z = mu."""
    larger = (jnp.abs(v) + jnp.sqrt(v**2 + 4 * mu)) / 2
    return jnp.where(v > 0, larger, mu / larger), jnp.where(v > 0, mu / larger, larger)


class Cone(abc.ABC):
    """A scaling at an interior pair."""

    axes: ClassVar[tuple[int, ...]] = (-1,)
    center: Array

    @abc.abstractmethod
    def __init__(self, w: Array, z: Array) -> None: ...

    @staticmethod
    @abc.abstractmethod
    def degree(shape: tuple[int, ...]) -> int:
        """<w, z> / mu on the central path."""

    @staticmethod
    @abc.abstractmethod
    def interior_pair(v: Array, mu: Array) -> tuple[Array, Array]:
        """A pair on the central path at mu, near the parts of v in the cone and in its polar."""

    @abc.abstractmethod
    def times(self, v: Array) -> Array:
        """R v."""

    @abc.abstractmethod
    def transposed(self, v: Array) -> Array:
        """R' v."""

    @abc.abstractmethod
    def unscaled_dual(self, v: Array) -> Array:
        """inverse(R') v."""

    @abc.abstractmethod
    def target(self, mu: Array, dw: Array, dz: Array) -> Array:
        """For a step to the central path at mu, corrected for the predicted moves."""

    @abc.abstractmethod
    def reach(self, dw: Array, dz: Array) -> Array:
        """1 over the longest step along these moves that stays inside."""


def _dot(a: Array, b: Array) -> Array:
    return jnp.sum(a * b, -1, keepdims=True)


def _mirrored(v: Array) -> Array:
    return jnp.where(jnp.arange(v.shape[-1]) == 0, v, -v)


def _hyperbolic_norm(v: Array) -> Array:
    radius = jnp.linalg.norm(v[..., 1:], axis=-1, keepdims=True)
    return jnp.sqrt((v[..., :1] - radius) * (v[..., :1] + radius))


def _boost(u: Array, v: Array) -> Array:
    """The hyperbolic rotation that takes (1, 0, ...) to the unit vector u."""
    head = _dot(u, v)
    return jnp.concatenate(
        [head, v[..., 1:] + (v[..., :1] + head) / (1 + u[..., :1]) * u[..., 1:]], -1
    )


class SecondOrder(Cone):
    def __init__(self, w: Array, z: Array) -> None:
        of_w, of_z = _hyperbolic_norm(w), _hyperbolic_norm(z)
        self.point = (w / of_w + _mirrored(z) / of_z) / jnp.sqrt(2 + 2 * _dot(w / of_w, z / of_z))
        self.factor, self.size = jnp.sqrt(of_w / of_z), jnp.sqrt(of_w * of_z)
        self.center = self.times(z)

    @staticmethod
    def degree(shape: tuple[int, ...]) -> int:
        return math.prod(shape[:-1])

    @staticmethod
    def interior_pair(v: Array, mu: Array) -> tuple[Array, Array]:
        radius = jnp.linalg.norm(v[..., 1:], axis=-1, keepdims=True)
        direction = v[..., 1:] / jnp.where(radius > 0, radius, 1)
        high, low = (interior_pair(v[..., :1] + sign * radius, mu) for sign in (1, -1))
        w, z = (
            jnp.concatenate([a + b, (a - b) * direction], -1) / 2
            for a, b in zip(high, low, strict=True)
        )
        return w, z

    def times(self, v: Array) -> Array:
        return self.factor * _boost(self.point, v)

    def transposed(self, v: Array) -> Array:
        return self.times(v)

    def unscaled_dual(self, v: Array) -> Array:
        return _boost(_mirrored(self.point), v) / self.factor

    def target(self, mu: Array, dw: Array, dz: Array) -> Array:
        head, rest = mu - _dot(dw, dz), -(dw[..., :1] * dz + dz[..., :1] * dw)[..., 1:]
        c0, c1 = self.center[..., :1], self.center[..., 1:]
        first = (c0 * head - _dot(c1, rest)) / self.size**2
        return jnp.concatenate([first, (rest - first * c1) / c0], -1)

    def reach(self, dw: Array, dz: Array) -> Array:
        moves = _boost(_mirrored(self.center) / self.size, jnp.stack([dw, dz])) / self.size
        return jnp.max(jnp.linalg.norm(moves[..., 1:], axis=-1) - moves[..., 0])


def _symmetric(v: Array) -> Array:
    return (v + v.mT) / 2


class Semidefinite(Cone):
    axes: ClassVar[tuple[int, ...]] = (-2, -1)

    def __init__(self, w: Array, z: Array) -> None:
        of_w, of_z = jnp.linalg.cholesky(jnp.stack([w, z]))
        U, self.values, Vt = guarded(jnp.linalg.svd, of_z.mT @ of_w)
        roots = jax.lax.rsqrt(self.values)[..., None, :]
        self.primal, self.dual = of_w @ Vt.mT * roots, of_z @ U * roots
        self.identity = jnp.eye(w.shape[-1], dtype=w.dtype)
        self.center = self.values[..., None] * self.identity

    @staticmethod
    def degree(shape: tuple[int, ...]) -> int:
        return math.prod(shape[:-1])

    @staticmethod
    def interior_pair(v: Array, mu: Array) -> tuple[Array, Array]:
        values, Q = guarded(jnp.linalg.eigh, v)
        w, z = (_symmetric(Q * each[..., None, :] @ Q.mT) for each in interior_pair(values, mu))
        return w, z

    def times(self, v: Array) -> Array:
        return _symmetric(self.primal @ v @ self.primal.mT)

    def transposed(self, v: Array) -> Array:
        return _symmetric(self.primal.mT @ v @ self.primal)

    def unscaled_dual(self, v: Array) -> Array:
        return _symmetric(self.dual @ v @ self.dual.mT)

    def target(self, mu: Array, dw: Array, dz: Array) -> Array:
        means = (self.values[..., None] + self.values[..., None, :]) / 2
        return (mu * self.identity - _symmetric(dw @ dz)) / means

    def reach(self, dw: Array, dz: Array) -> Array:
        roots = jax.lax.rsqrt(self.values)
        moves = jnp.stack([dw, dz]) * roots[..., None] * roots[..., None, :]
        return -jnp.min(guarded(jnp.linalg.eigvalsh, moves))


_CENTRAL = -0.8278383990656786, 0.8051020015847954, 1.290927709856958  # Minus its own gradient.
_TRIALS = 40
_SHORTENING = 0.85


def _times(matrix: Array, v: Array) -> Array:
    return jnp.sum(matrix * v[..., None, :], -1)


def _margin(w: Array) -> Array:
    return w[..., 1] * jnp.log(w[..., 2] / w[..., 1]) - w[..., 0]


def _barrier(w: Array) -> Array:
    return -jnp.sum(jnp.log(_margin(w)) + jnp.log(w[..., 1]) + jnp.log(w[..., 2]))


def _shadow(z: Array) -> Array:
    """The w at which the barrier's gradient is -z."""
    u, v, t = -z[..., 0], z[..., 1], z[..., 2]
    k = wright_omega(2 + v / u - jnp.log(u / t)) - 1
    s, t = 1 / (u * k), (1 + 1 / k) / t
    return jnp.stack([s * jnp.log(t / s) - 1 / u, s, t], -1)


def _updated(metric: Array, w: Array, z: Array) -> Array:
    """The BFGS update that takes w to z."""
    image = _times(metric, w)
    return (
        metric
        + z[..., None] * (z / _dot(w, z))[..., None, :]
        - image[..., None] * (image / _dot(w, image))[..., None, :]
    )


class Exponential(Cone):
    """It is not symmetric, so the scaling is the barrier's Hessian after two secant updates."""

    def __init__(self, w: Array, z: Array) -> None:
        self.w, self.z, mu = w, z, _dot(w, z) / 3
        self.gradient, hessian_times = jax.linearize(jax.grad(_barrier), w)
        units = jnp.broadcast_to(jnp.eye(3, dtype=w.dtype), (*w.shape, 3))
        self.hessian = jax.vmap(hessian_times, -1, -1)(units)
        off_w, off_z = w - mu * _shadow(z), z + mu * self.gradient
        once = _updated(mu[..., None] * self.hessian, w, z)
        is_off_path = _dot(off_w, off_z) > 1e-4 * mu
        self.root = jnp.linalg.cholesky(
            jnp.where(is_off_path[..., None], _updated(once, off_w, off_z), once)
        )
        self.inverse = jax.lax.linalg.triangular_solve(self.root, units, left_side=True, lower=True)
        self.center = self.transposed(z)

    @staticmethod
    def degree(shape: tuple[int, ...]) -> int:
        return math.prod(shape)

    @staticmethod
    def interior_pair(v: Array, mu: Array) -> tuple[Array, Array]:
        central = jnp.broadcast_to(jnp.sqrt(mu) * jnp.array(_CENTRAL, v.dtype), v.shape)
        return central, central

    def times(self, v: Array) -> Array:
        return _times(self.inverse.mT, v)

    def transposed(self, v: Array) -> Array:
        return _times(self.inverse, v)

    def unscaled_dual(self, v: Array) -> Array:
        return _times(self.root, v)

    def target(self, mu: Array, dw: Array, dz: Array) -> Array:
        shadow_move = jnp.linalg.solve(self.hessian, self.unscaled_dual(dz)[..., None])[..., 0]

        def hessian_times(w: Array) -> Array:
            return jax.jvp(jax.grad(_barrier), (w,), (self.times(dw),))[1]

        third = jax.jvp(hessian_times, (self.w,), (shadow_move,))[1]
        return self.transposed(third / 2 - mu * self.gradient)

    def reach(self, dw: Array, dz: Array) -> Array:
        lengths = _SHORTENING ** jnp.arange(-1, _TRIALS, dtype=dw.dtype)
        along = lengths.reshape(-1, *[1] * dw.ndim)
        w, z = self.w + along * self.times(dw), self.z + along * self.unscaled_dual(dz)
        image = jnp.stack([z[..., 0] - z[..., 1], -z[..., 0], z[..., 2]], -1)  # Of the dual cone.
        both = jnp.stack([w, image], 1)
        is_inside = ((both[..., 1] > 0) & (_margin(both) > 0)).reshape(len(lengths), -1).all(1)
        return 1 / (_SHORTENING * jnp.max(jnp.where(is_inside, lengths, lengths[-1])))


CONES: dict[str, type[Cone]] = {
    "second-order": SecondOrder,
    "semidefinite": Semidefinite,
    "exponential": Exponential,
}
