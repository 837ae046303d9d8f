PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test test-long lint test-gpu-extra bench

demo: $(VENV)/.installed
	$(BIN)/mortdask run jobs/quickstart.toml --overwrite
	$(BIN)/mortdask report quickstart.zarr --out report.html

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 -m "not slow"

# Long runs against references, and exhaustive trials of damage.
test-long: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 -m slow

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The extra forces an older dask, so it gets an environment of its own. It needs no GPU.
test-gpu-extra: $(VENV)-gpu/.installed
	$(VENV)-gpu/bin/python -m pytest -n 2 -m "not slow" tests/kernels tests/engine tests/execution

bench: $(VENV)/.installed
	$(PIP) --no-deps pystmomo
	$(BIN)/python -m benchmarks $(ONLY)

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) -c constraints.txt -e .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(PIP) -c constraints.txt -e '.[$*]'
	touch $@

$(VENV)-gpu/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-gpu
	$(VENV)-gpu/bin/python -m pip install --quiet --disable-pip-version-check -e '.[gpu,test]'
	touch $@
