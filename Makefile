PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check install

demo: install
	$(BIN)/sumo-vtg demo

test: install .venv/dev-installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

check: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed
	@$(BIN)/python -m compileall -q sumo_vtg
	@sh tools/system-libraries.sh $(BIN)/sumo

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("sumo-vtg needs Python 3.11 or newer: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev-installed: .venv/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
