# Each target sets up what it needs in .venv; choose another Python with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
BIN := .venv/bin
# Installs into the environment $(1), with uv if .venv has it, since that is several times faster.
install = $(if $(wildcard $(BIN)/uv),\
	$(BIN)/uv pip install --python $(1)/bin/python,$(1)/bin/python -m pip install) --quiet
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test lint docs wheel lowest

demo: .venv/installed
	$(BIN)/roadgrid demo

test: .venv/installed-test
	$(ONE_THREAD) $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder --durations 20

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

# Builds the wheel, and runs the demo from it in a new environment outside the checkout.
wheel: | $(BIN)/python
	rm -rf dist
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .
	home=$$(mktemp -d) && trap 'rm -rf "$$home"' EXIT && $(PYTHON) -m venv "$$home/env" && \
	$(call install,"$$home/env") dist/*.whl && cd "$$home" && \
	env/bin/roadgrid init recipe.toml && env/bin/roadgrid demo

# Uses every dependency at the lowest version that pyproject.toml allows.
lowest: $(BIN)/uv
	home=$$(mktemp -d) && trap 'rm -rf "$$home"' EXIT && $(BIN)/uv venv --quiet --python $(BIN)/python "$$home" && \
	$(BIN)/uv pip install --quiet --python "$$home" --resolution lowest-direct --requirements pyproject.toml && \
	$(BIN)/uv pip install --quiet --python "$$home" hypothesis pytest --editable . && \
	$(ONE_THREAD) NUMBA_CACHE_DIR="$$home/numba" "$$home/bin/pytest" -q -p no:cacheprovider $$(cat .ci/lowest)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(call install,.venv) --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(call install,.venv) --editable '.[$*]'
	touch $@
