"""Which method a problem gets when the user names none."""

from jaxsp.methods._method import Method
from jaxsp.methods.baselines._apd import AcceleratedChambollePock
from jaxsp.methods.default._two_block_splitting import TwoBlockSplitting, has_two_blocks
from jaxsp.methods.default.apd._restarted_apd import RestartedAPD
from jaxsp.methods.default.pdhg._restarted_pdhg import RestartedPDHG
from jaxsp.model import Bilinear, Problem
from jaxsp.model.interface import Certified


class _Denoiser(AcceleratedChambollePock):
    may_step_in_float32 = True  # Its steps are bound by memory traffic.


def default_method(problem: Problem) -> Method:
    """The most specialised method that applies, as each costs less a step than the next."""
    if has_two_blocks(problem):
        return TwoBlockSplitting()
    if isinstance(problem, Certified) and problem._strong_convexity is not None:
        # Any first step that is long beside 1 / modulus will do, as it soon shrinks to 1 / k.
        return _Denoiser(5 / problem._strong_convexity, policy="2011")
    f, is_bilinear = problem.smooth_x, isinstance(problem.coupling, Bilinear)
    applies = is_bilinear and problem.smooth_y is None and (f is None or f.is_quadratic)
    return RestartedPDHG() if applies else RestartedAPD()
