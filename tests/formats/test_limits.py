"""Inputs past the stated limits, and files whose links or sizes would keep a reader busy for ever."""

import json
import re

import h5py
import numpy as np
import pytest
import scipy.io
from formats.samples import TIMES, assert_holds, columns, values, write_hdf5
from support import ROOT, run_python

import mpirdmd
from mpirdmd import InputError, open_snapshots
from mpirdmd.model import limits

U = values(6, 4, 5)

# Opens each input with 300 MB more address space than the imports take, and 20 s of processor time for them all.
UNDER_A_CAP = """
import json, resource, sys, psutil, h5py, netCDF4, zarr, mpirdmd
from mpirdmd.formats.hdf5 import gaps
mpirdmd.open_snapshots(sys.argv[1], time_axis=0)
room = psutil.Process().memory_info().vms + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (room, room))
seconds = int(sum(psutil.Process().cpu_times()[:2])) + 20
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
for has_chunk_iter in (True, False):
    if not has_chunk_iter:
        gaps._has_chunk_iter = lambda dataset: False
    for path, options in json.loads(sys.argv[2]):
        try:
            print(mpirdmd.open_snapshots(path, **options))
        except mpirdmd.Error as error:
            print(error)
"""


@pytest.mark.slow
def test_huge_inputs_are_refused_in_little_time_and_memory(tmp_path):
    netCDF4, zarr = pytest.importorskip("netCDF4"), pytest.importorskip("zarr")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("long", (10**9, 100), float)
        file.create_dataset("wide", (100, 10**12), float, chunks=(1, 10**4))
        file.create_dataset("marked", (100, 10**11), float, chunks=(1, 10**4), fillvalue=np.nan)
        file.create_dataset("sparse", (100, 10**11), float, chunks=(1, 100))[::99, :100] = 1
        file.create_dataset("growing", (10**6, 10**11), float, chunks=(1, 100), maxshape=(None, None))[9, :100] = 1
        file.create_dataset("timed/u", (10**9, 100), float, chunks=True)
        file.create_dataset("timed/time", (10**9,), float, chunks=True)
        file.create_dataset("members", (10**9, 9, 4), float, chunks=True)
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 10**9), file.createDimension("x", 100)
        file.createVariable("u", "f4", ("time", "x"), chunksizes=(100, 100))
    zarr.create_array(tmp_path / "a.zarr", shape=(100, 10**11), chunks=(1, 10**4), dtype="f8")
    zarr.create_array(tmp_path / "small.zarr", data=U)
    snapshots, points, unwritten = "limit is 10,000,000 snapshots", "limit is 500,000,000,000 points", "never written"
    cases = [
        ("a.h5", {"fields": "long", "time_axis": 0}, snapshots),
        ("a.h5", {"fields": "long", "time_axis": 1}, unwritten),
        ("a.h5", {"fields": "wide"}, points),
        ("a.h5", {"fields": "wide", "time_axis": 0}, points),
        ("a.h5", {"fields": "wide", "time_axis": 1}, snapshots),
        ("a.h5", {"fields": "marked", "time_axis": 0}, unwritten),
        ("a.h5", {"fields": "sparse", "time_axis": 0}, unwritten),
        ("a.h5", {"fields": "growing", "time_axis": 0}, unwritten),
        ("a.h5", {"fields": "timed/u"}, snapshots),
        ("a.h5", {"fields": "members", "time_axis": 1, "runs": "axis=0"}, "limit is"),
        ("a.nc", {}, snapshots),
        ("a.zarr", {"time_axis": 0}, unwritten),
    ]
    requests = json.dumps([case[:2] for case in cases])
    done = run_python("-c", UNDER_A_CAP, "small.zarr", requests, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for line, case in zip(done.stdout.splitlines(), 2 * cases, strict=True):
        assert case[2] in line, case


def test_too_many_snapshots_in_memory_or_fields():
    with pytest.raises(InputError, match="limit is 10,000,000 snapshots, and the array has 1,000,000,000"):
        mpirdmd.rdmd(np.broadcast_to(1.0, (3, 10**9)), 2)
    with pytest.raises(InputError, match="limit is 10,000 fields"):
        open_snapshots("never_opened.h5", [f"u{i}" for i in range(10_001)])


def test_too_many_files_or_arrays(tmp_path, monkeypatch):
    """A million files would take too long to make, so the limits are lowered."""
    for name in ("FILES", "ARRAYS"):
        monkeypatch.setattr(limits, name, limits.Limit(5, name.lower(), ""))
    for i, step in enumerate(U):
        np.save(tmp_path / f"s{i}.npy", step)
    assert open_snapshots(tmp_path / "s[0-4].npy").shape == (20, 5)
    with pytest.raises(InputError, match="limit is 5 files"):
        open_snapshots([tmp_path / "s[0-2].npy", tmp_path / "s[3-5].npy"])
    with pytest.raises(InputError, match="limit is 5 arrays"):
        open_snapshots(write_hdf5(tmp_path / "a.h5", {f"{i}/u": step for i, step in enumerate(U)}))


def test_nesting(tmp_path):
    deepest = "g/" * limits.NESTING.most + "u"
    assert_holds(open_snapshots(write_hdf5(tmp_path / "a.h5", {deepest: U, "time": TIMES})), columns(U), TIMES)
    write_hdf5(tmp_path / "b.h5", {"g/" * 2000 + "u": U})
    nested = {"u": U}
    for _ in range(40):
        nested = {"g": nested}
    scipy.io.savemat(tmp_path / "c.mat", nested)
    for name, field in [("b.h5", None), ("b.h5", "g/" * 2000 + "u"), ("c.mat", None)]:
        with pytest.raises(InputError, match="limit is 32 levels"):
            open_snapshots(tmp_path / name, field)


@pytest.mark.parametrize("suffix", ["h5", "nc"])
def test_each_group_is_visited_once(tmp_path, suffix):
    path = write_hdf5(tmp_path / f"a.{suffix}", {"run/u": U, "time": TIMES})
    with h5py.File(path, "r+") as file:
        for name in "abcd":
            file[name], file[f"run/{name}"] = h5py.SoftLink("/"), h5py.SoftLink("/")
        file["latest"], file["itself"], file["nowhere"] = (h5py.SoftLink(to) for to in ("/run", "/itself", "/no"))
        file["run/hard"], file["outside"] = file["/"], h5py.ExternalLink(path.name, "/")
        for level in range(25):  # no circle, but 2**25 ways down
            file[f"maze{level}/left"] = file[f"maze{level}/right"] = h5py.SoftLink(f"/maze{level + 1}")
    script = "import sys, mpirdmd; print(mpirdmd.open_snapshots(sys.argv[1])._summary[2])"
    done = run_python("-c", script, path, timeout=60)
    assert "stored as 'run/u'" in done.stdout, done.stderr


def test_the_docs_state_every_limit():
    table = (ROOT / "docs/limits.md").read_text()
    for limit in (value for value in vars(limits).values() if isinstance(value, limits.Limit)):
        assert re.search(rf"(?im)^\| {limit.things}[^|]*\| {limit.most:,} \|", table), limit
