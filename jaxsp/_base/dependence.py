"""How a function's results depend on its arguments, and what it costs, read from its operations."""

import enum
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import jax
from jax.extend import core


class Link(enum.IntEnum):
    """What a block of the Jacobian is at most."""

    ZERO = 0
    DIAGONAL = 1
    DENSE = 2


_SPECIAL = {
    "exp",
    "expm1",
    "log",
    "log1p",
    "pow",
    "logistic",
    "tanh",
    "sinh",
    "cosh",
    "sin",
    "cos",
    "erf",
}
# Each of these keeps every entry in its place, as long as it keeps their number.
ENTRYWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "select_n"),
    *("sqrt", "rsqrt", "square", "integer_pow", "eq", "ne", "lt", "le", "gt", "ge", "and", "or"),
    *_SPECIAL,
    *("not", "is_finite", "clamp", "convert_element_type", "copy", "copy_p", "stop_gradient"),
    *("reshape", "squeeze", "broadcast_in_dim", "reduce_sum"),
}
CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def links(jaxpr: core.Jaxpr) -> list[list[Link]]:
    """For each result, its link to each argument."""
    count = len(jaxpr.invars)
    found = _links(jaxpr, [{index: Link.DIAGONAL} for index in range(count)])
    return [[row.get(index, Link.ZERO) for index in range(count)] for row in found]


def _links(jaxpr: core.Jaxpr, inputs: list[dict[int, Link]]) -> list[dict[int, Link]]:
    known: dict[Any, dict[int, Link]] = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> dict[int, Link]:
        return {} if isinstance(atom, core.Literal) else known.get(atom, {})

    # Through a reference, anything may depend on anything.
    everything = {index: Link.DENSE for row in inputs for index in row}
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if name in CALLS:
            results = _links(equation.params[CALLS[name]].jaxpr, list(map(read, equation.invars)))
        else:
            row = dict(everything) if equation.effects else {}
            for atom in equation.invars:
                least = Link.DIAGONAL if keeps_places(equation, atom) else Link.DENSE
                row |= {i: max(link, least, row.get(i, least)) for i, link in read(atom).items()}
            results = [row] * len(equation.outvars)
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def size_of(atom: Any) -> int:
    return math.prod(getattr(atom.aval, "shape", ()))


def keeps_places(equation: core.JaxprEqn, operand: Any) -> bool:
    name, params = equation.primitive.name, equation.params
    if not equation.outvars or size_of(operand) != size_of(equation.outvars[0]):
        return False
    if name == "dot_general":  # A scalar times an array.
        return not any(params["dimension_numbers"][1]) and min(map(size_of, equation.invars)) == 1
    if name == "transpose":
        moved = [axis for axis in params["permutation"] if operand.aval.shape[axis] > 1]
        return moved == sorted(moved)
    return name in ENTRYWISE and params.get("dimensions") is None


def work(jaxpr: core.Jaxpr) -> int:
    """About how many entries its operations read. A loop of unknown length counts once."""
    total = 0
    for equation in jaxpr.eqns:
        inner = sum(map(work, _nested(equation)))
        reads = max(map(size_of, [*equation.invars, *equation.outvars]), default=0)
        total += inner * equation.params.get("length", 1) or reads
    return total


def slow_parts(jaxpr: core.Jaxpr) -> tuple[int, int]:
    """How many special functions it evaluates, and how many turns its fixed loops take."""
    special = turns = 0
    for equation in jaxpr.eqns:
        length = equation.params.get("length", 1)
        if equation.primitive.name in _SPECIAL:
            special += size_of(equation.outvars[0])
        for inner_special, inner_turns in map(slow_parts, _nested(equation)):
            special += length * inner_special
            turns += length * inner_turns + length - 1
    return special, turns


def _nested(equation: core.JaxprEqn) -> list[core.Jaxpr]:
    values = (getattr(value, "jaxpr", value) for value in equation.params.values())
    return [value for value in values if isinstance(value, core.Jaxpr)]


def equations_in(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    """Its operations, with those in its calls, loops and branches."""
    for equation in jaxpr.eqns:
        yield equation
        for value in jax.tree.leaves(equation.params):
            if isinstance(inner := getattr(value, "jaxpr", value), core.Jaxpr):
                yield from equations_in(inner)


def largest_array(jaxpr: core.Jaxpr, arguments: Iterable[core.Var] | None = None) -> int:
    """The most entries in an array that it makes from its arguments, and not from data alone."""
    reached, sizes = set(jaxpr.invars if arguments is None else arguments), [0]
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        uses = [isinstance(atom, core.Var) and atom in reached for atom in equation.invars]
        if any(uses):
            reached.update(equation.outvars)
            sizes += map(size_of, equation.outvars)
            if name in CALLS:
                inner = equation.params[CALLS[name]].jaxpr
                sizes.append(largest_array(inner, itertools.compress(inner.invars, uses)))
    return max(sizes)
