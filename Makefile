# `make run` and `make test` need only Python 3.11 to 3.14; they set up .venv themselves.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# In their own order, as the longest files would otherwise come last and go to one process.
PARALLEL := --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: docs run test test-slow test-floors lint

# For example: make run ARGS="small --seed 3"
run: $(VENV)/.core
	$(BIN)/flexmarket run $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest $(PARALLEL) $(ARGS)

# Larger cases, the browser, and studies, owners, zones and faults with real programs.
test-slow: $(VENV)/.dev
	$(BIN)/pytest $(PARALLEL) -m "slow or extended" $(ARGS)

# Needs Python 3.11: the oldest dependencies have no wheels for later ones.
test-floors:
	PYTHON=$(PYTHON) bash scripts/check_floors.sh

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, in build/site. To search it, serve it: python3 -m http.server -d build/site
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "flexmarket needs Python 3.11 to 3.14; name one with PYTHON=...")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.core

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) mkdocs mkdocs-material
	@touch $@
