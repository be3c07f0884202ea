import gc
import os
import sys
import time
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np
import pytest
from jaxlib import _jax

# Compilation is nearly all of the tests' time, and these cut it to a third.
_QUICK_COMPILATION = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if version("jaxlib").startswith("0.10."):
    _QUICK_COMPILATION += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _QUICK_COMPILATION)
os.environ.setdefault("MPLBACKEND", "agg")
jax.config.update("jax_enable_x64", True)
# JAX would record pytest's deep stack for each traced operation, which is slow.
_jax.set_tracebacks_enabled(False)
gc.set_threshold(100_000)  # JAX's caches make each collection slow.


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """Marks as slow the tests of public data, and the cases that `slow_except` does not name."""
    made = yield
    cases = [each for each in made if hasattr(each, "function")] if isinstance(made, list) else []
    for case in cases:
        given = case.callspec.params if hasattr(case, "callspec") else {}
        if "data" in case.fixturenames and "data" not in given:
            case.add_marker("slow")
    if cases and (quick := cases[0].get_closest_marker("slow_except")):
        by_id = {case.callspec.id: case for case in cases}
        if unknown := set(quick.args) - set(by_id):
            raise ValueError(f"{cases[0].originalname} has no case {unknown}, only {list(by_id)}")
        for name in set(by_id) - set(quick.args):
            by_id[name].add_marker("slow")
    return made


def pytest_sessionfinish():
    gc.freeze()  # Else pytest searches them several times on its way out.


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """The command line, in this process or another, keeps out of the real home folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("JAXSP_DATA")
    if not folder:
        pytest.skip("set JAXSP_DATA to the folder of public data sets")
    return Path(folder)


@pytest.fixture
def compilations():
    """A list that grows by one each time XLA compiles a program."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(duration)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="module")
def as_accelerator():
    """A module's solves are planned and traced as for a GPU, and run on the CPU."""

    def forget():
        jax.clear_caches()
        modules = [each for name, each in sys.modules.items() if name.startswith("jaxsp")]
        for value in (value for module in modules for value in vars(module).values()):
            if hasattr(value, "cache_clear"):
                value.cache_clear()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        patch.setattr(jax.lax, "platform_dependent", lambda cpu, default: default())
        forget()
        yield
    forget()


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Each program keeps some memory mappings, and XLA crashes at Linux's limit of 65,530."""
    began = time.monotonic()
    yield
    maps, may_have_compiled = Path("/proc/self/maps"), time.monotonic() - began > 0.1
    if may_have_compiled and maps.exists() and maps.read_bytes().count(b"\n") > 20_000:
        jax.clear_caches()
        gc.collect()
