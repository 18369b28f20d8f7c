"""Damaged copies of every format give a result or one of the package's errors, and truncated ones no wrong values."""

import json
import os

import numpy as np
import pytest
import scipy.io
from formats import samples
from formats.samples import TIMES, matrix, values

from mpirdmd import Error, open_snapshots

U = values(6, 4, 5)
COPIES = int(os.environ.get("MPIRDMD_DAMAGED_COPIES", "25"))


def sample(kind, folder):
    """The file to damage, the source to open, and the arguments."""
    path, options = folder / f"a.{kind.split('-')[0]}", {}
    if kind.startswith("h5"):
        samples.write_hdf5(
            path, {"u": U, "time": TIMES}, {"u/units": "m"}, **({"compression": 4} if "-" in kind else {})
        )
    elif kind.startswith("nc"):
        pytest.importorskip("netCDF4")
        samples.write_netcdf(path, U, TIMES, format="NETCDF3_CLASSIC" if "3" in kind else "NETCDF4")
    elif kind == "mat-7.3":
        samples.write_mat73(path, {"u": U * 1j, "t": TIMES})
    elif kind.startswith("mat"):
        scipy.io.savemat(path, {"t": TIMES, "u": U * 1j}, do_compression="-" in kind)
    elif kind.startswith("npz"):
        (np.savez_compressed if "-" in kind else np.savez)(path, u=U, t=TIMES)
    elif kind.startswith("tif"):
        pytest.importorskip("tifffile").imwrite(path, U, compression="zlib" if "-" in kind else None)
    elif kind == "png":
        for i, step in enumerate(U):
            (folder / f"s{i}.png").write_bytes(pytest.importorskip("imagecodecs").png_encode(step.astype("u2")))
        return folder / "s1.png", folder / "s*", {}
    elif kind == "npy":
        np.save(path, U)
        options = {"time_axis": 0}
    elif kind.startswith("foam"):
        case = samples.write_foam_case(folder, U[..., :3], np.arange(5), binary="binary" in kind)
        return folder / ("constant/polyMesh/owner" if "mesh" in kind else "2/U"), case, {}
    else:
        mesh = pytest.importorskip("pyvista").ImageData(dimensions=(5, 4, 1)).cast_to_unstructured_grid()
        names = [f"s{i}.{'vtk' if kind == 'vtk' else 'vtu'}" for i in range(3)]
        for name, step in zip(names, U, strict=False):
            mesh.point_data["u"] = step.ravel()
            mesh.save(folder / name)
        if kind == "pvd":
            samples.write_pvd(path, zip(TIMES, [0] * 3, names, strict=False))
        elif kind == "series":
            path.write_text(json.dumps({"files": [{"name": name, "time": i} for i, name in enumerate(names)]}))
        else:
            return folder / names[1], folder / "s*", {"fields": "u"}
    return path, path, options


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind",
    "h5 h5-gzip nc-3 nc-4 mat mat-zlib mat-7.3 npy npz npz-zlib tif tif-zlib png".split()  # noqa: SIM905
    + "foam foam-binary foam-mesh vtu vtk pvd series".split(),  # noqa: SIM905
)
def test_damaged_copies(kind, tmp_path):
    path, source, options = sample(kind, tmp_path)
    content, expected = path.read_bytes(), matrix(open_snapshots(source, **options))
    rng, refused = np.random.default_rng(1), 0

    def outcome(damaged):
        path.unlink()  # a new file, since a library may hold on to one that it failed to open
        path.write_bytes(damaged)
        try:
            snapshots = open_snapshots(source, **options)
            snapshots._series[0].field.geometry()
            return matrix(snapshots), snapshots._notices
        except Error:
            return None

    for length in np.linspace(0, len(content) - 1, COPIES, dtype=int):
        result = outcome(content[:length])
        refused += result is None
        if result and not result[1]:
            np.testing.assert_array_equal(result[0], expected)
    for _ in range(COPIES):
        damaged = bytearray(content)
        damaged[int(len(content) * rng.random() ** 2)] ^= int(rng.integers(1, 256))  # mostly in the headers
        refused += outcome(damaged) is None
    assert refused > COPIES // 2
