"""Exports are read back with VTK and xarray. The data are f(x, y, z) exp(i t), so the mode is f, to a factor."""

import csv

import h5py
import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from formats.samples import write_pvd
from support import assert_waves, run_cli, waves
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline

import mpirdmd

T = 0.25 * np.arange(8)
ODD = "<a & $b$=é> c"
PARAVIEW = pytest.mark.parametrize("suffix", [".vtkhdf", ".xdmf"])


def f(x, y, z):
    return 1 + x + 10j * y + 100 * z * z + x * y


def skip_where_vtk_cannot_read(suffix, kind):
    if (suffix, kind) == (".vtkhdf", "polyhedra") and pv.vtk_version_info < (9, 6):
        pytest.skip("VTK reads polyhedra from VTKHDF only from 9.6 on")


def assert_is_f(values, x, y, z):
    ratios = np.ravel(values / f(x, y, z))
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-6)
    assert abs(ratios[0]) > 1e-6


def fitted(source, fields=None):
    return mpirdmd.dmd(mpirdmd.open_snapshots(source, fields), 1)


def on_grid(path, axes, name="u"):
    """`axes` has the coordinates by name, in their stored order."""
    grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    with h5py.File(path, "a") as file:
        data = np.multiply.outer(np.exp(1j * T), f(*(grid.get(key, 0) for key in "xyz")))
        dataset = file.create_dataset(name, data=data)
        for dimension, (key, values) in zip(dataset.dims, {"time": T, **axes}.items(), strict=True):
            scale = file.create_dataset(f"axes of {name}/{key}", data=values)
            scale.make_scale()
            dimension.attach_scale(scale)
    return path


def on_mesh(folder, mesh):
    """Real data a f.real + b f.imag span f and its conjugate. u lies on the cells, and v on the points."""
    places = {"u": centres(mesh), "v": mesh.points}
    for i, time in enumerate(T):
        mesh.cell_data["u"], mesh.point_data["v"] = ((f(*own.T) * np.exp(1j * time)).real for own in places.values())
        mesh.save(folder / f"s{i}.{'vts' if isinstance(mesh, pv.StructuredGrid) else 'vtu'}")
    write_pvd(folder / "s.pvd", [(time, 0, next(folder.glob(f"s{i}.*")).name) for i, time in enumerate(T)])
    return mpirdmd.dmd(mpirdmd.open_snapshots(folder / "s.pvd", ["u", "v"]), 2)


def centres(mesh):
    return np.array([cell.points.mean(axis=0) for cell in mesh.cell])


def mode(data, name="u"):
    return data[f"{name}_mode0_real"] + 1j * data[f"{name}_mode0_imag"]


GRIDS = {
    "uniform": {"z": np.arange(3.0), "y": 2 + np.arange(5.0), "x": 0.5 * np.arange(7)},
    "x first": {"x": np.arange(7.0), "y": np.arange(5.0), "z": np.arange(3.0)},
    "stretched": {"y": np.arange(5.0) ** 2, "z": np.geomspace(1, 4, 3), "x": np.arange(7.0)},
    "falling": {"y": -np.arange(5.0), "x": np.arange(7.0)},
    "upright": {"x": np.arange(7.0), "z": np.arange(3.0) ** 2},
    "unsorted": {"y": np.arange(3.0), "x": np.array([2.0, 3, 0, 1])},
    "one layer": {"z": np.array([2.0]), "y": np.arange(3.0), "x": np.arange(4.0)},
    "a line": {"x": np.arange(7.0) ** 2},
}


@PARAVIEW
@pytest.mark.parametrize("grid", GRIDS)
def test_a_value_keeps_its_coordinates(tmp_path, suffix, grid):
    mpirdmd.export(fitted(on_grid(tmp_path / "in.h5", GRIDS[grid])), tmp_path / f"out{suffix}")
    read = pv.read(tmp_path / f"out{suffix}")
    assert read.n_points == np.prod([len(axis) for axis in GRIDS[grid].values()])
    assert read.n_cells == np.prod([max(len(axis) - 1, 1) for axis in GRIDS[grid].values()])
    assert_is_f(mode(read), *read.points.T)
    if grid == "stretched":
        assert read.cast_to_unstructured_grid().volume == pytest.approx(16 * 3 * 6)


