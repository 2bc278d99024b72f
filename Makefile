VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/ready
export VENV

# Open MPI refuses root, and more ranks than cores, unless told.
ifeq ($(shell id -u),0)
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
endif
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

.PHONY: setup demo test lint validate bench bench-peers test-newest docs

setup: $(READY)

$(READY): pyproject.toml setup.py scripts/setup.sh $(wildcard cython_ext/*)
	scripts/setup.sh
	touch $@

demo: setup
	mpiexec -n 2 $(BIN)/petscphase -options_file run_configs/hele_shaw_2d.opts -output_dir runs/demo -overwrite
	$(BIN)/petscphase plot runs/demo
	@echo "The picture is runs/demo/phase.png"

test: setup
	scripts/test.sh $(BIN)

lint: setup
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint cython_ext/*.pyx cython_ext/*.px[di]
	$(BIN)/python -m mypy

# ONLY="name ..." picks some of the studies or workloads.
validate: setup
	$(BIN)/python -m validation $(ONLY)

bench: setup
	$(BIN)/python -m benchmarks $(ONLY)

bench-peers: setup
	scripts/setup_peers.sh

test-newest: setup
	scripts/test_newest.sh

docs: setup
	$(BIN)/python scripts/options_page.py
