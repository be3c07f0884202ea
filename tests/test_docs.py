"""Every example in the docs and the docstrings runs."""

import doctest
import importlib
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import jaxsp

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(jaxsp.__path__, "jaxsp.")
    if not module.name.endswith("__main__")
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.slow_except("README.md")
@pages_with("python")
def test_python_examples(page):
    code = "\n".join(blocks(page, "python"))
    assert "assert " in code
    jax.config.update("jax_enable_x64", False)  # As in a fresh Python.
    try:
        exec(compile(code, page.name, "exec"), {"__name__": "example"})
    finally:
        jax.config.update("jax_enable_x64", True)


@pytest.mark.slow
@pages_with("console")
def test_shell_examples(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for entry in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]:
        command, expected = entry.split("\n", 1)
        printed = subprocess.check_output(
            command, shell=True, cwd=tmp_path, text=True, env=os.environ | {"PATH": path}
        )
        assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), printed


@pytest.mark.slow
def test_docstring_examples():
    names = {"jnp": jnp, "jaxsp": jaxsp, **{n: getattr(jaxsp.prox, n) for n in jaxsp.prox.__all__}}
    results = [doctest.testmod(importlib.import_module(m), extraglobs=names) for m in MODULES]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./]+)[#)]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
