"""Copies of NumPy arrays that a later change in place cannot reach."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_ALIGNMENT = 64  # JAX uses a buffer so aligned on the CPU as it is, so this copy is the only one.
SMALL_BYTES = 2**14  # Below this, a second copy is cheaper than aligning the first.


def may_change(value: Any) -> bool:
    """Whether `value` is a NumPy array that can be written, directly or through another view."""
    if not isinstance(value, np.ndarray):
        return False
    while isinstance(value.base, np.ndarray):
        value = value.base
    return value.flags.writeable or not value.flags.owndata


def snapshot(value: Any, dtype: Any = None) -> Any:
    """A NumPy array as a read-only copy, unless it is one already. Anything else is unchanged."""
    if not isinstance(value, np.ndarray):
        return value
    dtype = value.dtype if dtype is None else np.dtype(dtype)
    if dtype == value.dtype and not may_change(value):
        return value
    if value.nbytes < SMALL_BYTES or dtype.hasobject:
        return _frozen(np.array(value, dtype))
    copy = _aligned(np.empty, value.shape, dtype)
    copy[...] = value
    return _frozen(copy)


def frozen_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that nothing has to copy. As their pages are never written, they take no memory."""
    return _frozen(_aligned(np.zeros, shape, np.dtype(dtype)))


def _aligned(allocate: Callable[..., np.ndarray], shape: tuple[int, ...], dtype: np.dtype) -> Any:
    size = math.prod(shape) * dtype.itemsize
    owner = allocate(size + _ALIGNMENT, np.uint8)
    start = -owner.ctypes.data % _ALIGNMENT
    return owner[start : start + size].view(dtype).reshape(shape)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    if isinstance(array.base, np.ndarray):
        array.base.flags.writeable = False
    return array
