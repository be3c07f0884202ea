"""Which blocks of a function's Jacobian are zero or diagonal, whatever its indices are."""

import enum
from typing import Any

from jax.extend import core

from jaxsp._base.jaxprs.walk import called, opened, size_of, walk


class Link(enum.IntEnum):
    """What a block of the Jacobian is at most."""

    ZERO = 0
    DIAGONAL = 1
    DENSE = 2


SPECIAL = {
    *("exp", "expm1", "log", "log1p", "pow", "logistic"),
    *("tanh", "sinh", "cosh", "sin", "cos", "erf"),
}
ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "select_n"),
    *("sqrt", "rsqrt", "square", "integer_pow", "eq", "ne", "lt", "le", "gt", "ge", "and", "or"),
    *SPECIAL,
    *("tan", "asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh", "exp2", "cbrt", "erfc"),
    *("erf_inv", "lgamma", "digamma", "polygamma", "floor", "ceil", "round", "reduce_precision"),
    *("not", "is_finite", "clamp", "convert_element_type", "copy", "copy_p", "stop_gradient"),
}
# Each of these keeps every entry in its place, as long as it keeps their number.
_IN_PLACE = {*ELEMENTWISE, "reshape", "squeeze", "broadcast_in_dim", "reduce_sum"}

_Row = dict[int, Link]


def links(program: Any) -> list[list[Link]]:
    """For each result, its link to each argument."""
    arguments = range(len(opened(program).invars))

    def rule(equation: core.JaxprEqn, operands: list[_Row]) -> list[_Row]:
        if (inner := called(equation)) is not None:
            return walk(inner, operands, rule, lambda _: {})
        # Through a reference, anything may depend on anything.
        row = dict.fromkeys(arguments, Link.DENSE) if equation.effects else {}
        for atom, own in zip(equation.invars, operands, strict=True):
            least = Link.DIAGONAL if _keeps_places(equation, atom) else Link.DENSE
            row |= {i: max(link, least, row.get(i, least)) for i, link in own.items()}
        return [row] * len(equation.outvars)

    found = walk(program, [{index: Link.DIAGONAL} for index in arguments], rule, lambda _: {})
    return [[row.get(index, Link.ZERO) for index in arguments] for row in found]


def _keeps_places(equation: core.JaxprEqn, operand: Any) -> bool:
    name, params = equation.primitive.name, equation.params
    if not equation.outvars or size_of(operand) != size_of(equation.outvars[0]):
        return False
    if name == "dot_general":  # A scalar times an array.
        return not any(params["dimension_numbers"][1]) and min(map(size_of, equation.invars)) == 1
    if name == "transpose":
        moved = [axis for axis in params["permutation"] if operand.aval.shape[axis] > 1]
        return moved == sorted(moved)
    return name in _IN_PLACE and params.get("dimensions") is None
