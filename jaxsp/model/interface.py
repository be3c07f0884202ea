"""What the other folders use of this one, beside its public names. It is not for users."""

from jaxsp.model._certified import Bound, Certified
from jaxsp.model._check import Findings, check
from jaxsp.model._function import Function
from jaxsp.model._prepare import feasible_start, prepare, require_no_offset
from jaxsp.model._probe import Point, evaluate, response
from jaxsp.model._program import Program

__all__ = [
    "Bound",
    "Certified",
    "Findings",
    "Function",
    "Point",
    "Program",
    "check",
    "evaluate",
    "feasible_start",
    "prepare",
    "require_no_offset",
    "response",
]
