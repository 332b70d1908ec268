# Every target makes its own virtual environment in .venv. To use one that already has the
# development tools, name it: make test VENV=path/to/it
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
C_SOURCES := $(sort $(shell find formats archiver -name '*.c'))
KERNELS := $(filter-out %binding.c archiver/%,$(C_SOURCES))
C_HEADERS := $(shell find formats archiver -name '*.h')
WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Werror
# setuptools calls it experimental that pyproject.toml alone describes the extensions.
QUIET_SETUPTOOLS := PYTHONWARNINGS='ignore:`[tool.'

.DEFAULT_GOAL := help
.PHONY: help kernels test test-slow lint format clean
.PHONY: binary test-binary dist test-install test-aarch64

help: ## Show this list
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  make %-13s %s\n", $$1, $$2}' Makefile

.venv/bin/pytest: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

formats/native/_kernels.abi3.so: $(C_SOURCES) $(C_HEADERS) pyproject.toml
	rm -rf build/lib.* formats/native/*.so archiver/*/*.so
	$(QUIET_SETUPTOOLS) $(BIN)/python -c 'import setuptools; setuptools.setup()' \
	    --quiet build_ext --inplace --force

kernels: $(BIN)/pytest ## Build the C extensions in place
	@# A second make, which sees what the install has just built.
	@$(MAKE) --silent formats/native/_kernels.abi3.so
	@# A failed extension does not fail the build, since hz can do without.
	$(BIN)/python -c 'import formats.native._kernels'

test: kernels ## Run the tests, but for the slow ones
	$(BIN)/python -m pytest -q -n auto -m 'not slow'

test-slow: kernels ## Run the slow tests
	$(BIN)/python -m pytest -q -n auto -m slow

lint: $(BIN)/pytest ## Run ruff, mypy and the import checker, and compile the C with warnings as errors
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	include=$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))'); \
	for source in $(C_SOURCES); do \
	    $(CC) -O2 -std=gnu11 $(WARNINGS) -isystem "$$include" -c $$source -o /dev/null || exit 1; \
	done

binary: kernels ## Build dist/hz, one standalone file, and dist/hz-folder/
	$(BIN)/python scripts/build_binary.py

test-binary: binary ## Run every command in both standalone builds
	$(BIN)/python -m pytest -q -n auto -rs tests/binary

dist: $(BIN)/pytest ## Build the sdist, and from it the stable-ABI wheel
	rm -f dist/*.whl dist/*.tar.gz
	$(QUIET_SETUPTOOLS) $(BIN)/python -m build --quiet --quiet

test-install: kernels dist ## Install from the wheel, the sdist and git, and without a compiler
	$(BIN)/python scripts/check_install.py $(OTHER_PYTHONS)

build/check-native: CHECK_CC = $(CC)
build/check-aarch64: CHECK_CC = aarch64-linux-gnu-gcc -static
build/check-native build/check-aarch64: scripts/check_kernels.c $(C_SOURCES) $(C_HEADERS)
	@mkdir -p build
	$(CHECK_CC) -O3 -std=gnu11 -Wall -Wextra -o $@ $< $(KERNELS)

# The two programs are part of their own input, as samples of each machine's code.
test-aarch64: build/check-native build/check-aarch64 ## Test the kernels under qemu: same bytes
	cat archiver/*/*.py > build/check-text
	build/check-native $^ build/check-text > build/check-native.txt
	qemu-aarch64 build/check-aarch64 $^ build/check-text > build/check-aarch64.txt
	diff build/check-native.txt build/check-aarch64.txt

format: $(BIN)/pytest ## Format the Python code
	$(BIN)/ruff check --fix --select I .
	$(BIN)/ruff format .

FUZZ_SECONDS ?= 600
.PHONY: fuzz sanitize
fuzz: kernels ## Fuzz each target for FUZZ_SECONDS; FUZZ="decode --seed 1" chooses (needs clang)
	$(BIN)/python -c 'import atheris' 2> /dev/null || \
	    $(BIN)/pip install --quiet --disable-pip-version-check 'atheris>=2.3'
	$(BIN)/python -m scripts.fuzz --seconds $(FUZZ_SECONDS) $(FUZZ)

sanitize: kernels ## Run the kernels' tests under the address and undefined-behaviour sanitizers
	$(BIN)/python -m scripts.fuzz.sanitize

.PHONY: bench
bench: ## Compare hz with tar | zstd (15 minutes; BENCH="times --levels 3" runs a part)
	$(PYTHON) -m venv build/bench
	build/bench/bin/pip install --quiet --disable-pip-version-check '.[bench]'
	build/bench/bin/python -m scripts.bench $(BENCH)

clean: ## Remove what the other targets have built
	rm -rf build dist .venv *.egg-info formats/native/*.so archiver/*/*.so
