"""A mesh's cells, cut into simpler ones by VTK."""

from typing import Any

import numpy as np

from ..formats.vtk.data import mesh_arrays, module, to_numpy
from ..model.fields import Mesh


def section(mesh: Mesh, values: np.ndarray, normal: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, float | None]:
    """A mesh's own surface, or a cut through the middle of its volume.

    Points (p, 3); triangles (t, 3) from back to front; the values at either; and where the cut is, if there is one.
    """
    grid = _grid(mesh, values, mesh.location)
    level = None
    if grid.GetNumberOfCells() and grid.GetCell(0).GetCellDimension() == 3:
        low, high = grid.GetBounds()[2 * normal : 2 * normal + 2]
        level = (low + high) / 2
        plane = module("vtkCommonDataModel").vtkPlane()
        plane.SetNormal(np.eye(3)[normal])
        plane.SetOrigin(np.full(3, level + 1e-5 * (high - low)))  # beside any faces that lie in the middle
        surface = module("vtkFiltersCore").vtkCutter()
        surface.SetCutFunction(plane)
    else:
        surface = module("vtkFiltersGeometry").vtkDataSetSurfaceFilter()
    surface.SetInputData(grid)
    triangulation = module("vtkFiltersCore").vtkTriangleFilter()
    triangulation.SetInputConnection(surface.GetOutputPort())
    triangulation.PassVertsOff()
    triangulation.PassLinesOff()
    triangulation.Update()
    data = triangulation.GetOutput()
    if not data.GetNumberOfPolys():
        return np.zeros((0, 3)), np.zeros((0, 3), int), np.zeros(0), level
    points, triangles = to_numpy(data.GetPoints().GetData()), to_numpy(data.GetPolys().GetConnectivityArray())
    shown = to_numpy((data.GetCellData() if mesh.location == "cell" else data.GetPointData()).GetArray("values"))
    order = np.argsort(points[triangles.reshape(-1, 3), normal].sum(axis=1), kind="stable")
    return (
        points.copy(),
        triangles.reshape(-1, 3)[order],
        shown[order] if mesh.location == "cell" else shown.copy(),
        level,
    )


def simplices(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """The mesh in triangles or tetrahedra on the same points, and for each of those the cell that it comes from."""
    cutter = module("vtkFiltersGeneral").vtkDataSetTriangleFilter()
    cutter.SetInputData(_grid(mesh, np.arange(len(mesh.arrays["types"])), "cell"))
    cutter.Update()
    parents = to_numpy(cutter.GetOutput().GetCellData().GetArray("values")).astype(int)
    return Mesh(mesh.location, mesh_arrays(cutter.GetOutput())), parents


def _grid(mesh: Mesh, values: np.ndarray, location: str) -> Any:
    arrays, support, model = mesh.arrays, module("util.numpy_support"), module("vtkCommonDataModel")

    def cells(offsets: str, members: str) -> Any:
        own = model.vtkCellArray()
        own.SetData(*(support.numpy_to_vtkIdTypeArray(arrays[name], deep=True) for name in (offsets, members)))
        return own

    grid, points = model.vtkUnstructuredGrid(), module("vtkCommonCore").vtkPoints()
    points.SetData(support.numpy_to_vtk(arrays["points"], deep=True))
    grid.SetPoints(points)
    own = support.numpy_to_vtk(arrays["types"], deep=True), cells("offsets", "connectivity")
    if "face_offsets" in arrays:
        faces = cells("polyhedron_offsets", "polyhedron_to_faces"), cells("face_offsets", "face_connectivity")
        grid.SetPolyhedralCells(*own, *faces)
    else:
        grid.SetCells(*own)
    array = support.numpy_to_vtk(values.astype(float), deep=True)
    array.SetName("values")
    (grid.GetCellData() if location == "cell" else grid.GetPointData()).AddArray(array)
    return grid
