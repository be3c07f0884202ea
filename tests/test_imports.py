"""What a fresh process loads."""

import subprocess
import sys

import pytest

import jaxsp

SLOW = "scipy.sparse scipy.io optax chex tqdm jax.experimental.sparse matplotlib sklearn highspy"


def loaded_by(script, folder=None):
    ending = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    command = [sys.executable, "-c", ending + script]
    return set(subprocess.check_output(command, text=True, cwd=folder).splitlines()[-1].split())


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["solve", "--help"]])
def test_help_loads_no_numerical_library(arguments):
    loaded = loaded_by(f"from jaxsp.cli import main; main({arguments})")
    assert not loaded & {"jax", "numpy", "scipy"}


def test_dense_problems_load_nothing_slow(tmp_path):
    (tmp_path / "game.csv").write_text("2,0\n0,1\n")
    script = """
from jaxsp import *
from jaxsp.cli import main
problems.quadratic_program([[2, 1], [1, 2]], [1, 1], [[1, 1]], 1, 1)
assert main(["solve", "game.csv"]) == 0
"""
    assert not loaded_by(script, tmp_path) & set(SLOW.split())


def test_every_path_works_after_a_bare_import():
    script = """
import sys, jaxsp
assert "jax" not in sys.modules
assert {*jaxsp.__all__, "driver", "model", "__version__"} <= set(dir(jaxsp))
assert jaxsp.io.read and jaxsp.plot.convergence
assert jaxsp.driver.solve is jaxsp.solve and jaxsp.model.Problem is jaxsp.Problem
assert all(hasattr(jaxsp, name) for name in dir(jaxsp))
"""
    assert "jax" in loaded_by(script)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="'jaxsp' has no attribute 'slove'"):
        _ = jaxsp.slove
