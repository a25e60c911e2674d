# Each target makes its own virtual environment, so a fresh machine needs only Python 3.11+.
PYTHON ?= python3
EXTRAS ?= test
SCENARIO ?= feeder

.PHONY: run test test-slow referee lint docs bench

run: .venv/ready
	.venv/bin/mosaik-tcl run $(SCENARIO)

test: .venv-test/ready
	.venv-test/bin/pytest -q -n auto --maxprocesses 4

test-slow: .venv-test/ready
	.venv-test/bin/pytest -q -n auto --maxprocesses 4 -m slow

referee: .venv-test/ready
	.venv-test/bin/python -m tests.referee

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports

docs: .venv-test/ready
	.venv-test/bin/pip install -q -e ".[docs]"
	.venv-test/bin/mkdocs build

bench: .venv-test/ready
	.venv-test/bin/python -m benchmarks

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q -e .
	touch $@

.venv-test/ready: pyproject.toml
	$(PYTHON) -m venv .venv-test
	.venv-test/bin/pip install -q -e ".[$(EXTRAS),lint]"
	touch $@
