"""What XLA makes of a function."""

from importlib.metadata import version

import jax

# The tests' own flags give fewer fusions than a user gets.
_AS_FOR_USERS = {"xla_cpu_use_fusion_emitters": True} if version("jaxlib") < "0.11" else None


def fusions_in(compiled):
    """Their lines. JAX 0.12 calls a lone matrix product a fusion too, which 0.10 does not."""
    lines = (line for line in compiled.as_text().splitlines() if " fusion(" in line)
    return [line for line in lines if "%wrapped_dot" not in line.split("=")[0]]


def fusions(fn, *arguments):
    return len(fusions_in(jax.jit(fn).lower(*arguments).compile(_AS_FOR_USERS)))
