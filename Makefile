# Every target first sets up .venv with what it needs. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin

# Idle BLAS threads would spin, and take the cores from the other test processes.
# Without cached bytecode, each process that a test starts would compile all that it imports.
pytest = OPENBLAS_THREAD_TIMEOUT=4 PYTHONDONTWRITEBYTECODE= \
	$(1)/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo install test test-floors lint bench reproduce-all reproduce-quick

demo: install
	mkdir -p build/demo
	$(BIN)/ibmi generate --kernel rbf --size 4096 --length-scale 0.6 -o build/demo/matrix.npy
	$(BIN)/ibmi invert build/demo/matrix.npy -o build/demo/inv.npy
	$(BIN)/ibmi run configs/demo/table_3.yaml --output-dir build/demo

install: .venv/has-cluster,formats

test: .venv/has-test
	$(call pytest,.venv)

# The oldest version of each dependency that pyproject.toml allows. Those need Python 3.11.
# MARKS= runs the slow tests too.
MARKS ?= not slow
test-floors: build/floors/made
	$(call pytest,build/floors) -m "$(MARKS)"

build/floors/made: .venv/has-floors
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/floors
	$(BIN)/uv pip install --quiet --python build/floors --resolution lowest-direct --editable ".[test]"
	touch $@

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The peers need a compiler where they have no wheel; the benchmark runs without them.
bench: .venv/has-test
	-$(MAKE) --no-print-directory .venv/has-peers
	$(BIN)/python -m benchmarks $(SUITES)

reproduce-all: install
	$(BIN)/ibmi run all $(FLAGS)

reproduce-quick: install
	$(BIN)/ibmi run all --quick $(FLAGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
