"""The judge of any problem. Its formulas are those of docs/verdicts.md."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.tree import Tree
from jaxsp.model import Problem
from jaxsp.verdicts import _convexity as convexity
from jaxsp.verdicts._gains import certified_gap, levelled
from jaxsp.verdicts._judge import Answer, Goal, Judge, default_tolerance, relative
from jaxsp.verdicts._optimality import curved_gain, proximal_step, sums_of
from jaxsp.verdicts._scales import Data, Scales, probed_scales
from jaxsp.verdicts._stacked import Stacked, step_for

_ROUNDING = 10  # Units in the last place that an iterate's error cannot be asked to go below.
_LEEWAY = 10  # The factor by which the estimate of the value's error may exceed the residual.
_INFORMATIVE = 0.1  # A larger residual says little about which of two points is better.
# Rounding can hold a solution's residual above a rough point's. So between residuals within the
# first factor, an error that is smaller by the second decides.
_ALIKE, _FAR_SMALLER = 3, 1e3


def _outdoes(one: Answer, other: Answer) -> jax.Array:
    return (one.residual < _ALIKE * other.residual) & (_FAR_SMALLER * one.error < other.error)


class GeneralJudge(Judge):
    """It holds figures of the data. Its last scales serve derivatives and rays, never a verdict."""

    cost: ClassVar[int] = 4
    tries_zero: ClassVar[bool] = True

    def __init__(self, problem: Problem, x: Tree, y: Tree) -> None:
        self.data = Data.of(Stacked(problem, x, y))
        self.last, self.may_be_nonconvex = (jnp.ones_like(self.data.most),) * 2, jnp.ones((), bool)

    def _variables(self, view: Stacked) -> tuple[int, int]:
        """How many of x's entries, and of y's, come before the multipliers."""
        return view.columns, len(view.z) - view.columns

    def _typical(self, view: Stacked) -> tuple[jax.Array, Any]:
        """The mean magnitude of each entry's variable, and whether it is a multiplier instead."""
        n, m = self._variables(view)
        is_multiplier = (view.index >= n) & view.is_x | (view.index >= view.columns + m)
        means = view.means(jnp.where(is_multiplier, 0, abs(view.z)), n, m)
        return jnp.minimum(means, self.data.most), is_multiplier

    def _measure(self, view: Stacked, gradient: jax.Array) -> tuple[Scales, bool]:
        """The scales, and whether curvature may lower the gain from its first-order estimate."""
        scales = probed_scales(view, self.data, gradient, *self._typical(view))
        return scales, any(view.counts_on_curvature)

    def assess(self, problem: Any, point: Tree, goal: Goal, is_last: Any) -> tuple[Answer, Self]:
        view, epsilon, tol = Stacked(problem, *point), tree.epsilon(point), default_tolerance(point)
        (x, y), gradient = point, view.smooth_gradient(view.z)
        smooth = problem.smooth_value(x, y)
        own = [jnp.asarray(t(v), smooth.dtype) for t, v in zip(view.terms, point, strict=True)]
        L = smooth + own[0] - own[1] + tree.dot(jnp.where(view.is_x, view.cost, -view.cost), view.z)
        value, h = self.reported_value(problem, x, y, L), own[0] + own[1]
        V, (scales, is_curved) = abs(value), self._measure(view, gradient)
        step = proximal_step(view, gradient, scales, V, abs(own[0]) + abs(own[1]))
        sums = sums_of(view, self.data, gradient, own, scales, step)
        worst, linear, total, slackness, products, share, backward, mean, coupled, curvature = sums
        G = gradient + view.cost  # A constraint that only rounding violates counts as met.
        is_met = self._typical(view)[1] & (abs(G) <= 2 * epsilon * scales.terms)
        slope, lowered = levelled(view, G, scales.sizes)
        gap = certified_gap(view, jnp.where(is_met, 0, slope), h, products) + lowered
        gap += jnp.minimum(2 * epsilon * total, gap)  # The gradient's rounding at a best response.

        # Where it cannot decide the default test, curvature is not worth its cost.
        enough = jnp.where(worst <= tol, _LEEWAY * worst * V + slackness, jnp.inf)
        gain = slackness + (
            curved_gain(view, gradient, scales, step, linear, enough) if is_curved else linear
        )
        gain = jnp.where(gap < jnp.inf, jnp.minimum(gap, _LEEWAY * gain), gain)
        noise = epsilon * (products + jnp.sqrt(V) * jnp.sqrt(total))
        excess = jnp.maximum(gain - _ROUNDING * noise, (gain + noise) / _LEEWAY)
        if not any(view.is_curved) and all(
            term.is_normalised and term.is_indicator for term in view.terms
        ):
            V = jnp.maximum(V, products)  # As in a matrix game, the payoffs in play are the scale.
        of_value = jnp.where(V > 0, excess / (V + excess), 1)

        # A value of 0 is no scale. It passes once it and the gain are down to their rounding, which
        # the share of the data in the terms keeps from growing with the point.
        unit = _ROUNDING * epsilon
        zero = products * jnp.minimum(unit, tol * share**2)
        zero += total * unit * jnp.minimum(unit, share**2)
        over = jnp.maximum(relative(V, zero), relative(linear + slackness, unit * total))
        over = jnp.maximum(over - 1, (worst + epsilon) / (share * epsilon ** (1 / 3)))
        residual = jnp.maximum(worst, jnp.fmin(of_value, tol * over))

        is_finite = jnp.isfinite(smooth + total) & ~jnp.isnan(h)
        is_sound = is_finite & jnp.isfinite(value + h + worst + linear + slackness)
        gain = jnp.where(coupled > epsilon * total, gain, jnp.inf)  # Near 0 it is no estimate.
        error = (backward + mean) / share
        figures = gap, jnp.maximum(residual, epsilon), error, backward / epsilon, gain
        unsound = jnp.inf, jnp.inf, jnp.where(is_finite, jnp.inf, jnp.nan), jnp.inf, jnp.inf
        shown = tree.where(is_sound, figures, unsound)
        # With no smooth part to measure, a row's terms are only the rounding of its prox.
        last = scales.sizes, jnp.where(scales.terms + abs(G) > 0, step.terms, 0)
        doubt = ~(curvature >= 0) if convexity.is_curved(problem) else self.may_be_nonconvex
        return Answer(x, y, value, *shown), self._replace(last=last, may_be_nonconvex=doubt)

    def prefers(self, new: Answer, old: Answer, goal: Goal) -> jax.Array:
        is_near = jnp.minimum(new.residual, old.residual) < _INFORMATIVE
        by_gap = (goal.gap_tol >= 0) & jnp.isfinite(new.gap + old.gap)
        # The gain is small at a small point too, so it only decides between like errors.
        is_better = new.error <= old.error * jnp.where(new.gain <= old.gain, 2, 0.5)
        is_nearer = _outdoes(new, old) | (new.residual <= old.residual) & ~_outdoes(old, new)
        by_residual = jnp.where(is_near, is_nearer, is_better)
        return jnp.where(by_gap, new.gap < old.gap, by_residual)

    def step_lengths(self, problem: Problem, x: Tree, y: Tree) -> tuple[Tree, Tree]:
        view = Stacked(problem, x, y)
        sizes, terms = (jnp.where(each > 0, each, 1) for each in view.pooled(*self.last))
        for_x, for_y = map(step_for, view.terms, view.split(sizes / terms))
        return for_x, for_y

    def doubts_convexity(self, problem: Problem) -> Any:
        if convexity.has_own_term(problem) or convexity.has_curved_constraint(problem):
            return True
        return convexity.is_curved(problem) and self.may_be_nonconvex

    def refutes_convexity(self, problem: Problem, x: Tree, y: Tree) -> jax.Array:
        return jnp.any(convexity.refutations(problem, x, y)[1])
