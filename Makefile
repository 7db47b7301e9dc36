# Each target sets up what it needs, in .venv, from the versions pinned in requirements.txt.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-install lint bench lock

demo: .venv/runs
	$(BIN)/pyomo-ev demo --out demo

test: .venv/develops lint
	$(BIN)/pytest -n 2

test-install:
	PYTHON=$(PYTHON) .ci/install

lint: .venv/develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/develops
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runs: setup.cfg requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable ".[ipopt-wheel]"
	touch $@

.venv/develops: setup.cfg requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable ".[ipopt-wheel,mosek,cluster,dev]"
	touch $@

# Pin the newest versions that setup.cfg allows.
lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet setup.cfg --universal --python-version 3.11 \
		--extra ipopt-wheel --extra mosek --extra cluster --extra dev \
		--no-header --no-annotate --upgrade --output-file requirements.txt
