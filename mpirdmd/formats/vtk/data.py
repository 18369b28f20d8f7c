"""Load VTK's data sets with their errors raised, and find their shapes, coordinates and volumes."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from ...model.fields import Coordinate, Geometry, Mesh
from ...model.vtk_mesh import cell_arrays, mesh_arrays, to_numpy, vtk_module

GHOSTS = "vtkGhostType"
_XML = {
    "vtu": "UnstructuredGrid",
    "vtp": "PolyData",
    "vti": "ImageData",
    "vtr": "RectilinearGrid",
    "vts": "StructuredGrid",
}


@contextmanager
def raising() -> Iterator[None]:
    """Raise what VTK only prints: after an error its readers go on, and give empty or half-filled arrays."""
    core = vtk_module("vtkCommonCore")
    window, before = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
    core.vtkOutputWindow.SetInstance(window)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(before)
        core.vtkLogger.SetStderrVerbosity(verbosity)
    output = window.GetOutput()
    for message in (output.decode(errors="replace") if isinstance(output, bytes) else output).split("\n\n"):
        if "error" in message.lower() or "unexpected" in message.lower():
            raise ValueError(" ".join(message.strip().split("\n", 1)[-1].split("): ", 1)[-1].split())[:200])


def reader(path: str) -> Any:
    """Make the reader that suits a file's suffix."""
    with open(path, "rb"):  # the system names a missing or forbidden file better than VTK does
        suffix = os.path.splitext(path)[1][1:].lower()
    if suffix == "vtk":
        found = vtk_module("vtkIOLegacy").vtkDataSetReader()
        for kind in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(found, f"ReadAll{kind}On")()
    elif suffix == "vtm":
        found = vtk_module("vtkIOXML").vtkXMLMultiBlockDataReader()
    elif kind := _XML.get(suffix.removeprefix("p"), ""):
        prefix = "vtkXMLP" if suffix.startswith("p") else "vtkXML"
        found = getattr(vtk_module("vtkIOXML"), f"{prefix}{kind}Reader")()
    else:
        raise ValueError(f"'.{suffix}' is not one of VTK's XML or legacy formats")
    found.SetFileName(path)
    return found


def read(path: str, arrays: Sequence[str] | None) -> Any:
    """Read a file's data set, with only the named arrays where the format can skip the others."""
    with raising():
        source = reader(path)
        if arrays is not None and source.IsA("vtkXMLReader"):
            source.UpdateInformation()
            for selection in (source.GetPointDataArraySelection(), source.GetCellDataArraySelection()):
                selection.DisableAllArrays()
                for name in filter(selection.ArrayExists, (*arrays, GHOSTS)):
                    selection.EnableArray(name)
        source.Update()
    if (data := source.GetOutputDataObject(0)) is None:
        raise ValueError("it holds no data set")
    return data


def _leaves(data: Any) -> list[Any]:
    if not data.IsA("vtkCompositeDataSet"):
        return [data]
    found, cursor = [], data.NewIterator()
    cursor.InitTraversal()
    while not cursor.IsDoneWithTraversal():
        found.append(cursor.GetCurrentDataObject())
        cursor.GoToNextItem()
    return found


def _unstructured(parts: Sequence[Any]) -> Any:
    if len(parts) == 1 and parts[0].IsA("vtkUnstructuredGrid"):
        return parts[0]
    append = vtk_module("vtkFiltersCore").vtkAppendFilter()
    for part in parts:
        append.AddInputData(part)
    append.Update()
    return append.GetOutput()


def combined(pieces: Sequence[Any]) -> Any:
    """Merge parts and blocks into one data set, without ghost cells or the boundary patches of a volume."""
    parts = [leaf for piece in pieces for leaf in _leaves(piece) if leaf.GetNumberOfPoints()]
    if not parts:
        raise ValueError("it holds no points")
    dimensions = [part.GetCell(0).GetCellDimension() if part.GetNumberOfCells() else 0 for part in parts]
    parts = [part for part, dimension in zip(parts, dimensions, strict=True) if dimension == max(dimensions)]
    if len(parts) == 1 and hasattr(parts[0], "GetExtent"):
        return parts[0]
    data = _unstructured(parts)
    if data.GetCellData().HasArray(GHOSTS):
        data.RemoveGhostCells()
    return data


def grid_shape(extent: Sequence[int], location: str, curved: bool = False) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Find a structured grid's shape and the names of its axes. x varies fastest, and flat axes are dropped."""
    cells = {name: extent[2 * i + 1] - extent[2 * i] for i, name in ((2, "z"), (1, "y"), (0, "x"))}
    dims = tuple(name for name, count in cells.items() if count) or ("x",)
    shape = tuple(max(cells[name] + (location == "point"), 1) for name in dims)
    return shape, tuple("ijk"["xyz".index(name)] for name in dims) if curved else dims


def layout(data: Any, location: str) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Find the shape and the axes' names of the values on a data set's cells or points."""
    if hasattr(data, "GetExtent"):
        return grid_shape(data.GetExtent(), location, curved=not _aligned(data))
    return (data.GetNumberOfCells() if location == "cell" else data.GetNumberOfPoints(),), (location,)


def _aligned(data: Any) -> bool:
    return data.IsA("vtkRectilinearGrid") or (data.IsA("vtkImageData") and data.GetDirectionMatrix().IsIdentity())


def geometry(data: Any, location: Literal["cell", "point"], dims: tuple[str, ...]) -> Geometry:
    """Extract the mesh, or the coordinates of a structured grid whose axes are named `dims`."""
    if not hasattr(data, "GetExtent"):
        return Geometry(mesh=Mesh(location, mesh_arrays(data)))

    def centred(values: np.ndarray) -> np.ndarray:
        for axis in range(values.ndim if location == "cell" else 0):
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
        return values.astype(float)

    extent = data.GetExtent()
    shape, names = grid_shape(extent, "point")
    if not _aligned(data):
        points = to_numpy(_unstructured([data]).GetPoints().GetData())
        axes = dims[: len(shape)]
        return Geometry({name: Coordinate(axes, centred(points[:, i].reshape(shape))) for i, name in enumerate("xyz")})
    coordinates = {}
    for name, dim in zip(names, dims, strict=False):
        i = "xyz".index(name)
        if data.IsA("vtkImageData"):
            values = data.GetOrigin()[i] + data.GetSpacing()[i] * np.arange(extent[2 * i], extent[2 * i + 1] + 1)
        else:
            values = to_numpy(getattr(data, f"Get{name.upper()}Coordinates")())
        coordinates[name] = Coordinate((dim,), centred(values))
    return Geometry(coordinates)


def volumes(data: Any, location: str) -> np.ndarray:
    """Measure the cells' volumes, or else their areas or lengths. A point gets an equal share of each of its cells."""
    grid = _unstructured([data])
    if not grid.GetNumberOfCells():
        return np.ones(grid.GetNumberOfPoints())
    sizer = vtk_module("vtkFiltersVerdict").vtkCellSizeFilter()
    sizer.SetInputData(grid)
    sizer.Update()
    measured = sizer.GetOutput().GetCellData()
    measures = [np.abs(to_numpy(measured.GetArray(name))) for name in ("Volume", "Area", "Length", "VertexCount")]
    sizes = next((measure for measure in measures if measure.any()), measures[0])
    if location == "point":
        connectivity, offsets = cell_arrays(grid.GetCells())
        corners = np.diff(offsets)
        sizes = np.bincount(connectivity, np.repeat(sizes / corners.clip(min=1), corners), grid.GetNumberOfPoints())
    return sizes.reshape(layout(data, location)[0])
