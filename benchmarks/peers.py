"""jaxsp, and other libraries' solvers for a linear or quadratic program, behind one interface.

Each builds its model once, and gives a function of a tolerance and a time limit. Building is not
timed, and compilation is timed apart.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import clarabel
import highspy
import jax
import jax.numpy as jnp
import moreau
import mpax
import numpy as np
import piqp
import scipy.sparse
import scs
from jax.experimental.sparse import BCOO
from ortools.pdlp import solvers_pb2
from ortools.pdlp.python import pdlp

import jaxsp
from benchmarks.measuring import timed

_SHORT_SECONDS = 0.3
_MPAX_TRIAL_STEPS = 200


class Program(NamedTuple):
    """min x' P x / 2 + c x, with A x within `rows` and x within `variables`."""

    P: Any
    c: np.ndarray
    A: Any
    rows: tuple[np.ndarray, np.ndarray]
    variables: tuple[np.ndarray, np.ndarray]


class Result(NamedTuple):
    seconds: float
    x: Any
    y: Any = None  # Not positive for a row at its upper bound.


Solver = Callable[[float, float], Result]


def time_to_accuracy(
    solver: Solver,
    is_accurate: Callable[[Result], bool],
    tolerances: Iterable[float],
    limit: float,
    runs: int = 3,
) -> float:
    """The time at the loosest tolerance whose answer passes, or `inf` if none does in time.

    A short time is the best of `runs`, as a hiccup would swamp it.
    """
    for tol in tolerances:
        result = solver(tol, limit)
        with np.errstate(all="ignore"):
            if is_accurate(result):
                repeats = range((runs - 1) * (result.seconds < _SHORT_SECONDS))
                return min([result.seconds, *(solver(tol, limit).seconds for _ in repeats)])
        if result.seconds >= 0.8 * limit:
            break
    return np.inf


@functools.partial(jax.jit, static_argnames=("test", "max_steps"))
def _jaxsp(problem: jaxsp.Problem, method: Any, tol: Any, test: str, max_steps: int) -> Any:
    return jaxsp.solve(problem, method=method, max_steps=max_steps, **{test: tol})


class Jaxsp:
    """`solve` under `jit`, as MPAX is. `test` is "tol" or "gap_tol". It has no time limit."""

    def __init__(
        self,
        problem: jaxsp.Problem,
        method: Any = None,
        test: str = "tol",
        max_steps: int = 500_000,
    ) -> None:
        self.given = jax.device_put((problem, method))
        self.compilation, self.solve = timed(
            lambda: _jaxsp.lower(*self.given, 0.0, test, max_steps).compile(), rest=0
        )

    def __call__(self, tol: float, limit: float) -> Result:
        seconds, self.last = timed(lambda: self.solve(*self.given, float(tol)), rest=0)
        return Result(seconds, np.asarray(self.last.x), np.asarray(self.last.y))


def highs(program: Program, **settings: Any) -> Solver:
    A, model = scipy.sparse.csr_array(program.A), highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.addVars(A.shape[1], *program.variables)
    model.changeColsCost(A.shape[1], np.arange(A.shape[1]), program.c)
    model.addRows(A.shape[0], *program.rows, A.nnz, A.indptr, A.indices, A.data)
    if program.P is not None:
        P = scipy.sparse.tril(program.P, format="csc")
        model.passHessian(A.shape[1], P.nnz, 1, P.indptr, P.indices, P.data)

    def solve(tol: float, limit: float) -> Result:
        model.clearSolver()
        name = {"pdlp": "kkt_tolerance", "ipm": "ipm_optimality_tolerance"}.get(
            settings.get("solver", "")
        )
        options = {"time_limit": model.getRunTime() + limit} | ({name: tol} if name else {})
        for option, value in (options | settings).items():
            if model.setOptionValue(option, value) != highspy.HighsStatus.kOk:
                raise RuntimeError(f"this HiGHS does not take {option}={value}")
        seconds, found = timed(model.run, rest=0)[0], model.getSolution()
        return Result(seconds, np.array(found.col_value), np.array(found.row_dual))

    return solve


