PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-all check check-js install

demo: install
	$(BIN)/sumo-vtg demo --motorway

test: install $(VENV)/dev-installed
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

check: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-js:
	npm install --silent --no-save --no-package-lock --prefix . eslint@9 @eslint/js@9 globals@16
	node_modules/.bin/eslint sumo_vtg eslint.config.mjs

install: $(VENV)/installed
	@$(BIN)/python -m compileall -q sumo_vtg
	@sh tools/system-libraries.sh $(BIN)/sumo

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "sumo-vtg needs Python 3.11 to 3.14: make PYTHON=python3.14")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/dev-installed: $(VENV)/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
