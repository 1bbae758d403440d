# Every target sets up what it needs, and leaves the program at .venv/bin/feederflow.
#   PYTHON=python3.12   the interpreter for a new .venv
#   PETSC=none|source   do without PETSc, or build it although the distribution has one
PYTHON ?= python3
PETSC ?= auto
PYTEST_ARGS ?=

BIN := .venv/bin
DONE := .venv/done
SOURCE := pipeline kernels partitioning data_schemas cluster_configs
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt
# Python may be told not to write bytecode, and without it every start takes seconds longer.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x '/(tests?|pip|sympy|moto|plotly|jedi|debugpy|selenium)/'
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile --timeout 600
PETSC_DONE := $(DONE)/petsc-$(firstword $(shell echo '$(PETSC) $(PETSC_DIR) $(PETSC_ARCH)' | cksum))

# uv does not read pip's settings.
ifdef PIP_INDEX_URL
export UV_DEFAULT_INDEX ?= $(PIP_INDEX_URL)
endif
MAKEFLAGS += --no-print-directory

.PHONY: demo install develop test test-real test-bounds test-privileged test-install linters lint constraints clean

demo: install
	$(BIN)/feederflow demo

# PETSc and the Python packages are installed side by side.
install: $(BIN)/uv
	@$(MAKE) --silent --jobs 2 $(DONE)/packages $(PETSC_DONE)
	@$(COMPILE) $(SOURCE)

develop: $(BIN)/uv
	@$(MAKE) --silent --jobs 2 $(DONE)/test-packages $(DONE)/test-programs
	@$(COMPILE) $(SOURCE)

test: develop
	$(PYTEST) $(PYTEST_ARGS)

# The kernels once more, on a PETSc with real scalars. The PETSc in .venv stays as it is.
test-real: develop $(DONE)/real-petsc
	PYTHONPATH=$(CURDIR)/.venv/real-petsc $(PYTEST) tests/kernels $(PYTEST_ARGS)

# The kernels once more, with every index checked, and the tests that drive the larger ones.
test-bounds: develop
	NUMBA_BOUNDSCHECK=1 $(PYTEST) tests/kernels tests/partitioning \
		tests/data_schemas/validation/test_ids.py tests/pipeline/flow/test_solver.py \
		tests/pipeline/flow/methods/test_exact_methods.py \
		tests/pipeline/flow/phases/test_closed_forms.py tests/pipeline/series/test_series.py \
		tests/pipeline/series/test_phase_series.py tests/pipeline/analyses/dsm/test_households.py \
		tests/pipeline/analyses/short_circuit $(PYTEST_ARGS)

# Slurm and network namespaces, which need root.
test-privileged: develop
	@$(BIN)/python scripts/system_packages.py slurm-wlm munge iproute2
	$(BIN)/pytest -m privileged --timeout 600 tests/cluster_configs tests/pipeline/execution $(PYTEST_ARGS)

test-install: $(BIN)/uv
	scripts/check_installs.sh

linters: $(DONE)/lint-packages

lint: linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python scripts/check_imports.py
	$(BIN)/pyright

# Keeps the versions that still fit; delete the file first to move all to the newest.
constraints: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --no-header --no-annotate \
		--extra test --extra lint --extra bench pyproject.toml --output-file constraints.txt

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "feederflow needs Python 3.11 or later. Name one: make PYTHON=python3.12"; exit 1; }
	@echo "Creating .venv"
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || \
		$(PYTHON) scripts/system_packages.py python3-venv python3-dev
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install -qq --disable-pip-version-check uv

$(DONE)/packages: pyproject.toml constraints.txt | $(BIN)/uv
	@echo "Installing feederflow and its Python packages in .venv"
	@$(INSTALL) --editable '.[all]'
	@$(COMPILE) .venv/lib || true
	@mkdir -p $(DONE) && touch $@

$(DONE)/test-packages: $(DONE)/packages
	@echo "Installing the Python packages that the tests need"
	@$(INSTALL) --editable '.[test]'
	@$(COMPILE) .venv/lib || true
	@touch $@

$(DONE)/lint-packages: $(DONE)/test-packages $(PETSC_DONE)
	@$(INSTALL) --editable '.[lint]'
	@touch $@

$(PETSC_DONE): | $(BIN)/uv
ifneq ($(PETSC),none)
	@$(BIN)/python scripts/install_petsc.py --no-mpi4py $(if $(filter source,$(PETSC)),--source) || \
		{ echo "To go on without PETSc, on SciPy's solver, add PETSC=none."; exit 1; }
endif
	@mkdir -p $(DONE) && rm -f $(DONE)/petsc-* && touch $@

# After PETSc, since apt-get runs one at a time.
$(DONE)/test-programs: $(PETSC_DONE)
	@$(BIN)/python scripts/system_packages.py chromium chromium-driver || \
		echo "Going on: the tests that need a browser will be skipped."
	@touch $@

$(DONE)/real-petsc: | develop
	@PETSC_DIR= $(BIN)/python scripts/install_petsc.py --scalars real --target .venv/real-petsc
	@touch $@
