"""Random linear programs, and what HiGHS makes of them."""

import numpy as np
import scipy.optimize

from jaxsp import Status

INF = np.inf


def random_program(rng, rows=12, columns=15):
    """Feasible and bounded, with every kind of bound."""
    A = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.5)
    x = rng.normal(size=columns)

    def around(values):
        kind = rng.integers(5, size=len(values))
        below, above = rng.random((2, len(values))) * (kind > 0)
        lower, upper = (
            np.where(kind % 2, -INF, values - below),
            np.where(kind > 2, INF, values + above),
        )
        multipliers = np.clip(
            rng.normal(size=len(values)), -9.0 * (lower > -INF), 9.0 * (upper < INF)
        )
        return lower, upper, multipliers

    (lower, upper, y), (x_lower, x_upper, z) = around(A @ x), around(x)
    return -y @ A - z, A, lower, upper, x_lower, x_upper


def rescaled(program, rng, orders):
    """The same program in other units, and what its variables and objective were multiplied by."""
    c, A, lower, upper, x_lower, x_upper = program
    r, s, t = (10 ** rng.uniform(-orders, orders, size) for size in (*A.shape, ()))
    return (t * c / s, r[:, None] * A / s, r * lower, r * upper, s * x_lower, s * x_upper), s, t


def by_highs(c, A, lower, upper, x_lower, x_upper):
    """The status and the objective. Presolve would not tell infeasible from unbounded."""
    rows, box = (
        scipy.optimize.LinearConstraint(A, lower, upper),
        scipy.optimize.Bounds(x_lower, x_upper),
    )
    if not scipy.optimize.milp(0 * c, constraints=rows, bounds=box).success:
        return Status.INFEASIBLE, INF
    found = scipy.optimize.milp(c, constraints=rows, bounds=box)
    return (Status.CONVERGED, found.fun) if found.success else (Status.UNBOUNDED, -INF)


def violation(x, _, A, lower, upper, x_lower, x_upper):
    return np.r_[lower - A @ x, A @ x - upper, x_lower - x, x - x_upper].max()
