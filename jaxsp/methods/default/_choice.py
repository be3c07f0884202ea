"""Which methods a problem gets when the user names none."""

from typing import Any, NamedTuple

import jax

from jaxsp._base import tree
from jaxsp._base.costs import estimate
from jaxsp._base.inputs import is_distributed
from jaxsp._base.jaxprs import cost
from jaxsp._base.jaxprs.reading import read_once
from jaxsp._base.node import Node
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Method
from jaxsp.methods.baselines._apd import AcceleratedChambollePock
from jaxsp.methods.cfr._cfr import CFR
from jaxsp.methods.cfr._decisions import trees_of
from jaxsp.methods.default._doubts import why_newton_may_fail
from jaxsp.methods.default._two_block_splitting import TwoBlockSplitting, has_two_blocks
from jaxsp.methods.default.alm._quasi_newton_alm import QuasiNewtonALM
from jaxsp.methods.default.alm._suitability import suits_quasi_newton
from jaxsp.methods.default.apd._restarted_apd import RestartedAPD
from jaxsp.methods.default.interior_point._interior_point import InteriorPoint, analysed
from jaxsp.methods.default.interior_point._step import is_on_simplices
from jaxsp.methods.default.interior_point._structure import NewtonSteps, Obstacle, newton_steps
from jaxsp.methods.default.pdhg._bilinear_form import PDHGOnBilinearForm, has_bilinear_form
from jaxsp.methods.default.pdhg._restarted_pdhg import RestartedPDHG
from jaxsp.model import Bilinear, Problem
from jaxsp.model.interface import Certified

MOST_STEPS = 2**30 - 1  # Step counters are 32 bits wide, and the driver doubles them.
_MOST_NEWTON_STEPS = 200  # If first-order ones can follow.
# In the time of Newton steps, of which a solve takes about as many. Half as long gives up on
# problems that first-order steps would finish sooner, and twice as long wastes a tenth.
_HEAD_START = 15
# A head start is not worth compiling if it is too short to end many solves, or if Newton's whole
# solve is brief. On sparse problems, and most of all under constraints, it ends far fewer.
_SHORTEST_HEAD_START, _SHORTEST_IF_SPARSE = 300, 1500
_BRIEF_STEP, _BRIEF_UNDER_CONSTRAINTS = 8e5, 2e8  # Nanoseconds.
_HEAD_START_ON_TREES, _BRIEF_ON_TREES = 60, 2.5e6  # There a solve takes up to so many Newton steps.
_LONGEST_HEAD_START = 50_000  # Half of the default max_steps, so that Newton's turn comes.
_LONGEST_STEP = 5e9  # Nanoseconds, if a head start would be longer than that too.


class Plan(Node):
    """A method, and perhaps Newton steps before the most of its own.

    `method` runs for `head_start` steps, then `newton`, and then `method` again from the best point
    so far. Each is left out once the problem is solved. `newton` takes that point if it `is_warm`,
    and else the first start.
    """

    def __init__(
        self,
        method: Method,
        newton: Method | None = None,
        head_start: int = 0,
        is_warm: bool = False,
    ) -> None:
        self.method, self.newton = method, newton
        self.head_start, self.is_warm = head_start, is_warm

    @property
    def methods(self) -> tuple[Method, ...]:
        return (self.method,) if self.newton is None else (self.method, self.newton)

    @property
    def stages(self) -> list[tuple[int, int]]:
        """For each, the index of its method and its most steps."""
        newton = [] if self.newton is None else [(1, _MOST_NEWTON_STEPS)]
        return [(0, self.head_start)] * bool(self.head_start) + [*newton, (0, MOST_STEPS)]


def name_of(method: Method) -> str:
    """That of a user's class, or else of the public one that a built-in method comes from."""
    method = getattr(getattr(method, "foreign", None), "value", method)
    is_variant = isinstance(method, _Denoiser | PDHGOnBilinearForm)
    return type(method).__mro__[is_variant].__name__


class Choice(NamedTuple):
    """A plan with its grounds. As a string, it is an account for the user."""

    plan: Plan
    newton: NewtonSteps | None
    reason: str

    def __str__(self) -> str:
        stages = [
            name_of(self.plan.methods[index]) + f" for up to {most:,} steps" * (most < MOST_STEPS)
            for index, most in self.plan.stages
        ]
        found = [] if self.newton is None else self.newton.described()
        return "\n".join([f"Methods: {', then '.join(stages)}.", *found, self.reason])


class _Denoiser(AcceleratedChambollePock):
    may_step_in_float32 = True  # Its steps are bound by memory traffic.


