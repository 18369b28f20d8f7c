"""Extending a sketch, on every rank."""

import numpy as np
import pytest
from mpi4py import MPI
from support import assert_waves, distance, waves, write_time_first

import mpirdmd

pytestmark = pytest.mark.mpi
TIMES = 0.05 * np.arange(120)


def test_a_saved_sketch_gives_one_answer_on_any_shares_of_the_rows(comm, folder):
    X, weights = waves(TIMES, 900, noise=0.1), 1 + np.arange(900.0)
    X[::13] = np.nan
    mpirdmd.rqb(mpirdmd.open_snapshots(X[:, :70], time_axis=1), 4, weights=weights).save(folder / "old.h5")
    edges = [0, *(900 * (rank / max(comm.size - 1, 1)) ** 2 for rank in range(comm.size - 1)), 900]
    own = X[int(edges[comm.rank]) : int(edges[comm.rank + 1]), 70:]
    alone = mpirdmd.extend(folder / "old.h5", X[:, 70:], blocks=5, comm=MPI.COMM_SELF).dmd()
    shared = mpirdmd.extend(folder / "old.h5", own, blocks=5).dmd()
    assert distance(alone.eigs, shared.eigs) < 1e-11
    np.testing.assert_allclose(shared.modes, alone.modes[shared.rows], atol=1e-10)
    if comm.size > 1:
        with pytest.raises(mpirdmd.InputError, match="the same rows"):
            mpirdmd.extend(mpirdmd.load(folder / "old.h5"), own)


def test_new_files_go_in_time_order_within_a_small_budget(comm, folder):
    X = waves(TIMES, 9001)
    path, field = comm.bcast(write_time_first(folder, X, "a chunk a snapshot") if comm.rank == 0 else None)
    old = mpirdmd.rqb(mpirdmd.open_snapshots(path, field, time_range=(None, 0.5)), 4)
    longer = mpirdmd.extend(old, path, memory=int(1.5 * X.nbytes / comm.size + 2.5e6))
    assert longer.metadata["run"]["route"]
    assert_waves(longer.dmd())
    np.testing.assert_allclose(longer.Q @ longer.B, X[longer.rows], atol=1e-9)
