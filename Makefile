# Everything goes into a local environment, in which the mpich wheel is the MPI.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint test-kernels test-cluster benchmarks experiments clean

demo: .venv/with-mpich
	$(BIN)/mpiexec -n 2 $(BIN)/mpirdmd demo -o modes.h5

test: .venv/with-test
	$(BIN)/python -m pytest
	for ranks in 1 2 3 4; do \
		MPIEXEC_TIMEOUT=900 $(BIN)/mpiexec -n $$ranks $(BIN)/python -m pytest -q --with-mpi tests/ranks || exit; \
	done

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-kernels: .venv/with-test
	bash .ci/kernels

# Needs root on Debian: it installs Open MPI, parallel HDF5 and Slurm.
test-cluster: .venv/with-mpich
	bash .ci/cluster

benchmarks: .venv/with-benchmarks
	$(BIN)/python -m benchmarks

experiments: .venv/with-benchmarks
	$(BIN)/python -m benchmarks experiments

clean:
	rm -rf .venv .venv-cluster build *.egg-info mpirdmd/sketch/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: setup.cfg setup.py $(wildcard mpirdmd/sketch/native/*) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[mpich,$*]'
	touch $@
