# Each target makes .venv and installs what it needs first.
# `make run ARGS="--port 9000"` and `make test ARGS=tests/core` pass options on.

BIN := .venv/bin
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

# Tests start hundreds of processes, and each would compile the sources anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-all lint bench quality chaos

run: .venv/installed
	exec $(BIN)/densecast serve --demo $(ARGS)

test: .venv/installed-dev
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: .venv/installed-dev
	$(PYTEST) -m slow $(ARGS)

test-all: .venv/installed-dev
	$(PYTEST) $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

quality: .venv/installed-bench
	$(BIN)/python -m benchmarks quality horizons universes ragged conditional $(ARGS)

chaos: .venv/installed-dev
	$(BIN)/python -m tests.chaos $(ARGS)

$(BIN)/pip:
	$(or $(PYTHON),$(error densecast needs Python 3.11 or later with its venv module. Install it, or name it with PYTHON=)) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing densecast into .venv, which takes a minute or two."
	$(INSTALL) .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing densecast and its $* tools into .venv, which takes a minute or two."
	$(INSTALL) '.[$*]'
	@touch .venv/installed $@
