"""CVaR logistic regression on many samples, beside SCS and Clarabel."""

import argparse
import functools

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.gallery.robust import RIDGE, cvar, cvar_model
from benchmarks.measuring import describe_machine, peak_bytes, report, timed

FEATURES = 50
PATIENCE = 3  # A peer is stopped at this many times our first call, compilation included.


def samples(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Correlated features from 0.1 to 100 in size, and labels with a little noise."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(count, FEATURES)) + rng.normal(size=(count, 1)) + 1
    scores = (X - 1) @ rng.normal(size=FEATURES) + rng.logistic(0, 0.1, count)
    return X * np.geomspace(0.1, 100, FEATURES), np.sign(scores)


def objective(X: np.ndarray, t: np.ndarray, w: np.ndarray, b: float) -> float:
    worst = np.sort(np.logaddexp(0, -t * (X @ w + b)))[-len(t) // 10 :]
    return worst.mean() + RIDGE / 2 * w @ w


@functools.cache  # A second fit of one size would have no first call to time.
def fit(count: int) -> tuple[float, float, float]:
    """The objective, and the seconds of the first call and of a warm one."""
    X, t = samples(count)
    data = jnp.asarray(X), jnp.asarray(t)
    first, _ = timed(lambda: cvar(*data))
    warm, sol = timed(lambda: cvar(*data))
    value = objective(X, t, np.asarray(sol.x["w"]), float(sol.x["b"]))
    workspace = jax.jit(cvar).lower(*data).compile().memory_analysis().temp_size_in_bytes
    products = min(timed(lambda: X @ np.ones(FEATURES) @ X, rest=0)[0] for _ in range(20))
    print(
        f"{count} samples: {sol.status.name} in {sol.steps} steps, objective {value:.8f}, "
        f"{warm:.2f} s warm and {first:.1f} s at first; workspace {workspace / X.nbytes:.1f} "
        f"times the data, peak memory {peak_bytes() / 1e9:.2f} GB; "
        f"NumPy's two products {1e3 * products:.2f} ms",
        flush=True,
    )
    return value, first, warm


def growth() -> None:
    for count in 10_000, 100_000, 1_000_000:
        fit(count)


def race() -> None:
    X, t = samples(100_000)
    value, first, warm = fit(len(t))
    limit = PATIENCE * first
    peers = {
        "SCS": {"time_limit_secs": limit, "eps": 1e-6},
        "CLARABEL": {"time_limit": limit, "tol_gap_rel": 1e-6, "tol_feas": 1e-6},
    }
    for name, settings in peers.items():
        model = cvar_model(X, t)
        data, chain, inverse = model.get_problem_data(name, solver_opts=settings)
        raw = chain.solve_via_data(model, data, solver_opts=settings)
        found = chain.invert(raw, inverse)
        seconds = found.attr["solve_time"] + found.attr.get("setup_time", 0)
        print(f"{name}: {found.status} after {seconds:.1f} s, objective {found.opt_val:.8f}")
        is_solved = found.status == "optimal" and abs(found.opt_val / value - 1) < 1e-5
        report(
            "CVaR, 100,000 samples", name + ("" if is_solved else ", unfinished"), seconds / warm, 1
        )


def main() -> None:
    parts = {"growth": growth, "race": race}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    describe_machine("cvxpy", "scs", "clarabel")
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
