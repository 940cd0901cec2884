PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs perf

demo: $(VENV)/.has-package
	$(BIN)/linwalk demo

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "not slow"

test-slow: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m slow

# The reference page, the pictures and the notebooks' output.
docs: $(VENV)/.has-test
	$(BIN)/python -m docs.reference
	$(BIN)/python -m docs.pictures
	$(BIN)/python -m notebooks.refresh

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
