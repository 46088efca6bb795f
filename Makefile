# Each target does its own set-up in .venv. PYTHON is any Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# -P keeps this folder's rpcfast/, which has no compiled core, from hiding the installed package.
RUN = $(BIN)/python -P
INSTALL = $(RUN) -m pip install --quiet --disable-pip-version-check
BUILD = $(INSTALL) --no-build-isolation

# $(call install,extras): build, or rebuild what has changed, and install.
install = $(BUILD) -Cbuild-dir=build/release ".$(1)"

.PHONY: demo test test-large test-packaging test-oldest test-compilers sanitize lint bench docs \
	dev clean

demo: $(VENV)/ready
	$(call install)
	$(RUN) -m rpcfast

test: $(VENV)/ready
	$(call install,[test])
	$(RUN) -m pytest $(ARGS)

test-large: $(VENV)/ready
	$(call install,[test])
	$(RUN) -m pytest -m large $(ARGS)

test-packaging: $(VENV)/ready
	$(call install,[test])
	$(RUN) -m pytest -m packaging $(ARGS)

test-oldest:
	$(MAKE) VENV=.venv-oldest .venv-oldest/ready
	sh tests/scripts/oldest.sh .venv-oldest $(ARGS)

test-compilers: $(VENV)/ready
	sh tests/scripts/compilers.sh

sanitize:
	$(MAKE) VENV=.venv-sanitize .venv-sanitize/ready
	sh tests/scripts/sanitize.sh .venv-sanitize $(ARGS)

lint: $(VENV)/ready
	$(call install,[lint])
	ruff check .
	ruff format --check .
	cython-lint src rpcfast tests
	mypy
	lint-imports

bench: $(VENV)/ready
	$(call install,[bench])
	$(RUN) bench/__main__.py $(ARGS)

docs: $(VENV)/ready
	$(call install,[docs])
	$(RUN) -m sphinx -W --keep-going -E -q docs build/docs
	@echo "Open build/docs/index.html"

dev: $(VENV)/ready
	$(BUILD) -e ".[test,lint]"
	@echo "Activate $(VENV): rpcfast now rebuilds itself on import."

clean:
	rm -rf build .venv .venv-oldest .venv-sanitize

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) "meson-python>=0.18" "Cython>=3.1" "scipy>=1.13" ninja
	touch $@
