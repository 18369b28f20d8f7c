"""A file of weights or of a mask is an input like any other: one state of it, on all nodes and from start to end."""

import os
import platform

import numpy as np
import pytest
from support import CountedArray, waves

import mpirdmd

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("setting", ["weights", "mask"])
def test_a_file_that_is_renamed_over_during_the_run(comm, folder, setting):
    if comm.rank == 0:
        np.save(folder / "w.npy", np.ones(200))
        np.save(folder / "other.npy", np.arange(200.0) % 2)
    comm.barrier()

    class Swapping(CountedArray):
        def __getitem__(self, index):
            if self.armed and comm.rank == 0 and (folder / "other.npy").exists():
                os.replace(folder / "other.npy", folder / "w.npy")
            return super().__getitem__(index)

    X = Swapping(waves())
    X.armed = False
    snapshots = mpirdmd.open_snapshots(X, time_axis=1)
    X.armed = True
    with pytest.raises(mpirdmd.FileError, match=r"w\.npy was replaced by another file"):
        mpirdmd.rdmd(snapshots, 4, blocks=3 * comm.size, **{setting: str(folder / "w.npy")})


@pytest.mark.mpi(min_size=2)
def test_a_stale_copy_on_one_node(comm, folder, monkeypatch):
    monkeypatch.setattr(platform, "node", lambda: f"host{comm.rank}")
    (folder / str(comm.rank)).mkdir()
    monkeypatch.chdir(folder / str(comm.rank))  # it stands in for a local disk
    nodes, snapshots = comm.Dup(), mpirdmd.open_snapshots(waves(), time_axis=1)
    np.save("w.npy", np.ones(200))
    assert len(mpirdmd.rdmd(snapshots, 4, weights="w.npy", comm=nodes).eigs) == 4
    np.save("w.npy", np.full(200, 1.0 + (comm.rank == 1)))
    with pytest.raises(mpirdmd.FileError, match=r"host1.*w\.npy differs.*stale copy"):
        mpirdmd.rdmd(snapshots, 4, weights="w.npy", comm=nodes)
    nodes.Free()
