"""Running a method for a fixed number of steps."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base import inputs, tree
from jaxsp._base.closure import Traced, traced
from jaxsp._base.tree import Tree
from jaxsp.driver import _adapter as adapter
from jaxsp.driver import _certificate as certificate
from jaxsp.driver import _extent as extents
from jaxsp.driver import _refutation as refutation
from jaxsp.driver._scales import default_tolerance, measure
from jaxsp.driver._solution import Solution, Status
from jaxsp.methods import Method
from jaxsp.methods.interface import Requirement, requirements_in
from jaxsp.model import Problem
from jaxsp.model.interface import Certified, prepare, require_no_offset

_LONGEST_UNCHECKPOINTED = 16


def run(
    problem: Problem,
    method: Any,
    steps: int,
    x0: Tree = None,
    y0: Tree = None,
    *,
    record: Callable[[Tree, Tree], Tree] | None = None,
    every: int = 1,
    state: Any = None,
) -> Solution:
    """Takes exactly `steps` steps of `method` under `lax.scan`, and checks its last output.

    `sol.history` stacks `record(x, y)` after steps `every`, 2 `every` and so on. The status is
    `CONVERGED` if the last output meets the default tolerance. Nothing warns. Derivatives follow
    the steps, so they reach the start and the settings of the method too.

    With `state`, the `sol.state` of an earlier call with the same problem, method and start, it
    goes on from there, to the same bits as one unbroken run.

    >>> game = jaxsp.problems.matrix_game([[2, 0], [0, 1]])
    >>> run(game, jaxsp.methods.RestartedPDHG(), 30, record=game.value, every=10).history.shape
    (3,)
    """
    steps, every = inputs.count(steps, "steps", least=0), inputs.count(every, "every", least=1)
    if record is not None and not callable(record):
        raise TypeError(f"record must be a function of (x, y), not {type(record).__name__}")
    problem, x, y = prepare(problem, x0, y0)
    require_no_offset(problem)
    method, recorder = adapter.as_method(method).traced(x, y), traced(record, (x, y))
    solution, requirements = _run(problem, method, recorder, x, y, state, steps, every)
    for requirement in requirements:
        requirement.enforce()
    return solution


@functools.partial(jax.jit, static_argnames=("steps", "every"))
@jax.default_matmul_precision("highest")
def _run(
    problem: Problem,
    method: Method,
    record: Traced | None,
    x: Tree,
    y: Tree,
    saved: Any,
    steps: int,
    every: int,
) -> tuple[Solution, list[Requirement]]:
    def output(state: Any) -> Tree:
        return inputs.cast(method.output(state), tree.dtype(x))

    def one_step(carry: Any, _: None) -> tuple[Any, None]:
        state, index, extent = carry
        is_looked_at = (index == extents.EARLY_STEPS) | (index == steps // 2)
        extent = jax.lax.cond(
            is_looked_at, lambda: extents.update(extent, output(state), index), lambda: extent
        )
        return (method.step(state, params), index + 1, extent), None

    def block(carry: Any, length: int) -> Any:
        return _scan(one_step, carry, length)[0] if length else carry

    state, params = adapter.start(method, problem, x, y)
    if saved is not None:
        state = _fitted(saved, state)
    carry, history, rest = (state, 0, extents.first(output(state))), None, steps
    if record is not None:

        def recorded_block(carry: Any, _: None) -> tuple[Any, Tree]:
            carry = block(carry, every)
            return carry, record(*output(carry[0]))

        carry, history = _scan(recorded_block, carry, steps // every)
        rest = steps % every
    state, _, extent = block(carry, rest)

    x, y = output(state)
    if isinstance(problem, Certified):
        x, y, value, gap, residual = certificate.judge_by_gap(problem._bound(x, y))[:5]
        converged, is_finite = residual <= default_tolerance(x), jnp.isfinite(gap)
    else:
        extent, value = extents.update(extent, (x, y), steps), problem.value(x, y)
        value = problem.reported_value(x, value)
        gap, residual, converged, is_finite = _verdict(
            *jax.lax.stop_gradient((problem, x, y)), extent
        )
        if refutation.may_be_refuted(problem):
            refuted = refutation.is_refuted(*jax.lax.stop_gradient((problem, x, y)))
            gap, converged = jnp.where(refuted, jnp.inf, gap), converged & ~refuted
    otherwise = jnp.where(is_finite, int(Status.MAX_STEPS), int(Status.NONFINITE))
    status = jnp.where(converged, int(Status.CONVERGED), otherwise).astype(jnp.int32)
    figures = value, gap, residual, jnp.int32(steps), status
    return Solution(x, y, *figures, history, state), requirements_in(params)


def _fitted(saved: Any, first: Any) -> Any:
    def types(state: Any) -> Any:
        return tree.Shapes.of(state), [jax.typeof(leaf).dtype for leaf in jax.tree.leaves(state)]

    if types(saved) != types(first):
        raise ValueError("state must be the sol.state of this method, on a problem of these shapes")
    return saved


def _scan(step: Callable[[Any, None], Any], carry: Any, length: int) -> tuple[Any, Tree]:
    """`lax.scan`, whose reverse mode keeps about 2 sqrt(length) carries and recomputes the rest."""
    if length <= _LONGEST_UNCHECKPOINTED:
        return jax.lax.scan(step, carry, length=length)
    # Stretches that divide the length leave no remainder, which would be compiled apart.
    root = math.isqrt(length)
    size = next((n for n in range(root, root // 4, -1) if length % n == 0), root)
    step = jax.checkpoint(step, prevent_cse=False)
    stretch = jax.checkpoint(lambda c, _: jax.lax.scan(step, c, length=size), prevent_cse=False)
    carry, stacked = jax.lax.scan(stretch, carry, length=length // size)
    stacked = jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2), stacked)
    if length % size:
        carry, rest = jax.lax.scan(step, carry, length=length % size)
        stacked = jax.tree.map(lambda *parts: jnp.concatenate(parts), stacked, rest)
    return carry, stacked


def _verdict(problem: Problem, x: Tree, y: Tree, extent: extents.Extent) -> Any:
    evidence, tol = certificate.examine(problem, x, y), default_tolerance(x)
    scales = measure(problem, evidence.at, extents.lengths(extent, tol))
    report = certificate.judge(evidence, scales, tol)
    converged = (report.residual <= tol) & ~certificate.is_escaping(report, extent, tol)
    return report.gap, report.residual, converged, evidence.is_finite
