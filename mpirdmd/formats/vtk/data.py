"""Load VTK's data sets with their errors raised, and find their shapes, coordinates and volumes."""

import locale
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from ...model.fields import Coordinate, Geometry, Mesh
from ...model.vtk_mesh import mesh_arrays, to_numpy, vtk_grid, vtk_module

GHOSTS = "vtkGhostType"
# Legacy FEniCS lists the arrays that define the cells as if they were cell data, which its pieces then lack.
_CELL_LISTS = {"connectivity", "offsets", "types"}
_BATCH_CELLS = 1 << 15  # are shared out among their points at a time, since that takes a number for each corner
_CHECKED_BYTES = 1 << 16
_XML = {
    "vtu": "UnstructuredGrid",
    "vtp": "PolyData",
    "vti": "ImageData",
    "vtr": "RectilinearGrid",
    "vts": "StructuredGrid",
}


@contextmanager
def raising() -> Iterator[None]:
    """Raise what VTK only prints: after an error its readers go on, and give empty or half-filled arrays.

    The process also gets its locale back. The legacy reader of VTK 9.4 leaves it at "C", after which the caller's own
    text files would be opened as ASCII.
    """
    core = vtk_module("vtkCommonCore")
    window, before = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
    callers_locale = locale.setlocale(locale.LC_ALL)
    core.vtkOutputWindow.SetInstance(window)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        locale.setlocale(locale.LC_ALL, callers_locale)
        core.vtkOutputWindow.SetInstance(before)
        core.vtkLogger.SetStderrVerbosity(verbosity)
    output = window.GetOutput()
    for message in (output.decode(errors="replace") if isinstance(output, bytes) else output).split("\n\n"):
        if "error" in message.lower() or "unexpected" in message.lower():
            raise ValueError(" ".join(message.strip().split("\n", 1)[-1].split("): ", 1)[-1].split())[:200])


def _check_version(path: str) -> None:
    """Refuse a legacy file whose first line does not fit its cells, since VTK would misread those and crash."""
    with open(path, "rb") as file:
        start = file.read(_CHECKED_BYTES)
    if not (version := re.match(rb"\s*# vtk DataFile Version +(\d+)", start)):
        raise ValueError("it does not begin with '# vtk DataFile Version' and a number")
    if b"\nOFFSETS vtktype" in start and not re.match(rb"\s*# vtk DataFile Version +[5-9]\.\d", start):
        raise ValueError(f"its cells are written as in version 5.1, but it claims the version {int(version[1])}")


def reader(path: str) -> Any:
    """Make the reader that suits a file's suffix."""
    with open(path, "rb"):  # the system names a missing or forbidden file better than VTK does
        suffix = os.path.splitext(path)[1][1:].lower()
    if suffix == "vtk":
        _check_version(path)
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


def select_arrays(source: Any, arrays: Sequence[str] | None) -> None:
    """Let a reader read only the named arrays, or all of them."""
    for selection in (source.GetPointDataArraySelection(), source.GetCellDataArraySelection()):
        names = [selection.GetArrayName(i) for i in range(selection.GetNumberOfArrays())]
        absent = _CELL_LISTS if _CELL_LISTS.issubset(names) else set()
        for name in names:
            wanted = name not in absent if arrays is None else name in (*arrays, GHOSTS)
            selection.SetArraySetting(name, wanted)


def read(path: str, arrays: Sequence[str] | None) -> Any:
    """Read a file's data set, with only the named arrays where the format can skip the others."""
    with raising():
        source = reader(path)
        if source.IsA("vtkXMLReader"):
            source.UpdateInformation()
            select_arrays(source, arrays)
        source.Update()
    if (data := source.GetOutputDataObject(0)) is None:
        raise ValueError("it holds no data set")
    return data


def arrays_of(attributes: Any) -> list[Any]:
    """List the arrays of numbers among a data set's cell, point or field data."""
    arrays = map(attributes.GetArray, range(attributes.GetNumberOfArrays()))
    return [array for array in arrays if array is not None]


def field_data(data: Any) -> dict[str, Any]:
    """Copy the numbers that belong to a whole data set, such as its time."""
    return {array.GetName() or "": to_numpy(array).copy() for array in arrays_of(data.GetFieldData())}


def leaves(data: Any) -> list[Any]:
    """List the blocks of a data set, however they are nested."""
    if not data.IsA("vtkCompositeDataSet"):
        return [data]
    found, cursor = [], data.NewIterator()
    cursor.InitTraversal()
    while not cursor.IsDoneWithTraversal():
        found.append(cursor.GetCurrentDataObject())
        cursor.GoToNextItem()
    return found


def unstructured(parts: Sequence[Any]) -> Any:
    """Join data sets of any kind into one unstructured grid."""
    if len(parts) == 1 and parts[0].IsA("vtkUnstructuredGrid"):
        return parts[0]
    append = vtk_module("vtkFiltersCore").vtkAppendFilter()
    for part in parts:
        append.AddInputData(part)
    append.Update()
    return append.GetOutput()