def or_tools(program: Program, threads: int = 1) -> Solver:
    model = pdlp.QuadraticProgram()
    model.objective_vector, model.constraint_matrix = program.c, scipy.sparse.csc_matrix(program.A)
    model.constraint_lower_bounds, model.constraint_upper_bounds = program.rows
    model.variable_lower_bounds, model.variable_upper_bounds = program.variables

    def solve(tol: float, limit: float) -> Result:
        settings = solvers_pb2.PrimalDualHybridGradientParams(num_threads=threads)
        criteria = settings.termination_criteria
        criteria.time_sec_limit = limit
        criteria.simple_optimality_criteria.eps_optimal_absolute = tol
        criteria.simple_optimality_criteria.eps_optimal_relative = tol
        seconds, found = timed(lambda: pdlp.primal_dual_hybrid_gradient(model, settings), rest=0)
        return Result(seconds, found.primal_solution, found.dual_solution)

    return solve


def _one_sided(A: Any, lower: np.ndarray, upper: np.ndarray) -> tuple[Any, np.ndarray, int]:
    """A selection S and b, with (S A x - b) zero in the first rows and not negative in the rest."""
    equal, rows = lower == upper, scipy.sparse.eye_array(A.shape[0], format="csr")
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    selection = scipy.sparse.vstack([rows[equal], rows[below], -rows[above]], format="csr")
    return selection, np.r_[lower[equal], lower[below], -upper[above]], int(equal.sum())


class _ConicForm:
    """min x' P x / 2 + c x, with b - A x zero in the first `equal` rows and not negative after."""

    def __init__(self, program: Program) -> None:
        self.rows, columns = program.A.shape
        A = scipy.sparse.vstack([program.A, scipy.sparse.eye_array(columns)])
        bounds = map(np.concatenate, zip(program.rows, program.variables, strict=True))
        self.selection, b, self.equal = _one_sided(A, *bounds)
        self.A, self.b = scipy.sparse.csc_matrix(-self.selection @ A), -b
        self.P, self.c = _cost_matrix(program), np.array(program.c)
        self.triangle, self.unequal = scipy.sparse.triu(self.P, format="csc"), len(b) - self.equal

    def result(self, seconds: float, x: Any, z: Any) -> Result:
        return Result(seconds, np.array(x), (np.array(z) @ self.selection)[: self.rows])


def _cost_matrix(program: Program) -> Any:
    return scipy.sparse.csc_matrix((len(program.c),) * 2 if program.P is None else program.P)


def gap_tolerances(tol: float) -> dict[str, float]:
    """As Clarabel and Moreau name them."""
    return dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)


