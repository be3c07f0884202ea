"""Derivatives of a solution, from the condition that it meets and not from the steps to it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxsp._base import tree
from jaxsp._base.batching import one_at_a_time, when
from jaxsp._base.tree import Tree
from jaxsp.driver._direct_solve import LARGEST_SYSTEM
from jaxsp.driver._fixed_point import Linearisation, Pair, Step, flipped
from jaxsp.driver._linear_solve import Product, power_of_two, solve_symmetric
from jaxsp.driver._polish import polish
from jaxsp.driver._solution import Solution, Status
from jaxsp.driver._stopping import NEAR_ROUNDING, Monitor
from jaxsp.methods.interface import central_point
from jaxsp.model import Problem
from jaxsp.verdicts import Judge

_NEAR_ENOUGH = 1e-3  # The residual up to which an unconverged solve has a derivative.
_NEAR_IF_ROUNDING = 0.1  # The same, if only rounding keeps the value from passing.
# Rows up to which the system is factorised whichever method ran: that takes microseconds, or with
# constraints milliseconds, and only a factorisation finds which of those are active.
_SMALL, _SMALL_WITH_CONSTRAINTS = 100, 500
_LEAST_LINEAR_STEPS = 20_000
_BALANCING_PASSES = 3
_PROBES = 6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Outcome:
    """What the rules need to know about the solve."""

    status: jax.Array
    is_near: jax.Array
    steps: jax.Array
    took_newton_steps: jax.Array
    tol: jax.Array
    judge: Judge
    smoothing: jax.Array | None
    newton_from: int | None = dataclasses.field(metadata={"static": True})

    @property
    def is_solved(self) -> jax.Array:
        """Whether the point is a solution, or all but."""
        ends = jnp.array([Status.MAX_STEPS, Status.STALLED, Status.INTERRUPTED], jnp.int32)
        is_near = jnp.any(self.status == ends) & self.is_near
        return is_near | (self.status == int(Status.CONVERGED))


def with_derivatives(
    problem: Problem,
    solution: Solution,
    monitor: Monitor,
    tol: Any,
    newton_from: int | None,
    smoothing: Any = None,
) -> Solution:
    """`solution`, with x, y and the value tied to the problem's arrays.

    `newton_from` is the latest step at which the solve could turn to Newton steps. If it did, the
    problem may be ill-conditioned, so its linear system is factorised. With `smoothing`, x and y
    move as the central path does.
    """
    if tree.size((solution.x, solution.y)) > LARGEST_SYSTEM:
        newton_from = None
    is_rounding = monitor.best.above_rounding <= NEAR_ROUNDING
    is_near = solution.residual <= jnp.where(is_rounding, _NEAR_IF_ROUNDING, _NEAR_ENOUGH)
    figures = solution._status, is_near, solution.steps, monitor.took_newton_steps
    outcome = _Outcome(*figures, tol, monitor.judge, smoothing, newton_from)
    x, y = _point(problem, (solution.x, solution.y), outcome)
    value = _value(problem, (x, y), outcome, solution.value)
    return dataclasses.replace(solution, x=x, y=y, value=value)


# Two rules, so that the gradient of the value alone holds no linear solve. JAX traces a rule only
# when a derivative is asked for.
@jax.custom_jvp
def _point(problem: Problem, point: Pair, outcome: _Outcome) -> Pair:
    return point


@jax.custom_jvp
def _value(problem: Problem, point: Pair, outcome: _Outcome, value: jax.Array) -> jax.Array:
    return value


def _point_jvp(primals: Any, tangents: Any) -> tuple[Pair, Pair]:
    problem, _, outcome = primals
    point = _point(*primals)  # Through the rule again, for higher orders.
    move = _move_of_point if outcome.smoothing is None else _move_of_central_point
    return point, move(problem, _changes(tangents[0]), point, outcome)


def _value_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    problem, point, outcome, _ = primals
    return _value(*primals), _move_of_value(problem, _changes(tangents[0]), point, outcome)


_point.defjvp(_point_jvp, symbolic_zeros=True)
_value.defjvp(_value_jvp, symbolic_zeros=True)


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


def _step_at(problem: Problem, point: Pair, outcome: _Outcome) -> Step:
    problem, fixed, judge = jax.lax.stop_gradient((problem, point, outcome.judge))
    lengths = judge.step_lengths(problem, *fixed)
    return Step(jax.tree.map(lambda leaf: power_of_two(jnp.sqrt(leaf)), lengths), point)


@jax.jit
@jax.default_matmul_precision("highest")
def _move_of_value(
    problem: Problem, changes: dict[int, Any], point: Pair, outcome: _Outcome
) -> jax.Array:
    """The envelope theorem. Moreau's envelope stands in for each proximal term, because an
    indicator's own value does not show what moving its set costs."""
    step = _step_at(problem, point, outcome)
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
    mu, is_solved = jnp.asarray(outcome.smoothing), outcome.is_solved
    return _rate(
        lambda data: central_point(data, point, mu, is_solved), problem, changes, is_solved
    )


