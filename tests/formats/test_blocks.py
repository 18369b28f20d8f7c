"""Nek5000, and the formats that come through VTK's readers: Exodus, EnSight, CGNS and VTKHDF."""

import h5py
import numpy as np
import pytest
from formats import mesh_samples as write
from formats.samples import TIMES, assert_holds, columns, matrix, values
from support import shared, slow

import mpirdmd
from mpirdmd import FileError, open_snapshots
from mpirdmd.model.vtk_mesh import vtk_module

pv = pytest.importorskip("pyvista")
EDGES = np.array([0, 1, 3, 6, 10, 15.0])
POINTS, CELLS = write.box_row(EDGES)
LUMPED = np.repeat(np.convolve(np.diff(EDGES), [1, 1]) / 8, 4)


def mesh_of(snapshots):
    return snapshots._series[0].field.geometry().mesh


def volumes_of(snapshots):
    return snapshots._point_values("volume", 0)(0, snapshots.shape[0])


def assert_on_the_boxes(snapshots):
    arrays = mesh_of(snapshots).arrays
    np.testing.assert_array_equal(arrays["points"], POINTS)
    np.testing.assert_array_equal(arrays["connectivity"], CELLS.ravel())
    np.testing.assert_allclose(volumes_of(snapshots).reshape(24, -1)[:, 0], LUMPED)


@pytest.mark.parametrize(
    "options", [{}, {"dtype": ">f4", "shape": (1, 4, 4)}, {"files": 2, "shuffle": True}, {"shuffle": True}]
)
def test_nek(tmp_path, options):
    shape, dtype = options.get("shape", (3, 3, 3)), options.get("dtype", "f8")
    nodes = np.prod(shape)
    u, p, s = (values(6, 5, nodes, *more, dtype=dtype, seed=i) for i, more in enumerate([(3,), (), (2,)]))
    u[..., 2] *= shape[0] > 1
    path = write.write_nek(tmp_path, {"U": u, "P": p, "T": -p, "S02": s}, TIMES, EDGES, **options)
    for source in (path, tmp_path / "pipe0.f*"):
        snapshots = open_snapshots(source, ["Velocity", "Pressure", "Temperature", "S02"])
        assert_holds(snapshots, np.vstack([columns(data) for data in (u, p, -p, s[..., 1])]), TIMES)
        assert not snapshots._notices
    late = open_snapshots(tmp_path / "pipe0.f0000[3-6]", "Pressure")  # the mesh is in the first file only
    np.testing.assert_allclose(mesh_of(late).positions(), write.nek_points(EDGES, shape).reshape(-1, 3), 1e-6)
    np.testing.assert_allclose(volumes_of(late).reshape(5, -1).sum(axis=1), np.diff(EDGES), 1e-6)
    assert_holds(open_snapshots(path, "Velocity", index={"component": 1}), columns(u[..., 1]))


def test_nek_that_is_still_being_written_or_has_lost_a_step(tmp_path):
    p = values(6, 5, 27)
    path = write.write_nek(tmp_path, {"P": p}, TIMES, EDGES)
    (tmp_path / "pipe0.f00006").unlink()
    (cut := tmp_path / "pipe0.f00005").write_bytes(cut.read_bytes()[:-9])
    snapshots = open_snapshots(path)
    assert_holds(snapshots, columns(p[:4]), TIMES[:4])
    assert "last 2 step(s)" in snapshots._notices[0]
    (tmp_path / "pipe0.f00002").unlink()
    with pytest.raises(FileError, match="f00002"):
        open_snapshots(path)


def test_the_public_nek5000_set():
    path = shared("nek5000/eddy_uv.nek5000")
    snapshots, reader = open_snapshots(path, "Velocity"), vtk_module("vtkIOParallel").vtkNek5000Reader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.EnableAllPointArrays()
    reader.UpdateTimeStep(snapshots.times[4])
    step = pv.wrap(reader.GetOutput())
    np.testing.assert_array_equal(matrix(snapshots)[:, 4], step["Velocity"].ravel())
    np.testing.assert_array_equal(mesh_of(snapshots).positions(), step.points)
    assert mpirdmd.dmd(snapshots, 4).frequency.max() == pytest.approx(0.771994, abs=1e-5)


def test_the_public_exodus_set():
    netcdf = pytest.importorskip("netCDF4")
    snapshots = open_snapshots(path := shared("exodus/mug.e"), "convected")
    with netcdf.Dataset(path) as file:
        assert_holds(snapshots, file["vals_nod_var1"][:].T, file["time_whole"][:])
        np.testing.assert_allclose(mesh_of(snapshots).positions()[:, 0], file["coordx"][:], atol=1e-6)
    np.testing.assert_allclose(np.sort(mpirdmd.dmd(snapshots, 3).growth_rate), [-2.5075, -1.0062, 0.0310], atol=1e-4)


