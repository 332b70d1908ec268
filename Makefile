# Every target makes its own virtual environment in .venv. To use one that already has the
# development tools, name it: make test VENV=path/to/it
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
C_SOURCES := $(wildcard formats/native/*.c archiver/*/*.c)
C_HEADERS := $(wildcard formats/native/*.h)
WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Werror
# setuptools calls it experimental that pyproject.toml alone describes the extensions.
QUIET_SETUPTOOLS := PYTHONWARNINGS='ignore:`[tool.'

.DEFAULT_GOAL := help
.PHONY: help kernels test lint format clean

help: ## Show this list
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-10s %s\n", $$1, $$2}' Makefile

.venv/bin/pytest: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

build/kernels.stamp: $(C_SOURCES) $(C_HEADERS) pyproject.toml | $(BIN)/pytest
	rm -f formats/native/*.so archiver/*/*.so
	$(QUIET_SETUPTOOLS) $(BIN)/python -c 'import setuptools; setuptools.setup()' \
	    --quiet build_ext --inplace --force
	@# A failed extension does not fail the build, since hz can do without.
	$(BIN)/python -c 'import formats.native._kernels, archiver.stats._counting'
	@touch $@

kernels: $(BIN)/pytest build/kernels.stamp ## Build the C extensions in place

test: kernels ## Run the tests
	$(BIN)/python -m pytest -q -n auto

lint: $(BIN)/pytest ## Run ruff and mypy, and compile the C with warnings as errors
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	include=$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))'); \
	for source in $(C_SOURCES); do \
	    $(CC) -O2 -std=gnu11 $(WARNINGS) -isystem "$$include" -c $$source -o /dev/null || exit 1; \
	done

format: $(BIN)/pytest ## Format the Python code
	$(BIN)/ruff check --fix --select I .
	$(BIN)/ruff format .

.PHONY: bench
bench: ## Compare hz with tar | zstd (20 minutes; BENCH="times --levels 3" runs a part)
	$(PYTHON) -m venv build/bench
	build/bench/bin/pip install --quiet --disable-pip-version-check '.[bench]'
	build/bench/bin/python -m scripts.bench $(BENCH)

clean: ## Remove what the other targets have built
	rm -rf build dist .venv *.egg-info formats/native/*.so archiver/*/*.so
