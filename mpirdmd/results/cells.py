"""Cut a mesh's cells into triangles or tetrahedra, for pictures and for exports. VTK does the cutting."""

import numpy as np

from ..model.fields import Mesh
from ..model.vtk_mesh import mesh_arrays, to_numpy, values_at, vtk_grid, vtk_module

# A cut lies this share of the mesh's extent beside the middle, where faces often lie and would make it ambiguous.
_OFF_CENTRE = 1e-5


def section(mesh: Mesh, values: np.ndarray, normal: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, float | None]:
    """Triangulate a surface mesh, or a cut through the middle of a volume mesh across the axis `normal`.

    Returns the points (p, 3), the triangles (t, 3) from back to front, the values on the triangles or on the points,
    and the coordinate of the cut, which is None for a surface.
    """
    grid = vtk_grid(mesh, values, mesh.location)
    level = None
    if grid.GetNumberOfCells() and grid.GetCell(0).GetCellDimension() == 3:
        low, high = grid.GetBounds()[2 * normal : 2 * normal + 2]
        level = (low + high) / 2
        plane = vtk_module("vtkCommonDataModel").vtkPlane()
        plane.SetNormal(np.eye(3)[normal])
        plane.SetOrigin(np.full(3, level + _OFF_CENTRE * (high - low)))
        surface = vtk_module("vtkFiltersCore").vtkCutter()
        surface.SetCutFunction(plane)
    else:
        surface = vtk_module("vtkFiltersGeometry").vtkDataSetSurfaceFilter()
    surface.SetInputData(grid)
    triangulation = vtk_module("vtkFiltersCore").vtkTriangleFilter()
    triangulation.SetInputConnection(surface.GetOutputPort())
    triangulation.PassVertsOff()
    triangulation.PassLinesOff()
    triangulation.Update()
    data = triangulation.GetOutput()
    if not data.GetNumberOfPolys():
        return np.zeros((0, 3)), np.zeros((0, 3), int), np.zeros(0), level
    points, triangles = to_numpy(data.GetPoints().GetData()), to_numpy(data.GetPolys().GetConnectivityArray())
    shown = to_numpy(values_at(data, mesh.location).GetArray("values"))
    order = np.argsort(points[triangles.reshape(-1, 3), normal].sum(axis=1), kind="stable")
    return (
        points.copy(),
        triangles.reshape(-1, 3)[order],
        shown[order] if mesh.location == "cell" else shown.copy(),
        level,
    )


def simplices(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """Split the cells into triangles or tetrahedra. Returns that mesh, and the parent of each of its cells."""
    cutter = vtk_module("vtkFiltersGeneral").vtkDataSetTriangleFilter()
    cutter.SetInputData(vtk_grid(mesh, np.arange(len(mesh.arrays["types"])), "cell"))
    cutter.Update()
    parents = to_numpy(cutter.GetOutput().GetCellData().GetArray("values")).astype(int)
    return Mesh(mesh.location, mesh_arrays(cutter.GetOutput())), parents
