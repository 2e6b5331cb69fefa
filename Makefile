# `make run` and `make test` need only Python 3.11 or newer; they set up the rest in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/pip install
KERNEL_SOURCES := $(shell grep -rl --include='*.py' '^@\(kernel\|part\|intrinsic\)' app) app/core/numerics/compiled.py

.PHONY: run test lint format spec bench clean

# The service compiles its kernels in the background, and answers plain requests meanwhile.
run: .venv/installed .venv/cleared
	$(BIN)/tailgauge serve $(ARGS)

test: .venv/installed-dev .venv/compiled
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml
	@$(BIN)/tailgauge openapi | cmp -s - openapi/openapi.json \
		|| { echo "openapi/openapi.json is stale: run make spec"; exit 1; }

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

spec: .venv/installed-dev .venv/compiled
	$(BIN)/python -m tests.example_answers
	$(BIN)/python -m tests.codes_page
	$(BIN)/tailgauge openapi > openapi/openapi.json

bench: .venv/installed-bench .venv/compiled
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --quiet -c constraints.txt -e .
	touch $@

.venv/installed-%: .venv/installed
	$(INSTALL) --quiet -c constraints.txt -e '.[$*]'
	touch $@

# numba does not notice when a kernel calls a changed kernel in another file, so start afresh.
.venv/cleared: $(KERNEL_SOURCES) | .venv/installed
	find app -name '*.nb[ic]' -delete
	$(BIN)/python -m compileall -q app
	touch $@

.venv/compiled: .venv/cleared
	@echo "Compiling the numerical kernels, once (about two minutes)"
	$(BIN)/tailgauge warm
	touch $@
