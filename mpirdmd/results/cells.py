"""Cut a mesh's cells into triangles or tetrahedra, for a format that lacks them. VTK does the cutting."""

import numpy as np

from ..model.fields import Mesh
from ..model.vtk_mesh import mesh_arrays, to_numpy, vtk_grid, vtk_module


def simplices(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """Split the cells into triangles or tetrahedra. Returns that mesh, and the parent of each of its cells."""
    cutter = vtk_module("vtkFiltersGeneral").vtkDataSetTriangleFilter()
    cutter.SetInputData(vtk_grid(mesh, np.arange(len(mesh.arrays["types"])), "cell"))
    cutter.Update()
    parents = to_numpy(cutter.GetOutput().GetCellData().GetArray("values")).astype(int)
    return Mesh(mesh.location, mesh_arrays(cutter.GetOutput())), parents
