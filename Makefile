PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
IS_RECENT := import sys; sys.exit(sys.version_info < (3, 11))

.PHONY: serve test lint benchmark python

serve: .venv/.service
	exec $(BIN)/vixbounds serve $(if $(PORT),--port $(PORT))

# In the order of their names, the slow files come first and leave no core idle at the end.
test: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: .venv/.dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	node_modules/.bin/biome ci
	node_modules/.bin/tsc
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

benchmark: .venv/.benchmark
	for name in paper startup reading speed accuracy coverage leverage convergence calibration soundness joint futures risk crowding soak cluster; do $(BIN)/python -m benchmarks.$$name || exit; done

# Keeps a usable environment. Otherwise it checks the version first, so that a wrong one leaves nothing behind.
python:
	@$(BIN)/python -c 'import pip; $(IS_RECENT)' 2>/dev/null || { \
	  $(PYTHON) -c '$(IS_RECENT)' || { \
	    echo "vixbounds needs Python 3.11 or later, which $(PYTHON) is not: try make $(MAKECMDGOALS) PYTHON=python3.12" >&2; \
	    exit 1; }; \
	  $(PYTHON) -m venv --clear .venv; }

.venv/.service: pyproject.toml constraints.txt | python
	$(INSTALL) .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | python
	$(INSTALL) '.[dev]'
	touch $@

node_modules/.installed: package.json
	npm install --no-package-lock --no-audit --no-fund
	touch $@

.venv/.benchmark: pyproject.toml constraints.txt | python
	$(INSTALL) '.[dev,benchmark]'
	touch $@
