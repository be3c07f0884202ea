"""The check between two blocks of steps: what to keep, and whether to stop."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsp._base import tree
from jaxsp._base.batching import when
from jaxsp._base.tree import Tree
from jaxsp.driver import _certificate as certificate
from jaxsp.driver import _extent as extents
from jaxsp.driver import _rays as rays
from jaxsp.driver._certificate import Evidence, Report
from jaxsp.driver._extent import Extent
from jaxsp.driver._scales import Scales, measure, unmeasured
from jaxsp.driver._solution import Status
from jaxsp.model import Problem
from jaxsp.model.interface import Certified, Program

RUNNING = -1
_PROGRESS = 0.9  # An error must fall to this share of its last mark to count as progress.
_PATIENCE = 200
_UNINFORMATIVE = 0.1


class Goal(NamedTuple):
    """When to stop. The test is on the gap if `gap_tol` is not negative, else on the residual."""

    tol: Any
    gap_tol: Any
    max_steps: Any


class _Mark(NamedTuple):
    figures: jax.Array  # The gap, the residual and both absolute errors.
    steps: jax.Array


class _Yardstick(NamedTuple):
    scales: Scales
    residual: jax.Array  # Of the point at which they were measured.
    expiry: jax.Array  # The step at which to measure again in any case.


class Monitor(NamedTuple):
    """What the driver remembers from one check to the next."""

    status: jax.Array
    best: Report
    is_escaping: jax.Array
    checks: jax.Array
    progress: _Mark
    yardstick: _Yardstick
    extent: Extent
    first_errors: jax.Array
    rays: rays.Search | None  # For a program.
    blur: jax.Array  # Of the last gap, for a problem that bounds its own error.


def watch(problem: Problem, x: Tree, y: Tree) -> Monitor:
    """The monitor of a run that starts at (x, y) and has not been checked."""
    worst, count = jnp.full((), jnp.inf, tree.dtype(x)), jnp.zeros((), jnp.int32)
    no, errors = jnp.zeros((), bool), jnp.stack([worst, worst])
    sized = (worst, worst) if isinstance(problem, Certified) else (x, y)  # It measures no scales.
    return Monitor(
        status=count + RUNNING,
        best=Report(x, y, worst * jnp.nan, worst, worst, errors, no, jnp.stack([no, no]), no),
        is_escaping=no,
        checks=count,
        progress=_Mark(jnp.full(4, worst), count),
        yardstick=_Yardstick(unmeasured(*sized), worst, count),
        extent=extents.first(sized),
        first_errors=errors,
        rays=rays.begin(x, y) if isinstance(problem, Program) else None,
        blur=worst,
    )


def check(problem: Problem, point: Tree, steps: jax.Array, goal: Goal, old: Monitor) -> Monitor:
    """Judges the method's output after `steps` steps."""
    if not isinstance(problem, Certified):
        return _conclude(*_inspect(problem, point, steps, goal, old), steps, goal)
    bound = problem._bound(*point)
    report, monitor = certificate.judge_by_gap(bound), old._replace(blur=bound.blur)
    return _conclude(report, jnp.isfinite(report.gap), monitor, steps, goal)


def _inspect(
    problem: Problem, point: Tree, steps: jax.Array, goal: Goal, old: Monitor
) -> tuple[Report, jax.Array, Monitor]:
    """The general check: its report, whether the point is finite, and what it has learned."""
    evidence = certificate.examine(problem, *point)
    scales = old.yardstick.scales
    is_inert = scales.coupling + scales.curvature < goal.tol * jnp.abs(evidence.value)
    extent = extents.update(old.extent, point, steps)._replace(is_inert=is_inert)
    lengths = extents.lengths(extent, goal.tol)
    report, yardstick = _judge(problem, evidence, lengths, steps, goal, old)
    first_errors = jnp.where(steps == 0, report.errors, old.first_errors)
    search, growth = old.rays, extent
    if isinstance(problem, Program) and search is not None:
        search = rays.advance(problem, evidence.at, steps, search)
        growth = extent._replace(earlier=jnp.where(search.is_at_rest, extent.now, extent.earlier))
    is_escaping = certificate.is_escaping(report, growth, goal.tol, first_errors)
    new = old._replace(yardstick=yardstick, extent=extent, first_errors=first_errors)
    return report, evidence.is_finite, new._replace(is_escaping=is_escaping, rays=search)


