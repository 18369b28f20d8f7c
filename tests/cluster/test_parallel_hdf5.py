"""These tests need an MPI build of h5py; `make test-cluster` makes one."""

import json

import h5py
import numpy as np
import pytest
from support import ROOT, assert_waves, run_cli, waves

import mpirdmd

WAKE = ROOT / "mpirdmd" / "data" / "wake_small.h5"


def test_h5py_is_parallel():
    assert h5py.get_config().mpi
    assert "parallel (mpio)" in run_cli("doctor", ranks=2).stdout


@pytest.mark.parametrize("layout", ["compressed", "contiguous"])
def test_both_drivers_give_one_file(tmp_path, layout):
    source = WAKE
    if layout == "contiguous":
        with h5py.File(WAKE) as wake, h5py.File(source := tmp_path / "plain.h5", "w") as file:
            file["vorticity"], file["time"] = wake["vorticity"][()], wake["time"][()]
    modes = {}
    for driver in ("auto", "mpio", "serial"):
        output = tmp_path / f"{driver}.h5"
        done = run_cli("run", source, "--svd-rank", 15, "--blocks", 7, "--io", driver, "-o", output, ranks=3)
        used = driver.replace("auto", "mpio")
        assert f"read {used}, written {used}" in done.stdout
        with h5py.File(output) as file:
            assert json.loads(file.attrs["run"])["written_by"] == used
            modes[driver] = file["modes/vorticity"][()]
    np.testing.assert_allclose(modes["mpio"], modes["serial"], atol=1e-7)
    np.testing.assert_array_equal(modes["mpio"], modes["auto"])


def test_more_ranks_than_rows(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"] = np.array([[0.9], [-0.5], [0.3]]) ** np.arange(12)
    run_cli("run", tmp_path / "in.h5", "--time-axis", 1, "--svd-rank", 3, "-o", tmp_path / "out.h5", ranks=5)
    np.testing.assert_allclose(mpirdmd.load(tmp_path / "out.h5").eigs, [0.9, -0.5, 0.3])


def test_slabs_and_modes_over_2_gib(tmp_path):
    """Each rank's slab is one block of 2.2 GB. The file is sparse: only the rows at its two ends are written."""
    rows, ends = 9_000_000, waves()
    with h5py.File(tmp_path / "in.h5", "w") as file:
        data = file.create_dataset("u", (rows, 61), float, fill_time="never")
        data[:100], data[-100:] = ends[:100], ends[100:]
    flags = ["--time-axis", 1, "--dt", 0.05, "--svd-rank", 4, "--oversampling", 0, "--blocks", 2, "--memory", "6GB"]
    done = run_cli("run", tmp_path / "in.h5", *flags, "-o", tmp_path / "out.h5", ranks=2, timeout=280)
    assert "read mpio, written mpio" in done.stdout
    assert_waves(mpirdmd.load(tmp_path / "out.h5"))
    run_cli("reconstruct", tmp_path / "out.h5", "-o", tmp_path / "in.h5.again", ranks=2, timeout=280)
    with h5py.File(tmp_path / "in.h5.again") as file:
        np.testing.assert_allclose(file["snapshots/u"][:, -100:].T, ends[100:], atol=1e-9)
    for path in tmp_path.iterdir():
        path.unlink()
