"""XDMF, as FEniCSx, legacy FEniCS, Xcompact3d and meshio write it."""

import h5py
import numpy as np
import pytest
from formats import mesh_samples as write
from formats.mesh_samples import item, xdmf
from formats.samples import TIMES, assert_holds, columns, matrix, values

import mpirdmd
from mpirdmd import Error, FileError, open_snapshots
from mpirdmd.formats.xdmf import grids
from mpirdmd.model.fields import TENSOR_DIAGONAL_FIRST

pv = pytest.importorskip("pyvista")
EDGES = np.array([0, 1, 3, 6, 10, 15.0])
POINTS, CELLS = write.box_row(EDGES)
BOXES = f'<Topology Type="Hexahedron">{item(CELLS)}</Topology><Geometry>{item(POINTS)}</Geometry>'


def geometry_of(snapshots):
    return snapshots._series[0].field.geometry()


def volumes_of(snapshots):
    return snapshots._point_values("volume", 0)(0, snapshots.shape[0])


def series(path, steps, before="", within=""):
    grids = "".join(f"<Grid>{step}</Grid>\n" for step in steps)
    path.write_text(xdmf(f'{before}<Grid GridType="Collection" CollectionType="Temporal">{within}{grids}</Grid>'))
    return path


@pytest.fixture(scope="module")
def fenics(tmp_path_factory):
    return write.solver_output(tmp_path_factory.mktemp("solvers"))


@pytest.mark.parametrize(
    ("name", "fields"), [("new.xdmf", "puc"), ("old_shared.xdmf", "puvc"), ("old_check.xdmf", "puvc"), ("old.pvd", "u")]
)
def test_what_fenics_wrote(fenics, name, fields):
    for field in fields:
        snapshots = open_snapshots(fenics / name, field)
        places = geometry_of(snapshots).mesh.positions()
        expected, found = (
            (places @ [1, 10, 0])[:, None] + [0, 0.1, 0.2, 0.3],
            matrix(snapshots).reshape(len(places), -1, 4),
        )
        np.testing.assert_allclose(found[:, 0], expected, atol=1e-14)
        if field in "uv":
            np.testing.assert_allclose(found[:, 1], -expected, atol=1e-14)
        np.testing.assert_allclose(snapshots.times, [0, 0.1, 0.2, 0.3])
        assert volumes_of(snapshots).sum() == pytest.approx(2 * found.shape[1])
        assert ["degree 2" in notice for notice in snapshots._notices] == [True] * (
            (name, field) == ("old_check.xdmf", "v")
        )


@pytest.mark.parametrize("options", [{}, {"compression": "gzip", "chunks": (7, 1)}])
def test_a_vector_on_points(tmp_path, options, monkeypatch):
    monkeypatch.setattr(grids, "_BATCH_NODES", 16)
    u = values(6, 24, 3, dtype="f4")
    path = write.write_xdmf(tmp_path / "écoulement.xdmf", u, TIMES, POINTS, CELLS, **options)
    snapshots = open_snapshots(path)
    assert_holds(snapshots, columns(u), TIMES)
    assert (snapshots.fields, snapshots.dtype, snapshots._notices) == (("u",), "f4", [])
    assert str(path.with_suffix(".h5")) in snapshots._paths
    lumped = np.repeat(np.convolve(np.diff(EDGES), [1, 1]) / 8, 12)
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(17, 59), lumped[17:59])
    assert_holds(open_snapshots(path, index={"component": 2}), columns(u[..., 2]))


def test_a_symmetric_tensor_on_cells(tmp_path):
    stress = values(6, 5, 6)
    snapshots = open_snapshots(write.write_xdmf(tmp_path / "a.xdmf", stress, TIMES, POINTS, CELLS, center="Cell"))
    assert_holds(snapshots, columns(stress), TIMES)
    assert geometry_of(snapshots).tensor_order(TENSOR_DIAGONAL_FIRST) == [0, 3, 5, 1, 4, 2]
    np.testing.assert_allclose(volumes_of(snapshots), np.repeat(np.diff(EDGES), 6))


