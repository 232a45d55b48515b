PYTHON ?= python3
BIN := .venv/bin
OLDEST := build/oldest
LINKS := build/typecheck/stillwave

.PHONY: demo test test-oldest lint typecheck check docs check-docs benchmark pictures

demo: .venv/.installed
	$(BIN)/stillwave demo

# Many tests start a Python of their own, which should not compile the package again.
test: .venv/.developer
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 2 --dist worksteal

# Old libraries use what their own, newer, dependencies have deprecated.
test-oldest: $(OLDEST)/.installed
	OMP_NUM_THREADS=1 $(OLDEST)/bin/pytest -q -n 2 -W ignore::DeprecationWarning

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy needs the installed layout, so the three folders are linked under one package.
typecheck: .venv/.developer
	mkdir -p $(LINKS)
	for part in solvers blocks diagrams; do ln -sfn ../../../$$part $(LINKS)/$$part; done
	$(BIN)/mypy -p stillwave
	$(BIN)/mypy gallery benchmarks docs

check: test lint typecheck

docs: .venv/.docs
	$(BIN)/python -m docs.site
	@echo "Open build/docs/index.html"

check-docs: docs
	$(BIN)/python -m docs.site.check

benchmark: .venv/.developer
	$(BIN)/pip install -q -e ".[peers]"
	for script in benchmarks/[!_]*.py; do echo "== $$script"; $(BIN)/python $$script || exit 1; done

pictures: .venv/.developer
	$(BIN)/pip install -q -e ".[sumo]"
	$(BIN)/python docs/make_pictures.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv; the first time takes a minute."
	$(BIN)/pip install -q -e .
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[docs]"
	touch $@ .venv/.installed

.venv/.developer: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ .venv/.installed .venv/.docs

$(OLDEST)/.installed: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/pins.txt
	$(OLDEST)/bin/pip install -q -c $(OLDEST)/pins.txt -e ".[test,sumo]"
	touch $@
