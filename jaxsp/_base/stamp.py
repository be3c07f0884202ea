"""Keeping compiled code in step with a user's own terms, operators and methods.

`jit` tells nodes apart by their classes and attributes, but a user's code may also read a global, a
closure or a mutable object. So it is traced at each call, and the trace's fingerprint becomes a
static attribute. Its own arrays are arguments of that trace, so new ones do not compile again.
"""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any, TypeVar

import jax
import numpy as np

from jaxsp._base import tree
from jaxsp._base.closure import Closed
from jaxsp._base.jaxprs.fingerprint import Identity, fingerprint
from jaxsp._base.node import Node, is_array, is_built_in
from jaxsp._base.tree import Tree

_Part = TypeVar("_Part")
_LIBRARIES = ("jaxsp", "jax", "optax")  # Their functions read only what they are given.


class _Stamp:
    def __init__(self, key: Any) -> None:
        self.key, self._hash = key, hash(key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Stamp) and other.key == self.key

    def __hash__(self) -> int:
        return self._hash


def stamped(part: _Part, uses: Callable[..., Any], *arguments: Tree) -> _Part:
    """`part`, equal to an earlier one only if `uses(part, *arguments)` computes the same."""
    if not runs_user_code(part):
        return part
    leaves, structure = tree.flatten((part, arguments))
    is_data = [is_array(leaf) or isinstance(leaf, int | float) for leaf in leaves]
    facts: list[Any] = []

    def use(*data: Any) -> list[Any]:
        given = iter(data)
        part, arguments = structure.unflatten(
            [next(given) if flag else leaf for leaf, flag in zip(leaves, is_data, strict=True)]
        )
        results = jax.tree.leaves(uses(part, *arguments), is_leaf=lambda each: each is None)
        facts.extend(r if isinstance(r, int | float | str) else r is None for r in results)
        return list(filter(is_array, results))

    try:
        with jax.default_matmul_precision("highest"):
            traced = jax.make_jaxpr(use)(*(a for a, b in zip(leaves, is_data, strict=True) if b))
        key: Any = fingerprint(traced), repr(facts)
    except Exception:  # Nothing is reused, so the real use meets the fault and explains it.
        key = object()
    return _marked(part, _Stamp(key))


def answers(part: Any, interface: type, like: Tree, step: Any) -> Iterator[Any]:
    """What `part` answers to each public member of `interface`, at points such as `like`."""
    for name, member in vars(interface).items():
        if name.startswith("_") and name != "__call__":
            continue
        # A solve may never ask what a part cannot answer.
        with contextlib.suppress(Exception):
            answer = getattr(part, name)
            if isinstance(member, FunctionType):
                names = list(inspect.signature(member).parameters)[1:]
                answer = answer(*(step if each == "step" else like for each in names))
            yield name, answer


def runs_user_code(value: Any, inside: tuple[Any, ...] = ()) -> bool:
    """Whether `value` holds a user's class, or a function that has not been traced."""
    cls = type(value)
    if value is None or cls is Closed or cls is np.ndarray:
        return False
    if Node in cls.__mro__:  # Every solve asks, and `isinstance` is slow for an abstract class.
        return not is_built_in(cls) or any(map(runs_user_code, value._fields().values()))
    if isinstance(value, (tuple, list, dict)):
        items = value.values() if isinstance(value, dict) else value
        return any(runs_user_code(item, inside) for item in items)
    if isinstance(value, FunctionType) and str(value.__module__).split(".")[0] in _LIBRARIES:
        # Such as an optax optimiser, which may hold a user's schedule.
        held = [] if value in inside else _cells(value)
        return runs_user_code(held, (*inside, value))
    return cls is Identity or (callable(value) and not isinstance(value, type))


def _cells(fn: FunctionType) -> list[Any]:
    found = []
    for cell in fn.__closure__ or ():
        with contextlib.suppress(ValueError):  # It is empty.
            found.append(cell.cell_contents)
    return found


def _marked(value: Any, stamp: _Stamp) -> Any:
    """The stamp goes on every node on the way, since any of them may cross a `jit` alone."""

    def mark(node: Any) -> Any:
        if not (isinstance(node, Node) and runs_user_code(node)):
            return node
        fields = node._fields() if is_built_in(type(node)) else {}
        inner = {k: _marked(v, stamp) for k, v in fields.items() if k in node._data_names}
        return node._replace(**inner, _stamp=stamp)

    return jax.tree.map(mark, value, is_leaf=lambda node: isinstance(node, Node))
