PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile

.PHONY: demo test examples lint docs install

demo: .venv/has-package
	$(BIN)/python scripts/demo.py out

test: .venv/has-dev
	$(PYTEST) -m "not slow"

# Runs the notebooks and studies at reduced size, the demo, and the code in the README and the manual.
examples: .venv/has-dev
	$(PYTEST) -m slow

lint: .venv/has-dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	PATH="$(BIN):$$PATH" lint-imports

# The manual and the reference as a site, in site/. A broken link or formula fails the build.
docs: .venv/has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build --strict

install: .venv/has-dev

.venv/has-%: pyproject.toml
	$(PYTHON) scripts/install.py $(filter-out package,$*)
	touch $@
