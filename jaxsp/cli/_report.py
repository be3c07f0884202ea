"""A solution, for people and for programs."""

import json
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsp import Solution, Status
from jaxsp.io.interface import Source

_LISTED_IN_FULL = 20


def as_text(solution: Solution, source: Source) -> str:
    """A game's status, value, gap and both strategies."""
    return "\n".join(
        [
            f"status  {solution.status.name.lower()}",
            f"value   {float(solution.value):.10g}",
            f"gap     {float(solution.gap):.2e}",
            f"steps   {int(solution.steps)}",
            _listing(
                "y, the row player, who maximises", "plays", "row", solution.y, source.row_names
            ),
            _listing(
                "x, the column player, who minimises",
                "plays",
                "column",
                solution.x,
                source.variable_names,
            ),
        ]
    )


def program_as_text(solution: Solution, source: Source) -> str:
    """A program's status and objective, and its variables or the ray that it ended on."""
    if solution.status is Status.INFEASIBLE:
        title, entries = "y, a ray that proves it", ("row", solution.y, source.row_names)
    else:
        title = "x, a ray that proves it" if solution.status is Status.UNBOUNDED else "x"
        entries = "variable", solution.x, source.variable_names
    return "\n".join(
        [
            f"status     {solution.status.name.lower()}",
            f"objective  {float(solution.value):.10g} ({'max' if source.maximises else 'min'})",
            f"residual   {float(solution.residual):.2e}",
            f"steps      {int(solution.steps)}",
            _listing(title, "non-zero in", *entries),
        ]
    )


def _listing(
    title: str, verb: str, kind: str, values: Any, names: Sequence[str] | None = None
) -> str:
    values = np.asarray(values)
    given = enumerate(names or [""] * len(values), 1)
    names = [_printable(name) or f"{kind} {number}" for number, name in given]
    is_short = len(values) <= _LISTED_IN_FULL
    shown = [(name, v) for name, v in zip(names, values, strict=True) if v != 0 or is_short]
    if len(shown) < len(values):
        title += f" ({verb} {len(shown)} of {len(values)} {kind}s)"
    width = max(map(len, names))
    lines = "\n".join(f"{name:<{width}}  {value + 0:.6g}" for name, value in shown)
    return f"\n{title}\n{textwrap.indent(lines, '  ')}"


def _printable(name: str) -> str:
    """A name on one line, and with no control code for the terminal to obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(name.split()))


def as_json(solution: Solution, source: Source) -> str:
    """One object. JSON has no NaN or infinity, so those are `null`."""
    fields: dict[str, Any] = {"status": solution.status.name.lower(), "steps": int(solution.steps)}
    for name in ("value", "gap", "residual", "x", "y"):
        numbers = np.asarray(getattr(solution, name))
        fields[name] = np.where(
            np.isfinite(numbers), numbers.astype(object), np.array(None)
        ).tolist()
    return json.dumps(fields | source.names, allow_nan=False)
