# Every target sets up .venv first, with the exact versions that CI tests.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: install demo test test-slow lint wheel-check schema constraints

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Volcast needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[demo,dev]'
	touch $@

demo: install
	@$(BIN)/volcast demo

test: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m 'not slow'

# The oldest DuckDB client that the warehouse is promised to, for one test. It has no wheel after
# Python 3.12: there the error is ignored, and that test skips.
$(VENV)/duckdb-1.0: | $(VENV)/.installed
	-$(BIN)/python -m pip install --quiet --no-deps --only-binary :all: --target $@ duckdb==1.0.0

test-slow: install $(VENV)/duckdb-1.0
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: install
	bash .ci/wheel-check $(BIN)/python

schema: install
	$(BIN)/python -m tests.docs.schema_page

# Pin the newest versions that pyproject.toml allows.
constraints:
	dir=$$(mktemp -d) && $(PYTHON) -m venv $$dir && $$dir/bin/pip install --quiet '.[demo,dev]' \
		&& $$dir/bin/pip freeze --exclude volcast > constraints.txt; rm -rf $$dir
