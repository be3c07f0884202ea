"""Compiling the parts of a solve."""

import functools
from collections.abc import Callable
from typing import Any

import jax


@functools.cache
def compiled(fn: Callable[..., Any], donate: Any = (), static: Any = ()) -> Callable[..., Any]:
    """`jax.jit(fn)`, with products in the highest precision."""
    precise = jax.default_matmul_precision("highest")(fn)
    return jax.jit(precise, donate_argnames=donate, static_argnames=static)
