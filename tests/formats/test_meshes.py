"""VTK series and OpenFOAM cases."""

import json
import locale
import shutil

import numpy as np
import pytest
from formats.mesh_samples import write_vtkhdf
from formats.samples import TIMES, assert_holds, columns, foam_file, matrix, values, write_foam_case, write_pvd
from support import shared

from mpirdmd import FileError, InputError, open_snapshots
from mpirdmd.catalog.source import Source

pv = pytest.importorskip("pyvista")
EDGES = np.array([0, 1, 3, 6, 10, 15.0])
U = values(6, 5, 3)


def grid(kind="vtu"):
    """Five boxes in a row, of volumes 1 to 5."""
    boxes = pv.RectilinearGrid(EDGES, np.array([0, 1.0]), np.array([0, 1.0]))
    if kind == "vts":
        return boxes.cast_to_structured_grid()
    return boxes if kind == "vtr" else boxes.cast_to_unstructured_grid()


def write_steps(folder, kind, time=None):
    for i, step in enumerate(U):
        mesh = grid(kind)
        mesh.cell_data["U"], mesh.point_data["p"] = step, np.full(24, i, "f4")
        if time:
            mesh.field_data[time] = [TIMES[i]]
        mesh.save(folder / f"s{8 + i}.{kind}")
    return [f"s{8 + i}.{kind}" for i in range(len(U))]


@pytest.mark.parametrize("time", ["TimeValue", "TIME"])
@pytest.mark.parametrize("kind", ["vtu", "vtk", "vtr", "vts"])
def test_a_pattern_of_files_with_their_times(tmp_path, kind, time):
    write_steps(tmp_path, kind, time)
    snapshots = open_snapshots(tmp_path / "s*", "U")
    assert_holds(snapshots, columns(U), TIMES)
    assert (snapshots._default_weights, snapshots._series[0].field.dims[-1]) == ("volume", "component")
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(2, 15), np.repeat(np.diff(EDGES), 3)[2:])
    geometry = snapshots._series[0].field.geometry()
    if kind in ("vtr", "vts"):
        np.testing.assert_allclose(geometry.coordinates["x"].values.ravel(), (EDGES[1:] + EDGES[:-1]) / 2)
    else:
        np.testing.assert_array_equal(geometry.mesh.arrays["points"], grid().points)
        np.testing.assert_array_equal(geometry.mesh.arrays["connectivity"], grid().cell_connectivity)


def test_legacy_files_leave_the_callers_locale_alone(tmp_path):
    """This guards against the oldest VTK that is allowed, with which CI also runs."""
    write_steps(tmp_path, "vtk")
    locale.setlocale(locale.LC_CTYPE, "C.UTF-8")
    assert_holds(open_snapshots(tmp_path / "s*", "U", time="name"), columns(U), 8.0 + np.arange(6))
    assert locale.getencoding() == "UTF-8"


def test_point_data_of_a_series_file(tmp_path):
    files = [{"name": name, "time": time} for name, time in zip(write_steps(tmp_path, "vtu"), TIMES, strict=True)]
    (tmp_path / "s.vtu.series").write_text(json.dumps({"files": files}), "utf-8-sig")
    snapshots = open_snapshots(tmp_path / "s.vtu.series", "p")
    assert_holds(snapshots, np.tile(np.arange(6), (24, 1)), TIMES)
    assert (snapshots.dtype, snapshots._default_weights) == ("f4", None)
    lumped = np.tile(np.convolve(np.diff(EDGES), [1, 1]) / 8, 4)
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(0, 24), lumped)


def test_a_marked_cell_of_an_image_keeps_its_place(tmp_path):
    image = pv.ImageData(dimensions=(8, 6, 4), spacing=(1, 2, 3), origin=(10, 20, 30))
    image.cell_data["u"] = np.arange(105) == image.find_containing_cell((14.5, 23, 37.5))
    image.point_data["u"] = np.zeros(192)
    for i in range(2):
        image.save(tmp_path / f"s{i}.vti")
    with pytest.raises(InputError, match="cell/u, point/u"):
        open_snapshots(tmp_path / "s*", "u")
    snapshots = open_snapshots(tmp_path / "s*", "cell/u")
    field = snapshots._series[0].field
    place = np.argwhere(matrix(snapshots)[:, 0].reshape(field.shape))[0]
    coordinates = field.geometry().coordinates
    assert {dim: coordinates[dim].values[i] for dim, i in zip(field.dims, place, strict=True)} == {
        "x": 14.5,
        "y": 23,
        "z": 37.5,
    }


