PYTHON ?= python3
BIN := .venv/bin
RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python

INSTALL := MATURIN_PEP517_ARGS='--profile release' $(BIN)/pip install -q

.PHONY: demo check test lint docs bench accuracy calibration test-floors test-arm

demo: .venv/built
	$(BIN)/casecontrol analyze examples/coffee.csv --case mi --exposure coffee --strata set --level 0.9

check: .venv/built .venv/group-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

test: lint docs
	@echo "Testing the Rust core. The first time takes about a minute to compile."
	cargo test -q --locked -p casecontrol-core
	@echo "Installing from the sdist into a clean environment."
	.ci/check-install sdist
	@echo "Running the Python tests and the manual's examples."
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/built .venv/group-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@# Ruff finds private attributes that are read from outside; this finds private names imported.
	! grep -rPzl --include='*.py' '\n *from \S+ import (\([^)]*|[^\n]*)\b_(?!core\b|import_module\b)[A-Za-z]' python
	$(BIN)/mypy
	$(BIN)/stubtest casecontrol._core
	$(BIN)/lint-imports --no-cache
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings

docs: .venv/built .venv/group-test
	$(BIN)/mkdocs build

test-floors: .venv/group-test
	.ci/check-floors

# It needs Debian's qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross, and Rust's standard
# library for ARM, from rustup or from the same version of conda-forge's rust and
# rust-std-aarch64-unknown-linux-gnu.
test-arm:
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER='qemu-aarch64 -L /usr/aarch64-linux-gnu' \
	cargo test -q --locked -p casecontrol-core --tests --target aarch64-unknown-linux-gnu

accuracy: .venv/built .venv/group-test
	PYTHONPATH=tests $(BIN)/python benches/accuracy.py

# It takes about two hours, and needs plink2.
calibration: .venv/built .venv/group-test
	PYTHONPATH=tests $(BIN)/python benches/discovery.py
	$(BIN)/python tests/calibration.py 100000
	$(BIN)/python tests/false_discoveries.py 2000
	for script in standing standing_models remedies; do $(BIN)/python tests/$$script.py; done

# ARGS=--benchmark-autosave saves a run, and ARGS=--benchmark-compare compares with the last saved.
bench: .venv/built .venv/group-bench
	$(BIN)/pytest -q benches -rs --benchmark-columns=min,median,rounds $(ARGS)

.venv/ready:
	@echo "Making a Python environment in .venv."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q 'pip>=25.1'
	touch $@

# An editable install of a release build.
.venv/built: .venv/ready pyproject.toml $(RUST)
	@echo "Compiling the Rust core. The first time takes two to three minutes, with nothing to see."
	$(INSTALL) -e .
	@echo "Built."
	touch $@

.venv/group-%: pyproject.toml | .venv/ready
	@echo "Installing the extras and the $* tools."
	$(INSTALL) --group $* -e '.[all]'
	touch $@
