"""Each page's `sh` blocks run in order, and then its `python` blocks as one program on two ranks.

Blocks that install or submit something are marked `bash`, and do not run here.
"""

import os
import re
import shutil
import sys
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista as pv
import scipy.io
from formats import samples
from support import ROOT, TIMES, run_python, start, waves

import mpirdmd
from mpirdmd.cli.arguments import METHOD_GROUPS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL))


def write_inputs(folder):
    """The files that the recipes name."""
    U, times = waves().T.reshape(61, 10, 20), TIMES[:12]
    samples.write_hdf5(folder / "flow.h5", {"u": U, "v": 2 * U, "clock": TIMES})
    steps = {f"step_{i}/u": U[i] for i in range(12)}
    samples.write_hdf5(folder / "groups.h5", steps, {f"step_{i}/time": time for i, time in enumerate(times)})
    named = {
        f"Function/u/{time:g}".replace(".", "_"): step.reshape(-1, 2) for time, step in zip(times, U, strict=False)
    }
    samples.write_hdf5(folder / "fenicsx.h5", named)
    mesh = pv.ImageData(dimensions=(20, 10, 1))
    for i, time in enumerate(times):
        samples.write_hdf5(folder / f"solution_{i}.h5", {"variables_1": U[i].ravel()}, {"time": time})
        mesh["density"] = U[i].ravel()
        mesh.save(folder / f"{i}.vti")
    samples.write_pvd(folder / "series.pvd", [(time, 0, f"{i}.vti") for i, time in enumerate(times)])
    for i, part in enumerate((slice(0, 30), slice(30, None))):
        layout = h5py.VirtualLayout(U[part].shape, float)
        layout[:] = h5py.VirtualSource("flow.h5", "u", U.shape)[part]
        with h5py.File(folder / f"snapshots_s{i + 1}.h5", "w") as file:
            file.create_virtual_dataset("tasks/u", layout)
            file["scales/sim_time"] = TIMES[part]
    samples.write_netcdf(folder / "sst.nc", U, np.arange(61))
    scipy.io.savemat(folder / "data.mat", {"usol": waves(), "t": TIMES})
    np.save(folder / "data.npy", waves())
    U.astype("<f4").tofile(folder / "data.bin")
    samples.write_foam_case(folder / "cavity", waves(samples.TIMES, 30).T.reshape(6, 10, 3), np.arange(11))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    for name in ("mpirdmd", "docs"):
        (tmp_path / name).symlink_to(ROOT / name)
    shutil.copy(ROOT / "mpirdmd/data/wake_small.h5", tmp_path / "wake.h5")
    if page.name == "inputs.md":
        write_inputs(tmp_path)
    path = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]), "MPIEXEC_TIMEOUT": "100"}
    shell = start(["bash", "-exc", blocks(page, "sh")], path, cwd=tmp_path)
    trace = shell.communicate(timeout=250)[1]
    assert shell.returncode == 0, trace
    done = run_python("-m", "mpi4py", "-c", blocks(page, "python"), ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_every_public_name_and_setting_is_listed():
    words = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text()))
    members = [name for kind in ("Result", "QB", "Stream", "Snapshots") for name in dir(getattr(mpirdmd, kind))]
    settings = [option.name for group in METHOD_GROUPS for option in fields(group)]
    assert {name for name in (*mpirdmd.__all__, *members, *settings) if name[0] != "_"} <= words
