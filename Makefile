PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs docs-output perf

demo: $(VENV)/.has-package
	$(BIN)/linwalk demo

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "not slow"

test-slow: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m slow

# The manual as a site, in docs/_build/html.
docs: $(VENV)/.has-docs
	rm -rf docs/_build docs/reference/generated
	$(BIN)/python -m sphinx --quiet --fail-on-warning --builder html docs docs/_build/html

# The manual's pictures, and the output of its examples and notebooks.
docs-output: $(VENV)/.has-test
	$(BIN)/python -m docs.draw_pictures
	$(BIN)/python -m docs.run_examples
	$(BIN)/python -m docs.run_notebooks

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

perf: $(VENV)/.has-cluster
	$(BIN)/python -m perf

$(VENV)/.has-package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The package with one of its extras.
$(VENV)/.has-%: $(VENV)/.has-package
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
