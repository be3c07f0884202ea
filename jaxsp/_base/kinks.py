"""Whether a function may have a kink, read from its operations."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

from jaxsp._base.tree import Tree

_KINKED = {"abs", "max", "min", "clamp", "reduce_max", "reduce_min", "sort", "top_k", "cummax"}
_SMOOTH = {"logaddexp", "logaddexp2", "softplus", "log_sigmoid", "slogdet", "_slogdet"}
_CONSTANT, _VARIES, _MAGNITUDE, _KINK = range(4)  # A magnitude's logarithm is smooth.


def has_kinks(fn: Callable[..., Tree], *at: Tree) -> bool:
    """Whether abs, max or the like lies on a path from the arguments to the result.

    Those that only keep a smooth function's numbers in range, as in logsumexp, do not count.
    """
    jaxpr = jax.make_jaxpr(lambda *variables: fn(*variables))(*at).jaxpr
    return any(level >= _MAGNITUDE for level in _levels(jaxpr, [_VARIES] * len(jaxpr.invars)))


def _levels(jaxpr: core.Jaxpr, inputs: list[int]) -> list[int]:
    known: dict[Any, int] = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> int:
        return _CONSTANT if isinstance(atom, core.Literal) else known.get(atom, _CONSTANT)

    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, list(map(read, equation.invars))
        level = max(operands, default=_CONSTANT)
        if level == _MAGNITUDE:
            level = _VARIES if name == "log" else _KINK
        called: Any = equation.params.get("jaxpr", equation.params.get("call_jaxpr"))
        called = getattr(called, "jaxpr", called)
        results = [level] * len(equation.outvars)
        if name == "stop_gradient":
            results = [_CONSTANT]
        elif name in _KINKED and level == _VARIES:
            results = [_MAGNITUDE if name == "abs" else _KINK] * len(results)
        elif _is_followed(called, operands):
            results = _levels(called, operands)
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _is_followed(called: Any, operands: list[int]) -> bool:
    is_call = called is not None and len(called.invars) == len(operands)
    return is_call and called.debug_info.func_name not in _SMOOTH
