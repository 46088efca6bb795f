# Each target does its own set-up in .venv. PYTHON is any Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# -P keeps this folder's rpcfast/, which has no compiled core, from hiding the installed package.
RUN = $(BIN)/python -P
INSTALL = $(RUN) -m pip install --quiet --disable-pip-version-check
BUILD = $(INSTALL) --no-build-isolation

# Several test processes share the cores, so idle BLAS threads would only spin in their way.
SHARED = OPENBLAS_NUM_THREADS=1
WORKERS = -n auto --maxprocesses 4

# Unpinned, PyTorch would bring gigabytes of CUDA.
TORCH = torch==2.13.0
# These may come as source, which needs the isolated build that ours goes without.
FROM_SOURCE = goodpoints bmdal_reg

comma = ,
# $(call install,extras): build, or rebuild what has changed, and install.
install = $(BUILD) -Cbuild-dir=build/release ".$(1)"
# $(call requirements,extra): what the package and that extra need, without the package.
requirements = $$($(RUN) -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	print(*p["dependencies"], *p["optional-dependencies"]["$(1)"])')

.PHONY: demo test survey test-sklearn test-large test-packaging test-oldest test-compilers test-aarch64 \
	test-cross test-adapters test-callers test-gpu test-newest test-examples release-check sanitize wheel lint bench figures docs dev clean

demo: $(VENV)/ready
	$(call install)
	$(RUN) -m rpcfast

test: $(VENV)/ready
	$(call install,[test])
	$(SHARED) $(RUN) -m pytest $(WORKERS) --dist loadfile $(ARGS)

survey: $(VENV)/ready
	$(call install,[test])
	$(RUN) tests/survey/__main__.py $(ARGS)

test-large: $(VENV)/ready
	$(call install,[test])
	$(RUN) -m pytest -m large $(ARGS)

test-packaging: $(VENV)/ready
	$(call install,[test])
	$(RUN) -m pytest -m packaging $(ARGS)

test-sklearn: $(VENV)/ready
	$(call install,[test])
	$(RUN) tests/scripts/swap_estimators.py $(ARGS)

# One abi3 wheel, from the build that `make test` uses, serves every Python and every NumPy.
abi3 = rm -rf build/abi3 && $(RUN) -m pip wheel --quiet --disable-pip-version-check \
	--no-build-isolation --no-deps -Cbuild-dir=build/release -w build/abi3 .

test-newest: $(VENV)/ready
	$(abi3)
	sh tests/scripts/newest.sh build/abi3/*.whl $(ARGS)

test-oldest: $(VENV)/ready
	$(abi3)
	$(PYTHON) -m venv --clear .venv-oldest
	$(SHARED) sh tests/scripts/oldest.sh .venv-oldest build/abi3/*.whl $(WORKERS) --dist worksteal $(ARGS)

test-examples: $(VENV)/ready
	$(INSTALL) $(TORCH)
	$(call install,[test$(comma)examples])
	$(RUN) -m pytest -m examples tests/test_docs.py $(ARGS)

# All that CI has no time for. It goes on after a failure, and gives each result at the end.
CHECKS = survey test-oldest test-compilers test-sklearn test-callers test-examples docs \
	test-packaging wheel test-aarch64 test-cross sanitize
release-check:
	@MAKE="$(MAKE)" sh tests/scripts/release.sh $(CHECKS)

test-compilers: $(VENV)/ready
	sh tests/scripts/compilers.sh

test-aarch64: $(VENV)/ready
	sh tests/scripts/aarch64.sh $(ARGS)

test-cross: $(VENV)/ready
	$(INSTALL) ziglang
	sh tests/scripts/cross.sh $(ARGS)

test-adapters: $(VENV)/ready
	$(INSTALL) $(TORCH)
	$(call install,[test$(comma)botorch$(comma)jax])
	$(RUN) -c "import jax, rpcfast.botorch"
	$(SHARED) OMP_NUM_THREADS=1 $(RUN) -m pytest $(WORKERS) --dist worksteal tests/adapters tests/tensors \
		tests/test_docs.py $(ARGS)

test-callers: $(VENV)/ready
	$(INSTALL) $(TORCH) $(FROM_SOURCE)
	$(call install,[callers])
	sh tests/scripts/callers.sh

# This builds and installs nothing: PYTHON must have the wheel and the frameworks, for a GPU.
test-gpu:
	$(PYTHON) -P tests/scripts/gpu.py $(ARGS)

wheel: $(VENV)/ready
	$(INSTALL) ziglang auditwheel patchelf
	sh tests/scripts/wheel.sh

sanitize:
	$(MAKE) VENV=.venv-sanitize .venv-sanitize/ready
	$(SHARED) sh tests/scripts/sanitize.sh .venv-sanitize $(WORKERS) --dist worksteal $(ARGS)

# The linters read the source, so this leaves an installed rpcfast, editable or not, as it is.
lint: $(VENV)/ready
	$(INSTALL) $(call requirements,lint)
	ruff check .
	ruff format --check .
	cython-lint src rpcfast tests
	mypy
	MESONPY_EDITABLE_SKIP=$(abspath build/dev) lint-imports

bench: $(VENV)/ready
	$(INSTALL) goodpoints
	$(call install,[bench])
	$(RUN) bench/__main__.py $(ARGS)

figures: $(VENV)/ready
	$(INSTALL) $(TORCH) $(FROM_SOURCE)
	$(call install,[callers])
	$(RUN) bench/__main__.py --figures $(ARGS)

docs: $(VENV)/ready
	$(INSTALL) $(TORCH)
	$(call install,[docs])
	$(RUN) -m sphinx -W --keep-going -E -q docs build/docs
	@echo "Open build/docs/index.html"

dev: $(VENV)/ready
	$(BUILD) -Cbuild-dir=build/dev -e ".[test,lint]"
	@echo "Activate $(VENV): rpcfast now rebuilds itself on import."

clean:
	rm -rf build .venv .venv-newest .venv-oldest .venv-sanitize docs/examples

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) "meson-python>=0.18" "Cython>=3.1" "scipy>=1.13" ninja
	touch $@
