"""The triangles in which a plane cuts a mesh, or of which a surface mesh consists. VTK does the cutting."""

from typing import NamedTuple

import numpy as np

from ..model.fields import Mesh
from ..model.vtk_mesh import to_numpy, values_at, vtk_grid, vtk_module

# A cut lies this share of the mesh's extent beside its level, where faces often lie and would make it ambiguous.
_OFF_LEVEL = 1e-5


class Triangles(NamedTuple):
    """The points (p, 3), the corners (t, 3) from back to front, and the values on the triangles or on the points."""

    points: np.ndarray
    corners: np.ndarray
    values: np.ndarray

    def areas(self) -> np.ndarray:
        """Return the area that shows from each of the three directions."""
        a, b, c = self.points[self.corners].astype(float).transpose(1, 0, 2)
        return np.abs(np.cross(b - a, c - a)).sum(axis=0) / 2


def cell_dimension(mesh: Mesh) -> int:
    """Return 3 for a mesh with volumes, 2 for a surface, and less for lines and points."""
    if np.diff(mesh.arrays["offsets"]).max(initial=0) <= 2:
        return 0
    cell, dimension = vtk_module("vtkCommonDataModel").vtkGenericCell(), 0
    for kind in np.unique(mesh.arrays["types"]):
        cell.SetCellType(int(kind))
        dimension = max(dimension, cell.GetCellDimension())
    return dimension


def section(mesh: Mesh, values: np.ndarray, normal: int, level: float | None) -> Triangles:
    """Triangulate a volume mesh's cut at a level of the direction `normal`, or with no level a surface mesh."""
    grid = vtk_grid(mesh, values, mesh.location)
    if level is None:
        surface = vtk_module("vtkFiltersGeometry").vtkDataSetSurfaceFilter()
    else:
        low, high = grid.GetBounds()[2 * normal : 2 * normal + 2]
        nudge = _OFF_LEVEL * (high - low)
        plane = vtk_module("vtkCommonDataModel").vtkPlane()
        plane.SetNormal(np.eye(3)[normal])
        plane.SetOrigin(np.full(3, min(level + nudge, high - nudge)))
        surface = vtk_module("vtkFiltersCore").vtkCutter()
        surface.SetCutFunction(plane)
    surface.SetInputData(grid)
    triangulation = vtk_module("vtkFiltersCore").vtkTriangleFilter()
    triangulation.SetInputConnection(surface.GetOutputPort())
    triangulation.PassVertsOff()
    triangulation.PassLinesOff()
    triangulation.Update()
    data = triangulation.GetOutput()
    if not data.GetNumberOfPolys():
        return Triangles(np.zeros((0, 3)), np.zeros((0, 3), int), np.zeros(0))
    points = to_numpy(data.GetPoints().GetData()).copy()
    corners = to_numpy(data.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    shown = to_numpy(values_at(data, mesh.location).GetArray("values"))
    order = np.argsort(points[corners, normal].sum(axis=1), kind="stable")
    return Triangles(points, corners[order], shown[order] if mesh.location == "cell" else shown.copy())
