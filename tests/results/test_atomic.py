"""An output replaces an earlier one whole and as private as it was, and never harms another job's."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import TIMES, slow, waves

import mpirdmd
from mpirdmd.results import atomic, geometry


def replace(path, text="new"):
    with atomic.replacing(path) as temporary:
        Path(temporary).write_text(text)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_result_keeps_the_mode_of_the_earlier_one(tmp_path, mode):
    result, path = mpirdmd.rdmd(waves(), 4), tmp_path / "modes.h5"
    path.touch()
    path.chmod(mode)
    (tmp_path / "link.h5").symlink_to(path)
    result.save(tmp_path / "link.h5")
    assert stat.S_IMODE(path.stat().st_mode) == mode and path.stat().st_size


def test_a_new_file_follows_the_umask(tmp_path):
    (tmp_path / "plain").touch()
    replace(tmp_path / "out")
    assert (tmp_path / "out").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may give files away")
@pytest.mark.parametrize("may", [True, False])
def test_the_groups_rights_do_not_pass_to_another_group(tmp_path, monkeypatch, may):
    replace(path := tmp_path / "out")
    os.chown(path, 1234, 5678)
    path.chmod(0o660)
    if not may:
        monkeypatch.setattr(os, "chown", lambda *_: os.stat("/absent"))
    replace(path)
    after = path.stat()
    assert (after.st_uid, after.st_gid, after.st_mode & 0o777) == ((1234, 5678, 0o660) if may else (0, 0, 0o600))


def test_only_the_folder_of_an_ended_process_of_this_node_is_removed(tmp_path, monkeypatch):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass

    def folder_of(node, process):
        with monkeypatch.context() as patch:
            patch.setattr(atomic.platform, "node", lambda: node or os.uname().nodename)
            patch.setattr(os, "getpid", lambda: process)
            return os.path.basename(atomic._make_hidden_folder(str(tmp_path / "out")))

    abandoned = folder_of(None, ended.pid)
    (tmp_path / abandoned / "out").write_text("half")
    (tmp_path / ".out.abcd1234.partial").mkdir()  # as earlier releases name theirs, on whatever node
    kept = {folder_of(None, os.getppid()), folder_of("elsewhere", ended.pid), ".out.abcd1234.partial"}
    replace(tmp_path / "out")
    assert set(os.listdir(tmp_path)) == kept | {"out"}


def test_of_two_writers_the_later_one_wins(tmp_path):
    with atomic.replacing(tmp_path / "out") as temporary:
        Path(temporary).write_text("slow")
        replace(tmp_path / "out", "quick")
    assert os.listdir(tmp_path) == ["out"] and (tmp_path / "out").read_text() == "slow"


def result_of_fields(folder, count):
    """Fields of four points, in turn on one of two grids."""
    with h5py.File(folder / f"{count}.h5", "w") as file:
        file["time"], file["x"], file["y"] = TIMES, np.arange(4.0), np.arange(4.0) + 9
        for name in ("time", "x", "y"):
            file[name].make_scale(name)
        for number, values in enumerate(np.split(waves(points=4 * count), count)):
            dataset = file.create_dataset(f"u{number}", data=values.T)
            dataset.dims[0].attach_scale(file["time"])
            dataset.dims[1].attach_scale(file["xy"[number % 2]])
    return mpirdmd.rdmd(folder / f"{count}.h5", 4, fields=[f"u{number}" for number in range(count)])


@pytest.mark.slow
def test_the_work_of_a_save_grows_as_the_number_of_fields(tmp_path, monkeypatch):
    """h5py's closing of a file takes a step for each open object, which the count of Python's calls would miss."""
    close, calls = h5py.File.close, []

    def counted_close(file):
        calls.extend(range(h5py.h5f.get_obj_count()))
        close(file)

    def calls_to_save(result):
        calls.clear()
        monkeypatch.setattr(h5py.File, "close", counted_close)
        sys.setprofile(lambda *_: calls.append(None))
        try:
            result.save(tmp_path / "modes.h5")
        finally:
            sys.setprofile(None)
        return len(calls)

    few, many = (calls_to_save(result_of_fields(tmp_path, count)) for count in (6, 60))
    assert many < 10 * few
    with h5py.File(tmp_path / "modes.h5") as file:
        for number in (0, 1, 58, 59):
            scale = file[f"modes/u{number}"].dims[1][0]
            assert scale[0] == 9 * (number % 2) and scale == file[f"modes/u{number % 2}"].dims[1][0]
            assert h5py.h5ds.is_attached(file[f"modes/u{number}"].id, scale.id, 1)


@pytest.mark.parametrize("count", [3, slow(4200)])
def test_hdf5_takes_a_scales_list_for_its_own(tmp_path, count):
    """The larger list does not fit the 64 kB that an attribute ordinarily has."""
    with atomic.new_hdf5(str(tmp_path / "out.h5")) as file:
        scale = file.create_dataset("x", data=[1.0, 2.0], track_order=True)
        scale.make_scale("x")
        geometry.attach_scale(scale, [(file.create_dataset(f"u{i}", (1, 2), "f4").name, 1) for i in range(count)])
    with h5py.File(tmp_path / "out.h5", "r+") as file:
        file["u1"].dims[1].detach_scale(file["x"])
        assert [h5py.h5ds.is_attached(file[f"u{i}"].id, file["x"].id, 1) for i in range(3)] == [True, False, True]
