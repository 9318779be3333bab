# Every target first sets up .venv with what it needs. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin

# Idle BLAS threads would spin, and take the cores from the other test processes.
# Without cached bytecode, each process that a test starts would compile all that it imports.
pytest = OPENBLAS_THREAD_TIMEOUT=4 PYTHONDONTWRITEBYTECODE= \
	$(1)/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile

C_SOURCES := $(wildcard ibmi_cli/core/*.[ch] ibmi_cli/core/vector/*.[ch])

.PHONY: demo install test test-floors test-sanitized test-no-compiler lint docs bench reproduce-all reproduce-quick

demo: install
	mkdir -p build/demo
	$(BIN)/ibmi generate --kernel rbf --size 4096 --length-scale 0.6 -o build/demo/matrix.npy
	$(BIN)/ibmi invert build/demo/matrix.npy -o build/demo/inv.npy
	$(BIN)/ibmi run configs/demo/table_3.yaml --output-dir build/demo

install: .venv/has-cluster,formats

test: .venv/has-test
	$(call pytest,.venv)

# The oldest version of each dependency that pyproject.toml allows. Those need Python 3.11.
# MARKS= runs the slow tests too. All run without the core, and then its own with it.
MARKS ?= not slow
test-floors: build/floors/made
	IBMI_CORE=off $(call pytest,build/floors) -m "$(MARKS)"
	$(call pytest,build/floors) -m "$(MARKS)" tests/core

build/floors/made: .venv/has-floors
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/floors
	IBMI_CORE=off $(BIN)/uv pip install --quiet --python build/floors --resolution lowest-direct \
		--editable ".[test]"
	touch $@

# A copy of the package gets a core with GCC's sanitizers. Python itself leaks, by design.
FUZZ_SECONDS ?= 600
sanitized = cd build/sanitized && PYTHONPATH=. IBMI_CORE=require ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	../../$(BIN)/python
test-sanitized: .venv/has-test
	rm -rf build/sanitized && mkdir -p build/sanitized
	cp -R ibmi_cli tests hatch_build.py pyproject.toml build/sanitized
	CC=gcc $(BIN)/python build/sanitized/hatch_build.py -O1 -g \
		-fsanitize=address,undefined -fno-sanitize-recover=all
	$(sanitized) -m pytest -q --capture=sys -k "not (without or off)" tests/core \
		tests/test_contract.py tests/methods/test_sparse.py tests/solver/test_stacks.py
	$(sanitized) -m tests.core.fuzz $(FUZZ_SECONDS)

# As a user without a compiler would install it.
test-no-compiler: .venv/has-floors
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/plain
	IBMI_CORE= CC=false $(BIN)/uv pip install --quiet --python build/plain ".[formats]"
	cd build/plain && printf '2 1\n1 1\n' > a.txt && IBMI_CORE= bin/ibmi invert a.txt -o h.npy -v 2> log
	grep "core is missing" build/plain/log
	$(BIN)/python -c "import numpy as np; assert np.allclose(np.load('build/plain/h.npy'), [[1, -1], [-1, 2]])"

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(C_SOURCES)
	$(BIN)/python hatch_build.py --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site/index.html. A broken link is a warning, and so fails it.
docs: .venv/has-docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site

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

.venv/has-%: pyproject.toml $(C_SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
