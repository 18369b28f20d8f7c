"""Polygons and polyhedra in Tecplot's zones and in XDMF."""

import numpy as np
import pytest
from formats.mesh_samples import item, xdmf
from formats.samples import TIMES, assert_holds, matrix, values
from formats.table_samples import wrapped

from mpirdmd import FileError, open_snapshots

pytest.importorskip("vtkmodules")
P = values(len(TIMES), 2).round(3)

# A house: a box of volume 2, and a pyramid of volume 2/3 on it. The normals point outwards, and the ceiling's upwards.
HOUSE = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (2, 0), (2, 1), (0, 1))] + [[1, 0.5, 2]])
BOX = [[4, 5, 6, 7], [0, 3, 2, 1], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
ROOF = [[4, 5, 8], [5, 6, 8], [6, 7, 8], [7, 4, 8]]
# A pentagon of area 3 and a triangle of area 1/2, whose edges come in no order and in either direction.
PLANE = np.array([[0, 0], [2, 0], [2, 1], [1, 2], [0, 1], [3, 0.0]])
EDGES = [[3, 4], [1, 5], [1, 0], [2, 1], [4, 0], [2, 5], [2, 3]]
TOO_MANY_ELEMENTS = "ZONE ZONETYPE=FEPolyhedron N=1 Faces=1 E=99999999999\n0 0 0 0\n3 1 1 1 1 0\n"


def zone(points, faces, left, right, step, more=""):
    kind = "FEPolygon" if points.shape[1] == 2 else "FEPolyhedron"
    sizes = [len(face) for face in faces] * (points.shape[1] == 3)
    labels = [*sizes, *(node + 1 for face in faces for node in face), *left, *right]
    return (
        f"ZONE ZONETYPE={kind} Nodes={len(points)} Faces={len(faces)} Elements=2 SOLUTIONTIME={TIMES[step]} {more}\n"
        f"DATAPACKING=BLOCK VARLOCATION=([{points.shape[1] + 1}]=CELLCENTERED)\n"
        f"{wrapped([*points.T.ravel().tolist(), *P[step].tolist()])}\n# faces\n{wrapped(labels)}\n"
    )


def house(step, shift=0):
    return zone(HOUSE + shift, BOX + ROOF, [1] * 6 + [2] * 4, [2] + [0] * 9, step)


def write(folder, axes, zones):
    for step in range(len(TIMES)):
        (folder / f"s{step}.dat").write_text(f"VARIABLES = {axes} p\n{zones(step)}", encoding="utf-8")
    return folder


def volumes_of(snapshots):
    return snapshots._point_values("volume", 0)(0, snapshots.shape[0])


def faces_of(snapshots, cell):
    arrays = snapshots._series[0].field.geometry().mesh.arrays
    faces = np.split(arrays["face_connectivity"], arrays["face_offsets"][1:-1])
    own = np.split(arrays["polyhedron_to_faces"], arrays["polyhedron_offsets"][1:-1])[cell]
    return sorted(faces[face].tolist() for face in own)


def test_tecplot_polygons(tmp_path):
    def polygons(step):  # one edge borders on another zone, whose element and number follow
        more = "NumConnectedBoundaryFaces=1 TotalNumBoundaryConnections=1"
        return zone(PLANE, EDGES, [1, 2, 0, 2, 1, -1, 1], [0, 0, 1, 1, 0, 2, 0], step, more) + "1\n7\n2\n"

    snapshots = open_snapshots(write(tmp_path, "x y", polygons))
    assert_holds(snapshots, P.T, TIMES)
    np.testing.assert_allclose(volumes_of(snapshots), [3, 0.5])


def test_tecplot_polyhedra_in_two_zones(tmp_path):
    snapshots = open_snapshots(write(tmp_path, "x y z", lambda step: house(step) + house(step, 5)))
    assert_holds(snapshots, np.vstack([P.T, P.T]), TIMES)
    np.testing.assert_allclose(volumes_of(snapshots), [2, 2 / 3] * 2)
    assert faces_of(snapshots, 3) == sorted([node + 9 for node in face] for face in [[7, 6, 5, 4], *ROOF])


def test_the_cells_of_a_file_with_all_steps_are_weighted(tmp_path):
    text = "VARIABLES = x y z p\n" + "".join(map(house, range(len(TIMES))))
    (tmp_path / "a.dat").write_text(text, encoding="utf-8")
    snapshots = open_snapshots(tmp_path / "a.dat")
    assert_holds(snapshots, P.T, TIMES)
    assert snapshots._default_weights == "volume"
    np.testing.assert_allclose(volumes_of(snapshots), [2, 2 / 3])


@pytest.mark.parametrize(
    ("axes", "zones", "cause"),
    [
        ("x y z", lambda step: house(step).rsplit(maxsplit=3)[0], "lacks some of the numbers of its 10 faces"),
        ("x y", lambda step: zone(PLANE, EDGES, [1, 2, 1, 2, 1, 2, 1], [0] * 7, step), "edges do not close"),
        ("x y z", lambda step: TOO_MANY_ELEMENTS, "do not fit its 1 nodes"),
        ("x y", lambda step: zone(PLANE, EDGES, [3] * 7, [0] * 7, step), "do not fit its 6 nodes and 2 elements"),
    ],
)
def test_damaged_faces(tmp_path, axes, zones, cause):
    with pytest.raises(FileError, match=f"s0.dat, line 1: .*{cause}"):
        open_snapshots(write(tmp_path, axes, zones))


def write_xdmf(path, topology):
    grid = f'<Topology Type="Mixed">{item(topology)}</Topology><Geometry>{item(HOUSE)}</Geometry>'
    steps = (
        f'<Grid><Time Value="{time}"/>{grid}<Attribute Name="p" Center="Cell">{item(p)}</Attribute></Grid>'
        for time, p in zip(TIMES, P, strict=True)
    )
    path.write_text(xdmf(f'<Grid CollectionType="Temporal">{"".join(steps)}</Grid>'), encoding="utf-8")
    return path


def test_an_xdmf_polyhedron_beside_a_pyramid(tmp_path):
    topology = [7, 4, 5, 6, 7, 8, 16, 6, *(entry for face in BOX for entry in (4, *face))]
    snapshots = open_snapshots(write_xdmf(tmp_path / "a.xdmf", topology))
    assert_holds(snapshots, P.T, TIMES)
    np.testing.assert_allclose(volumes_of(snapshots), [2 / 3, 2])
    assert (faces_of(snapshots, 0), faces_of(snapshots, 1)) == ([], sorted(BOX))
    with pytest.raises(FileError, match="ends within a cell"):
        matrix(open_snapshots(write_xdmf(tmp_path / "b.xdmf", topology[:-1])))
