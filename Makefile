PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: install demo doctor tables report verify bench docs test test-full-size test-oldest lint format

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

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[docs]'
	touch $@ $(VENV)/.installed

demo: $(VENV)/.installed
	SIMDM_OFFLINE=1 $(BIN)/python scripts/demo.py

# Every other key=value on make's command line goes to run.py as typed, which refuses unknown ones.
OWN := PYTHON VENV BIN EXPERIMENT PROFILE DATA METHODS WORKERS CONFIG_DIR
ENVIRONMENT := PATH %_PATH CUDA_% HF_% MKL_% OMP_% OPENBLAS_% PIP_% PYTORCH_% SIMDM_% SSL_% TORCH_%
quoted = '$(subst ','\'',$(1))'
TYPED = $(foreach key,$(.VARIABLES),$(if $(filter command,$(origin $(key))),$(key)))
KEYS = $(sort $(filter-out $(OWN) $(ENVIRONMENT),$(TYPED)))
OVERRIDES = $(foreach key,$(KEYS),$(call quoted,$(key)=$(value $(key))))
STUDY = $(BIN)/python run.py experiment=$(or $(EXPERIMENT),all) profile=$(PROFILE) \
	$(call quoted,data=$(value DATA)) methods=$(METHODS) workers=$(WORKERS) $(OVERRIDES) \
	$(if $(CONFIG_DIR),--config-dir $(call quoted,$(value CONFIG_DIR)))

tables: $(VENV)/.installed
	$(STUDY)

report: $(VENV)/.installed
	$(STUDY) run=false

verify: $(VENV)/.installed
	$(BIN)/python run.py verify $(call quoted,data=$(value DATA)) $(OVERRIDES)

doctor: $(VENV)/.installed
	$(BIN)/python run.py doctor

bench: $(VENV)/.installed-dev
	$(BIN)/python scripts/benchmark.py $(if $(IMAGES),--images "$(IMAGES)") $(if $(PHOTO),--photo "$(PHOTO)") \
		$(if $(PHOTOS),--photos "$(PHOTOS)") $(if $(INSTRUMENTS),--instruments "$(INSTRUMENTS)")

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build
	@echo "The manual starts at site/index.html"

# Small problems run faster in two processes than in two threads.
SIDE_BY_SIDE := OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# The tests start many interpreters, which would each compile the package again.
SIDE_BY_SIDE += PYTHONDONTWRITEBYTECODE=

test: $(VENV)/.installed-dev
	$(SIDE_BY_SIDE) $(BIN)/python -m pytest -n 2 --dist worksteal

test-full-size: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m full_size

OLDEST := .venv-oldest

test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python scripts/oldest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --constraint $(OLDEST)/constraints.txt --editable '.[dev]'
	$(SIDE_BY_SIDE) $(OLDEST)/bin/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
