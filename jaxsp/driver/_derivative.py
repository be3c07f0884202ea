"""Derivatives of a solution, from the condition that it meets and not from the steps to it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxsp._base import inputs, tree
from jaxsp._base.batching import in_groups, when
from jaxsp._base.jaxprs.reading import Outline
from jaxsp._base.kernels.joint import jointly
from jaxsp._base.tree import Tree
from jaxsp.driver._fixed_point import Linearisation, Pair, Step, flipped
from jaxsp.driver._polish import polish
from jaxsp.driver._solution import Solution, Status
from jaxsp.driver._stages import Course, Job
from jaxsp.driver._stopping import NEAR_ROUNDING
from jaxsp.linalg import interface as linalg
from jaxsp.methods.interface import Obstacle, Structure, central_point, newton_steps
from jaxsp.model import Problem
from jaxsp.operators.interface import with_known_indices
from jaxsp.verdicts import Judge

_NEAR_ENOUGH = 1e-3  # The residual up to which an unconverged solve has a derivative.
# The same, if only rounding keeps the value from passing. At 0.09 the value has no right digit, as
# when the point of an infeasible problem has run off.
_NEAR_IF_ROUNDING = 0.05
# Rows up to which the system is factorised whichever method ran: that takes microseconds, or with
# constraints milliseconds, and only a factorisation finds which of those are active.
_SMALL, _SMALL_WITH_CONSTRAINTS = 100, 500
# A factorisation may take as long as this many Newton steps, or nanoseconds.
_MOST_NEWTON_STEPS, _BRIEF = 100, 1.5e9
_LEAST_LINEAR_STEPS = 20_000


class _Outcome(NamedTuple):
    """What the rules need to know about the solve."""

    status: jax.Array
    is_near: jax.Array
    steps: jax.Array
    took_newton_steps: jax.Array | None  # Unless that was certain, or ruled out.
    tol: jax.Array
    judge: Judge
    smoothing: tuple[jax.Array, Structure] | None

    @property
    def is_solved(self) -> jax.Array:
        """Whether the point is a solution, or all but."""
        ends = jnp.array([Status.MAX_STEPS, Status.STALLED, Status.INTERRUPTED], jnp.int32)
        is_near = jnp.any(self.status == ends) & self.is_near
        return is_near | (self.status == int(Status.CONVERGED))


def checked_smoothing(smoothing: Any, problem: Problem, x: Tree, y: Tree) -> Any:
    """mu and the structure of its central path, or `None` for the exact derivative."""
    mu = 0 if smoothing is None else inputs.non_negative(smoothing, "smoothing")
    if inputs.is_concrete(mu) and mu == 0:
        return None
    if isinstance(found := newton_steps(problem, x, y, is_pulled=True), Obstacle):
        mend = "Leave it out, and regularise the problem instead"
        raise ValueError(f"smoothing needs {found.need}. {mend}")
    return inputs.cast(mu, tree.dtype(x)), found.structure


def with_derivatives(
    problem: Problem, job: Job, solution: Solution, end: Course, smoothing: Any
) -> Solution:
    """`solution`, with x, y and the value tied to the problem's arrays.

    If the solve took Newton steps the problem may be ill-conditioned, so its linear system is
    factorised. With `smoothing`, x and y move as the central path does.
    """
    is_rounding, point = end.best.above_rounding <= NEAR_ROUNDING, (solution.x, solution.y)
    is_near = solution.residual <= jnp.where(is_rounding, _NEAR_IF_ROUNDING, _NEAR_ENOUGH)
    by_newton = solution.stages[1].steps > 0 if job.plan.head_start else None
    figures = solution._status, is_near, solution.steps, by_newton, job.goal.tol
    outcome, budget = _Outcome(*figures, end.judge, smoothing), 0.0
    if job.plan.methods[-1].is_second_order:
        found = newton_steps(problem, *job.start)
        budget = max(_BRIEF, _MOST_NEWTON_STEPS * getattr(found, "nanoseconds", 0))
    # By the time of the rule, the indices may be hidden by a trace.
    outline = Outline((with_known_indices(problem), point, end.judge))
    x, y = _point(functools.partial(_direct_solver, outline, budget), problem, point, outcome)
    value = _value(problem, (x, y), outcome, solution.value)
    return dataclasses.replace(solution, x=x, y=y, value=value)


# Two rules, so that the gradient of the value alone holds no linear solve. JAX traces a rule only
# when a derivative is asked for.
@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _point(solver: Callable[[], Any], problem: Problem, point: Pair, outcome: _Outcome) -> Pair:
    return point


@jax.custom_jvp
def _value(problem: Problem, point: Pair, outcome: _Outcome, value: jax.Array) -> jax.Array:
    return value


def _point_jvp(solver: Callable[[], Any], primals: Any, tangents: Any) -> tuple[Pair, Pair]:
    (problem, _, outcome), changes = primals, _changes(tangents[0])
    point = _point(solver, *primals)  # Through the rule again, for higher orders.
    if outcome.smoothing is not None:
        return point, _move_of_central_point(problem, changes, point, outcome)
    size = tree.size(point)
    small = _SMALL_WITH_CONSTRAINTS if _has_constraints(problem, point) else _SMALL
    if size <= small:
        outcome = outcome._replace(took_newton_steps=None)
    direct = linalg.WholeSolver() if size <= small else solver()
    return point, _move_of_point(problem, changes, point, outcome, direct)


def _value_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    problem, point, outcome, _ = primals
    return _value(*primals), _move_of_value(problem, _changes(tangents[0]), point, outcome)


_point.defjvp(_point_jvp, symbolic_zeros=True)
_value.defjvp(_value_jvp, symbolic_zeros=True)


def _has_constraints(problem: Problem, point: Pair) -> bool:
    return problem.verdict_kind(point[0]) in ("program", "constrained")


@functools.lru_cache(maxsize=8)
def _direct_solver(outline: Outline, budget: float) -> linalg.DirectSolver | None:
    """For a problem, a point and a judge, if a factorisation fits `budget` nanoseconds."""

    def product(data: Any, u: jax.Array) -> jax.Array:
        return Linearisation(data[0], _step_at(*data)).product(u)

    point = outline.abstract[1]
    signs = np.repeat([1, -1], [sum(leaf.size for leaf in jax.tree.leaves(p)) for p in point])
    like = jax.ShapeDtypeStruct(signs.shape, tree.dtype(point))
    return linalg.direct_solver(
        functools.partial(outline.pattern, product, like), signs, like, budget
    )


def _changes(tangent: Problem) -> dict[int, jax.Array]:
    """The tangents that are not known to be 0, by their place among the problem's leaves."""
    leaves = enumerate(jax.tree.leaves(tangent))
    return {
        index: leaf
        for index, leaf in leaves
        if not isinstance(leaf, SymbolicZero) and leaf.dtype != jax.dtypes.float0
    }