def test_exodus_in_blocks(tmp_path):
    u, heat = values(6, 24, 3), values(6, 3)
    nodal = {f"vel_{letter}": u[..., i] for i, letter in enumerate("xyz")}
    path = write.write_exodus(
        tmp_path / "a.e", nodal, [None, heat], TIMES, POINTS, [CELLS[:2], CELLS[2:]], np.arange(24)[::-1]
    )
    snapshots = open_snapshots(path, "vel")
    assert_holds(snapshots, columns(u), TIMES)
    assert_on_the_boxes(snapshots)
    in_one_block = open_snapshots(path, "heat")
    assert_holds(in_one_block, heat.T, TIMES)
    np.testing.assert_allclose(volumes_of(in_one_block), [3, 4, 5])
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(FileError, match="truncated"):
        open_snapshots(path, "vel")


def test_exodus_in_pieces_and_restarts(tmp_path):
    p = values(6, 24)
    for name, steps in (("a.e", slice(0, 4)), ("a.e-s0002", slice(4, 6))):
        for piece, (nodes, cells) in enumerate([(np.arange(12), CELLS[:2]), (np.arange(8, 24), CELLS[:3])]):
            nodal, heat = {"p": p[steps, nodes]}, [values(6, len(cells))[steps]]
            write.write_exodus(tmp_path / f"{name}.2.{piece}", nodal, heat, TIMES[steps], POINTS[nodes], [cells], nodes)
    for pattern in ("a.e*.2.0", "a.e*"):
        snapshots = open_snapshots(tmp_path / pattern, "p")
        assert_holds(snapshots, p.T, TIMES)
    assert_on_the_boxes(snapshots)
    (tmp_path / "a.e.2.1").unlink()
    with pytest.raises(FileError, match=r"a\.e\.2\.1"):
        open_snapshots(tmp_path / "a.e.2.0", "p")


@pytest.mark.parametrize("binary", [True, False])
def test_ensight(tmp_path, binary):
    u, heat, times = values(6, 24, 3).round(), values(6, 5).round(), 1000 + TIMES / 100
    path = write.write_ensight(tmp_path, u, heat, times, EDGES, 2, binary)
    snapshots = open_snapshots(path, "velocity")
    assert_holds(snapshots, columns(u), times)
    assert_on_the_boxes(snapshots)
    seldom = open_snapshots(path, "heat")
    assert_holds(seldom, heat[::2].T, times[::2])
    np.testing.assert_allclose(volumes_of(seldom), np.diff(EDGES))

    (last := tmp_path / "velocity.0005").write_bytes(last.read_bytes()[:-300])
    running = open_snapshots(path, "velocity")
    assert_holds(running, columns(u[:5]), times[:5])
    assert "last 1 step(s)" in running._notices[0]
    (lost := tmp_path / "velocity.0003").write_bytes(lost.read_bytes()[:-300])
    with pytest.raises(FileError, match=r"velocity\.0003"):
        matrix(open_snapshots(path, "velocity"))


@pytest.mark.parametrize(("name", "length"), [("boxes.geo", 96), slow("boxes.geo", 900), slow("boxes.case", 130)])
def test_a_truncated_ensight_case_is_an_error_and_no_crash(tmp_path, name, length):
    path = write.write_ensight(tmp_path, values(6, 24, 3), values(6, 5), TIMES, EDGES, 2)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:length])
    with pytest.raises(FileError, match=r"boxes\.case.*truncated"):
        open_snapshots(path, "velocity")


def test_cgns_with_one_zone_is_a_grid(tmp_path):
    p = values(6, 2, 2, 6)
    snapshots = open_snapshots(write.write_cgns(tmp_path / "a.cgns", p, TIMES, EDGES))
    assert_holds(snapshots, columns(p), TIMES)
    field = snapshots._series[0].field
    assert (field.name, field.shape) == ("Pressure", (2, 2, 6))
    np.testing.assert_array_equal(field.geometry().coordinates["x"].values[1, 0], EDGES)


@pytest.mark.parametrize("form", ["one file", "a file a step", "no times"])
def test_cgns_zones_share_their_nodes(tmp_path, form):
    z, y, x = np.meshgrid([0, 1], [0, 1], EDGES, indexing="ij")
    p = (x + 100 * y + 1000 * z) * TIMES[:, None, None, None]
    for i, steps in enumerate([slice(6)] if form == "one file" else [slice(i, i + 1) for i in range(6)]):
        write.write_cgns(tmp_path / f"a{i}.cgns", p[steps], None if form == "no times" else TIMES[steps], EDGES, [1, 3])
    snapshots = open_snapshots(tmp_path / "a*.cgns")
    places = mesh_of(snapshots).positions()
    assert len(places) == 24
    assert_holds(snapshots, np.outer(places @ [1, 100, 1000], TIMES), range(6) if form == "no times" else TIMES)
    assert volumes_of(snapshots).sum() == pytest.approx(15)