@pytest.mark.parametrize("form", ["pvd", "pvtu", "vtm"])
def test_steps_in_parts(tmp_path, form):
    entries = []
    for i, step in enumerate(U):
        mesh = grid()
        mesh.cell_data["U"] = step
        parts = [mesh.extract_cells(cells) for cells in ([0, 1], [2, 3, 4])]
        for j, part in enumerate(parts):
            part.save(tmp_path / f"s{i}_{j}.vtu")
            entries += [(TIMES[i], j, f"s{i}_{j}.vtu")] if form == "pvd" else []
        entries += [(TIMES[i], 0, f"s{i}.{form}")] if form != "pvd" else []
        pv.MultiBlock([*parts, pv.Plane()]).save(tmp_path / f"s{i}.vtm")
        (tmp_path / f"s{i}.pvtu").write_text(
            '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>'
            '<PCellData><PDataArray type="Float64" Name="U" NumberOfComponents="3"/></PCellData>'
            '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
            f'<Piece Source="s{i}_0.vtu"/><Piece Source="s{i}_1.vtu"/></PUnstructuredGrid></VTKFile>'
        )
    path = write_pvd(tmp_path / "s.pvd", entries)
    snapshots = open_snapshots(path, "U")
    assert_holds(snapshots, columns(U), TIMES)
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(0, 15)[::3], np.diff(EDGES))
    next(tmp_path.glob("s4/*1.vtu") if form == "vtm" else tmp_path.glob("s4_1.vtu")).unlink()
    with pytest.raises(FileError, match="s4_1"):
        open_snapshots(path, "U")


@pytest.mark.parametrize("kind", ["vtu", "vtk"])
def test_later_steps_that_are_cut_short_or_on_another_mesh(tmp_path, kind):
    names = write_steps(tmp_path, kind)
    snapshots = open_snapshots(write_pvd(tmp_path / "s.pvd", zip(TIMES, [0] * 6, names, strict=True)), "p")
    last = tmp_path / names[-1]
    last.write_bytes(last.read_bytes()[:-40])
    with pytest.raises(FileError, match=names[-1]):
        matrix(snapshots)
    other = grid().extract_cells([0])
    other.point_data["p"] = np.ones(8)
    other.save(last)
    with pytest.raises(InputError, match="same points"):
        matrix(snapshots)


def test_polyhedra_come_with_their_faces(tmp_path):
    faces = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]
    cell = [4, *(entry for face in faces for entry in (3, *face))]
    mesh = pv.UnstructuredGrid([len(cell), *cell], [pv.CellType.POLYHEDRON], np.vstack([np.zeros(3), np.eye(3)]))
    mesh.cell_data["u"] = [1.0]
    for i in range(2):
        mesh.save(tmp_path / f"s{i}.vtu")
    snapshots = open_snapshots(tmp_path / "s*")
    arrays = snapshots._series[0].field.geometry().mesh.arrays
    assert arrays["face_connectivity"].reshape(4, 3).tolist() == faces
    assert (arrays["polyhedron_to_faces"].tolist(), arrays["polyhedron_offsets"].tolist()) == ([0, 1, 2, 3], [0, 4])
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(0, 1), 1 / 6)


@pytest.mark.parametrize("cuts", [None, [1, 3]])
@pytest.mark.parametrize(
    ("binary", "dtype", "name"), [(0, "f8", "U"), (0, "f8", "U.gz"), (1, "f8", "U"), (1, "f4", "U")]
)
def test_openfoam(tmp_path, cuts, binary, dtype, name):
    data = U.astype(dtype)
    path = write_foam_case(tmp_path, data, EDGES, cuts, binary, name)
    (tmp_path / "0").mkdir()
    snapshots = open_snapshots(path if binary else tmp_path)
    assert_holds(snapshots, columns(data), TIMES)
    field = snapshots._series[0].field
    assert (field.name, field.dims, field.units, snapshots.dtype) == ("U", ("cell", "component"), "m s-1", dtype)
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(0, 15), np.repeat(np.diff(EDGES), 3))
    assert len(field.geometry().mesh.arrays["types"]) == 5
    assert str(tmp_path) not in snapshots._paths
    assert_holds(open_snapshots(path, "U", index={"component": 1}), columns(data[..., 1]))