def default_method(problem: Problem) -> Method:
    """The most specialised first-order method that applies. Each step costs less than the next."""
    if trees_of(problem):
        return CFR()
    if has_two_blocks(problem):
        return TwoBlockSplitting()
    if isinstance(problem, Certified) and problem.known_modulus is not None:
        # Any first step that is long beside 1 / modulus will do, as it soon shrinks to 1 / k.
        return _Denoiser(5 / problem.known_modulus, policy="2011")
    f, is_bilinear = problem.smooth_x, isinstance(problem.coupling, Bilinear)
    applies = is_bilinear and problem.smooth_y is None and (f is None or f.is_quadratic)
    return RestartedPDHG() if applies else RestartedAPD()


def _first_order_method(problem: Problem, x: Tree, y: Tree) -> Method:
    method = default_method(problem)
    if not isinstance(method, RestartedAPD):
        return method
    if has_bilinear_form(problem, x, y):
        return PDHGOnBilinearForm()
    return QuasiNewtonALM() if suits_quasi_newton(problem, x, y) else method


def default_choice(problem: Problem, x: Tree, y: Tree, tol: Any = None) -> Choice:
    """Newton steps where they are cheap, none where they are out of reach, and else both in turn.

    The first-order method runs for about the time of a whole Newton solve, so trying both takes at
    worst about twice as long as the faster alone. That does not hold where the head start is cut
    short: by its cap, or because it gains digits too slowly.
    """

    def first_order(newton: NewtonSteps | None, reason: str) -> Choice:
        return Choice(
            Plan(_first_order_method(problem, x, y)), newton, f"No Newton steps: {reason}."
        )

    if isinstance(problem, Certified) and not problem.takes_newton_steps:
        return first_order(None, "this ready problem has a faster method of its own")
    if isinstance(newton := newton_steps(problem, x, y), Obstacle):
        return first_order(None, f"they need {newton.need}")
    time, method = newton.nanoseconds, analysed(InteriorPoint(), problem, x, y)
    ratio = time / _first_order_time(newton, problem, x, y)
    steps, shortest, brief = round(_HEAD_START * ratio), _SHORTEST_HEAD_START, _BRIEF_STEP
    if trees_of(problem):
        steps, shortest, brief = round(_HEAD_START_ON_TREES * ratio), 1, _BRIEF_ON_TREES
    elif newton.is_sparse and problem.verdict_kind(x) != "game":
        has_constraints = problem.verdict_kind(x) in ("program", "constrained")
        shortest, brief = (
            _SHORTEST_IF_SPARSE,
            _BRIEF_UNDER_CONSTRAINTS if has_constraints else brief,
        )
    if steps < shortest or time < brief:
        if doubt := why_newton_may_fail(newton.structure, problem, x, y, tol):
            plan = Plan(_first_order_method(problem, x, y)._replace(is_seldom_run=True), method)
            return Choice(plan, newton, f"Newton steps are cheap, but {doubt}.")
        return Choice(Plan(method), newton, "Newton steps are cheap, so they run alone.")
    # Every device holds the sum of their small matrices, which must not outweigh its own share.
    devices, core = _devices_of(problem), newton.analysis.core
    if devices > 1 and (newton.is_sparse or core * (devices + 1) > sum(newton.operations.sizes)):
        return first_order(newton, "a factorisation would gather what is spread over the devices")
    if time > _LONGEST_STEP and steps > _LONGEST_HEAD_START:
        return first_order(newton, f"each would cost about {int(ratio):,} first-order ones")
    steps = min(steps, _LONGEST_HEAD_START)
    plan = Plan(_first_order_method(problem, x, y), method, steps, is_on_simplices(problem))
    reason = f"A Newton step costs about {int(ratio):,} first-order ones, so those go first."
    return Choice(plan, newton, reason)


def _devices_of(problem: Problem) -> int:
    """The most that one of its arrays is spread over."""
    arrays = [leaf for leaf in jax.tree.leaves(problem) if isinstance(leaf, jax.Array)]
    meshes = (jax.typeof(array).sharding.mesh for array in arrays)
    counts = [len(array.devices()) for array in arrays if is_distributed(array)]
    return max([1, *counts, *(mesh.size for mesh in meshes if not mesh.manual_axes)])


def _first_order_time(newton: NewtonSteps, problem: Problem, x: Tree, y: Tree) -> float:
    """In nanoseconds a step."""
    work, trees, size = newton.operations.gradient_work, trees_of(problem), tree.size((x, y))
    if trees:  # CFR takes no prox, and a turn of a loop for each batch of sets.
        turns = sum(each.batch_count for each in trees)
        on_cpu = 4000 + work / 40 + 6 * size + 200 * turns
    else:
        special, turns = read_once(_slow_parts, problem, x, y)
        on_cpu = 4000 + work / 20 + 8 * size + 5 * special + 300 * turns
    return estimate(on_cpu, launches=40 + 5 * turns, entries=work + 30 * size)


def _slow_parts(problem: Problem, x: Tree, y: Tree) -> tuple[int, int]:
    def step(x: Tree, y: Tree) -> Tree:
        return problem.gradients(x, y), problem.prox_x.prox(x), problem.prox_y.prox(y)

    return cost.slow_parts(jax.make_jaxpr(step)(x, y))