def piqp_tolerances(tol: float) -> dict[str, float]:
    return dict.fromkeys(("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), tol)


def splitting_conic(program: Program) -> Solver:
    form = _ConicForm(program)
    data = {"A": form.A, "b": form.b, "c": form.c}
    if program.P is not None:
        data["P"] = form.triangle

    def solve(tol: float, limit: float) -> Result:
        settings = {"eps_abs": tol, "eps_rel": tol, "time_limit_secs": limit, "max_iters": 10**7}
        cone = {"z": form.equal, "l": form.unequal}
        seconds, found = timed(lambda: scs.solve(data, cone, verbose=False, **settings), rest=0)
        return form.result(seconds, found["x"], found["y"])

    return solve


def by_clarabel(program: Program) -> Solver:
    """Timed by its own clock, which includes its set-up."""
    form = _ConicForm(program)
    cones = [clarabel.ZeroConeT(form.equal), clarabel.NonnegativeConeT(form.unequal)]

    def solve(tol: float, limit: float) -> Result:
        settings = clarabel.DefaultSettings()
        for name, value in (gap_tolerances(tol) | {"time_limit": limit, "verbose": False}).items():
            setattr(settings, name, value)
        solver = clarabel.DefaultSolver(form.triangle, form.c, form.A, form.b, cones, settings)
        found = solver.solve()
        return form.result(found.solve_time, found.x, found.z)

    return solve


def by_moreau(program: Program) -> Solver:
    """Its interior-point method. Building the solver is not timed."""
    form = _ConicForm(program)
    cones = moreau.Cones(num_zero_cones=form.equal, num_nonneg_cones=form.unequal)

    def solve(tol: float, limit: float) -> Result:
        accuracy = moreau.IPMSettings(**gap_tolerances(tol))
        settings = moreau.Settings(solver="ipm", time_limit=limit, ipm_settings=accuracy)
        solver = moreau.Solver(form.P.tocsr(), form.c, form.A.tocsr(), form.b, cones, settings)
        seconds, found = timed(solver.solve, rest=0)
        return form.result(seconds, found.x, found.z)

    return solve


def by_piqp(program: Program, is_dense: bool = False) -> Solver:
    """With its set-up. It has no time limit."""
    A, (lower, upper) = scipy.sparse.csr_array(program.A), program.rows
    equal = lower == upper
    unequal = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    P, E, G = (
        np.asfortranarray(M.toarray()) if is_dense else scipy.sparse.csc_matrix(M)
        for M in (_cost_matrix(program), A[equal], A[unequal])
    )
    data = P, program.c, E, lower[equal], G, lower[unequal], upper[unequal], *program.variables

    def solve(tol: float, limit: float) -> Result:
        solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
        for name, value in piqp_tolerances(tol).items():
            setattr(solver.settings, name, value)
        seconds = timed(lambda: (solver.setup(*data), solver.solve()), rest=0)[0]
        found, y = solver.result, np.zeros(len(lower))
        y[equal], y[unequal] = -found.y, found.z_l - found.z_u
        return Result(seconds, np.array(found.x), y)

    return solve


@jax.jit
def _mpax(given: Any, tol: Any, steps: Any) -> Any:
    is_lp = len(given) == 7
    kind, create = (mpax.r2HPDHG, mpax.create_lp) if is_lp else (mpax.raPDHG, mpax.create_qp)
    problem = create(*given, use_sparse_matrix=isinstance(given[-4], BCOO))
    problem = dataclasses.replace(problem, is_lp=is_lp)  # It must be static.
    found = kind(eps_abs=tol, eps_rel=tol, iteration_limit=steps).optimize(problem)
    return found.primal_solution, found.dual_solution


class Mpax:
    """MPAX under one `jit`, with the data as arguments. Where its faster layout is in doubt, both
    are tried, and it gets the better pace and the shorter compilation."""

    def __init__(self, program: Program) -> None:
        self.selection, b, equal = _one_sided(program.A, *program.rows)
        rows = scipy.sparse.csr_array(self.selection @ program.A)

        def trial(is_sparse: bool) -> tuple[float, float, Any]:
            def matrix(M: Any) -> Any:
                return BCOO.from_scipy_sparse(M.tocoo()) if is_sparse else jnp.asarray(M.toarray())

            given = program.c, matrix(rows[:equal]), b[:equal], matrix(rows[equal:]), b[equal:]
            given = (*given, *program.variables)
            given = jax.device_put(given if program.P is None else (matrix(program.P), *given))
            cold, setup, some = (
                timed(lambda steps=steps: _mpax(given, 0.0, steps), rest=0)[0]
                for steps in (1, 1, _MPAX_TRIAL_STEPS)
            )
            return max(some - setup, some / 10) / _MPAX_TRIAL_STEPS, cold - setup, given

        # Its dense mode holds a square matrix for P, even in a linear program.
        dense = sum(rows.shape) * rows.shape[1]
        stored = rows.nnz + (0 if program.P is None else program.P.nnz)
        each = [trial(False)] if dense <= 20_000 + 30 * stored else []
        each += [trial(True)] if dense > 20_000 + 3 * stored else []
        self.pace, _, self.given = min(each, key=lambda one: one[0])
        self.compilation = min(one[1] for one in each)

    def __call__(self, tol: float, limit: float) -> Result:
        """It has no clock, so the limit becomes a number of steps."""
        steps = int(min(limit / self.pace, 1e9)) + _MPAX_TRIAL_STEPS
        seconds, (x, y) = timed(lambda: _mpax(self.given, float(tol), steps), rest=0)
        return Result(seconds, np.asarray(x), np.asarray(y) @ self.selection)