@pytest.mark.parametrize(
    "entry",
    ["uniform (1 2 3)", "nonuniform List<vector> 5{(1 2 3)}", "uniform $inflow", "uniform (1 $two 3) /* ; */"],
)
def test_openfoam_initial_conditions(tmp_path, entry):
    path = write_foam_case(tmp_path, U, EDGES, binary=True)
    body = f'#include "include/start"\ntwo 2;\n// internalField uniform (9 9 9);\ninternalField {entry};'
    foam_file(tmp_path / "0" / "U", "volVectorField", body.encode())
    foam_file(tmp_path / "0" / "include" / "start", "dictionary", b"inflow (1 2 3);")
    assert_holds(open_snapshots(path, "U"), columns(np.vstack([[[[1, 2, 3]] * 5], U])), [0, *TIMES])


def test_openfoam_with_a_lost_processor(tmp_path):
    path = write_foam_case(tmp_path, U, EDGES, [1, 3])
    (tmp_path / "processor2" / "2" / "U").unlink()
    with pytest.raises(FileError, match="processor2/2/U"):
        open_snapshots(path)
    shutil.rmtree(tmp_path / "processor1")
    with pytest.raises(FileError, match="processor1"):
        open_snapshots(path)


def test_openfoam_agrees_with_vtk():
    path = shared("wake/openfoam/wake.foam")
    reader = pv.OpenFOAMReader(path)
    reader.set_active_time_value(113)
    mesh = reader.read()["internalMesh"]
    snapshots = open_snapshots(path, ["U", "p"], time_range=(113, 113))
    expected = np.concatenate([mesh.cell_data["U"].ravel(), mesh.cell_data["p"]])
    np.testing.assert_array_equal(matrix(snapshots)[:, 0].astype("f4"), expected)
    volumes = mesh.compute_cell_sizes()["Volume"]  # from points that VTK has rounded to single precision
    np.testing.assert_allclose(snapshots._point_values("volume", 1)(0, 11520), volumes, rtol=1e-5)
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(20000, 30001), volumes.repeat(3)[20000:30001], 1e-5)


def test_openfoams_exact_times_replace_its_folders_names(tmp_path):
    write_foam_case(tmp_path, U, EDGES)
    for time in TIMES:
        (tmp_path / f"{time:g}" / "uniform").mkdir()
        (tmp_path / f"{time:g}" / "uniform" / "time").write_text(f'value {time + 1e-6};\nname "{time:g}";\nindex 1;')
    np.testing.assert_array_equal(open_snapshots(tmp_path, "U").times, TIMES + 1e-6)


@pytest.mark.parametrize("fault", ["an open list", "a missing file", "half a file"])
def test_a_series_that_is_still_being_written(tmp_path, fault):
    names = write_steps(tmp_path, "vtu")
    path, last = write_pvd(tmp_path / "s.pvd", zip(TIMES, [0] * 6, names, strict=True)), tmp_path / names[-1]
    if fault == "an open list":
        path.write_text(path.read_text().partition(names[-1])[0])
    elif fault == "a missing file":
        last.unlink()
    else:
        last.write_bytes(last.read_bytes()[:-200])
    snapshots = open_snapshots(path, "U")
    assert_holds(snapshots, columns(U[:5]), TIMES[:5])
    assert ["still be writing" in notice for notice in snapshots._notices] == [True]


@pytest.mark.parametrize("version", [b"\xc6.1", b"4.1", b"5x1"])
def test_a_legacy_file_with_a_false_version_is_refused(tmp_path, version):
    path = tmp_path / write_steps(tmp_path, "vtk")[0]
    path.write_bytes(path.read_bytes().replace(b"Version 5.1", b"Version " + version))
    with pytest.raises(FileError, match=r"(?i)s8\.vtk.*version"):
        open_snapshots(path, "U")


def test_a_closed_file_does_not_keep_its_mesh(tmp_path):
    """Each mesh that waited for the garbage collector would add to the next, outside the budget."""
    core = pytest.importorskip("vtkmodules.vtkCommonCore")
    path = write_vtkhdf(tmp_path / "flow.vtkhdf", np.ones((3, 12)), [0.0, 1, 2], np.arange(3.0))
    with Source.of_file(str(path)).open() as container:
        assert container.variable("0/p").shape == (12,)
        reader = core.vtkWeakReference()
        reader.Set(container._source.readers[0])
    assert reader.Get() is None
