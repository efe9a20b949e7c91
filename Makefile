PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
FORMAT ?= png
BENCH ?= $(basename $(notdir $(wildcard benchmarks/[a-z]*.py)))
# Two workers with one BLAS thread each finish sooner than either alone.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

.PHONY: demo test test-slow lint docs figures bench

demo: $(VENV)/.installed
	$(BIN)/clinc demo

test: $(VENV)/.installed-dev
	$(PYTEST)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(PYTEST) -m "slow or not slow" tests/test_docs.py -k "not first_release and not site"
	$(BIN)/python tools/manual/build.py

figures: $(VENV)/.installed
	$(BIN)/python experiments/_run.py --format $(FORMAT) $(FIGURES)

bench: export CLEO_PYTHON = $(VENV)-cleo/bin/python
bench: $(VENV)/.installed-bench $(VENV)-cleo/.installed
	for name in $(BENCH); do echo "$$name"; $(BIN)/python "benchmarks/$$name.py" || exit; done

# Cleo needs older releases of Neo and SciPy than the other peers.
$(VENV)-cleo/.installed:
	$(PYTHON) -m venv $(VENV)-cleo
	$(VENV)-cleo/bin/python -m pip install cleosim "numpy<2.4"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

$(VENV)/.installed-dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[dev]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-bench: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[bench]"
	touch $@ $(VENV)/.installed