@pytest.mark.parametrize("form", ["HDF", "XML", "Binary"])
def test_meshio_with_mixed_cells(tmp_path, form, monkeypatch):
    meshio = pytest.importorskip("meshio")
    monkeypatch.chdir(tmp_path)
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [3, 0], [3, 1], [4, 0.0], [4, 1]])
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]]), ("quad", [[1, 4, 5, 2]]), ("triangle", [[4, 6, 5]])]
    u, c = values(6, 8, 2), values(6, 4)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf", form) as writer:
        writer.write_points_cells(points, cells)
        for time, on_points, on_cells in zip(TIMES, u, c, strict=True):
            writer.write_data(time, {"u": on_points}, {"c": np.split(on_cells, [2, 3])})
    assert_holds(open_snapshots("a.xdmf", "u"), columns(u), TIMES)
    snapshots = open_snapshots("a.xdmf", "c")
    assert_holds(snapshots, c.T, TIMES)
    assert geometry_of(snapshots).mesh.arrays["types"].tolist() == [5, 5, 9, 5]
    np.testing.assert_allclose(volumes_of(snapshots), [0.5, 0.5, 2, 0.5])


@pytest.mark.parametrize("y", [None, np.array([0, 0.1, 1, 4])])
def test_xcompact3d(tmp_path, y):
    ux = values(6, 3, 4, 5, dtype="f4")
    snapshots = open_snapshots(write.write_xcompact(tmp_path, ux, TIMES, y=y))
    assert_holds(snapshots, columns(ux), TIMES)
    assert (snapshots._series[0].field.dims, snapshots._notices) == (("z", "y", "x"), [])
    expected = {"x": 0.5 * np.arange(5), "y": 2 * np.arange(4) if y is None else y, "z": 3 * np.arange(3)}
    for name, coordinate in geometry_of(snapshots).coordinates.items():
        np.testing.assert_array_equal(coordinate.values, expected[name])
    assert volumes_of(snapshots).sum() == pytest.approx(2 * expected["y"][-1] * 6)
    assert_holds(open_snapshots(tmp_path / "snap*", index={"y": 2}), columns(ux[:, :, 2]))
    (tmp_path / "ux-6.bin").write_bytes(b"1234")
    with pytest.raises(FileError, match=r"ux-6\.bin is truncated"):
        open_snapshots(tmp_path / "snap*")


def test_slabs_of_one_dataset_joined_into_a_vector(tmp_path):
    u, v = values(6, 2, 3, 4), values(6, 24, seed=1)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"] = u
        file.create_dataset("v", data=v, compression="gzip").attrs["units"] = "m/s"

    def slab(i, array, name):
        choice = [[i] + [0] * (array.ndim - 1), [1] * array.ndim, [1, *array.shape[1:]]]
        return f'<DataItem ItemType="HyperSlab" Dimensions="2 3 4">{item(choice)}{item(array, name)}</DataItem>'

    z, y, x = np.meshgrid(np.arange(2), np.arange(3), np.arange(4) ** 2, indexing="ij")
    grid = '<Topology TopologyType="3DSMesh" Dimensions="2 3 4"/>'
    grid += f'<Geometry Type="X_Y_Z">{item(x + y)}{item(y)}{item(z)}</Geometry>'
    steps = [
        f'{grid}<Attribute Name="w"><DataItem ItemType="Function" Function="JOIN($1, -2*$0, 0*$1)">'
        f"{slab(i, u, 'a.h5:/u')}{slab(i, v, 'a.h5:v')}</DataItem></Attribute>"
        for i in range(6)
    ]
    times = f'<Time TimeType="HyperSlab" Units="s">{item([1.5, 0.25, 6])}</Time>'
    snapshots = open_snapshots(series(tmp_path / "a.xmf", steps, within=times))
    assert_holds(snapshots, columns(np.stack([v, -2 * u.reshape(6, 24), 0 * v], -1)), TIMES)
    assert (snapshots.time_unit, snapshots._series[0].field.units) == ("s", "m/s")
    np.testing.assert_array_equal(geometry_of(snapshots).coordinates["x"].values, x + y)
    assert volumes_of(snapshots).sum() == pytest.approx(3 * 18)


