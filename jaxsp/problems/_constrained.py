"""Cone-constrained programs. Zhu, Liu and Tran-Dinh, "New Primal-Dual Algorithms", section 6."""

from collections.abc import Callable
from typing import Any

import jax

from jaxsp._base import inputs, tree
from jaxsp._base.degree import degree
from jaxsp._base.snapshot import snapshot
from jaxsp._base.tree import Tree
from jaxsp.model import Bilinear, ConvexLinear, Problem
from jaxsp.model.interface import Program, prepare
from jaxsp.prox import PlusLinear
from jaxsp.prox.interface import ConeProduct, as_term, dual_cone


def constrained(f: Any, g: Any, cone: Any, x0: Tree, prox_x: Any = None) -> Problem:
    """min f(x) + prox_x(x)  subject to  -g(x) in `cone`.

    Args:
        f: a smooth convex function of x, a `Smooth`, or `None`.
        g: a smooth function of x, or a `ConvexLinear`. It must be convex with respect to the cone:
            affine for `ZeroCone`, and convex in each entry for `NonNegative`, which is g(x) <= 0.
        cone: `prox.ZeroCone()`, `NonNegative()`, `SecondOrderCone()`, `PSDCone()` or
            `ExponentialCone()`. For a product, give a pytree of cones that mirrors what g returns,
            or one cone under `prox.AlongAxis`.
        x0: the start, which need not be feasible.
        prox_x: a further term, such as a box or a norm.

    `sol.value` is the objective. `sol.y` holds the multipliers: shaped as g(x), in the dual cone.
    f and g are read now, so a later change to their data does not reach the problem.

    >>> disc = constrained(jnp.sum, lambda x: x @ x - 2, NonNegative(), jnp.zeros(2))
    >>> jaxsp.solve(disc).x.round(3).tolist()
    [-1.0, -1.0]
    """
    for name, fn in {"f": f, "g": g}.items():
        if not callable(fn) and not (name == "f" and fn is None):
            raise TypeError(f"{name} must be a function of x, not {type(fn).__name__}")
    multipliers = ConeProduct(dual_cone(as_term(cone, "cone")))
    coupling = g if isinstance(g, ConvexLinear) else ConvexLinear(g)
    plain, x0, y0 = prepare(Problem(coupling, f, prox_x, None, multipliers), x0)
    jax.eval_shape(multipliers.prox, y0)  # So that a cone that does not fit g is refused here.
    f, g, h = jax.tree.map(snapshot, (plain.smooth_x, plain.coupling, plain.prox_x))
    if degree(lambda x: g.gradient_y(x, y0), x0) > 1:
        return Program(g, f, h, multipliers, 0.0, x0=x0, y0=y0)

    # Structure that is stated lets the faster method run, and makes rays of descent checkable.
    origin = tree.zeros_like(x0)
    order = 0 if f is None else degree(f.gradient, x0)
    cost, constant = origin, 0.0
    if f is not None and order == 0 and degree(f, x0) <= 1:
        cost, constant, f = *_slope_and_value(f, origin), None
    elif f is not None and order <= 1:
        f = f._replace(is_quadratic=True)
    offset, linear = _split_affine(lambda x: g.gradient_y(x, y0), origin)
    k = PlusLinear(multipliers, tree.scale(-1, offset))
    return Program(Bilinear(linear), f, PlusLinear(h, cost), k, constant, x0=x0, y0=y0)


def _slope_and_value(f: Any, origin: Tree) -> tuple[Tree, Any]:
    return jax.value_and_grad(f)(origin)[::-1]


def _split_affine(g: Callable[[Tree], Tree], origin: Tree) -> tuple[Tree, Callable[[Tree], Tree]]:
    def linear(x: Tree) -> Tree:
        return jax.jvp(g, (inputs.cast(origin, tree.dtype(x)),), (x,))[1]

    return g(origin), linear