def _only_if(holds: jax.Array, value: Tree) -> Tree:
    """`value`, or zeros. It stops NaN in either mode, which a product with 0 would not."""
    return jax.tree.map(lambda leaf: jnp.where(holds, leaf, 0), value)


def _rate(
    fn: Callable[[Problem], Tree], problem: Problem, changes: dict[int, Any], is_solved: jax.Array
) -> Tree:
    """The derivative of `fn` along `changes` in the problem's arrays."""
    leaves, structure = tree.flatten(problem)

    def of(moved: dict[int, Any]) -> Tree:
        return fn(structure.unflatten([moved.get(i, leaf) for i, leaf in enumerate(leaves)]))

    at = {index: leaves[index] for index in changes}
    return _only_if(is_solved, jax.jvp(of, (at,), (_only_if(is_solved, changes),))[1])


def _step_at(problem: Problem, point: Pair, judge: Judge) -> Step:
    problem, fixed, judge = jax.lax.stop_gradient((problem, point, judge))
    lengths = judge.step_lengths(problem, *fixed)
    return Step(jax.tree.map(lambda leaf: linalg.power_of_two(jnp.sqrt(leaf)), lengths), point)


@jax.jit
@jax.default_matmul_precision("highest")
def _move_of_value(
    problem: Problem, changes: dict[int, Any], point: Pair, outcome: _Outcome
) -> jax.Array:
    """The envelope theorem. Moreau's envelope stands in for each proximal term, because an
    indicator's own value does not show what moving its set costs."""
    step = _step_at(problem, point, outcome.judge)
    v = step.before_prox(problem)

    def value(problem: Problem) -> jax.Array:
        x, y = step.prox(problem, v)
        offsets = tree.subtract((x, y), v)
        costs = jax.tree.map(lambda d, t: d / t * d / 2, offsets, step.lengths)
        terms = problem.prox_x(x) - problem.prox_y(y) + tree.total(flipped(costs))
        return problem.smooth_value(*point) + terms

    return _rate(value, problem, changes, outcome.is_solved).astype(tree.dtype(point))


