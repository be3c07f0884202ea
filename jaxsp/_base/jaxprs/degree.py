"""Whether a function is a polynomial, and of what degree, read from its operations."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core

from jaxsp._base.jaxprs.fingerprint import has_custom_rule, has_our_rule
from jaxsp._base.jaxprs.walk import called, walk
from jaxsp._base.platform import cpu_branch
from jaxsp._base.tree import Tree

# Indices and conditions come from operations outside these two sets, so one that depends on the
# variable has infinite degree, and passes it on.
_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "select_n", "copy", "copy_p"),
    *("reshape", "squeeze", "transpose", "broadcast_in_dim", "rev", "pad", "tile"),
    *("slice", "dynamic_slice", "dynamic_update_slice", "gather", "scatter-add", "scatter-sub"),
    *("concatenate", "split", "stack", "unstack", "convert_element_type", "device_put"),
}
_PRODUCTS = {"mul", "dot_general", "conv_general_dilated", "bcoo_dot_general", "bcsr_dot_general"}


def degree(fn: Callable[[Tree], Tree], at: Tree) -> float:
    """An upper bound on the degree of `fn` in its argument: `inf` unless plainly a polynomial."""
    program = jax.make_jaxpr(lambda variable: fn(variable))(at)
    return max(_degrees(program, [1] * len(jax.tree.leaves(at))), default=0)


def _degrees(program: Any, inputs: list[float]) -> list[float]:
    return walk(program, inputs, _rule, lambda _: 0)


def _rule(equation: core.JaxprEqn, operands: list[float]) -> list[float]:
    if (branch := cpu_branch(equation)) is not None:
        return _degrees(branch, operands[1:])
    # Callers take slopes by autodiff, and another's rule may not give the function's.
    if called(equation) is not None and (not has_custom_rule(equation) or has_our_rule(equation)):
        return _degrees(called(equation), operands)
    return [_result(equation, operands)] * len(equation.outvars)


def _result(equation: Any, operands: list[float]) -> float:
    name = equation.primitive.name
    avals = [atom.aval for atom in (*equation.invars, *equation.outvars)]
    # What a reference or an effect gives does not follow from the operands.
    if equation.effects or not all(isinstance(aval, jax.core.ShapedArray) for aval in avals):
        return math.inf
    if not any(operands):
        return 0
    if not all(_holds_reals(var.aval.dtype) for var in equation.outvars):
        return math.inf
    if name == "scatter":  # `.at[].apply` is a scatter too, with a function.
        return max(operands) if equation.params["update_jaxpr"] is None else math.inf
    if name == "scatter-mul":  # An index that repeats multiplies its updates together.
        return math.inf if any(operands[1:]) else operands[0]
    if name in _LINEAR or (name == "div" and operands[1] == 0):
        return max(operands)
    if name in _PRODUCTS:
        return sum(operands)
    power = {"square": 2, "integer_pow": equation.params.get("y")}.get(name)
    if power is None or power < 0:
        return math.inf
    return power * operands[0] if power else 0


def _holds_reals(dtype: Any) -> bool:
    """A cast to anything coarser than float32 is a staircase."""
    return jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize >= 4
