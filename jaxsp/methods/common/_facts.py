"""What a method needs to know about a problem: stated, else computed, else asked for."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.jaxprs.degree import degree
from jaxsp._base.tree import Scalar, Tree
from jaxsp.methods.common._curvature import LARGEST_HESSIAN, least_curvature, slope
from jaxsp.methods.common._requirement import Advice, Requirement
from jaxsp.model import Bilinear, ConvexLinear, FiniteSum, Problem, Smooth
from jaxsp.model.interface import feasible_start
from jaxsp.operators import norm
from jaxsp.prox.interface import Domain

_SAMPLES_AT_ONCE = 64


class Facts:
    """A problem and a feasible start, as `method` sees them. Sides are named "x" and "y"."""

    def __init__(self, method: Any, problem: Problem, x0: Tree, y0: Tree) -> None:
        self.name = type(method).__name__
        self.problem, self.x, self.y = feasible_start(problem, x0, y0)
        self.requirements: list[Requirement] = []
        # Constants only set step lengths, so no derivative flows through them.
        self._fixed, self._x, self._y = jax.lax.stop_gradient((self.problem, self.x, self.y))
        self._coupling = self._fixed.coupling

    def number(self, value: Scalar) -> jax.Array:
        """`value` in the problem's dtype."""
        return jnp.asarray(value, tree.dtype(self.x))

    def _message(self, need: str, fits: str = "RestartedAPD") -> str:
        return f"{self.name} needs {need}. methods.{fits}() fits this problem as it is"

    def refuse(self, need: str, fits: str = "RestartedAPD") -> ValueError:
        """The error for a problem that lacks what the method needs."""
        return ValueError(self._message(need, fits))

    def require(self, holds: Any, need: str, *figures: Scalar) -> None:
        """The same for a condition on numbers, which `need` may show with `{:g}`."""
        self.requirements.append(Requirement(holds, self._message(need), *figures))

    def advise(self, is_broken: Any, need: str, *figures: Scalar) -> None:
        """Warns where a setting breaks the theorem's condition, which `need` states."""
        message = f"{self.name}'s theorem needs {need}. The run goes ahead without its guarantee"
        self.requirements.append(Advice(jnp.logical_not(is_broken), message, *figures))

    def if_known(self, constant: Callable[[], Scalar]) -> jax.Array:
        """A constant that only advice needs, or else NaN, which no comparison finds broken."""
        count = len(self.requirements)
        try:
            found = self.number(constant())
        except ValueError:
            found = self.number(jnp.nan)
        del self.requirements[count:]
        return jnp.where(jnp.isfinite(found), found, jnp.nan)

    # Structure

    def _p(self, x: Tree, y: Tree) -> Tree:
        return self._coupling.gradients(x, y)[0]

    @functools.cached_property
    def is_linear_in_x(self) -> bool:
        is_stated = isinstance(self._coupling, Bilinear)
        return is_stated or degree(lambda x: self._p(x, self._y), self._x) == 0

    @functools.cached_property
    def is_linear_in_y(self) -> bool:
        is_stated = isinstance(self._coupling, Bilinear | ConvexLinear)
        return is_stated or degree(lambda y: self._coupling.gradient_y(self._x, y), self._y) == 0

    def require_bilinear(self, allows_smooth_x: bool = True) -> None:
        """Phi must be affine in each variable, and g absent."""
        if not (self.is_linear_in_x and self.is_linear_in_y):
            raise self.refuse("a bilinear coupling")
        self.require_no_smooth_y()
        if self.problem.smooth_x is not None and not allows_smooth_x:
            raise self.refuse("all of x's terms in prox_x, with no smooth_x", fits="CondatVu")

    def require_no_smooth_y(self) -> None:
        if self.problem.smooth_y is not None:
            raise self.refuse("all of y's terms in prox_y, with no smooth_y")

    # The smooth and proximal terms

    def _side(self, side: str) -> tuple[Smooth | None, Any, Tree]:
        fixed = self._fixed
        if side == "x":
            return fixed.smooth_x, fixed.prox_x, self._x
        return fixed.smooth_y, fixed.prox_y, self._y

    def lipschitz(self, side: str, of_each_sample: bool = False) -> jax.Array:
        """The Lipschitz constant of the smooth term's gradient."""
        smooth, _, at = self._side(side)
        stated = 0 if smooth is None else smooth.lipschitz
        if smooth is None or stated is not None:
            return self.number(stated)
        if degree(smooth.gradient, at) > 1:
            raise self.refuse(f"lipschitz= on smooth_{side}, which is not plainly quadratic")
        if not (of_each_sample and isinstance(smooth, FiniteSum)):
            return slope(smooth.gradient, at)
        each = jax.lax.map(
            lambda index: slope(smooth.subset(index[None]).gradient, at),
            jnp.arange(smooth.sample_count),
            batch_size=_SAMPLES_AT_ONCE,
        )
        return jnp.max(each)

    def stated_moduli(self, side: str) -> tuple[Scalar | None, Scalar | None]:
        """The strong convexity of the smooth and the proximal term, as far as it is declared."""
        smooth, term, _ = self._side(side)
        is_stated = smooth is not None and smooth.may_be_strongly_convex
        return smooth.strong_convexity if smooth and is_stated else None, term.convexity_modulus()

    def moduli(self, side: str) -> tuple[jax.Array, jax.Array]:
        """The same two, a quadratic's included, for a method that needs a positive sum."""
        smooth, _, at = self._side(side)
        of_smooth, of_term = self.stated_moduli(side)
        is_small = tree.size(at) <= LARGEST_HESSIAN
        if of_smooth is None and smooth and is_small and degree(smooth.gradient, at) <= 1:
            of_smooth = least_curvature(smooth.gradient, at)
        need = (
            f"strong {'convexity' if side == 'x' else 'concavity'} in {side}: strong_convexity= on "
            f"smooth_{side}, or a prox_{side} such as prox.SquaredL2"
        )
        if of_smooth is None and of_term is None:
            raise self.refuse(need)
        first, second = (self.number(0 if m is None else m) for m in (of_smooth, of_term))
        self.require(first + second > 0, need)
        return first, second

    def domain(self, side: str) -> Domain | None:
        """The size of the proximal term's domain, if it is of a bounded kind."""
        _, term, at = self._side(side)
        return term.domain_size(at)

    def bounded_domain(self, side: str, otherwise: str) -> Domain:
        """The same, for a method that needs it unless the user gives `otherwise`."""
        found, need = self.domain(side), f"a prox_{side} with a bounded domain, or {otherwise}"
        if found is None:
            raise self.refuse(need)
        self.require(jnp.isfinite(found.radius), need)
        return Domain(*map(self.number, found))

    # The coupling

    def _block(self, name: str, gradient: Any, moving: int) -> jax.Array:
        """A stated constant, or the norm of a block of second derivatives that is constant."""
        stated, point = getattr(self._coupling, name), (self._x, self._y)
        if stated is not None:
            return self.number(stated)
        if degree(lambda point: gradient(*point), point) > 1:
            kind = "ConvexLinear" if isinstance(self._coupling, ConvexLinear) else "Coupling"
            raise self.refuse(f"{name}= on its {kind}, which is not plainly quadratic")
        return slope(lambda v: gradient(*point[:moving], v, *point[moving + 1 :]), point[moving])

    @functools.cached_property
    def lxy(self) -> jax.Array:
        """How fast the gradient in y changes with x. Never 0, because steps divide by it."""
        coupling = self._coupling
        if isinstance(coupling, Bilinear):
            found = norm(coupling.A, self._x) if coupling.norm is None else coupling.norm
        else:
            found = self._block("lxy", coupling.gradient_y, moving=0)
        return self.number(jnp.where(found == 0, 1, found))

    def lyy(self) -> jax.Array:
        """How fast the gradient in y changes with y."""
        if self.is_linear_in_y:
            return self.number(0)
        return self._block("lyy", self._coupling.gradient_y, moving=1)

    @property
    def has_lxx_per_unit_y(self) -> bool:
        return isinstance(self._coupling, ConvexLinear) and not self.is_linear_in_x

    def stated_lxx(self) -> jax.Array:
        """How fast the gradient in x changes with x: per unit norm of y for a `ConvexLinear`."""
        return self.number(0) if self.is_linear_in_x else self._block("lxx", self._p, moving=0)

    def lxx(self, otherwise: str = "explicit steps") -> jax.Array:
        """The same for every y in the domain."""
        if self.has_lxx_per_unit_y:
            return self.stated_lxx() * self.bounded_domain("y", otherwise).radius
        return self.stated_lxx()

    def whole_lipschitz(self, lxy: Scalar | None = None) -> jax.Array:
        """The Lipschitz constant of (x, y) -> (p, -q): the norm of the blocks' constants."""
        xx, yy = self.lipschitz("x") + self.lxx(), self.lipschitz("y") + self.lyy()
        return (xx + yy) / 2 + jnp.hypot((xx - yy) / 2, self.lxy if lxy is None else lxy)
