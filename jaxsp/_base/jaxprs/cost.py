"""What a function costs, read from its operations."""

from typing import Any

from jax.extend import core

from jaxsp._base.jaxprs.links import SPECIAL
from jaxsp._base.jaxprs.walk import called, nested, opened, size_of, walk

# An entry that is reached by an index takes as long as this many that are read in order.
_INDEXED = {"gather": 15, "scatter-add": 25}


def work(program: Any) -> int:
    """About how many entries its operations read. A loop of unknown length counts once."""
    total = 0
    for equation in opened(program).eqns:
        inner = max(map(work, nested(equation)), default=0)
        reads = max(map(size_of, [*equation.invars, *equation.outvars]), default=0)
        if equation.primitive.name in _INDEXED:
            inner = reads + _INDEXED[equation.primitive.name] * size_of(equation.invars[1])
        total += inner * equation.params.get("length", 1) or reads
    return total


def slow_parts(program: Any) -> tuple[int, int]:
    """How many special functions it evaluates, and how many turns its fixed loops take."""
    special = turns = 0
    for equation in opened(program).eqns:
        length = equation.params.get("length", 1)
        if equation.primitive.name in SPECIAL:
            special += size_of(equation.outvars[0])
        if equation.primitive.name != "cond":
            for inner_special, inner_turns in map(slow_parts, nested(equation)):
                special += length * inner_special
                turns += length * inner_turns + length - 1
    return special, turns


def largest_array(program: Any) -> int:
    """The most entries in an array that it makes from its arguments, and not from data alone."""
    sizes = [0]

    def rule(equation: core.JaxprEqn, varies: list[bool]) -> list[bool]:
        if (inner := called(equation)) is not None:
            return walk(inner, varies, rule, lambda _: False)
        if any(varies):
            sizes.extend(map(size_of, equation.outvars))
        return [any(varies)] * len(equation.outvars)

    walk(program, [True] * len(opened(program).invars), rule, lambda _: False)
    return max(sizes)
