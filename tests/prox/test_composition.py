"""Weights, terms for some parts of a variable, and parameters that differ by slice."""

import collections

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsp
from jaxsp import prox
from jaxsp.prox.interface import fitted
from tests.with_flax import nnx

V = np.array([3.0, -0.5])
Pair = collections.namedtuple("Pair", "w b")


@pytest.mark.parametrize("weight", [2, 2.0, np.float32(2), np.array(2.0), jnp.array(2.0)])
def test_any_kind_of_number_weights_a_term_from_either_side(weight):
    for term in weight * prox.L1(), prox.L1() * weight:
        assert term(V) == 7
        assert_array_equal(term.prox(V), [1, 0])


def test_a_traced_weight_may_be_zero_and_has_a_derivative():
    def first(weight):
        return (weight * prox.L1()).prox(V)[0]

    found = jax.jit(jax.vmap(jax.value_and_grad(first)))(np.array([0.0, 1.0]))
    assert_allclose(found, [[3, 2], [-1, -1]], rtol=1e-15)
    assert (0 * prox.L1())(V) == 0
    assert (0 * prox.Entropy())(V) == np.inf
    assert_allclose((0 * prox.Entropy()).prox(V), [3, 0], atol=1e-15)


def test_a_weighted_term_declares_what_its_twin_does():
    weighted, twin = 4 * prox.SquaredL2(0.5), prox.SquaredL2(2.0)
    assert weighted.entrywise
    assert weighted.convexity_modulus() == twin.convexity_modulus()
    assert weighted.conjugate_modulus() == twin.conjugate_modulus()
    assert (4 * prox.L2(0.5)).conjugate_domain_size(V) == prox.L2(2.0).conjugate_domain_size(V)
    assert (4 * prox.Simplex()).is_indicator and (4 * prox.Simplex()).is_normalised


def test_a_dict_names_some_parts_of_any_kind_of_node():
    x = {"pair": Pair(V, V), "list": [V, V], "empty": (None, {}), "other": V}
    term = prox.PerLeaf({"pair": {"w": prox.L1()}, "list": {1: prox.NonNegative()}})
    expected = x | {"pair": Pair(np.array([2.0, 0]), V), "list": [V, np.array([3.0, 0])]}
    for each in term, fitted(term, x, "x"):
        chex.assert_trees_all_equal(each.prox(x), expected)
        assert each(expected) == 2
        form = each.conic_form(expected)
        chex.assert_trees_all_equal(form.point(*form.lifted(expected, x)), expected)


def test_a_dict_names_the_fields_of_modules():
    layer = eqx.nn.Linear(2, 3, key=jax.random.key(0))
    moved = prox.PerLeaf({"weight": prox.ZeroCone()}).prox(layer)
    assert_array_equal(moved.weight, 0)
    assert_array_equal(moved.bias, layer.bias)

    model = nnx.Sequential(nnx.Linear(2, 3, bias_init=jax.nn.initializers.ones, rngs=nnx.Rngs(0)))
    term = prox.PerLeaf({"layers": {0: {"kernel": prox.AlongAxis(prox.Simplex())}}})
    moved = fitted(term, model, "x").prox(model).layers[0]
    assert_allclose(moved.kernel[...].sum(1), 1, rtol=1e-6)
    assert_array_equal(moved.bias[...], 1)


def test_a_fitted_term_claims_nothing_for_the_parts_left_free():
    term = 2 * prox.PerLeaf({"p": prox.SimplexEntropy()})
    whole, partial = fitted(term, {"p": V}, "x"), fitted(term, {"p": V, "free": V}, "x")
    assert (whole.is_normalised, whole.convexity_modulus()) == (True, 2)
    assert (partial.is_normalised, partial.convexity_modulus()) == (False, None)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"a": {"c": prox.L1()}}, r"mirror \w+\['a'\].*'c'.*\['w', 'b'\]"),
        ({"a": {"w": prox.PSDCone()}}, r"\['a'\]\.w does not fit: PSDCone acts on"),
        ({"a": {"w": prox.Simplex(upper=0.1)}}, r"\['a'\]\.w does not fit: upper allows"),
        ({"a": {"w": prox.AlongAxis(prox.L2(), 1)}}, r"\['a'\]\.w .*no axis 1"),
        ({"a": prox.L1(np.ones(3))}, r"\['a'\] .*\(3,\).*\.w, of shape \(2,\)"),
        ({"a": (prox.L1(),)}, "mirror"),
        ({"none": prox.L1()}, "no arrays at 'none'"),
    ],
)
def test_an_error_names_the_part(terms, message):
    term, x = prox.PerLeaf(terms), {"a": Pair(V, V), "none": None}
    for use in term.prox, lambda x: fitted(term, x, "x"):
        with pytest.raises(ValueError, match=message):
            use(x)


def test_every_part_of_a_constraint_needs_its_cone():
    with pytest.raises(ValueError, match="'b' has no term"):
        jaxsp.problems.constrained(None, lambda x: {"a": x, "b": x}, {"a": prox.NonNegative()}, V)


def test_a_parameter_shaped_as_one_slice_is_shared_by_all():
    v = np.full((2, 2), 3.0)
    assert_array_equal(prox.AlongAxis(prox.L1([1, 2]), 0).prox(v), [[2, 2], [1, 1]])
    assert_array_equal(prox.AlongAxis(prox.L1([[1, 2]]), 0).prox(v), [[2, 1], [2, 1]])


@pytest.mark.parametrize("radii", [[1.0, 2, 3], [[1.0, 2, 3], [4, 5, 6]]])
def test_nested_slices_take_their_own_axes_of_a_parameter(radii):
    v = np.full((2, 3, 4), 9.0)
    term = prox.AlongAxis(prox.AlongAxis(prox.L2Ball(radii)), (1, 2))
    radii = np.broadcast_to(radii, (2, 3))
    assert_allclose(np.linalg.norm(term.prox(v), axis=2), radii)
    assert_allclose(term.domain_size(v).radius, np.linalg.norm(radii))
