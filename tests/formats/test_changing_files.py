"""Files that a solver is still writing, and files that are replaced while they are read."""

import contextlib
import os
import subprocess
import sys
import threading

import h5py
import numpy as np
import pytest
from formats.samples import TIMES, assert_holds, columns, matrix, values, write_hdf5, write_netcdf
from support import assert_waves, run_python, waves

import mpirdmd
from mpirdmd import FileError, InputError, open_snapshots
from mpirdmd.catalog.segments import FileSegment
from mpirdmd.formats.hdf5 import gaps

U = values(6, 40, 50)


@pytest.fixture(params=["chunk_iter", "no chunk_iter"])
def any_hdf5(request, monkeypatch):
    """Also take the way for an HDF5 that lacks chunk_iter, by telling the code that this one does."""
    if request.param == "no chunk_iter":
        monkeypatch.setattr(gaps, "_has_chunk_iter", lambda dataset: False)


def write_growing(path, length, written, times, **options):
    with h5py.File(path, "w") as file:
        options = {"chunks": (1, 20, 50), "maxshape": (None, 40, 50)} | options
        file.create_dataset("u", (length, 40, 50), float, **options)[:written] = U[:written]
        file.create_dataset("time", data=times, maxshape=(None,), chunks=(2,))
    return path


@pytest.mark.parametrize(("length", "written", "timed"), [(5, 5, 6), (6, 6, 5), (6, 5, 6), (6, 5, 5), (900, 5, 5)])
def test_the_finished_snapshots_of_a_growing_dataset(tmp_path, any_hdf5, length, written, timed):
    snapshots = open_snapshots(write_growing(tmp_path / "a.h5", length, written, TIMES[:timed], compression="lzf"))
    assert_holds(snapshots, columns(U[:5]), TIMES[:5])
    assert len(snapshots._notices) == 1 and "Only the first 5 of" in snapshots._notices[0]


def test_half_a_snapshot_and_times_that_were_made_too_long(tmp_path, any_hdf5):
    with h5py.File(write_growing(tmp_path / "a.h5", 6, 4, TIMES[:4]), "r+") as file:
        file["u"][4, :20] = U[4, :20]
        file["time"].resize((100,))
    assert_holds(open_snapshots(tmp_path / "a.h5"), columns(U[:4]), TIMES[:4])


def test_a_dataset_that_grows_ahead_in_chunks_of_many_steps(tmp_path, any_hdf5):
    snapshots = open_snapshots(write_growing(tmp_path / "a.h5", 100, 5, TIMES[:5], chunks=(16, 10, 25)))
    assert_holds(snapshots, columns(U[:5]), TIMES[:5])


def test_a_hole_and_the_times_of_another_field_are_still_errors(tmp_path, any_hdf5):
    with h5py.File(write_growing(tmp_path / "a.h5", 6, 2, TIMES), "r+") as file:
        file["u"][3:] = U[3:]
    with pytest.raises(FileError, match=r"chunk at \(2, 0, 0\) was never written"):
        open_snapshots(tmp_path / "a.h5")
    with pytest.raises(InputError, match="3 snapshots, but 'time' has 6 times"):
        open_snapshots(write_growing(tmp_path / "b.h5", 3, 3, TIMES))


def test_a_netcdf_record_without_its_time(tmp_path):
    times = np.ma.array(TIMES, mask=[0, 0, 0, 0, 0, 1])
    snapshots = open_snapshots(write_netcdf(tmp_path / "a.nc", U, times))
    assert_holds(snapshots, columns(U[:5]), TIMES[:5])
    assert "no time yet" in snapshots._notices[0]


SOLVER = """
import sys, h5py, numpy as np
path, mode = sys.argv[1:]
U = np.load(path + ".npy")
with h5py.File(path, "w", libver=None if mode == "plain" else "latest") as file:
    u = file.create_dataset("u", (0, 40, 50), float, maxshape=(None, 40, 50), chunks=(1, 40, 50))
    time = file.create_dataset("time", (0,), float, maxshape=(None,))
    if mode == "swmr":
        file.swmr_mode = True
    for i, step in enumerate(U):
        u.resize(i + 1, 0), time.resize(i + 1, 0)
        u[i], time[i] = step, 1.5 + 0.25 * i
        file.flush()
        if i >= 3:
            print(flush=True)
            sys.stdin.readline()
"""


@contextlib.contextmanager
def solver(path, mode):
    """Run a process that has written four snapshots. Yields a function that lets it write another."""
    np.save(f"{path}.npy", U)
    command = [sys.executable, "-c", SOLVER, path, mode]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdout.readline()
        yield lambda: (process.stdin.write(b"\n"), process.stdout.readline())


