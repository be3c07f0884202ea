"""Kernels that differ between a CPU and an accelerator.

A CPU gains from stopping a loop as soon as it can. On a GPU each branch, and each turn of a loop
whose length depends on the data, waits for the host.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Result = TypeVar("Result")


def by_platform(cpu: Callable[[], Result], accelerator: Callable[[], Result]) -> Result:
    """Both are traced, and only the one for the program's platform is compiled."""
    return jax.lax.platform_dependent(cpu=cpu, default=accelerator)


def unfused(x: jax.Array) -> jax.Array:
    """A vector that is about to be gathered from.

    A CPU would fuse whatever made it into the gather and compute it once for each entry, even
    through an optimization barrier. It does not fuse through a scatter.
    """
    places = jnp.zeros_like(x).at[jnp.arange(len(x))]
    return by_platform(
        lambda: places.set(x, unique_indices=True, mode="promise_in_bounds"), lambda: x
    )


def cpu_branch(equation: Any) -> Any:
    """The CPU's jaxpr if this operation is such a choice, else `None`."""
    is_choice = equation.params.get("branches_platforms") is not None
    return equation.params["branches"][0] if is_choice else None