@pytest.mark.parametrize("grid", GRIDS)
def test_xarray_reads_the_modes_and_the_table(tmp_path, grid):
    mpirdmd.export(fitted(on_grid(tmp_path / "in.h5", GRIDS[grid])), tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as read:
        assert_is_f(read.u_real + 1j * read.u_imag, *(read.get(key, 0) for key in "xyz"))
        np.testing.assert_allclose(read.u_real.frequency, [1 / (2 * np.pi)])


@pytest.mark.parametrize("suffix", [".vtkhdf", ".xdmf", ".nc"])
def test_a_marked_cell_of_a_grid_with_no_coordinates(tmp_path, suffix):
    data = np.ones((8, 7, 5, 3))
    data[:, 4, 1, 2], data[:, 0, 3, 1] = 9, np.nan
    mpirdmd.export(mpirdmd.dmd(mpirdmd.open_snapshots(data, time_axis=0), 1), path := tmp_path / f"out{suffix}")
    if suffix == ".nc":
        with xr.open_dataset(path) as read:
            np.testing.assert_allclose(read.data_real[0] / read.data_real[0, 0, 0, 0], data[0])
    else:
        read = pv.read(path)
        assert read.points[np.nanargmax(read["data_mode0_real"])].tolist() == [2, 1, 4]
        assert read.points[np.isnan(read["data_mode0_real"])].tolist() == [[1, 3, 0]]


def polyhedra():
    corners = np.vstack([np.zeros(3), np.eye(3), np.ones(3)])
    faces = [4, 3, 0, 2, 1, 3, 0, 1, 3, 3, 1, 2, 3, 3, 0, 3, 2]
    return pv.UnstructuredGrid([17, *faces, 4, 1, 2, 3, 4], [pv.CellType.POLYHEDRON, pv.CellType.TETRA], corners)


def bent():
    r, angle, z = np.meshgrid([1.0, 2, 4], np.linspace(0, 1, 4), [0.0, 1], indexing="ij")
    return pv.StructuredGrid(r * np.cos(angle), r * np.sin(angle), z)


MESHES = {
    "voxels": lambda: pv.ImageData(dimensions=(4, 3, 3)).cast_to_unstructured_grid(),
    "triangles and polygons": lambda: pv.merge(
        [pv.Polygon(center=(3, 0, 0), n_sides=5), pv.Triangle()]
    ).cast_to_unstructured_grid(),
    "polyhedra": polyhedra,
}


@PARAVIEW
@pytest.mark.parametrize("kind", MESHES)
def test_meshes(tmp_path, suffix, kind):
    skip_where_vtk_cannot_read(suffix, kind)
    mesh = MESHES[kind]()
    mpirdmd.export(on_mesh(tmp_path, mesh), tmp_path / f"out{suffix}")
    read = pv.read(tmp_path / f"out{suffix}")
    assert (read.volume, read.area) == pytest.approx((mesh.volume, mesh.area))
    assert_is_f(mode(read, "v"), *read.points.T)
    assert_is_f(mode(read), *centres(read).T)


@pytest.mark.parametrize("suffix", [".vtkhdf", ".xdmf", ".nc"])
def test_fields_on_two_curved_grids(tmp_path, suffix):
    mpirdmd.export(on_mesh(tmp_path, bent()), path := tmp_path / f"out{suffix}")
    if suffix == ".nc":
        with xr.open_dataset(path) as read:
            assert_is_f((read.u_real + 1j * read.u_imag)[0], read.x, read.y, read.z)
            assert_is_f((read.v_real + 1j * read.v_imag)[0], read.x_, read.y_, read.z_)
    else:
        for block, name in zip(pv.read(path), "uv", strict=True):
            assert_is_f(mode(block, name), *block.points.T)


def test_a_mesh_in_netcdf(tmp_path):
    mpirdmd.export(on_mesh(tmp_path, MESHES["voxels"]()), tmp_path / "out.nc", fields="u")
    with xr.open_dataset(tmp_path / "out.nc") as read:
        assert_is_f((read.u_real + 1j * read.u_imag)[0], read.x, read.y, read.z)


@PARAVIEW
@pytest.mark.parametrize("grid", ["uniform", "falling", "stretched", "polyhedra"])
def test_an_animation_spans_one_period(tmp_path, suffix, grid):
    skip_where_vtk_cannot_read(suffix, grid)
    result = fitted(on_grid(tmp_path / "in.h5", GRIDS[grid])) if grid in GRIDS else on_mesh(tmp_path, polyhedra())
    mpirdmd.export(result, tmp_path / f"out{suffix}", animate=0, frames=4)
    reader, frames = pv.get_reader(tmp_path / f"out{suffix}").reader, []
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    np.testing.assert_allclose(times, np.pi / 2 * np.arange(4), rtol=1e-6)
    for time in times:
        reader.UpdateTimeStep(time)
        frames.append(pv.wrap(reader.GetOutputDataObject(0)).copy())
    name, where = "u_mode0", frames[0].points if grid in GRIDS else centres(frames[0])
    assert_is_f(frames[0][name] + 1j * frames[3][name], *where.T)
    np.testing.assert_allclose(frames[2][name], -frames[0][name], atol=1e-12)


@PARAVIEW
def test_vectors_get_three_components(tmp_path, suffix):
    data = xr.DataArray(np.ones((5, 2, 3, 4)) * np.array([1, 2])[:, None, None], dims=["time", "component", "y", "x"])
    mpirdmd.export(mpirdmd.dmd(mpirdmd.open_snapshots(data), 1), tmp_path / f"out{suffix}")
    values = pv.read(tmp_path / f"out{suffix}")["data_mode0_real"]
    np.testing.assert_allclose(values, np.tile([1, 2, 0], (12, 1)) / np.sqrt(60))


@pytest.mark.parametrize("name", [ODD, "=1+2", "a.b:c "])
def test_names_stay_text(tmp_path, name):
    result = fitted(on_grid(tmp_path / "in.h5", GRIDS["uniform"], name), name)
    for suffix in (".vtkhdf", ".xdmf"):
        mpirdmd.export(result, tmp_path / f"{ODD}{suffix}")
        read = pv.read(tmp_path / f"{ODD}{suffix}")
        assert_is_f(mode(read, name), *read.points.T)
    mpirdmd.export(result, tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as read:
        assert [own.long_name for own in read.data_vars.values()] == [f"{name}_real", f"{name}_imag"]


@pytest.mark.slow
def test_the_command_and_the_table(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["u"], file["time"] = waves() + 3, 0.05 * np.arange(61)
        file["time"].attrs["units"] = '=cmd("a,b")'
    run_cli("run", "in.h5", "--svd-rank", 4, "--remove-mean", "-o", "modes.h5", cwd=tmp_path)
    run_cli("export", "modes.h5", "-o", "modes.csv", "--frequency", 2, 3, cwd=tmp_path, ranks=2)
    rows = list(csv.DictReader((tmp_path / "modes.csv").read_text().splitlines()))
    np.testing.assert_allclose([float(row["frequency"]) for row in rows], [2.5, -2.5])
    assert rows[0]["time_unit"] == '\'=cmd("a,b")'
    run_cli("export", "modes.h5", "-o", "modes.xdmf", cwd=tmp_path)
    np.testing.assert_allclose(pv.read(tmp_path / "modes.xdmf")["u_mean"], 3)
    assert len(mpirdmd.load(tmp_path / "modes.h5").eigs) == 4


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.txt", {}, r"\.xdmf, .*\.vtkhdf"),
        ("out.nc", {"fields": ["w"]}, "one of the fields 'data'"),
        ("out.nc", {"animate": 9}, "from 0 to 4"),
        ("out.nc", {"animate": 0}, "does not oscillate"),
        ("out.csv", {"animate": 1}, "cannot be animated"),
        ("out.nc", {"animate": 1, "frames": 10**9}, "frames"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, name, options, message):
    with pytest.raises(mpirdmd.InputError, match=message):
        mpirdmd.export(mpirdmd.dmd(waves() + 3, 5), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("suffix", "pattern"), [(".xdmf", "*.h5"), (".nc", "*.nc"), (".vtkhdf", "*")])
def test_exports_beside_the_input_are_no_input(tmp_path, suffix, pattern):
    source = tmp_path / ("w.nc" if suffix == ".nc" else "w.h5")
    with h5py.File(source, "w") as file:
        file["u"], file["time"] = waves().T, 0.05 * np.arange(61)
    result = mpirdmd.rdmd(source, 2)
    mpirdmd.export(result, tmp_path / f"modes{suffix}")
    result.save_reconstruction(tmp_path / f"x{suffix}")
    again = mpirdmd.rdmd(tmp_path / pattern, 4)
    assert_waves(again)
    assert "exports by mpirdmd" in again.notices[0]
