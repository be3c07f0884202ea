"""Which methods a problem gets when the user names none."""

import jax

from jaxsp._base import dependence, tree
from jaxsp._base.inputs import is_distributed
from jaxsp._base.node import Node
from jaxsp._base.reading import read_once
from jaxsp._base.tree import Tree
from jaxsp.methods._method import Method
from jaxsp.methods.baselines._apd import AcceleratedChambollePock
from jaxsp.methods.default._two_block_splitting import TwoBlockSplitting, has_two_blocks
from jaxsp.methods.default.apd._restarted_apd import RestartedAPD
from jaxsp.methods.default.interior_point._interior_point import InteriorPoint
from jaxsp.methods.default.interior_point._structure import Obstacle, Structure, structure_of
from jaxsp.methods.default.pdhg._bilinear_form import PDHGOnBilinearForm, has_bilinear_form
from jaxsp.methods.default.pdhg._restarted_pdhg import RestartedPDHG
from jaxsp.model import Bilinear, Problem
from jaxsp.model.interface import Certified

LARGEST_CORE = 5000  # Rows of the matrix that is factorised.
_MOST_ENTRIES = 10**8  # Of the Hessian's rows, which a step holds twice.
_HEAD_START = 15  # In the time of Newton steps, of which a solve takes about as many.
# A head start is not worth compiling if it is too short to end many solves, or if Newton's whole
# solve takes only some milliseconds.
_SHORTEST_HEAD_START = 300
_BRIEF_STEP = 800_000  # Nanoseconds.
_LONGEST_HEAD_START = 50_000  # Half of the default max_steps, so that Newton's turn comes.


class Plan(Node):
    """A method, and perhaps Newton steps before the most of its own.

    `method` runs for `head_start` steps, then `newton` from the same start, and then `method` again
    from the best point so far. Each is left out once the problem is solved. Under a trace with no
    head start, the last is left out too unless it `falls_back`: it would more than double the
    compilation.
    """

    def __init__(
        self,
        method: Method,
        newton: Method | None = None,
        head_start: int = 0,
        falls_back: bool = False,
    ) -> None:
        self.method, self.newton = method, newton
        self.head_start, self.falls_back = head_start, falls_back


class _Denoiser(AcceleratedChambollePock):
    may_step_in_float32 = True  # Its steps are bound by memory traffic.


def default_method(problem: Problem) -> Method:
    """The most specialised first-order method that applies. Each step costs less than the next."""
    if has_two_blocks(problem):
        return TwoBlockSplitting()
    if isinstance(problem, Certified) and problem.known_modulus is not None:
        # Any first step that is long beside 1 / modulus will do, as it soon shrinks to 1 / k.
        return _Denoiser(5 / problem.known_modulus, policy="2011")
    f, is_bilinear = problem.smooth_x, isinstance(problem.coupling, Bilinear)
    applies = is_bilinear and problem.smooth_y is None and (f is None or f.is_quadratic)
    return RestartedPDHG() if applies else RestartedAPD()


def default_plan(problem: Problem, x: Tree, y: Tree) -> Plan:
    """Newton steps where they are cheap, none where they are out of reach, and else both in turn.

    The first-order method runs for about the time of a whole Newton solve, so trying both takes at
    worst about twice as long as the faster alone. That does not hold where the head start is cut
    short: by its cap, or because it gains digits too slowly.
    """
    method = default_method(problem)
    if isinstance(method, RestartedAPD) and has_bilinear_form(problem, x, y):
        method = PDHGOnBilinearForm()
    if isinstance(problem, Certified) or min(tree.size(x), tree.size(y)) > 4 * LARGEST_CORE:
        return Plan(method)
    structure = structure_of(problem, x, y)
    if isinstance(structure, Obstacle) or not _is_within_reach(structure):
        return Plan(method)
    step_time = _newton_time(structure)
    steps = round(_HEAD_START * step_time / _first_order_time(structure, problem, x, y))
    if steps < _SHORTEST_HEAD_START or step_time < _BRIEF_STEP:
        is_sure = structure.is_quadratic and structure.is_polyhedral
        return Plan(method, InteriorPoint(), falls_back=not is_sure)
    # A factorisation would gather on each device what the user has spread over them.
    return (
        Plan(method)
        if _is_sharded(problem)
        else Plan(method, InteriorPoint(), min(steps, _LONGEST_HEAD_START))
    )


def _is_sharded(problem: Problem) -> bool:
    arrays = [leaf for leaf in jax.tree.leaves(problem) if isinstance(leaf, jax.Array)]
    meshes = (jax.typeof(array).sharding.mesh for array in arrays)
    return any(map(is_distributed, arrays)) or any(m.size > 1 and not m.manual_axes for m in meshes)


def _is_within_reach(structure: Structure) -> bool:
    core = structure.core
    return core <= LARGEST_CORE and core * (core + structure.eliminated) <= _MOST_ENTRIES


# Both are in nanoseconds a step, as fitted on a CPU.
def _first_order_time(structure: Structure, problem: Problem, x: Tree, y: Tree) -> float:
    special, turns = read_once(_slow_parts, problem, x, y)
    return 4000 + structure.gradient_work / 20 + 8 * tree.size((x, y)) + 5 * special + 300 * turns


def _slow_parts(problem: Problem, x: Tree, y: Tree) -> tuple[int, int]:
    def step(x: Tree, y: Tree) -> Tree:
        return problem.gradients(x, y), problem.prox_x.prox(x), problem.prox_y.prox(y)

    return dependence.slow_parts(jax.make_jaxpr(step)(x, y).jaxpr)


def _newton_time(structure: Structure) -> float:
    core, entries = structure.core, structure.core * (structure.core + structure.eliminated)
    hessian = 0 if structure.is_quadratic else core * structure.gradient_work / 50
    if structure.sparse_entries is None:
        return 30_000 + hessian + 8 * entries + 2 * core * entries / 35
    reading = 0 if structure.is_quadratic else hessian + 8 * entries
    factorisation = 12 * core**2 + core**3 / (90 if structure.core_sign else 45)
    vectors = 150 * structure.sparse_entries + 300 * (core + structure.eliminated)
    return 30_000 + reading + factorisation + vectors
