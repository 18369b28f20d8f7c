"""Each rank poses as a node of its own, and a working folder stands in for a local disk. See also tests/cluster."""

import os
import platform

import h5py
import numpy as np
import pytest
from support import TIMES, waves

import mpirdmd
from mpirdmd.results import writing
from mpirdmd.runtime import filesystems, spill
from mpirdmd.runtime.communicator import Communicator

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def nodes(comm, monkeypatch):
    monkeypatch.setattr(platform, "node", lambda: f"host{comm.rank}")
    duplicate = comm.Dup()
    yield duplicate
    duplicate.Free()


@pytest.fixture
def X(comm):
    return np.array_split(waves(noise=0.1), comm.size)[comm.rank]


@pytest.fixture
def last_is_elsewhere(comm, folder, monkeypatch):
    """Relative paths lead the last rank to a folder of its own. Returns how messages name it."""
    own = folder / ("local" if comm.rank == comm.size - 1 else "shared")
    own.mkdir(exist_ok=True)
    monkeypatch.chdir(own)
    return rf"node host{comm.size - 1} \(rank {comm.size - 1}\)"


@pytest.mark.parametrize("setting", ["checkpoint", "save_sketch"])
def test_a_path_that_one_node_does_not_share_is_refused_first(nodes, X, last_is_elsewhere, setting):
    with pytest.raises(mpirdmd.FileError, match=last_is_elsewhere + ".*all nodes share"):
        mpirdmd.rdmd(X * np.where(TIMES == 1, np.inf, 1), 4, comm=nodes, **{setting: "out"})  # a sweep would find this


def test_a_save_that_one_node_does_not_see(nodes, X, last_is_elsewhere):
    with pytest.raises(mpirdmd.FileError, match=last_is_elsewhere):
        mpirdmd.rdmd(X, 4, comm=nodes).save("modes.h5")
    nodes.barrier()
    assert not os.listdir()


def test_a_folder_that_only_the_first_node_lacks(nodes, X, last_is_elsewhere):
    if nodes.rank == nodes.size - 1:
        os.mkdir("results")
    with pytest.raises(mpirdmd.FileError, match=r"node host0 \(rank 0\): Cannot write results/modes.h5"):
        mpirdmd.rdmd(X, 4, comm=nodes).save("results/modes.h5")


def test_scratch_may_be_local_but_not_absent(nodes, last_is_elsewhere):
    communicator = Communicator.of(nodes)
    spill.check_scratch(communicator, ".", 1000)
    if nodes.rank == 0:
        os.mkdir("scratch")
    nodes.barrier()
    with pytest.raises(mpirdmd.FileError, match=last_is_elsewhere):
        spill.check_scratch(communicator, "scratch", 1000)
    with pytest.raises(mpirdmd.FileError, match=r"^Node host0 needs"):
        spill.check_scratch(communicator, ".", 10**18)


def test_on_nfs_only_rank_0_writes_and_the_file_is_the_same(nodes, X, folder, monkeypatch):
    result = mpirdmd.rdmd(X, 4, comm=nodes, dt=0.05)
    result.save_reconstruction(folder / "lustre.h5", 0.02 * np.arange(150))
    monkeypatch.setattr(filesystems, "kind_of", lambda path: "nfs4" if nodes.rank == 1 else "xfs")  # 0 is the server
    if nodes.rank:
        monkeypatch.delattr(writing, "write_at")
    result.save_reconstruction(folder / "nfs.h5", 0.02 * np.arange(150))
    with open(folder / "lustre.h5", "rb") as one, open(folder / "nfs.h5", "rb") as other:
        expected, found = (next(iter(h5py.File(raw)["snapshots"].values()))[()] for raw in (one, other))
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_allclose(
        found[:, result.rows.start : result.rows.stop].T, result.reconstruct(0.02 * np.arange(150))
    )
    result.save(folder / "modes.h5")
    assert mpirdmd.load(folder / "modes.h5", nodes).metadata["run"]["written_by"] == "through rank 0"


@pytest.mark.parametrize("fails", ["the writer", "a sender"])
def test_a_fault_on_nfs_reaches_all(nodes, X, folder, monkeypatch, fails):
    def full(*_):
        raise OSError(122, "Disk quota exceeded")

    result = mpirdmd.rdmd(X, 4, comm=nodes)
    monkeypatch.setattr(filesystems, "kind_of", lambda path: "nfs")
    with monkeypatch.context() as patch, pytest.raises(mpirdmd.FileError, match="quota"):
        if fails == "the writer":
            patch.setattr(writing, "write_at", full)
        elif nodes.rank == 1:
            patch.setattr(writing.TallDataset, "chunks", full)
        result.save(folder / "modes.h5")
    result.save(folder / "modes.h5")
    assert os.listdir(folder) == ["modes.h5"]


@pytest.mark.parametrize(
    "use",
    [
        lambda sketch, X, folder: sketch.dmd(),
        lambda sketch, X, folder: sketch.pod(),
        lambda sketch, X, folder: sketch.save(folder / "copy.h5"),
        lambda sketch, X, folder: mpirdmd.extend(sketch, X),
    ],
    ids=["dmd", "pod", "save", "extend"],
)
def test_a_stale_copy_of_a_sketch_is_not_mixed_in(nodes, X, folder, use):
    mpirdmd.rqb(X[:, ::-1], 4, comm=nodes).save(folder / "stale.h5")
    mpirdmd.rqb(X, 4, comm=nodes).save(folder / "fresh.h5")
    last = nodes.size - 1
    sketch = mpirdmd.load(folder / ("stale.h5" if nodes.rank == last else "fresh.h5"), nodes)
    with pytest.raises(mpirdmd.FileError, match=f"rank {last} on host{last} loaded differs.*stale copy"):
        use(sketch, X, folder)
