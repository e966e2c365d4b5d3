PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test quick lint docs bench slurm lock

run: .venv/installed
	$(BIN)/raypipe run config/config.yaml

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

quick: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile --quiet -m 'not slow'

docs: .venv/installed
	$(BIN)/python -m tools.settings_tables

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow

# ONLY names some of the benchmarks: make bench ONLY="reference layered"
bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

# Needs root and Debian's Slurm packages: see the script.
slurm: .venv/installed
	$(INSTALL) '.[cluster]'
	bash tests/slurm/check.sh

# Pins every dependency anew.
lock: .venv/installed
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --no-header --no-annotate -q -o constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "raypipe needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/installed
