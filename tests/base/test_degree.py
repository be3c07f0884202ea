import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsp
from jaxsp import problems, prox
from jaxsp._base.jaxprs.degree import degree

X = np.ones(2)
TWICE = np.array([0, 0])


def set_through_a_ref(x):
    ref = jax.new_ref(jnp.zeros(2))
    ref[...] = x**2
    return ref[...]


def added_in_a_call(x):
    ref = jax.new_ref(jnp.zeros(2))
    jax.jit(lambda ref, x: jax.ref.addupdate(ref, ..., x**2))(ref, x)
    return x + jax.freeze(ref)


def written_in_a_loop(x):
    ref = jax.new_ref(jnp.zeros(2))
    jax.lax.fori_loop(0, 2, lambda i, _: ref.__setitem__(i, x[i] ** 2), None)
    return jax.jit(lambda ref: ref[...])(ref)


def with_another_slope(x):
    fn = jax.custom_jvp(lambda x: x)
    fn.defjvps(lambda dx, *_: 2 * dx)
    return fn(x)


def printed(x):
    jax.debug.print("{}", x)
    return 2 * x


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: x.at[0].apply(jnp.exp),
        lambda x: jnp.ones(2).at[TWICE].multiply(x),
        lambda x: x.at[0].max(1.0),
        lambda x: x.at[0].power(2),
        lambda x: x[jnp.argmax(x)],
        lambda x: jnp.where(x > 0, x, 0),
        lambda x: x.astype(jnp.bfloat16).astype(x.dtype),
        jax.lax.stop_gradient,
        jax.custom_gradient(lambda x: (x, lambda g: -g)),
        with_another_slope,
        set_through_a_ref,
        added_in_a_call,
        written_in_a_loop,
    ],
)
def test_what_is_not_known_to_be_affine_is_not(fn):
    assert degree(fn, X) > 1


@pytest.mark.parametrize(
    ("fn", "expected"),
    [
        (lambda x: jnp.exp(jnp.ones(2)), 0),
        (lambda x: x.at[0].set(x[1]).at[TWICE].add(x).at[1].subtract(1.0), 1),
        (lambda x: x.at[TWICE].multiply(3.0), 1),
        (jax.jit(printed), 1),
        (lambda x: 1 / x, math.inf),
    ],
)
def test_polynomials(fn, expected):
    assert degree(fn, X) == expected


def test_a_constraint_through_apply_is_not_linearised():
    problem = problems.constrained(
        lambda x: -x[0], lambda x: x.at[0].apply(jnp.exp) - 2, prox.NonNegative(), np.zeros(1)
    )
    assert not isinstance(problem.coupling, jaxsp.Bilinear)
