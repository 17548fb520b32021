PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(PYTHON) scripts/install.py
LOWEST ?= build/lowest
# Three workers keep two cores busy, as many tests wait for a process or for PostgreSQL.
IN_PARALLEL := -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: install demo up test test-system test-lowest lint format constraints

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(INSTALL) .venv --constraint constraints.txt --editable '.[celery,dev]'
	@touch $@ .venv/runnable

# capfirm without Celery and the tools for working on it.
.venv/runnable: pyproject.toml constraints.txt
	$(INSTALL) .venv --constraint constraints.txt --editable .
	@touch $@

demo: .venv/runnable
	$(BIN)/capfirm demo

up: .venv/runnable
	$(BIN)/capfirm up --demo

test: install
	$(BIN)/pytest $(IN_PARALLEL)

# Needs redis-server, chromium and docker-compose on PATH.
test-system: install
	$(BIN)/pytest -m system

# Runs the tests on the lowest version of each dependency that pyproject.toml allows.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(or $(TESTS),$(IN_PARALLEL))

# The extras come second, and take whatever versions go with the first.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(INSTALL) $(LOWEST) --resolution lowest-direct --editable .
	$(LOWEST)/bin/pip freeze --exclude-editable > $(LOWEST)/versions.txt
	$(INSTALL) $(LOWEST) --constraint $(LOWEST)/versions.txt --editable '.[celery,dev]'
	@touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# Pins the newest versions that resolve today.
constraints:
	$(PYTHON) -m venv --clear build/constraints
	$(INSTALL) build/constraints --editable '.[celery,dev]'
	build/constraints/bin/pip freeze --exclude-editable > constraints.txt
