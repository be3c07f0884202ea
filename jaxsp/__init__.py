"""Convex-concave saddle-point problems in JAX, solved to a checked answer with no tuning."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxsp import io, methods, operators, plot, problems, prox
    from jaxsp.driver import (
        ConvergenceWarning,
        Findings,
        Solution,
        Stage,
        Status,
        check,
        explain,
        run,
        solve,
        sweep,
    )
    from jaxsp.model import Bilinear, Constraint, ConvexLinear, Coupling, FiniteSum, Problem, Smooth

__version__ = "0.1.0"

__all__ = [
    "Bilinear",
    "Constraint",
    "ConvergenceWarning",
    "ConvexLinear",
    "Coupling",
    "Findings",
    "FiniteSum",
    "Problem",
    "Smooth",
    "Solution",
    "Stage",
    "Status",
    "check",
    "explain",
    "io",
    "methods",
    "operators",
    "plot",
    "problems",
    "prox",
    "run",
    "solve",
    "sweep",
]

_MODULES = ("driver", "io", "methods", "model", "operators", "plot", "problems", "prox")

if not TYPE_CHECKING:  # Or a type checker would accept any name.

    def __getattr__(name: str) -> object:
        """Each name is imported at its first use, so that `jaxsp --help` need not load JAX."""
        if name in _MODULES:
            return importlib.import_module(f"jaxsp.{name}")
        if name in __all__:
            for module in map(__getattr__, ("model", "driver")):
                if name in module.__all__:
                    return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'jaxsp' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *_MODULES, *(name for name in globals() if name[:2] == "__")})
