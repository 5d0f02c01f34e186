PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: run test lint docs

run: .venv/installed
	"$(BIN)/dvc" repro

test: .venv/installed
	"$(BIN)/python" -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"
	DENO_NO_UPDATE_CHECK=1 "$(BIN)/deno" lint --quiet
	DENO_NO_UPDATE_CHECK=1 "$(BIN)/deno" fmt --quiet --check

docs: .venv/installed
	"$(BIN)/python" -m ratecraft.parameters.reference > docs/parameters.md

# pip compiles all that it installs, except an editable package.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	"$(BIN)/python" -m compileall -q src
	touch $@
