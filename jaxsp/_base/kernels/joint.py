"""The function that marks a program for this."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core
from jax.interpreters import batching, mlir, partial_eval

from jaxsp._base import tree
from jaxsp._base.jaxprs.walk import opened
from jaxsp._base.kernels._flat import Flat, HasEffects
from jaxsp._base.kernels._primitives import joint_p
from jaxsp._base.kernels._rebuild import rebuilt
from jaxsp._base.kernels._sharded import without_gathers


def jointly(fn: Callable[[], Any], shares: bool = True) -> Any:
    """`fn()`, in fewer kernels. It has no derivative, and its results are arrays.

    Within that, `shares=False` leaves to XLA a part that runs too often to take sums in order.
    """
    traced, shapes = jax.make_jaxpr(fn, return_shape=True)()
    # JAX 0.12 traces `searchsorted` and others as single operations, which it expands only later.
    if hasattr(partial_eval, "lower_jaxpr2") and traced.is_high:
        traced = partial_eval.lower_jaxpr2(traced)
    jaxpr = opened(traced)
    if jaxpr.effects:
        results = core.jaxpr_as_fun(traced)()
    else:
        program = core.ClosedJaxpr(jaxpr.replace(constvars=[], invars=jaxpr.constvars), ())
        results = joint_p.bind(*traced.consts, program=program, shares=shares)
    return tree.flatten(shapes)[1].unflatten(results)


def _over_batch(arrays: Any, axes: Any, program: Any, shares: bool) -> tuple[Any, list[int | None]]:
    """What no batch reaches stays without one, which `vmap` tells only to a batching rule."""
    seen: dict[str, Any] = {}
    show = jax.custom_batching.custom_vmap(lambda results, _: results)

    @show.def_vmap
    def _note(_size: int, is_batched: Any, results: Any, _: Any) -> Any:
        seen.update(results=results, axes=[0 if flag else None for flag in is_batched[0]])
        return results, is_batched[0]

    def batched() -> Any:
        jax.vmap(lambda *own: show(_as_it_is(*own, program=program), own), tuple(axes))(*arrays)
        return seen["results"]

    return jointly(batched, shares), seen["axes"]


def _as_it_is(*arrays: Any, program: Any, shares: bool = False) -> Any:
    return core.jaxpr_as_fun(program)(*arrays)


def _in_fewer_kernels(*arrays: Any, program: Any) -> Any:
    try:
        flat = Flat(program)
    except HasEffects:
        return _as_it_is(*arrays, program=program)
    new = rebuilt(flat.top, list(flat.constants), opened(program))
    return core.jaxpr_as_fun(new)(*flat.constants.values(), *arrays)


def _lower(context: Any, *values: Any, program: Any, shares: bool, is_cpu: bool = False) -> Any:
    devices = getattr(context.module_context.axis_context, "num_devices", None)
    if devices is not None and devices > 1:
        program = without_gathers(program)
    # Arrays that share a kernel would have to share a sharding.
    lower = mlir.lower_fun(_in_fewer_kernels if is_cpu and shares and devices == 1 else _as_it_is)
    return lower(context, *values, program=program)


batching.primitive_batchers[joint_p] = _over_batch
mlir.register_lowering(joint_p, _lower)
mlir.register_lowering(joint_p, functools.partial(_lower, is_cpu=True), platform="cpu")
