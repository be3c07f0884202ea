"""Whether a function may have a kink, read from its operations."""

from collections.abc import Callable

import jax
from jax.extend import core

from jaxsp._base.jaxprs.walk import opened, walk
from jaxsp._base.tree import Tree

_KINKED = {"abs", "max", "min", "clamp", "reduce_max", "reduce_min", "sort", "top_k", "cummax"}
_SMOOTH = {"logaddexp", "logaddexp2", "softplus", "log_sigmoid", "slogdet", "_slogdet"}
_CONSTANT, _VARIES, _MAGNITUDE, _KINK = range(4)  # A magnitude's logarithm is smooth.


def has_kinks(fn: Callable[..., Tree], *at: Tree) -> bool:
    """Whether abs, max or the like lies on a path from the arguments to the result.

    Those that only keep a smooth function's numbers in range, as in logsumexp, do not count.
    """
    program = jax.make_jaxpr(lambda *variables: fn(*variables))(*at)
    levels = walk(program, [_VARIES] * len(jax.tree.leaves(at)), _rule, lambda _: _CONSTANT)
    return any(level >= _MAGNITUDE for level in levels)


def _rule(equation: core.JaxprEqn, operands: list[int]) -> list[int]:
    name, level = equation.primitive.name, max(operands, default=_CONSTANT)
    inner = equation.params.get("jaxpr", equation.params.get("call_jaxpr"))
    if name == "stop_gradient":
        return [_CONSTANT]
    if inner is not None and _is_followed(opened(inner), operands):
        return walk(inner, operands, _rule, lambda _: _CONSTANT)
    if level == _MAGNITUDE:
        level = _VARIES if name == "log" else _KINK
    if name in _KINKED and level == _VARIES:
        level = _MAGNITUDE if name == "abs" else _KINK
    return [level] * len(equation.outvars)


def _is_followed(inner: core.Jaxpr, operands: list[int]) -> bool:
    return len(inner.invars) == len(operands) and inner.debug_info.func_name not in _SMOOTH
