PYTHON ?= python3
VENV ?= .venv
CORES ?= all
# Set it to nothing for the newest versions that pyproject.toml allows.
CONSTRAINTS ?= constraints.txt

PIP_INSTALL = "$(VENV)/bin/python" -m pip install --quiet --disable-pip-version-check \
	$(addprefix --constraint ,$(CONSTRAINTS))

PYTEST = "$(VENV)/bin/pytest" --numprocesses auto --maxprocesses 4

.PHONY: run test test-slow lint install

run: install
	"$(VENV)/bin/nilcps" run --cores $(CORES) --configfile config/config.yaml

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

lint: install
	$(PIP_INSTALL) --editable ".[dev]"
	"$(VENV)/bin/ruff" check .
	"$(VENV)/bin/ruff" format --check .
	"$(VENV)/bin/mypy"
	"$(VENV)/bin/snakefmt" --check Snakefile rules

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml $(CONSTRAINTS)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("nilcps needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv "$(VENV)"
	$(PIP_INSTALL) --editable ".[test]"
	@# pip leaves an editable package uncompiled, and Python may be set not to cache it.
	"$(VENV)/bin/python" -m compileall -q workflow_scripts
	touch "$@"
