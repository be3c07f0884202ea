"""Control over many stages and a trend filter, written with lambdas, at growing sizes."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsp
from benchmarks.gallery.control import double_integrator, predictive_control
from benchmarks.measuring import describe_machine, timed
from jaxsp import Bilinear, Problem, prox

_ROW = "{:9}{:>9,}{:>11}{:>7}{:>11.1f}{:>15.1f}{:>9.1f}"


def control(speed: jax.Array, stages: int) -> jaxsp.Solution:
    A, B, start = double_integrator()
    return predictive_control(A, B, start + jnp.array([0, speed]), stages)


def trend_filter(weight: jax.Array, points: int) -> jaxsp.Solution:
    """A noisy zigzag, with an l1 penalty on its second differences."""
    zigzag = 5 * np.abs(np.arange(points) / 500 % 2 - 1)
    seen = zigzag + np.random.default_rng(0).normal(0, 0.5, points)
    bends, fit = Bilinear(lambda x: jnp.diff(x, 2)), lambda x: jnp.sum((x - seen) ** 2) / 2
    return jaxsp.solve(Problem(bends, fit, prox_y=prox.Box(-weight, weight)), jnp.zeros(points))


def measure(solve, at: float, size: int) -> tuple:
    def loss(at):
        return sum(jnp.sum(leaf**2) for leaf in jax.tree.leaves(solve(at, size).x))

    forward, backward = (
        jax.jit(fn).lower(at).compile() for fn in (lambda at: solve(at, size), jax.grad(loss))
    )
    sol, slope = forward(at), backward(at)
    assert np.isfinite(slope)
    times = (
        1e3 * min(timed(lambda fn=fn: fn(at))[0] for _ in range(2)) for fn in (forward, backward)
    )
    memory = backward.memory_analysis().temp_size_in_bytes / 1e6
    return sol.status.name, int(sol.steps), *times, memory


def main() -> None:
    describe_machine()
    print("problem       size     status  steps   solve ms  with gradient       MB")
    for size in 100, 1000, 10_000:
        print(_ROW.format("control", size, *measure(control, 0.03, size)), flush=True)
    for size in 10_000, 100_000:
        print(_ROW.format("trend", size, *measure(trend_filter, 100.0, size)), flush=True)


if __name__ == "__main__":
    main()
