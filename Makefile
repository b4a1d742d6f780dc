PYTHON ?= python3
BIN := .venv/bin
PORT ?= 8000
TIER := -m "not thorough"

.PHONY: install run test test-thorough test-elsewhere check format hooks bench papers docs openapi lock

install: .venv/installed

.venv/installed: pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

.venv/dev: .venv/installed requirements-dev.txt
	$(BIN)/pip install --quiet --requirement requirements-dev.txt
	touch $@

run: install
	$(BIN)/sojourn serve --port $(PORT)

# Compiling first spares each process that the tests start from doing so.
test: .venv/dev
	$(BIN)/python -m compileall -q service
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal --quiet $(TIER)

test-thorough:
	$(MAKE) test TIER=

# As on another processor. TESTS=tests/releases picks some.
test-elsewhere: .venv/dev
	$(BIN)/python -m tests.processors $(BIN)/pytest --numprocesses 2 --dist worksteal --quiet $(TESTS)

check: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

hooks: .venv/dev
	$(BIN)/pre-commit install

format: .venv/dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# ONLY="lives listing" picks some. benchmarks/lives.py says how to add jact.
bench: .venv/dev
	$(BIN)/python -m benchmarks $(ONLY)

papers: .venv/dev
	$(BIN)/python -m tests.papers.page docs/papers.md

docs: papers
	$(BIN)/python -m tests.releases.upgrading docs/upgrading.md

openapi: install
	$(BIN)/sojourn openapi --output openapi/openapi.json

# Needs uv. The lists hold names and versions only, for every platform.
LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(LOCK) --output-file requirements.txt
	$(LOCK) --extra dev --constraint requirements.txt --output-file requirements-dev.txt
