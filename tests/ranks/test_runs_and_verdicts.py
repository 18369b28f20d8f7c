"""Runs and the diagnostics are the same on any number of ranks."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support import TIMES, assert_waves, waves

import mpirdmd

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("function", [mpirdmd.rdmd, mpirdmd.dmd, mpirdmd.cdmd])
def test_the_verdict_is_that_of_one_rank(comm, function):
    X = np.hstack([waves(noise=0.5), -waves(noise=0.5)])
    settings = {"runs": [61, 61], "dt": 0.05, "blocks": 2}
    result = function(np.array_split(X, comm.size)[comm.rank], 4, **settings)
    alone = function(X, 4, comm=MPI.COMM_SELF, **settings)
    for name in ("fit_error", "residuals", "energy", "amplitudes"):
        np.testing.assert_allclose(getattr(result, name), getattr(alone, name), rtol=1e-8, atol=1e-10)
    assert result.notices == alone.notices and "damps" in result.notices[0]


def test_an_ensemble_in_compressed_chunks(comm, folder):
    members = np.stack([factor * waves().T.reshape(61, 10, 20) for factor in (1, -1, 2)])
    if comm.rank == 0:
        with h5py.File(folder / "ensemble.h5", "w") as file:
            file.create_dataset("u", data=members, chunks=(2, 1, 10, 20), compression="gzip")
            file["time"] = TIMES
    comm.barrier()
    mpirdmd.rdmd(folder / "ensemble.h5", 4, runs="axis=0").save(folder / "modes.h5")
    result = mpirdmd.load(folder / "modes.h5")
    assert_waves(result)
    np.testing.assert_allclose(result.reconstruct(run=2), 2 * waves()[result.rows.start : result.rows.stop], atol=1e-9)


def test_ranks_that_disagree_on_the_runs_all_stop(comm):
    runs = [30, 31] if comm.rank == 0 else [31, 30]
    with pytest.raises(mpirdmd.InputError, match="disagree on runs" if comm.size > 1 else "add up"):
        mpirdmd.rdmd(waves() if comm.size > 1 else waves()[:, 1:], 4, runs=runs)
