"""What the tomographic projectors share: views in chunks, and Joseph's sampling of a ray.

A ray is sampled once in each row or column of pixels that it crosses, whichever it crosses more
of, by linear interpolation. Pixel (i, j) of an H x W slice has its centre at x = j - (W - 1) / 2,
y = (H - 1) / 2 - i, and lengths are in pixels.
"""

import abc
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxsp._base import inputs
from jaxsp.operators._operator import Operator, operand

_CHUNK_SAMPLES = 2**21  # Unless one view has more.


class Samples(NamedTuple):
    """Rays through a stack of slices, as seen from above."""

    values: jax.Array  # (rays, samples, slices)
    times: jax.Array  # (rays, samples): where each lies, as origin + time * direction.
    spacing: jax.Array  # (rays,): the time from one to the next.


class Projector(Operator):
    """Line integrals of an image of `shape`, with one view for each of `angles`."""

    shape: tuple[int, ...]
    angles: Any
    view_shape: tuple[int, ...]

    @abc.abstractmethod
    def _view(self, columns: jax.Array, angle: jax.Array) -> jax.Array:
        """One view of an image that is laid out as (H, W, slices)."""

    def subset(self, views: Any) -> Self:
        """The projector of the views with these indices, which may be traced."""
        xp: Any = np if inputs.is_concrete((self.angles, views)) else jnp
        return self._replace(angles=xp.asarray(self.angles)[xp.atleast_1d(xp.asarray(views))])

    def input_zeros(self, dtype: Any) -> np.ndarray:
        return np.zeros(self.shape, dtype)

    def output_zeros(self, dtype: Any) -> np.ndarray:
        return np.zeros((len(self.angles), *self.view_shape), dtype)

    def __call__(self, x: Any) -> jax.Array:
        return _forward(self, operand(x, "x", self.shape))

    def adjoint(self, y: Any) -> jax.Array:
        return _backward(self, operand(y, "y", (len(self.angles), *self.view_shape)))

    def _views(self, columns: jax.Array, angles: jax.Array) -> jax.Array:
        fitted = inputs.cast(self, columns.dtype)
        return jax.vmap(fitted._view, (None, 0))(columns, angles.astype(columns.dtype))

    def _in_chunks(self, per_view: Any) -> jax.Array:
        """An array over the views as (chunks, views in a chunk, ...), padded with zeros."""
        slices, count = math.prod(self.shape[:-2]), len(per_view)
        across = max(math.prod(self.view_shape), self.view_shape[-1] * slices)
        chunks = math.ceil(count / max(_CHUNK_SAMPLES // (across * max(self.shape[-2:])), 1))
        size = math.ceil(count / chunks)
        padding = [(0, chunks * size - count)] + [(0, 0)] * (per_view.ndim - 1)
        return jnp.pad(per_view, padding).reshape(chunks, size, *per_view.shape[1:])


@jax.jit
def _forward(projector: Projector, x: jax.Array) -> jax.Array:
    columns = jnp.moveaxis(x.reshape(-1, *x.shape[-2:]), 0, -1)
    # Without the checkpoint, reverse mode would keep every view's weights.
    views = jax.checkpoint(lambda angles: projector._views(columns, angles), prevent_cse=False)
    chunks = jax.lax.map(views, projector._in_chunks(projector.angles))
    return jax.lax.collapse(chunks, 0, 2)[: len(projector.angles)]


@jax.jit
def _backward(projector: Projector, y: jax.Array) -> jax.Array:
    zeros = jnp.zeros((*projector.shape[-2:], math.prod(projector.shape[:-2])), y.dtype)

    def add(total: jax.Array, chunk: Any) -> tuple[jax.Array, None]:
        transpose = jax.linear_transpose(lambda columns: projector._views(columns, chunk[0]), zeros)
        return total + transpose(chunk[1])[0], None

    chunks = projector._in_chunks(projector.angles), projector._in_chunks(y)
    columns, _ = jax.lax.scan(jax.checkpoint(add, prevent_cse=False), zeros, chunks)
    return jnp.moveaxis(columns, -1, 0).reshape(projector.shape)


def checked_angles(angles: Any) -> Any:
    """`angles` as a vector of one or more finite numbers."""
    angles = inputs.finite_array(angles, "angles", ndim=1)
    if len(angles) == 0:
        raise ValueError("angles is empty: a projector needs at least one view")
    return angles


def centred(count: int, dtype: Any) -> jax.Array:
    """Positions a unit apart, around 0."""
    return jnp.arange(count, dtype=dtype) - (count - 1) / 2


def neighbours(position: jax.Array, count: Any) -> list[tuple[jax.Array, jax.Array]]:
    """The two indices around `position`, each with its weight, which is 0 outside the grid."""
    below = jnp.floor(position)
    return [
        (
            jnp.clip(index, 0, count - 1).astype(jnp.int32),
            jnp.where((index >= 0) & (index < count), weight, 0),
        )
        for index, weight in [(below, 1 - (position - below)), (below + 1, position - below)]
    ]


def sample_rays(columns: jax.Array, origin: jax.Array, direction: jax.Array) -> Samples:
    """For rays whose `origin` and `direction` are (x, y) pairs, shaped (2, rays)."""
    height, width, _ = columns.shape
    is_steep = jnp.abs(direction[1]) >= jnp.abs(direction[0])  # Then it steps from row to row.

    def ordered(for_rows: Any, for_columns: Any) -> tuple[jax.Array, jax.Array]:
        """The figure of the axis that a ray steps along, and that of the other."""
        pair = (
            jnp.where(is_steep, for_rows, for_columns),
            jnp.where(is_steep, for_columns, for_rows),
        )
        return pair[0][:, None], pair[1][:, None]

    start, side_start = ordered((height - 1) / 2 - origin[1], (width - 1) / 2 + origin[0])
    rate, side_rate = ordered(-direction[1], direction[0])
    (count, side_count), (stride, side_stride) = ordered(height, width), ordered(width, 1)
    lines = jnp.arange(max(height, width), dtype=jnp.int32)
    times = (lines.astype(columns.dtype) - start) / rate
    pixels = columns.reshape(height * width, -1)
    values: Any = 0
    for index, weight in neighbours(side_start + times * side_rate, side_count):
        place = jnp.minimum(lines, count - 1) * stride + index * side_stride
        picked = pixels.at[place].get(mode="promise_in_bounds", wrap_negative_indices=False)
        values += jnp.where(lines < count, weight, 0)[..., None] * picked
    return Samples(values, times, 1 / jnp.abs(rate[:, 0]))
