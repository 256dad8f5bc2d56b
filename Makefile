PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: install demo tables report bench test test-full-size test-oldest lint format

install: $(VENV)/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simdm needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[dev]'
	touch $@ $(VENV)/.installed

demo: $(VENV)/.installed
	SIMDM_OFFLINE=1 $(BIN)/python scripts/demo.py

STUDY = $(BIN)/python run.py experiment=$(or $(EXPERIMENT),all) profile=$(PROFILE)

tables: $(VENV)/.installed
	$(STUDY) "data=$(DATA)" methods=$(METHODS) workers=$(WORKERS)

report: $(VENV)/.installed
	$(STUDY) run=false

bench: $(VENV)/.installed
	$(BIN)/python scripts/benchmark.py $(if $(IMAGES),--images "$(IMAGES)") $(if $(PHOTO),--photo "$(PHOTO)")

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest

test-full-size: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m full_size

OLDEST := .venv-oldest

test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python scripts/oldest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --constraint $(OLDEST)/constraints.txt --editable '.[dev]'
	$(OLDEST)/bin/python -m pytest

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