@pytest.mark.parametrize("mode", ["plain", "swmr"])
def test_a_solver_appends_while_the_file_is_read(tmp_path, mode):
    with solver(tmp_path / "a.h5", mode) as advance:
        snapshots = open_snapshots(tmp_path / "a.h5")
        assert snapshots._notices or not os.path.exists("/proc/locks")
        advance()
        result = mpirdmd.dmd(snapshots, 3)
    np.testing.assert_allclose(result.eigs, mpirdmd.dmd(columns(U[:4]), 3).eigs)
    assert sum("still being written" in notice for notice in result.notices) == 1


def test_a_writer_that_forbids_readers(tmp_path):
    with solver(tmp_path / "a.h5", "latest"), pytest.raises(FileError, match=r"a\.h5: a solver is still writing"):
        open_snapshots(tmp_path / "a.h5")


@pytest.mark.slow
def test_a_netcdf_file_that_its_writer_has_locked(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", U, TIMES)
    script = "import netCDF4, sys; file = netCDF4.Dataset(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen(
        [sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        with pytest.raises(FileError, match="still writing it, and has locked it"):
            open_snapshots(path)
        script = "import mpirdmd, sys; print(mpirdmd.open_snapshots(sys.argv[1]).shape)"
        assert run_python("-c", script, path, env={"HDF5_USE_FILE_LOCKING": "FALSE"}).stdout.strip() == "(2000, 6)"


def test_the_last_file_is_left_out_only_while_it_changes(tmp_path):
    for i, step in enumerate(U):
        write_hdf5(tmp_path / f"s{i + 5}.h5", {"u": step}, {"time": TIMES[i]})
    os.truncate(tmp_path / "s10.h5", 3000)
    with pytest.raises(FileError, match=r"s10\.h5.*truncated.*may still be writing"):
        open_snapshots(tmp_path / "s*.h5")
    done = threading.Event()

    def write_slowly():
        with open(tmp_path / "s10.h5", "ab", buffering=0) as file:
            while not done.wait(0.02):
                file.write(b"\0")

    writer = threading.Thread(target=write_slowly)
    writer.start()
    try:
        snapshots = open_snapshots(tmp_path / "s*.h5")
    finally:
        done.set()
        writer.join()
    assert_holds(snapshots, columns(U[:5]), TIMES[:5])
    assert "s10.h5 is still being written, and is left out" in snapshots._notices[0]


@pytest.mark.parametrize("how", ["renamed over", "overwritten", "overwritten by a longer one", "removed"])
@pytest.mark.parametrize("options", [{}, {"compression": "lzf", "maxshape": (None, None)}], ids=["plain", "growing"])
def test_another_file_takes_the_inputs_place_during_a_run(tmp_path, monkeypatch, how, options):
    path, times = tmp_path / "in.h5", 0.05 * np.arange(61)
    write_hdf5(path, {"u": waves(), "time": times}, **options)
    os.utime(path, (1e9, 1e9))
    other = write_hdf5(tmp_path / "other.h5", {"u": waves(1.3 * times), "time": times}, **options)
    assert_waves(mpirdmd.rdmd(path, 4, blocks=4))
    original = FileSegment.read

    def read_and_swap(*arguments):
        monkeypatch.setattr(FileSegment, "read", original)
        original(*arguments)
        if how == "renamed over":
            other.replace(path)
        elif how == "removed":
            path.unlink()
        else:
            path.write_bytes(other.read_bytes() + b"\1" * 5000 * ("longer" in how))

    monkeypatch.setattr(FileSegment, "read", read_and_swap)
    with pytest.raises(FileError, match=r"in\.h5 was (replaced|changed|removed)"):
        mpirdmd.rdmd(path, 4, blocks=4)


def test_new_permissions_change_nothing_but_one_replaced_step_does(tmp_path):
    for i, step in enumerate(U):
        np.save(tmp_path / f"s{i}.npy", step)
    snapshots = open_snapshots(tmp_path / "s*.npy")
    (tmp_path / "s2.npy").chmod(0o400)
    np.testing.assert_array_equal(matrix(snapshots), columns(U))
    np.save(tmp_path / "new.npy", -U[3])
    (tmp_path / "new.npy").replace(tmp_path / "s3.npy")
    with pytest.raises(FileError, match=r"s3\.npy was replaced"):
        matrix(snapshots)


def test_its_own_output_is_no_input(tmp_path):
    write_hdf5(tmp_path / "w.h5", {"u": waves(), "time": 0.05 * np.arange(61)})
    result = mpirdmd.rdmd(tmp_path / "*.h5", 4, save_sketch=tmp_path / "a_sketch.h5")
    for i in range(3):
        result.save(tmp_path / f"modes_{i}.h5")
    snapshots = open_snapshots(tmp_path / "*.h5")
    assert_holds(snapshots, waves())
    assert (snapshots._paths, snapshots._notices) == ((str(tmp_path / "w.h5"),), [])