def highest_dimension(blocks: Sequence[Any]) -> list[int]:
    """Pick the blocks whose cells have the most dimensions, such as a volume among its boundary patches."""
    dimensions = np.array([block.GetCell(0).GetCellDimension() if block.GetNumberOfCells() else 0 for block in blocks])
    return np.flatnonzero(dimensions == dimensions.max()).tolist()


def without_ghosts(block: Any) -> Any:
    """Leave out the cells that a block only borrows from its neighbours. The block itself stays as it is."""
    ghosts = block.GetCellData().GetArray(GHOSTS)
    if ghosts is None or not to_numpy(ghosts).any():
        return block
    copy = vtk_module("vtkCommonDataModel").vtkUnstructuredGrid()
    copy.DeepCopy(unstructured([block]))
    copy.RemoveGhostCells()
    return copy


def check_cells(block: Any) -> None:
    """Raise an error if a cell names a point that its block lacks, on which VTK's filters would crash."""
    if block.IsA("vtkUnstructuredGrid") and block.GetNumberOfCells():
        nodes = to_numpy(block.GetCells().GetConnectivityArray())
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < block.GetNumberOfPoints():
            raise ValueError("its cells name points that it does not have")


def points(block: Any) -> np.ndarray:
    """View the points of any data set, as (points, 3)."""
    return to_numpy((block if block.IsA("vtkPointSet") else unstructured([block])).GetPoints().GetData())


def combined(pieces: Sequence[Any]) -> Any:
    """Merge parts and blocks into one data set, without ghost cells or the boundary patches of a volume."""
    parts = [leaf for piece in pieces for leaf in leaves(piece) if leaf.GetNumberOfPoints()]
    if not parts:
        raise ValueError("it holds no points")
    parts = [parts[i] for i in highest_dimension(parts)]
    if len(parts) == 1 and hasattr(parts[0], "GetExtent"):
        return parts[0]
    data = unstructured(parts)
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


def centred(values: np.ndarray, location: str) -> np.ndarray:
    """Move a coordinate of a structured grid from its points to the middles of its cells, if the values lie there."""
    for axis in range(values.ndim if location == "cell" else 0):
        values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    return values.astype(float)


def geometry(data: Any, location: Literal["cell", "point"], dims: tuple[str, ...]) -> Geometry:
    """Extract the mesh, or the coordinates of a structured grid whose axes are named `dims`."""
    if not hasattr(data, "GetExtent"):
        return Geometry(mesh=Mesh(location, mesh_arrays(data)))

    extent = data.GetExtent()
    shape, names = grid_shape(extent, "point")
    if not _aligned(data):
        places, axes = zip("xyz", points(data).T, strict=True), dims[: len(shape)]
        return Geometry({name: Coordinate(axes, centred(values.reshape(shape), location)) for name, values in places})
    coordinates = {}
    for name, dim in zip(names, dims, strict=False):
        i = "xyz".index(name)
        if data.IsA("vtkImageData"):
            values = data.GetOrigin()[i] + data.GetSpacing()[i] * np.arange(extent[2 * i], extent[2 * i + 1] + 1)
        else:
            values = to_numpy(getattr(data, f"Get{name.upper()}Coordinates")())
        coordinates[name] = Coordinate((dim,), centred(values, location))
    return Geometry(coordinates)


def volumes(data: Any, location: str) -> np.ndarray:
    """Measure the cells' volumes, or else their areas or lengths. A point gets an equal share of each of its cells."""
    grid = unstructured([data])
    if not grid.GetNumberOfCells():
        return np.ones(grid.GetNumberOfPoints())
    sizer = vtk_module("vtkFiltersVerdict").vtkCellSizeFilter()
    sizer.SetInputData(grid)
    sizer.Update()
    measured = sizer.GetOutput().GetCellData()
    measures = [to_numpy(measured.GetArray(name)) for name in ("Volume", "Area", "Length", "VertexCount")]
    sizes = np.abs(next((measure for measure in measures if measure.any()), measures[0]))
    if location == "point":
        nodes, offsets = to_numpy(grid.GetCells().GetConnectivityArray()), to_numpy(grid.GetCells().GetOffsetsArray())
        of_cells, sizes = sizes, np.zeros(grid.GetNumberOfPoints())
        for start in range(0, len(of_cells), _BATCH_CELLS):
            ends = offsets[start : start + _BATCH_CELLS + 1]
            shares = of_cells[start : start + _BATCH_CELLS] / np.diff(ends).clip(min=1)
            np.add.at(sizes, nodes[ends[0] : ends[-1]], np.repeat(shares, np.diff(ends)))
    return sizes.reshape(layout(data, location)[0])


def mesh_volumes(mesh: Mesh) -> np.ndarray:
    """Measure a mesh's cells, or its points' shares of them."""
    return volumes(vtk_grid(mesh, np.zeros(len(mesh.arrays["types"])), "cell"), mesh.location)