def test_pieces_in_included_files_share_their_points(tmp_path):
    p, c = values(6, 24), values(6, 5)
    for i, time in enumerate(TIMES):
        pieces = [
            f'<Grid><Topology Type="Hexahedron" BaseOffset="1">{item(CELLS[: b - a] + 1)}</Topology>'
            f'<Geometry>{item(POINTS[4 * a : 4 * b + 4])}</Geometry><Attribute Name="p">{item(p[i, 4 * a : 4 * b + 4])}'
            f'</Attribute><Attribute Name="c" Center="Cell">{item(c[i, a:b])}</Attribute></Grid>'
            for a, b in ((0, 2), (2, 5))
        ]
        step = f'<Grid GridType="Collection" CollectionType="Spatial"><Time Value="{time}"/>{"".join(pieces)}</Grid>'
        (tmp_path / f"s{i}.xmf").write_text(xdmf(step))
    includes = "".join(f'<xi:include href="s{i}.xmf" xpointer="xpointer(//Xdmf/Domain/Grid)"/>' for i in range(6))
    path = series(tmp_path / "all.xmf", [], within=includes)
    snapshots = open_snapshots(path, ["c", "p"])
    assert_holds(snapshots, np.vstack([c.T, p.T]), TIMES)
    np.testing.assert_array_equal(geometry_of(snapshots).mesh.arrays["connectivity"], CELLS.ravel())
    np.testing.assert_allclose(snapshots._point_values("volume", 0)(0, 5), np.diff(EDGES))


def test_a_mesh_that_moves_is_noticed(tmp_path):
    steps = [
        f'<Time Value="{i}"/>{BOXES.replace("15.0", str(15.0 + i))}<Attribute Name="p">{item(values(24))}</Attribute>'
        for i in range(3)
    ]
    assert "differ from those" in open_snapshots(series(tmp_path / "a.xmf", steps))._notices[0]


def test_a_series_that_is_still_being_written(tmp_path):
    p = values(6, 24)
    path = write.write_xdmf(tmp_path / "a.xdmf", p, TIMES, POINTS, CELLS)
    whole = path.read_text()
    path.write_text(whole[: whole.rindex("/Function")])
    snapshots = open_snapshots(path)
    assert_holds(snapshots, p[:5].T, TIMES[:5])
    assert "ends early" in snapshots._notices[0]

    path.write_text(whole)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["Function/u/5"], file["Function/u/4"], file["Function/u/0"]
        file.create_dataset("Function/u/4", (24, 1), float)  # made, but not yet written
    with pytest.raises(FileError, match="no array 'Function/u/0'"):
        open_snapshots(path)
    snapshots = open_snapshots(path, time_range=(TIMES[1], None))
    assert_holds(snapshots, p[1:4].T, TIMES[1:4])
    assert "last 2 step(s)" in snapshots._notices[0]
    (tmp_path / "a.h5").unlink()
    with pytest.raises(FileError, match=r"a\.h5"):
        open_snapshots(path)


@pytest.mark.parametrize(
    ("attribute", "message"),
    [
        (item(values(3, 24)), r"\(3, 24\), but its grid has 24 points"),
        (item(values(23)), "its grid has 24 points"),
        (f'<DataItem ItemType="Function" Function="sqrt($0)">{item(values(24))}</DataItem>', "no JOIN"),
        ('<DataItem Reference="/Xdmf/Domain/Grid/Grid[1]/Attribute[2]/DataItem"/>', "levels"),
        ('<DataItem Reference="/Xdmf/Nothing"/>', "nothing at"),
    ],
)
def test_a_faulty_field_is_refused_and_the_others_are_read(tmp_path, attribute, message):
    good = f'<Attribute Name="good">{item(np.arange(24))}</Attribute>'
    path = series(tmp_path / "a.xmf", [f'{BOXES}{good}<Attribute Name="bad">{attribute}</Attribute>'] * 2)
    assert open_snapshots(path, "good").shape == (24, 2)
    with pytest.raises(Error, match=message):
        open_snapshots(path, "bad")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = write.write_xdmf(tmp_path / "é.xdmf", values(6, 24), TIMES, POINTS, CELLS, name="T°")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert_holds(open_snapshots(path, "T°"), values(6, 24).T, TIMES)


