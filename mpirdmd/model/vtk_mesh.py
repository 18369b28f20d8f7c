"""Convert between VTK's unstructured grids and the arrays of a Mesh. VTK is imported on first use."""

from typing import Any

import numpy as np

from ..errors import require
from .fields import Mesh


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
