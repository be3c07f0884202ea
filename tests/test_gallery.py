"""Problems that people bring, on raw data with default settings, against Clarabel."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.gallery import CASES
from benchmarks.gallery.case import ACCURACY, reference_value
from tests.compiled import fusions

# The benchmark has all of them in both dtypes. These are the hardest, and each term's only use.
CHOSEN = {
    "chi_square_ball": "float64",
    "hinge_svm": "float32",
    "equinox_module": "float32",
    "kuhn_poker": "float32",
    "poisson_deconvolution": "float32",
    "entropic_transport": "float32",
}


@pytest.mark.slow_except("kuhn_poker-float32")
@pytest.mark.parametrize(("name", "dtype"), CHOSEN.items())
def test_the_value_is_clarabels(name, dtype):
    case = CASES[name]
    with jax.enable_x64(dtype == "float64"):
        sol = case.solve(*(jnp.asarray(each, dtype) for each in case.data()))
        assert sol.converged and sol.value.dtype == dtype
    np.testing.assert_allclose(sol.value, reference_value(case), rtol=ACCURACY[dtype])


# Of them all, these compile to the most.
@pytest.mark.slow
@pytest.mark.parametrize("name", ["markowitz", "graphical_lasso", "kl_ball"])
def test_the_fusions_of_a_whole_solve(name):
    with jax.enable_x64(False):
        data = [jnp.asarray(each, "float32") for each in CASES[name].data()]
        assert 0 < fusions(CASES[name].solve, *data) <= 500


def test_kuhn_poker_has_its_published_value():
    case = CASES["kuhn_poker"]
    np.testing.assert_allclose(case.solve(*case.data()).value, -1 / 18, rtol=ACCURACY["float64"])
    np.testing.assert_allclose(reference_value(case), -1 / 18)