@pytest.mark.parametrize("cuts", [(), (2,)])
def test_vtkhdf(tmp_path, cuts):
    p = values(6, 24)
    snapshots = open_snapshots(write.write_vtkhdf(tmp_path / "a.vtkhdf", p, TIMES, EDGES, cuts))
    assert_holds(snapshots, p.T, TIMES)
    assert_on_the_boxes(snapshots)
    for i in range(6):
        write.write_vtkhdf(tmp_path / f"s{i}.vtkhdf", p[i : i + 1], None, EDGES, cuts)
    assert_holds(open_snapshots(tmp_path / "s*"), p.T, range(6))


def test_vtkhdf_under_its_older_suffix(tmp_path):
    p = values(6, 24)
    assert_holds(open_snapshots(write.write_vtkhdf(tmp_path / "a.hdf", p, TIMES, EDGES)), p.T, TIMES)
    for i in range(6):
        write.write_vtkhdf(tmp_path / f"s{i}.hdf", p[i : i + 1], None, EDGES)
    as_hdf5 = open_snapshots(tmp_path / "s*", "VTKHDF/PointData/p")
    assert_holds(as_hdf5, p.T)


@pytest.mark.parametrize("name", ["a.e", "a.case", "a.cgns", "a.vtkhdf", "a.nek5000", "a.xdmf"])
@pytest.mark.parametrize("content", [b"", b"something else\n" * 20])
def test_a_foreign_file_is_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(FileError, match=name):
        open_snapshots(tmp_path / name)


@pytest.mark.parametrize(
    ("length", "data_class", "expected"),
    [
        ("Meter", "Dimensional", ("Pa", "s")),
        ("Millimeter", "Dimensional", ("kg mm-1 s-2", "s")),
        ("UserDefined", "Dimensional", ("", "s")),
        ("Meter", "NormalizedByDimensional", ("", "")),
    ],
)
def test_the_units_of_cgns(tmp_path, length, data_class, expected):
    units, p = ("Kilogram", length, "Second", "Kelvin", "Radian"), values(6, 2, 2, len(EDGES))
    snapshots = open_snapshots(write.write_cgns(tmp_path / "a.cgns", p, TIMES, EDGES, (), units, data_class))
    assert (snapshots._series[0].field.units, snapshots.time_unit) == expected


def test_cgns_steps_that_point_to_no_solution_are_refused(tmp_path):
    path = write.write_cgns(tmp_path / "a.cgns", values(6, 2, 2, len(EDGES)), TIMES, EDGES)
    with h5py.File(path, "a") as file:
        del file["Base/Zone0/Steps"]
    with pytest.raises(FileError, match="Write FlowSolutionPointers"):
        open_snapshots(path)


def test_cgns_from_meshio_is_said_to_have_no_fields(tmp_path):
    meshio = pytest.importorskip("meshio")
    meshio.write(tmp_path / "a.cgns", meshio.Mesh(np.eye(4, 3), [("tetra", [[0, 1, 2, 3]])], {"p": np.ones(4)}))
    with pytest.raises(FileError, match="meshio writes no fields"):
        open_snapshots(tmp_path / "a.cgns")


def test_an_ensight_case_for_each_step(tmp_path):
    def numbers(values):
        return "".join(f"{value:12.5e}\n" for value in values)

    part, p = "part\n         1\n", values(6, 3).round()
    points = f"coordinates\n         3\n{numbers(np.eye(3).ravel())}tria3\n         1\n         1         2         3\n"
    (tmp_path / "a.geo").write_text(f"a\nb\nnode id off\nelement id off\n{part}wall\n{points}", encoding="utf-8")
    for i, time in enumerate(TIMES):
        (tmp_path / f"p{i}").write_text(f"p\n{part}coordinates\n{numbers(p[i])}", encoding="utf-8")
        case = f"FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: a.geo\nVARIABLE\nscalar per node: p p{i}\n"
        clock = f"TIME\ntime set: 1\nnumber of steps: 1\ntime values: {time}\n"
        (tmp_path / f"s{i}.case").write_text(case + clock, encoding="utf-8")
    assert_holds(open_snapshots(tmp_path / "s[0-2].case"), p[:3].T, TIMES[:3])
