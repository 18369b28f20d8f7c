"""A flat field on a grid that its user states, and what info says of an input with several fields."""

import json
import shlex

import h5py
import numpy as np
import pytest
from formats.samples import write_hdf5
from support import TIMES, assert_waves, run_cli, waves

import mpirdmd
from mpirdmd import InputError, open_snapshots

W = waves()


@pytest.mark.parametrize("stored", [W, W.T], ids=["time last", "time first"])
@pytest.mark.parametrize("grid", ["10,20", "-1,20"])
def test_a_grid_shapes_the_modes_and_settles_the_time_axis(tmp_path, stored, grid):
    np.save(tmp_path / "w.npy", stored)
    run_cli("run", "w.npy", "--grid", grid, "--dt", 0.05, "--svd-rank", 4, "-o", "modes.h5", cwd=tmp_path)
    result = mpirdmd.load(tmp_path / "modes.h5")
    assert_waves(result)
    np.testing.assert_allclose(result.modes, mpirdmd.rdmd(W, 4, dt=0.05).modes, atol=1e-9)
    with h5py.File(tmp_path / "modes.h5") as file:
        shapes = []
        file.visititems(lambda name, item: shapes.append(getattr(item, "shape", None)))
    assert (4, 10, 20) in shapes


def test_a_vector_with_a_mask_of_the_grids_shape(tmp_path):
    wet = np.arange(100).reshape(5, 20) % 7 > 0
    path = write_hdf5(tmp_path / "a.h5", {"u": W.T.reshape(61, 100, 2), "time": TIMES, "wet": wet})
    snapshots = open_snapshots(path, "u", grid=(5, 20))
    field = snapshots._series[0].field
    assert (field.shape, field.dims) == ((5, 20, 2), ("y", "x", "component"))
    for mask in ("wet", np.repeat(wet[..., None], 2, 2)):
        modes = mpirdmd.rdmd(snapshots, 4, mask=mask).modes[:, 0].reshape(5, 20, 2)
        np.testing.assert_array_equal(np.isfinite(modes).all(axis=2), wet)


def test_the_points_of_a_mesh_become_the_grids_coordinates(tmp_path):
    pyvista = pytest.importorskip("pyvista")
    y, x = np.meshgrid(np.arange(10.0), np.arange(20.0), indexing="ij")
    cloud = pyvista.PolyData(np.stack([x + y / 2, y, 0 * x], axis=-1).reshape(-1, 3))
    for i in range(3):
        cloud["u"] = W[:, i]
        cloud.save(tmp_path / f"s{i}.vtp")
    geometry = open_snapshots(tmp_path / "s*.vtp", grid=(10, 20))._series[0].field.geometry()
    assert geometry.mesh is None and set(geometry.coordinates) == {"X", "y"}
    np.testing.assert_array_equal(geometry.coordinates["X"].values, x + y / 2)
    np.testing.assert_array_equal(geometry.coordinates["y"].values, y[:, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": (10, 21), "time_axis": 1}, r"\(10, 21\).*has the shape \(200,\)"),
        ({"grid": (0, 20)}, "--grid"),
        ({"shape": (10, 20)}, "give grid"),
        ({"shape": (-1, 4), "dtype": "f8"}, r"is a \.npy file.*give grid"),  # its header would pass for four rows
    ],
)
def test_a_grid_that_does_not_fit_and_a_shape_in_its_place(tmp_path, options, message):
    np.save(tmp_path / "w.npy", W)
    with pytest.raises(InputError, match=message):
        open_snapshots(tmp_path / "w.npy", **options)


def test_info_lists_the_fields_with_commands_that_run(tmp_path):
    for i, time in enumerate(TIMES[:12]):
        datasets = {"u $x": W[:, i].reshape(10, 20), "p": W[:50, i], "x": np.arange(20.0)}
        write_hdf5(tmp_path / f"my step_{i}.h5", datasets, {"time": time, "p/units": "Pa"})
    inputs = sorted(path.name for path in tmp_path.iterdir())
    text = run_cli("info", *inputs, "--stride", 2, cwd=tmp_path).stdout
    assert "6 snapshots of 50 (axis_0), float64, in Pa" in text and "'u $x' (10, 20)" in text and "'x'" not in text
    commands = [shlex.split(line) for line in text.splitlines() if line.startswith("  mpirdmd ")]
    for words, fields in zip(commands, [("p",), ("p", "u $x")], strict=True):
        assert words[2] == "my step_*.h5"
        run_cli(*words[1:], cwd=tmp_path)
        result = mpirdmd.load(tmp_path / "modes.h5")
        assert (tuple(result.fields), result.dt) == (fields, pytest.approx(0.1))
    listed = json.loads(run_cli("info", "my step_*.h5", "--json", cwd=tmp_path).stdout)["fields"]
    assert [(field["name"], field["shape"], field["snapshots"]) for field in listed] == [
        ("p", [50], 12),
        ("u $x", [10, 20], 12),
    ]
