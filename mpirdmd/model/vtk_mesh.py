"""Build and join meshes in VTK's conventions, and convert them to and from VTK, which is imported on first use."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..errors import require
from .fields import Mesh

_BOX_TYPES = (1, 3, 9, 12)  # VTK's vertex, line, quadrilateral and hexahedron
_BOX_CORNERS = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 0], [1, 0, 0], [1, 0, 1], [1, 1, 1], [1, 1, 0]])


def uniform_mesh(location: Literal["cell", "point"], points: np.ndarray, nodes: np.ndarray, kind: int) -> Mesh:
    """Make a mesh whose cells all have VTK's type `kind`. `nodes` has a row for each cell."""
    offsets, types = nodes.shape[1] * np.arange(len(nodes) + 1), np.full(len(nodes), kind, np.uint8)
    return Mesh(location, {"points": points, "connectivity": nodes.ravel(), "offsets": offsets, "types": types})


def grid_mesh(location: Literal["cell", "point"], points: np.ndarray, shape: Sequence[int]) -> Mesh:
    """Make the mesh that joins neighbouring points. They form one grid of this shape, or several one after another."""
    sizes = [size for size in shape if size > 1]
    numbers = np.arange(len(points)).reshape(-1, *sizes)
    corners = [
        numbers[:, *(slice(shift, size - 1 + shift) for shift, size in zip(corner, sizes, strict=True))]
        for corner in _BOX_CORNERS[: 2 ** len(sizes), 3 - len(sizes) :]
    ]
    return uniform_mesh(location, points, np.stack(corners, axis=-1).reshape(-1, len(corners)), _BOX_TYPES[len(sizes)])


def shared_points(blocks: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Match the points that several blocks have at exactly the same place.

    Returns the points that count, by their numbers through all blocks, and for every point its place among those.
    Points that coincide within one block stay apart, since the values may jump between them.
    """
    places = np.concatenate(blocks)
    owners = np.repeat(np.arange(len(blocks), dtype=np.int32), [len(block) for block in blocks])
    order = np.lexsort(places.T)  # it is stable, so of the points at one place the earliest comes first
    is_new = np.arange(len(order)) == 0
    for column in places.T:
        is_new[1:] |= column[order[1:]] != column[order[:-1]]
    earliest = np.empty_like(order)
    earliest[order] = order[is_new][np.cumsum(is_new) - 1]
    counts = owners == owners[earliest]
    numbers = np.cumsum(counts) - 1
    return np.flatnonzero(counts), np.where(counts, numbers, numbers[earliest])


def joined_mesh(meshes: Sequence[Mesh], kept: np.ndarray, numbers: np.ndarray) -> Mesh:
    """Join meshes. Of all their points those `kept` remain, and `numbers` gives every point's place among those."""
    parts = [mesh.arrays for mesh in meshes]

    def joined(name: str, counts: Sequence[int]) -> np.ndarray:
        """Join lists of indices, of which each part's run up to its count."""
        firsts = np.cumsum([0, *counts])
        return np.concatenate([part[name] + first for part, first in zip(parts, firsts, strict=False) if name in part])

    def offsets(name: str, lengths: Sequence[int]) -> np.ndarray:
        sizes = [
            np.diff(part[name]) if name in part else np.zeros(n, int) for part, n in zip(parts, lengths, strict=True)
        ]
        return np.cumsum(np.concatenate([[0], *sizes]))

    points, cells = ([len(part[name]) for part in parts] for name in ("points", "types"))
    arrays = {
        "points": np.concatenate([part["points"] for part in parts])[kept],
        "connectivity": numbers[joined("connectivity", points)],
        "offsets": offsets("offsets", cells),
        "types": np.concatenate([part["types"] for part in parts]),
    }
    if any(faces := [len(part.get("face_offsets", [0])) - 1 for part in parts]):
        arrays["face_connectivity"] = numbers[joined("face_connectivity", points)]
        arrays["face_offsets"] = offsets("face_offsets", [0] * len(parts))
        arrays["polyhedron_to_faces"] = joined("polyhedron_to_faces", faces)
        arrays["polyhedron_offsets"] = offsets("polyhedron_offsets", cells)
    return Mesh(meshes[0].location, arrays)


def vtk_module(name: str) -> Any:
    """Import one of VTK's modules. They load in a third of the time and memory that all of PyVista takes."""
    return require(f"vtkmodules.{name}", "vtk", "Working with VTK files and meshes")


def to_numpy(array: Any) -> np.ndarray:
    """View a VTK array as a NumPy array."""
    return np.asarray(vtk_module("util.numpy_support").vtk_to_numpy(array))


def values_at(data: Any, location: str) -> Any:
    """Return the arrays that a data set has on its cells or on its points."""
    return data.GetCellData() if location == "cell" else data.GetPointData()


def cell_arrays(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """Copy the connectivity and the offsets out of a vtkCellArray."""
    return to_numpy(cells.GetConnectivityArray()).astype(np.int64), to_numpy(cells.GetOffsetsArray()).astype(np.int64)


def mesh_arrays(grid: Any) -> dict[str, np.ndarray]:
    """Copy the arrays of a Mesh out of a vtkUnstructuredGrid."""
    arrays = {"points": to_numpy(grid.GetPoints().GetData()).copy()}
    if not grid.GetNumberOfCells():
        arrays.update(connectivity=np.zeros(0, np.int64), offsets=np.zeros(1, np.int64), types=np.zeros(0, np.uint8))
        return arrays
    arrays["connectivity"], arrays["offsets"] = cell_arrays(grid.GetCells())
    version = vtk_module("vtkCommonCore").vtkVersion
    newer = (version.GetVTKMajorVersion(), version.GetVTKMinorVersion()) >= (9, 6)
    arrays["types"] = to_numpy(grid.GetCellTypes() if newer else grid.GetCellTypesArray()).astype(np.uint8)
    if (arrays["types"] == vtk_module("vtkCommonDataModel").VTK_POLYHEDRON).any():
        arrays["face_connectivity"], arrays["face_offsets"] = cell_arrays(grid.GetPolyhedronFaces())
        arrays["polyhedron_to_faces"], arrays["polyhedron_offsets"] = cell_arrays(grid.GetPolyhedronFaceLocations())
    return arrays


def vtk_grid(mesh: Mesh, values: np.ndarray, location: str) -> Any:
    """Build a vtkUnstructuredGrid that has the array "values" on its cells or points."""
    arrays, support, model = mesh.arrays, vtk_module("util.numpy_support"), vtk_module("vtkCommonDataModel")

    def cell_array(offsets: str, members: str) -> Any:
        cells = model.vtkCellArray()
        cells.SetData(*(support.numpy_to_vtkIdTypeArray(arrays[name], deep=True) for name in (offsets, members)))
        return cells

    grid, points = model.vtkUnstructuredGrid(), vtk_module("vtkCommonCore").vtkPoints()
    points.SetData(support.numpy_to_vtk(arrays["points"], deep=True))
    grid.SetPoints(points)
    types, cells = support.numpy_to_vtk(arrays["types"], deep=True), cell_array("offsets", "connectivity")
    if "face_offsets" in arrays:
        polyhedra = cell_array("polyhedron_offsets", "polyhedron_to_faces")
        grid.SetPolyhedralCells(types, cells, polyhedra, cell_array("face_offsets", "face_connectivity"))
    else:
        grid.SetCells(types, cells)
    array = support.numpy_to_vtk(values.astype(float), deep=True)
    array.SetName("values")
    values_at(grid, location).AddArray(array)
    return grid