@pytest.mark.slow
def test_damaged_copies_are_refused_or_noticed(tmp_path):
    p, rng = values(3, 24), np.random.default_rng(0)
    path = write.write_xdmf(tmp_path / "a.xdmf", p, TIMES[:3], POINTS, CELLS)
    whole, refused = path.read_bytes(), 0
    for place in rng.integers(len(whole) - 9, size=30):
        for damaged in (whole[:place], whole[:place] + bytes([rng.integers(32, 127)]) + whole[place + 1 :]):
            path.write_bytes(damaged)
            try:
                snapshots = open_snapshots(path, "u")
                geometry_of(snapshots)
                found = matrix(snapshots)
            except Error:
                refused += 1
                continue
            if len(damaged) < len(whole):
                assert snapshots._notices
                np.testing.assert_array_equal(found, p.T[:, : found.shape[1]])
    assert refused > 15


def test_an_exported_animation_reads_back(tmp_path):
    times = 0.05 * np.arange(20)
    p = np.cos(POINTS[:, 0] - 2 * np.pi * times[:, None])
    result = mpirdmd.dmd(open_snapshots(write.write_xdmf(tmp_path / "a.xdmf", p, times, POINTS, CELLS)), 2)
    for name in ("mode.xdmf", "mode.vtkhdf"):
        mpirdmd.export(result, tmp_path / name, animate=0, frames=12)
        again = open_snapshots(tmp_path / name)
        np.testing.assert_allclose(np.abs(mpirdmd.dmd(again, 2).frequency), 1, 1e-5)
        np.testing.assert_array_equal(geometry_of(again).mesh.positions(), POINTS)


@pytest.mark.parametrize(("center", "rows"), [("Node", 12), ("Cell", 2)])
def test_the_heavy_data_alone_or_beside_their_description(center, rows, tmp_path):
    (points, cells), u = write.box_row(np.array([0, 1, 3.0])), values(6, rows, 3)
    path = write.write_xdmf(tmp_path / "a.xdmf", u, TIMES, points, cells, center=center)
    assert_holds(open_snapshots(tmp_path / "a.*"), columns(u), TIMES)
    alone = open_snapshots(tmp_path / "a.h5", "Function/u/*")
    assert_holds(alone, columns(u))
    mesh = alone._series[0].field.geometry().mesh
    np.testing.assert_array_equal(mesh.arrays["points"], points)
    assert len(mesh.positions()) == rows
    path.write_text("<damaged")
    assert open_snapshots(tmp_path / "a.h5")._series[0].field.geometry().mesh is None


@pytest.mark.parametrize("arrays", [1, 2])
def test_a_binary_file_of_twice_the_stated_length(tmp_path, arrays):
    u, grids = values(3, arrays, 4, 5, dtype="f4"), ""
    for step, own in enumerate(u):
        own.astype("f8" if arrays == 1 else "f4").tofile(tmp_path / f"{step}.bin")
        grids += f'<Grid><Time Value="{step}"/><Topology TopologyType="2DCoRectMesh" Dimensions="4 5"/>'
        grids += '<Geometry Type="Origin_DxDy"><DataItem>0 0</DataItem><DataItem>1 1</DataItem></Geometry>'
        for i in range(arrays):
            item = f'<DataItem Format="Binary" Precision="4" Seek="{80 * i}" Dimensions="4 5">{step}.bin</DataItem>'
            grids += f'<Attribute Name="u{i}">{item}</Attribute>'
        grids += "</Grid>"
    path = tmp_path / "a.xdmf"
    path.write_text(f'<Xdmf><Domain><Grid CollectionType="Temporal">{grids}</Grid></Domain></Xdmf>')
    if arrays == 2:
        assert_holds(open_snapshots(path, "u0"), columns(u[:, 0]), [0, 1, 2])
    else:
        with pytest.raises(FileError, match='Write Precision="8"'):
            assert_holds(open_snapshots(path, "u0"), columns(u[:, 0]), [0, 1, 2])