@jax.jit
@jax.default_matmul_precision("highest")
def _move_of_point(
    problem: Problem, changes: dict[int, Any], point: Pair, outcome: _Outcome
) -> Pair:
    step, is_solved = _step_at(problem, point, outcome), outcome.is_solved
    has_constraints = problem.verdict_kind(point[0]) in ("program", "constrained")
    small = _SMALL_WITH_CONSTRAINTS if has_constraints else _SMALL
    is_direct = outcome.newton_from == 0 or tree.size(point) <= small
    factors, is_settled = None, jnp.ones((), bool)
    if has_constraints and is_direct:
        fixed = jax.lax.stop_gradient((problem, step))
        polished, factors, is_settled, _ = polish(*fixed, is_solved)
        step = step._replace(point=tree.add(polished, tree.subtract(point, fixed[1].point)))
    system = Linearisation(problem, step)

    def directly(rhs: jax.Array) -> jax.Array:
        return system.solve(factors or system.factorise(), rhs)

    def solve(product: Product, rhs: jax.Array) -> jax.Array:
        rhs = _only_if(is_solved, rhs)
        if is_direct:
            return jnp.where(is_settled | jnp.all(rhs == 0), directly(rhs), jnp.nan)
        is_hard = jnp.asarray(outcome.newton_from is not None and outcome.took_newton_steps)
        scale = _balancing_factors(product, rhs, system.pooled)
        u = scale * solve_symmetric(
            lambda u: scale * product(scale * u),
            _only_if(is_solved & ~is_hard, scale * rhs),
            jnp.clip(outcome.tol / 100, 10 * tree.epsilon(rhs), 1e-5),
            _LEAST_LINEAR_STEPS + jnp.minimum(outcome.steps, 10**8) * 10,
        )
        if outcome.newton_from is None:
            return u
        return one_at_a_time(lambda rhs, u: when(is_hard, lambda _: directly(rhs), u), rhs, u)

    b = _rate(lambda data: step.prox(data, step.before_prox(data)), problem, changes, is_solved)
    u = jax.lax.custom_linear_solve(system.product, system.right_side(b), solve, symmetric=True)
    return _only_if(is_solved, system.move(b, u))


def _balancing_factors(product: Product, like: jax.Array, pooled: Product) -> jax.Array:
    """Factors on the rows and columns that bring each row's norm near 1, by Sinkhorn's passes."""
    most = tree.epsilon(like) ** -0.25  # A smaller row may be nothing but rounding.

    def balance(index: jax.Array, factors: jax.Array) -> jax.Array:
        def add_probe(probe: jax.Array, squares: jax.Array) -> jax.Array:
            move = factors * tree.noise(factors, _PROBES * index + probe)
            return squares + 3 / _PROBES * (factors * product(move)) ** 2

        squares = pooled(jax.lax.fori_loop(0, _PROBES, add_probe, jnp.zeros_like(factors)))
        return jnp.where(squares > 0, jnp.minimum(factors * squares**-0.25, most), factors)

    return jax.lax.fori_loop(0, _BALANCING_PASSES, balance, jnp.ones(like.shape, like.dtype))
