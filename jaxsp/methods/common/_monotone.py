"""What the methods share that treat (p, -q) as one Lipschitz monotone operator."""

from typing import Any, NamedTuple

import jax

from jaxsp._base import inputs
from jaxsp.methods._method import Method
from jaxsp.methods.common._facts import Facts
from jaxsp.methods.common._requirement import Requirement
from jaxsp.model import Problem


class Params(NamedTuple):
    problem: Problem
    length: jax.Array
    requirements: list[Requirement]


class OneStepLength(Method):
    def __init__(self, step_size: Any = None) -> None:
        self.step_size = inputs.optional_positive(step_size, "step_size")

    def _lipschitz(self, facts: Facts) -> jax.Array:
        return facts.whole_lipschitz()

    def _params(self, facts: Facts, share: float) -> Params:
        """With the user's step, which needs no constant, or else `share` / L."""
        length = share / self._lipschitz(facts) if self.step_size is None else self.step_size
        return Params(facts.problem, facts.number(length), facts.requirements)
