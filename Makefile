PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint docs bench reproduce truth wheel

run: $(VENV)/has-hivcal
	$(BIN)/hivcal fit yaounde --force

test: $(VENV)/has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/tutorials.py $(ONLY) $(if $(DOWNLOADS),--downloads '$(DOWNLOADS)')

bench: $(VENV)/has-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks $(ONLY)

reproduce: $(VENV)/has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.reproduce $(ONLY)

truth: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.truth $(ONLY)
	$(if $(ONLY),,$(BIN)/python -m benchmarks.likelihoods)
	$(if $(ONLY),,$(BIN)/python -m benchmarks.verdicts)
	$(BIN)/python -m benchmarks.truth --peer --seeds 3 $(ONLY)

wheel: $(VENV)/has-dev
	$(BIN)/python -m build --wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-hivcal: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

$(VENV)/has-bench: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dask,bench]'
	touch $@
