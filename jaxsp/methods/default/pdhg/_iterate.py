"""A point of `RestartedPDHG`, with the products that belong to it."""

from typing import NamedTuple

from jaxsp._base.tree import Tree
from jaxsp.methods.default.pdhg._quadratic import Dual


class Iterate(NamedTuple):
    """It carries p = A'y and q = A x, so that a step costs one product each way."""

    x: Tree
    y: Tree
    p: Tree
    q: Tree
    dual: Dual | None  # For a quadratic f.
