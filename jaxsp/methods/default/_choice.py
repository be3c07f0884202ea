"""Which methods a problem gets when the user names none."""

from jaxsp._base import tree
from jaxsp._base.node import Node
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
_NEWTON_STEPS = 15  # That a solve usually takes.
_FLOPS_AN_ENTRY = 25  # That a large product does while a first-order step reads one entry.
_OVERHEAD = 30_000  # Of any step, in entries read.
# First-order steps that a solve usually takes. A shorter head start would seldom end it.
_USUAL_STEPS = 200
_USUAL_STEPS_OF_A_PROGRAM = 1000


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
    """The most specialised first-order method that applies, as each costs less a step than the next."""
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

    The first-order method runs for about the cost of a whole Newton solve, so the two together
    never take much more than twice as long as the better one.
    """
    method = default_method(problem)
    if isinstance(method, RestartedAPD) and has_bilinear_form(problem, x, y):
        method = PDHGOnBilinearForm()
    if isinstance(problem, Certified) or min(tree.size(x), tree.size(y)) > 4 * LARGEST_CORE:
        return Plan(method)
    structure = structure_of(problem, x, y)
    if isinstance(structure, Obstacle) or not _is_within_reach(structure):
        return Plan(method)
    steps = _NEWTON_STEPS * _steps_a_newton_step(structure)
    is_sure = structure.is_quadratic and structure.is_polyhedral
    usual = _USUAL_STEPS_OF_A_PROGRAM if is_sure and problem.shows_rays_of_descent else _USUAL_STEPS
    return Plan(method, InteriorPoint(), round(steps) * (steps > usual), not is_sure)


def _is_within_reach(structure: Structure) -> bool:
    core = structure.core
    return core <= LARGEST_CORE and core * (core + structure.eliminated) <= _MOST_ENTRIES


def _steps_a_newton_step(structure: Structure) -> float:
    """Its cost in first-order steps."""
    core, eliminated, gradient = structure.core, structure.eliminated, structure.gradient_work
    flops = 2 * core**2 * eliminated + 2 * core**3
    flops += core * gradient * (2 / _NEWTON_STEPS if structure.is_quadratic else 4)
    entries = flops / _FLOPS_AN_ENTRY + 10 * core * (core + eliminated)
    return 3 + entries / (gradient + _OVERHEAD)
