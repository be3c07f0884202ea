PYTHON ?= python3
VENV ?= .venv
SIZE ?= quick
BIN := $(VENV)/bin
# Each worker has a core, so a second BLAS thread would only wait for one.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-all installs lint gpu-check docs bench studies clean

demo: $(VENV)/core.installed
	$(BIN)/jaxsp demo

test: $(VENV)/test.installed
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

installs: $(BIN)/pip
	$(BIN)/python tests/installs.py

lint: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# It needs Linux and Python 3.12 or later, but no GPU. NVIDIA's plugin must not look for one.
gpu-check: $(VENV)/gpu-check.installed
	JAX_PLATFORMS=cpu TF_CPP_MIN_LOG_LEVEL=2 $(BIN)/python -m benchmarks.gpu.check

docs: $(VENV)/docs.installed
	$(BIN)/mkdocs build --strict

bench: $(VENV)/bench.installed
	$(BIN)/python -m benchmarks

studies: $(VENV)/bench.installed
	$(BIN)/python -m benchmarks.studies --size $(SIZE)

clean:
	rm -rf $(VENV) build site *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxsp needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/core.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/%.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e '.[$*]'
	touch $@
