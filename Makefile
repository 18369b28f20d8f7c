# Everything goes into a local environment, in which the mpich wheel is the MPI.
PYTHON ?= python3
BIN := .venv/bin

# The tests run side by side, so each gets one thread. They start Python often, so it must keep its bytecode.
PYTEST := env -u PYTHONDONTWRITEBYTECODE OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q
test-on-ranks = MPIEXEC_TIMEOUT=900 $(BIN)/mpiexec -n $(1) $(PYTEST) --with-mpi tests/ranks

.PHONY: demo test test-slow lint test-kernels test-cluster test-oldest test-paraview docs benchmarks experiments clean

demo: .venv/with-mpich
	$(BIN)/mpiexec -n 2 $(BIN)/mpirdmd demo -o modes.h5

test: .venv/with-test
	$(PYTEST) -n auto --dist worksteal -m 'not slow'
	$(call test-on-ranks,2)

# All that `test` leaves out.
test-slow: .venv/with-test
	$(PYTEST) -n auto --dist worksteal -m slow
	$(call test-on-ranks,1)
	$(call test-on-ranks,3)
	$(call test-on-ranks,4)

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-kernels: .venv/with-test
	bash .ci/kernels

# Needs root on Debian: it installs Open MPI, parallel HDF5 and Slurm, and simulates several hosts.
test-cluster: .venv/with-mpich
	bash .ci/cluster

# Needs root on Debian, for Open MPI: the quick tests with the lowest versions that setup.cfg allows.
test-oldest:
	bash .ci/oldest

# Needs root on Debian: it installs ParaView, a virtual screen and older wheels of VTK.
test-paraview: .venv/with-test
	bash .ci/paraview

docs: .venv/with-docs
	$(BIN)/python -m sphinx -W --keep-going -n -q -b html docs build/site

benchmarks: .venv/with-benchmarks
	$(BIN)/python -m benchmarks

experiments: .venv/with-benchmarks
	$(BIN)/python -m benchmarks experiments

clean:
	rm -rf .venv .venv-* build *.egg-info mpirdmd/sketch/*.so mpirdmd/formats/text/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: setup.cfg setup.py $(wildcard mpirdmd/sketch/native/* mpirdmd/formats/text/*.c) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[mpich,$*]'
	touch $@
