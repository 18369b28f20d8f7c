"""One pass in time order, on every rank."""

import numpy as np
import pytest
from support import assert_waves, dense_dmd, distance, waves, write_time_first

import mpirdmd
from mpirdmd.reading.slab import Slab

pytestmark = pytest.mark.mpi
TIMES = 0.05 * np.arange(120)


def opened(comm, folder, X, layout):
    return mpirdmd.open_snapshots(*comm.bcast(write_time_first(folder, X, layout) if comm.rank == 0 else None))


def budget(comm, X):
    return int(1.5 * X.nbytes / comm.size + 1.5e6)


@pytest.mark.parametrize("layout", ["contiguous", "a file a step", "a chunk a snapshot", "chunks of three snapshots"])
def test_every_value_is_read_once_in_the_whole_job(comm, folder, monkeypatch, layout):
    X, counts, read = waves(TIMES, 9001, noise=0.01), [], Slab.read
    snapshots = opened(comm, folder, X, layout)
    monkeypatch.setattr(Slab, "read", lambda *arguments: counts.append(arguments[3].size) or read(*arguments))
    result = mpirdmd.rdmd(snapshots, 4, memory=budget(comm, X), scratch=folder / "absent")
    assert result.metadata["run"]["route"] and comm.allreduce(sum(counts)) == X.size
    assert distance(result.eigs, dense_dmd(X, 4)[0]) < 1e-6
    np.testing.assert_allclose(result.reconstruct(), waves(TIMES, 9001)[result.rows], atol=0.02)


@pytest.mark.parametrize("layout", ["contiguous", "a chunk a snapshot"])
def test_a_stray_value_stops_every_rank(comm, folder, layout):
    X = waves(TIMES, 9001)
    X[8000, 77] = np.nan
    with pytest.raises(mpirdmd.InputError, match="row 8000, snapshot 77"):
        mpirdmd.rdmd(opened(comm, folder, X, layout), 4, memory=budget(comm, X))


@pytest.mark.parametrize("layout", ["contiguous", "a chunk a snapshot"])
def test_a_checkpoint_resumes_on_other_ranks(comm, folder, monkeypatch, layout):
    X, read = waves(TIMES, 9001), Slab.read
    X[::11] = np.nan
    snapshots = opened(comm, folder, X, layout)

    def run(ranks, fail_at):
        def failing(self, start, stop, out, steps):
            if fail_at in steps:
                raise OSError("the disk is gone")
            read(self, start, stop, out, steps)

        monkeypatch.setattr(Slab, "read", failing)
        return mpirdmd.rdmd(snapshots, 4, memory=budget(ranks, X), checkpoint=folder / "kept", comm=ranks)

    with pytest.raises(OSError, match="gone"):
        run(comm, 60)
    fewer = comm.Split(comm.rank == comm.size - 1)
    if comm.rank < max(comm.size - 1, 1):
        with pytest.raises(OSError, match="gone"):
            run(fewer, 110)
    comm.barrier()
    fewer.Free()
    result = run(comm, 0)
    assert int(result.notices[0].split(" of 120 snapshots")[0]) > 60
    assert_waves(result)
    np.testing.assert_allclose(result.reconstruct(), X[result.rows], atol=1e-9)
