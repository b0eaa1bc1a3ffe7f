PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup
FAST := 'not (statistical or sweep or exhaustive)'
INSTALL := $(BIN)/pip install --quiet $(PIP_OPTIONS)

.PHONY: run quick test browser evidence exhaustive oldest lint docs bench

run: $(VENV)/installed-tuned
	$(BIN)/pnsde

test: $(VENV)/installed-dev
	$(PYTEST) -m $(FAST) --ignore tests/browser $(TESTS)

browser: $(VENV)/installed-dev
	$(PYTEST) tests/browser

evidence: $(VENV)/installed-dev
	$(PYTEST) -m '(statistical or sweep) and not exhaustive' $(TESTS)

exhaustive: $(VENV)/installed-dev
	$(PYTEST) -m '' $(TESTS)

quick: $(VENV)/installed-dev
	$(PYTEST) -m $(FAST) \
		tests/test_architecture.py tests/test_promises.py tests/test_requirements.py \
		tests/models tests/language tests/pages/state tests/solvers/test_known_answers.py

# Use Python 3.11 for this, as the oldest releases have no wheels for the newest Pythons.
oldest: .venv-oldest/bounds.txt
	$(MAKE) quick VENV=.venv-oldest PIP_OPTIONS='--constraint $<'

.venv-oldest/bounds.txt: requirements.txt
	mkdir -p $(@D)
	sed -nE 's/^([A-Za-z0-9_.-]+)>=([0-9.]+).*/\1==\2/p' $< > $@

lint: $(VENV)/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: $(VENV)/installed-dev
	$(BIN)/python -m docs.scripts.api

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pnsde needs Python 3.11 or newer. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-%: pyproject.toml requirements.txt | $(BIN)/pip
	$(INSTALL) --editable '.[$*]'
	touch $@
