"""The exports open in a real ParaView, and in the VTK of each older one. `make test-paraview` installs those."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import matplotlib.image
import numpy as np
import pytest
from results.export_samples import MESHES, SAMPLES, check_modes, check_snapshot, result_of
from scipy.interpolate import RegularGridInterpolator
from support import ROOT, run_cli

import mpirdmd

pytestmark = pytest.mark.skipif("VTK_WHEELS" not in os.environ, reason="make test-paraview runs these")
HERE, WAKE, PICTURES = Path(__file__).parent, ROOT / "mpirdmd/data/wake_small.h5", ROOT / "build/paraview"
VERSIONS = ["9.2.6", "9.3.1", "9.4.2", "9.5.2", "9.6.0", "newest"]
STEPS = [0.1, 1.0, 1000.000001]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each file's path, with its sample and whether it is a time series."""
    folder, written = tmp_path_factory.mktemp("données"), {}
    for sample, make in SAMPLES.items():
        result = result_of(make())
        for suffix in (".xdmf", ".vtu", ".vtkhdf"):
            path = folder / f"é|{sample}{suffix}"
            if (sample, suffix) != ("two grids", ".vtu"):
                mpirdmd.export(result, path, by_frequency=True)
                written[str(path)] = sample, False
            if suffix != ".vtu":
                result.save_reconstruction(path := folder / f"series of {sample}{suffix}", STEPS)
                written[str(path)] = sample, True
    return written


def run(*command, **env):
    # Debian's ParaView must find Debian's Python, and not that of this environment.
    own = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {"PATH": "/usr/bin:/bin"}
    done = subprocess.run(list(map(str, command)), env=own | env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0 and "ERR|" not in done.stderr, done.stdout[-300:] + done.stderr


def check(files, command, folder, **env):
    run(*command, folder / "found", *files, **env)
    found = pickle.loads((folder / "found").read_bytes())
    for path, (sample, is_series) in files.items():
        print(path)
        assert list(found[path]) == (STEPS if is_series else [0.0])
        for time, blocks in found[path].items():
            assert len(blocks) == (2 if sample == "two grids" else 1)
            for block in blocks:
                assert block["types"]
                check_snapshot(sample, block, time) if is_series else check_modes(sample, block)
                if sample in MESHES and not path.endswith(".xdmf"):
                    assert block["types"] == MESHES[sample]().celltypes.tolist()


def should_open(version, path, sample, is_series):
    """What docs/pictures.md says of the versions that a file needs."""
    if not path.endswith(".vtkhdf"):
        return True
    if sample == "two grids":
        return version >= "9.4" and not (is_series and version == "newest")
    return version >= ("9.6" if sample == "polyhedra" else "9.3")


@pytest.mark.parametrize("version", VERSIONS)
def test_vtk_reads_the_values_where_they_belong(files, version, tmp_path):
    wheel = Path(os.environ["VTK_WHEELS"], f"vtk{version}")
    assert version == "newest" or (wheel / "vtkmodules").is_dir()
    readable = {path: kind for path, kind in files.items() if should_open(version, path, *kind)}
    check(readable, [sys.executable, HERE / "read.py", "vtk"], tmp_path, PYTHONPATH=str(wheel))


@pytest.mark.parametrize("reader", ["default", "XDMFReader", "Xdmf3ReaderS", "Xdmf3ReaderT"])
def test_paraview_reads_the_values_where_they_belong(files, reader, tmp_path):
    suffixes = (".xdmf", ".vtu") if reader == "default" else ".xdmf"
    readable = {path: kind for path, kind in files.items() if path.endswith(suffixes)}
    check(readable, ["pvpython", HERE / "read.py", reader], tmp_path)


def assert_drawn(picture, values, limit):
    """Compare a grey picture with the wake's values (y, x). The cylinder, where they are NaN, must be red."""
    with h5py.File(WAKE) as file:
        x, y = file["x"][()], file["y"][()]
    pixels = matplotlib.image.imread(picture)
    (height, width), size = pixels.shape[:2], np.ptp(y) / len(pixels)
    rows, columns = np.mgrid[:height, :width] + 0.5
    places = np.stack([y[-1] - size * rows, x.mean() + size * (columns - width / 2)], axis=-1)
    wanted = RegularGridInterpolator((y, x), values, bounds_error=False)(places)
    wrong = np.abs(pixels[..., 1] - np.clip(0.5 + wanted / (2 * limit), 0, 1))[np.isfinite(wanted)] > 0.05
    assert len(wrong) > height * width / 2 and wrong.mean() < 0.02
    red = (pixels[..., 0] > 0.9) & (pixels[..., 1] < 0.1)
    assert red.any() and np.hypot(*places[red].T).max() < 0.75


def test_paraview_draws_the_wakes_mode_and_plays_its_flow(tmp_path):
    PICTURES.mkdir(parents=True, exist_ok=True)
    run_cli("run", WAKE, "--svd-rank", 15, "-o", "modes.h5", cwd=tmp_path)
    run_cli("export", "modes.h5", "-o", "modes.xdmf", "--by-frequency", cwd=tmp_path, ranks=2)
    run_cli("reconstruct", "modes.h5", "-o", "flow.xdmf", cwd=tmp_path, ranks=2)
    with h5py.File(tmp_path / "modes.h5") as result, h5py.File(WAKE) as wake:
        mode, steps = result["modes/vorticity"][1].real, [0, 15, 150]
        times, snapshots = wake["time"][steps], wake["vorticity"][steps]

    run("pvpython", HERE / "draw.py", tmp_path / "modes.xdmf", "vorticity_f0.16332_real", 0.04, PICTURES / "mode", 0)
    assert_drawn(PICTURES / "mode0.png", mode, 0.04)
    run("pvpython", HERE / "draw.py", tmp_path / "flow.xdmf", "vorticity", 2, PICTURES / "flow", *times)
    for number, snapshot in enumerate(snapshots):
        assert_drawn(PICTURES / f"flow{number}.png", snapshot, 2)
