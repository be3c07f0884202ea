"""A value that is equal for two traces only if they, and their derivatives, compute the same."""

import hashlib
import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxsp._base.jaxprs.walk import opened

_OUR_FOLDER = f"{Path(__file__).parents[2]}{os.sep}"
# Here JAX has rules for its own functions. Its other rules may wrap a user's.
_JAX_FOLDERS = [
    os.path.join(jax.__path__[0], "_src", *place)
    for place in (("numpy", ""), ("nn", ""), ("scipy", ""), ("lax", "lax.py"), ("lax", "other.py"))
]
_RULES = {"custom_jvp_call": "jvp_jaxpr_fun", "custom_vjp_call": "bwd"}
_NESTED = (core.Jaxpr, core.ClosedJaxpr)
_ORDER = 2  # Of the derivatives that are compared: a rule may call a function with its own rule.


class Identity:
    """Compares any object, hashable or not, by identity, and keeps it alive."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def has_custom_rule(equation: core.JaxprEqn) -> bool:
    """Whether this is a call of a function that has its own derivative rule."""
    return equation.primitive.name in _RULES


def has_our_rule(equation: core.JaxprEqn) -> bool:
    """Whether the rule of such a call is this package's, and so is the function's derivative."""
    return _OUR_FOLDER in _rule_origin(equation)


def _rule_origin(equation: core.JaxprEqn) -> str:
    origin = equation.params[_RULES[equation.primitive.name]].debug_info.func_src_info or ""
    if f"{os.sep}custom_derivatives.py" not in origin:
        return origin
    # `defjvps` hides where its rules are from. A user may also give new ones to a function of
    # JAX's, so the function's place stands for theirs only in cases that are known.
    called = opened(equation.params["call_jaxpr"])
    place = called.debug_info.func_src_info or ""
    is_relu = place.startswith("relu ") and not any(map(has_custom_rule, called.eqns))
    return place if is_relu or _OUR_FOLDER in place else origin


def fingerprint(nested: Any, order: int = _ORDER) -> Hashable:
    """The operations and constants of a jaxpr, and those of its derivative rules up to `order`."""
    jaxpr = opened(nested)
    numbers: dict[Any, int] = {}

    def atom(item: Any) -> Hashable:
        if isinstance(item, core.Literal):
            return item.aval, np.asarray(item.val).tobytes()
        return item.aval, numbers.setdefault(item, len(numbers))

    def parameter(value: Any) -> Hashable:
        if isinstance(value, _NESTED):
            return fingerprint(value, order)
        if isinstance(value, tuple | list):
            return tuple(map(parameter, value))
        try:
            hash(value)
        except TypeError:
            return Identity(value)
        return value

    def parameters(equation: core.JaxprEqn) -> Hashable:
        if has_custom_rule(equation):
            return parameter(equation.params["call_jaxpr"]), _rule(jaxpr, equation, order)
        return tuple((name, parameter(value)) for name, value in sorted(equation.params.items()))

    return (
        tuple(map(_contents, getattr(nested, "consts", ()))),
        tuple(map(atom, [*jaxpr.constvars, *jaxpr.invars])),
        tuple(
            (each.primitive, parameters(each), tuple(map(atom, [*each.invars, *each.outvars])))
            for each in jaxpr.eqns
        ),
        tuple(map(atom, jaxpr.outvars)),
    )


def _contents(value: Any) -> Hashable:
    """A constant by its entries, since a NumPy array can change and stay the same object."""
    if isinstance(value, jax.core.Tracer | jax.Ref):
        return Identity(value)
    if isinstance(value, jax.Array):
        if len(value.devices()) > 1:
            return Identity(value)
        if jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
            with jax.ensure_compile_time_eval():
                value = jax.random.key_data(value)
    return hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data).digest()


def _rule(jaxpr: core.Jaxpr, equation: core.JaxprEqn, order: int) -> Hashable:
    """A rule is an opaque function that is new at each trace, so it is known by what it does."""
    if order == 0 or has_our_rule(equation):
        return None
    origin = _rule_origin(equation)
    if any(folder in origin for folder in _JAX_FOLDERS):
        return origin
    inputs: list[Any] = [core.Var(atom.aval) for atom in equation.invars]
    outputs = [core.Var(var.aval) for var in equation.outvars]
    call = equation.replace(invars=inputs, outvars=outputs)
    alone = jaxpr.replace(
        constvars=[], invars=inputs, outvars=outputs, eqns=[call], effects=equation.effects
    )
    derivative = _derivative(core.jaxpr_as_fun(core.ClosedJaxpr(alone, [])), equation)
    try:
        with jax.default_matmul_precision("highest"):  # JAX keeps this trace of the rule.
            traced = jax.make_jaxpr(derivative)(*(var.aval for var in inputs))
    except Exception as error:  # If the rule is ever needed, JAX raises this again.
        return type(error) if isinstance(error, NotImplementedError) else object()
    return fingerprint(traced, order - 1)


def _derivative(fn: Callable[..., Any], equation: core.JaxprEqn) -> Callable[..., Any]:
    """`fn` and its derivative, in the mode that the equation's rule is written for."""

    def is_real(array: Any) -> bool:
        return jnp.issubdtype(array.dtype, jnp.inexact)

    def derivative(*arguments: Any) -> Any:
        places = range(equation.params["num_consts"], len(arguments))
        point = {place: arguments[place] for place in places if is_real(arguments[place])}

        def moved(point: dict[int, Any]) -> list[Any]:
            results = fn(*(point.get(place, each) for place, each in enumerate(arguments)))
            return list(filter(is_real, results))

        if equation.primitive.name == "custom_jvp_call":
            return jax.jvp(moved, (point,), (point,))
        results, pull_back = jax.vjp(moved, point)
        return results, pull_back(results)

    return derivative
