"""Opening an input on several ranks: what the ranks send each other, and nodes that see other files."""

import os
import pickle
import platform

import numpy as np
import pytest
from support import TIMES, assert_waves, waves

import mpirdmd


@pytest.mark.parametrize("kind", ["png", "tif", "npz", "zarr"])
def test_images_and_archives_within_a_budget(comm, folder, kind):
    frames = np.round(30000 + 15000 * waves(points=6000).T.reshape(61, 60, 100)).astype("u2", order="C")
    library = pytest.importorskip({"png": "imagecodecs", "tif": "tifffile", "npz": "numpy", "zarr": "zarr"}[kind])
    if comm.rank == 0:
        if kind == "png":
            for i, frame in enumerate(frames):
                (folder / f"a{i}.png").write_bytes(library.png_encode(frame))
        elif kind == "tif":
            library.imwrite(folder / "a.tif", frames, compression="zlib")
        elif kind == "npz":
            np.savez_compressed(folder / "a.npz", u=frames, t=TIMES)
        else:
            library.create_array(
                folder / "a.zarr", data=frames, chunks=(7, 25, 100), dimension_names=["time", "y", "x"]
            )
    comm.barrier()
    assert_waves(mpirdmd.rdmd(folder / f"a*.{kind}", 4, dt=0.05, remove_mean=True, memory="60MB", blocks=5), 1e-3)


def test_a_rank_holds_given_times_once_however_many_ranks_scanned(comm, folder):
    if comm.rank == 0:
        for i in range(4):
            np.save(folder / f"s{i}.npy", np.ones((5000, 2)))
    comm.barrier()
    options = {"time": np.arange(20_000.0), "time_axis": 0}
    shared, alone = (
        mpirdmd.open_snapshots(folder / "s*", comm=ranks, **options) for ranks in (comm, comm.Split(comm.rank))
    )
    assert len(pickle.dumps(shared)) < len(pickle.dumps(alone)) + options["time"].nbytes / 10


@pytest.mark.parametrize("copy", ["equal", "stale", "shorter", "absent"])
def test_a_node_with_a_copy_of_its_own(comm, folder, monkeypatch, copy):
    """Each rank poses as a node. /proc/self/cwd is one path that leads each of them to a folder of its own."""
    if comm.size == 1 or not os.path.isdir("/proc/self/cwd"):
        pytest.skip("needs several ranks, and Linux")
    monkeypatch.setattr(platform, "node", lambda: f"node{comm.rank}")
    (folder / str(comm.rank)).mkdir()
    monkeypatch.chdir(folder / str(comm.rank))
    X, is_odd_one = waves(), comm.rank == comm.size - 1
    X[150, 17] += is_odd_one and copy == "stale"
    if not (is_odd_one and copy == "absent"):
        np.save("w.npy", X[:, : 60 if is_odd_one and copy == "shorter" else 61])
        os.utime("w.npy", (1e9, 1e9))  # as cp -p leaves them
    nodes = comm.Dup()
    nodes.barrier()
    if copy == "equal":
        assert_waves(
            mpirdmd.rdmd(
                mpirdmd.open_snapshots("/proc/self/cwd/w.npy", time_axis=1, comm=nodes), 4, dt=0.05, comm=nodes
            )
        )
    else:
        cause = "no such file" if copy == "absent" else "stale copy"
        with pytest.raises(mpirdmd.FileError, match=rf"On node node{comm.size - 1} .*w\.npy.*{cause}"):
            mpirdmd.open_snapshots("/proc/self/cwd/w.npy", time_axis=1, comm=nodes)
    nodes.Free()


def test_a_file_that_is_replaced_stops_every_rank(comm, folder):
    if comm.rank == 0:
        np.save(folder / "w.npy", waves())
    comm.barrier()
    snapshots = mpirdmd.open_snapshots(folder / "w.npy", time_axis=1)
    if comm.rank == 0:
        np.save(folder / "new.npy", waves(1.3 * TIMES))
        (folder / "new.npy").replace(folder / "w.npy")
    comm.barrier()
    with pytest.raises(mpirdmd.FileError, match="was replaced by another file"):
        mpirdmd.rdmd(snapshots, 4)
