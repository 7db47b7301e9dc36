# Each target sets up what it needs, in .venv, from the versions pinned in requirements.txt.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench lock

demo: .venv/runs
	$(BIN)/pyomo-ev demo --out demo

test: .venv/develops lint
	$(BIN)/pytest -n 2

lint: .venv/develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runs: setup.cfg requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable .
	touch $@

.venv/develops: setup.cfg requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable ".[dev]"
	touch $@

# Pin the newest versions that setup.cfg allows.
lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet setup.cfg --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --upgrade --output-file requirements.txt