@jax.jit
@jax.default_matmul_precision("highest")
def _move_of_central_point(
    problem: Problem, changes: dict[int, Any], point: Pair, outcome: _Outcome
) -> Pair:
    assert outcome.smoothing is not None
    (mu, structure), is_solved = outcome.smoothing, outcome.is_solved
    return _rate(
        lambda data: central_point(data, structure, point, mu, is_solved),
        problem,
        changes,
        is_solved,
    )


@jax.jit
@jax.default_matmul_precision("highest")
def _move_of_point(
    problem: Problem, changes: dict[int, Any], point: Pair, outcome: _Outcome, direct: Any
) -> Pair:
    is_direct = direct is not None and outcome.took_newton_steps is None
    fixed = jax.lax.stop_gradient((problem, point, outcome))

    def prepared(problem: Problem, point: Pair, outcome: _Outcome) -> Any:
        step, is_solved = _step_at(problem, point, outcome.judge), outcome.is_solved
        if is_direct and _has_constraints(problem, point):
            return is_solved, step.roots, *polish(problem, step, direct, is_solved)[:3]
        return is_solved, step.roots, point, None, True

    is_solved, roots, polished, matrix, is_settled = jointly(lambda: prepared(*fixed))
    step = Step(roots, tree.add(polished, tree.subtract(point, fixed[1])))
    system = Linearisation(problem, step)

    def directly(rhs: jax.Array) -> jax.Array:
        return system.solve(direct, matrix or system.read(direct), rhs)

    def solve(product: linalg.Product, rhs: jax.Array) -> jax.Array:
        rhs = _only_if(is_solved, rhs)
        u = directly(rhs) if is_direct else jnp.full_like(rhs, jnp.nan)
        if direct is not None and not is_direct:
            is_hard = jnp.asarray(outcome.took_newton_steps)
            each = functools.partial(
                in_groups, lambda b, u: when(is_hard, lambda _: directly(b), u)
            )
            u = when(is_hard, lambda u: each(rhs, u), u)
        if not (is_direct and direct.is_complete):
            is_done = is_hard if direct is not None and direct.is_complete else ~jnp.isnan(u[0])
            tol = jnp.clip(outcome.tol / 100, 10 * tree.epsilon(rhs), 1e-5)
            most = _LEAST_LINEAR_STEPS + jnp.minimum(outcome.steps, 10**8) * 10
            plan = linalg.MatrixFreePlan(tol, most, system.pooled)
            factors, _ = plan.factor(plan.read(product, rhs), 0 * system.signs, system.signs)
            u = jnp.where(is_done, u, plan.solve(factors, _only_if(~is_done, rhs)))
        return jnp.where(is_settled | jnp.all(rhs == 0), u, jnp.nan)

    b = _rate(lambda data: step.prox(data, step.before_prox(data)), problem, changes, is_solved)
    u = jax.lax.custom_linear_solve(
        system.product, system.right_side(b), lambda *a: jointly(lambda: solve(*a)), symmetric=True
    )
    return _only_if(is_solved, system.move(b, u))
