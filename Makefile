PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RANKS ?= $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)

# This launcher and transport keep MPI to shared memory: no network port is opened.
MPIEXEC := UCX_TLS=self,sm $(BIN)/mpiexec.gforker

.PHONY: install run test test-quick docs lint warm-up test-cluster test-floors clean

install: $(VENV)/.core

run: install
	$(MPIEXEC) -n $(RANKS) $(BIN)/mpicov demo demo

# The tests compare the pair counter with Corrfunc, which is built from source meanwhile.
test: $(VENV)/.core
	@$(call require,ps,procps)
	$(MAKE) --no-print-directory --jobs 3 $(VENV)/.corrfunc lint warm-up docs
	$(BIN)/pytest -m "not mpi" --numprocesses 2 --dist worksteal
	$(MPIEXEC) -n 3 $(BIN)/python -m mpi4py -m pytest -q -x -m mpi --only-mpi \
		tests/parallel tests/steps tests/measure 2>&1 | tee $(VENV)/mpi-tests.log
	@# This launcher's status hides a rank that was killed, so each must say that it passed.
	@test "$$(grep -o '[0-9] passed' $(VENV)/mpi-tests.log | wc -l)" -eq 3
	@! grep -E '[0-9] (failed|error)|signaled with' $(VENV)/mpi-tests.log

# What needs no second rank and little sampling, and the sampler against stored exact sums.
QUICK := $(addprefix tests/,estimators formats job release results survey test_docs.py \
	test_imports.py sampling/test_exact.py)
test-quick: $(VENV)/.core
	$(BIN)/pytest -m "not mpi and not slow" --numprocesses 2 --dist worksteal $(QUICK)

# The manual, as build/site/index.html. Any warning is an error.
docs: $(VENV)/.core
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

lint: $(VENV)/.core
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

warm-up: $(VENV)/.core
	$(BIN)/python -m compileall -q mpicov
	$(BIN)/python -m tests.warm_up

# Slurm, Open MPI, killed ranks and the container's install script. Needs root on Debian.
test-cluster: $(VENV)/.corrfunc
	@$(call require,slurmctld slurmd sbatch munged mpiexec.openmpi debootstrap shellcheck ss ps,\
		slurmctld slurmd slurm-client munge openmpi-bin debootstrap shellcheck iproute2 procps)
	$(BIN)/pytest tests/cluster

# The tests, on the oldest version of each dependency that pyproject.toml allows.
FLOORS ?= build/floors
TESTS ?= tests
test-floors:
	@$(call require,gsl-config gcc,libgsl-dev gcc)
	$(PYTHON) -m venv --clear $(FLOORS)
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p; s/^mpich = .*>=\(.*\)".*/mpich==\1/p' \
		pyproject.toml > $(FLOORS)/pins.txt
	$(FLOORS)/bin/pip install --quiet --prefer-binary --constraint $(FLOORS)/pins.txt \
		--editable ".[mpich,dev,measure]"
	NUMBA_CACHE_DIR=$(abspath $(FLOORS))/numba $(FLOORS)/bin/pytest -m "not mpi" $(TESTS)

clean:
	rm -rf $(VENV) demo build dist *.egg-info

$(VENV)/.core: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"mpicov needs Python 3.11 or later: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[mpich,dev,docs]"
	touch $@

$(VENV)/.corrfunc: | $(VENV)/.core
	@$(call require,gsl-config gcc,libgsl-dev gcc)
	@# The extra's package alone: mpicov is in use meanwhile, and must not be reinstalled.
	$(BIN)/pip install --quiet "$$(sed -n 's/^measure = \["\(.*\)"\]/\1/p' pyproject.toml)"
	touch $@

# $(call require,COMMANDS,DEBIAN PACKAGES): install the packages as root, or else name them.
require = missing=; for tool in $(1); do command -v $$tool >/dev/null || missing="$$missing $$tool"; done; \
	if [ -z "$$missing" ]; then :; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(2); \
	else \
		echo "Missing:$$missing. Load your cluster's modules for them, or on Debian and Ubuntu run:" >&2; \
		echo "    sudo apt-get install $(strip $(2))" >&2; exit 1; \
	fi