def _conclude(
    report: Report, is_finite: jax.Array, old: Monitor, steps: jax.Array, goal: Goal
) -> Monitor:
    is_escaping, extent, search = old.is_escaping, old.extent, old.rays
    progress, tests_gap = _mark_progress(old.progress, report, steps), goal.gap_tol >= 0
    is_idle = steps - progress.steps >= _PATIENCE + progress.steps // 2
    report = report._replace(residual=jnp.where(is_idle, _last_word(report), report.residual))

    passes = _passes(report, goal)
    converged = passes & (tests_gap | ~is_escaping)
    is_settling = passes & jnp.any(extents.is_growing(extent, goal.tol))
    is_stuck = is_idle & report.at_rounding & ~is_settling
    endings = {Status.CONVERGED: converged}
    if search is not None:
        endings |= {Status.INFEASIBLE: search.is_infeasible, Status.UNBOUNDED: search.descends}
    endings |= {
        Status.NONFINITE: ~is_finite,
        Status.STALLED: is_stuck,
        Status.MAX_STEPS: steps >= goal.max_steps,
    }
    status = old.status
    for ending, holds in reversed(endings.items()):
        status = jnp.where(holds, int(ending), status)

    has_nothing = ~jnp.isfinite(old.best.residual) & (is_finite | (old.checks == 0))
    is_best = converged | has_nothing | _beats(report, old.best, tests_gap)
    return old._replace(
        status=status,
        best=tree.where(is_best, report, old.best),
        checks=old.checks + 1,
        progress=progress,
    )


def _mark_progress(mark: _Mark, report: Report, steps: jax.Array) -> _Mark:
    figures = jnp.hstack([report.gap, report.residual, report.errors])
    fell = figures < _PROGRESS * mark.figures
    return _Mark(jnp.where(fell, figures, mark.figures), jnp.where(fell.any(), steps, mark.steps))


def _last_word(report: Report) -> jax.Array:
    """A solution at 0 may never show a scale, but a gap at rounding leaves nothing to find."""
    epsilon = tree.epsilon(report.gap)
    relative_gap = jnp.maximum(report.gap / jnp.abs(report.value), epsilon)
    is_exact = relative_gap <= 100 * epsilon
    return jnp.where(is_exact, jnp.minimum(report.residual, relative_gap), report.residual)


def _passes(report: Report, goal: Goal) -> jax.Array:
    return jnp.where(goal.gap_tol >= 0, report.gap <= goal.gap_tol, report.residual <= goal.tol)


def _beats(new: Report, old: Report, tests_gap: jax.Array) -> jax.Array:
    both_certified = jnp.isfinite(new.gap) & jnp.isfinite(old.gap)
    by_gap = both_certified & (tests_gap | (new.is_gap_tight & old.is_gap_tight))
    # While the value falls towards 0, its relative error stays near 1 however good the point is.
    is_closer = jnp.all(new.errors <= old.errors / 10) & (old.residual > _UNINFORMATIVE)
    is_closer &= jnp.isfinite(new.residual)
    return jnp.where(by_gap, new.gap < old.gap, is_closer | (new.residual < old.residual))


def _judge(
    problem: Problem,
    evidence: Evidence,
    lengths: jax.Array,
    steps: jax.Array,
    goal: Goal,
    monitor: Monitor,
) -> tuple[Report, _Yardstick]:
    """Scales are costly, so they are reused; but a point passes only on scales measured at it."""
    old = monitor.yardstick

    def remeasure(yardstick: _Yardstick) -> _Yardstick:
        scales = measure(problem, evidence.at, lengths)
        return yardstick._replace(scales=scales, expiry=jnp.maximum(2 * steps, 500))

    # A loop of one turn or two, so that the measuring and the judging are each compiled once.
    def turn(carry: Any) -> Any:
        _, _, yardstick, is_stale = carry
        yardstick = when(is_stale, remeasure, yardstick)
        report = certificate.judge(evidence, yardstick.scales, goal.tol)
        residual = jnp.where(is_stale, report.residual, yardstick.residual)
        again = ~is_stale & (_passes(report, goal) | (report.residual < 1e-3 * residual))
        return again, report, yardstick._replace(residual=residual), again

    was = old.scales.lengths
    is_stale = (steps >= old.expiry) | jnp.any((lengths > 4 * was) | (was > 4 * lengths))
    first = jnp.ones((), bool), monitor.best, old, is_stale
    return jax.lax.while_loop(lambda carry: carry[0], turn, first)[1:3]
