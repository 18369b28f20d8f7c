"""One step in VTK's XML or legacy formats, in one file or in several parts."""

import html
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...errors import FileError, InputError
from ...model import boxes
from ...model.boxes import Box
from ...model.fields import Geometry
from ...model.options import named
from ...model.vtk_mesh import to_numpy, values_at, vtk_module
from ..container import Container, FlatContainer
from ..store import OpenFiles, Store, read_errors
from ..variable import Variable
from . import data as vtk_data

LOCATIONS: tuple[Literal["cell", "point"], ...] = ("cell", "point")
_BOOKKEEPING = (vtk_data.GHOSTS, "vtkOriginalPointIds", "vtkOriginalCellIds")
_TAIL_BYTES = 256
_MESH_BYTES = 24 * 8  # VTK holds about 24 numbers for each cell or point of a mesh


@dataclass(frozen=True)
class ArrayHeader:
    """An array of a step, as the file's header describes it."""

    name: str
    location: str
    shape: tuple[int, ...]
    dims: tuple[str, ...]
    dtype: np.dtype

    def variable(self, path: str, name: str, parts: Sequence[str]) -> Variable:
        store = _Store(parts, self)
        return Variable(path, name, self.shape, self.dtype, store, self.dims, location=self.location)


def array_header(
    name: str, location: str, layout: tuple[tuple[int, ...], tuple[str, ...]], components: int, kind: int
) -> ArrayHeader | None:
    """Describe an array of VTK's type `kind`. Returns None if it is no field."""
    types = vtk_module("util.numpy_support").get_vtk_to_numpy_typemap()
    if not name or name in _BOOKKEEPING or kind not in types:
        return None
    shape, dims = (layout[0] + (components,), layout[1] + ("component",)) if components > 1 else layout
    return ArrayHeader(name, location, shape, dims, np.dtype(types[kind]))


def _load(parts: Sequence[str], arrays: Sequence[str] | None) -> Any:
    """Read a step's parts. Returns them as one data set, and the field data of the first."""
    pieces = []
    for part in parts:
        with read_errors(part):
            pieces.append(vtk_data.read(part, arrays))
    with read_errors(parts[0]):
        return vtk_data.combined(pieces), vtk_data.field_data(pieces[0])


def _pieces(path: str) -> list[str]:
    """List the files that a parallel or multiblock file refers to."""
    if not re.search(r"(?i)\.(pvt.|vtm)$", path) or not os.path.isfile(path):
        return []
    with open(path, "rb") as file:
        found = re.findall(rb"""\b(?:Source|file)\s*=\s*["']([^"']+)""", file.read())
    return [os.path.join(os.path.dirname(path), html.unescape(os.fsdecode(name))) for name in found]


def check_finished(parts: Sequence[str]) -> None:
    """Raise an error if one of a step's files is missing, or is XML that lacks its end."""
    for path in (path for part in parts for path in (part, *_pieces(part))):
        with read_errors(path), open(path, "rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            tail = file.read()
        if not tail or (b"</VTKFile" not in tail and not path.lower().endswith(".vtk")):
            raise FileError(f"{path} is truncated.")


class _Store(Store):
    description = "a file a step"

    def __init__(self, parts: Sequence[str], array: ArrayHeader) -> None:
        self.parts, self.array, self.chunks = parts, array, array.shape
        self.paths = tuple(path for part in parts for path in (part, *_pieces(part)))
        self.needs_check = not all(map(os.path.exists, self.paths))
        self.overhead_bytes = _MESH_BYTES * array.shape[0] if array.dims[0] in LOCATIONS else 0

    def check(self, box: Box) -> None:
        for path in self.paths:
            if not os.path.exists(path):
                raise FileError(f"Cannot read {path}: it is part of the series, but there is no such file.")

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        array, path = self.array, self.parts[0]
        data, _ = _load(self.parts, [array.name])
        found = values_at(data, array.location).GetArray(array.name)
        if found is None:
            raise InputError(f"{path} has no {array.location} array '{array.name}'. Use {named('time_range')}.")
        values, grid = to_numpy(found), vtk_data.layout(data, array.location)[0]
        if (*grid, *values.shape[1:]) != array.shape or len(values) != math.prod(grid):
            raise InputError(
                f"'{array.name}' in {path} has the shape {values.shape}, but {array.shape} was expected. DMD needs "
                "the same points at all times."
            )
        out[...] = values.reshape(array.shape)[boxes.slices(box)]


def _from_header(path: str) -> tuple[list[ArrayHeader | None], dict[str, Any]] | None:
    """Read a file's arrays and time from its header. Returns None if the file has to be decoded for them."""
    if not path.lower().endswith((".vtu", ".vti", ".vtr", ".vts")):
        return None
    with read_errors(path), vtk_data.raising():
        reader = vtk_data.reader(path)
        reader.UpdateInformation()
    information = reader.GetOutputInformation(0)
    keys = vtk_module("vtkCommonDataModel").vtkDataObject
    pipeline = vtk_module("vtkCommonExecutionModel").vtkStreamingDemandDrivenPipeline
    scalars = [reader.GetTimeDataArray(i) for i in range(reader.GetNumberOfTimeDataArrays())]
    if scalars not in ([], ["TimeValue"]) or reader.GetCellDataArraySelection().ArrayExists(vtk_data.GHOSTS):
        return None
    primary = reader.GetXMLParser().GetRootElement().GetNestedElement(0)
    pieces = [primary.GetNestedElement(i) for i in range(primary.GetNumberOfNestedElements())]
    curved = path.lower().endswith(".vts") or primary.GetAttribute("Direction") not in (None, "1 0 0 0 1 0 0 0 1")
    arrays = []
    for location, key in zip(LOCATIONS, (keys.CELL_DATA_VECTOR(), keys.POINT_DATA_VECTOR()), strict=True):
        if information.Has(pipeline.WHOLE_EXTENT()):
            layout = vtk_data.grid_shape(information.Get(pipeline.WHOLE_EXTENT()), location, curved)
        else:
            counts = [piece.GetAttribute(f"NumberOf{location.title()}s") or 0 for piece in pieces]
            layout = (sum(map(int, counts)),), (location,)
        vector = information.Get(key)
        for i in range(vector.GetNumberOfInformationObjects() if vector else 0):
            entry = vector.GetInformationObject(i)
            components, kind = entry.Get(keys.FIELD_NUMBER_OF_COMPONENTS()), entry.Get(keys.FIELD_ARRAY_TYPE())
            arrays.append(array_header(entry.Get(keys.FIELD_NAME()), location, layout, components, kind))
    times = information.Get(pipeline.TIME_STEPS()) if scalars else None
    return arrays, {"TimeValue": times[0]} if times else {}


def _from_data(parts: Sequence[str]) -> tuple[list[ArrayHeader | None], dict[str, Any]]:
    data, extra = _load(parts, None)
    arrays = [
        array_header(array.GetName(), at, vtk_data.layout(data, at), array.GetNumberOfComponents(), array.GetDataType())
        for at in LOCATIONS
        for array in vtk_data.arrays_of(values_at(data, at))
    ]
    return arrays, extra


def describe(parts: Sequence[str]) -> tuple[dict[str, ArrayHeader], dict[str, Any]]:
    """List a step's arrays and field data. A name on both cells and points becomes cell/NAME and point/NAME."""
    with read_errors(parts[0]):
        found, attributes = (len(parts) == 1 and _from_header(parts[0])) or _from_data(parts)
    arrays = [array for array in found if array]
    names = [array.name for array in arrays]
    by_label = {}
    for array in arrays:
        label = array.name.replace("/", "_")
        by_label[f"{array.location}/{label}" if names.count(array.name) > 1 else label] = array
    return by_label, attributes


class MeshContainer(FlatContainer):
    """Variables on the mesh of a VTK data set."""

    def mesh(self, variable: Variable) -> Any:
        assert isinstance(variable.store, _Store)
        return _load(variable.store.parts, [])[0]

    def geometry(self, variable: Variable) -> Geometry:
        return vtk_data.geometry(self.mesh(variable), "cell" if variable.location == "cell" else "point", variable.dims)

    def volumes(self, variable: Variable) -> np.ndarray:
        return vtk_data.volumes(self.mesh(variable), variable.location)


class Vtk(MeshContainer):
    format = "VTK"

    def __init__(self, path: str) -> None:
        arrays, self._attributes = describe([path])
        self.path, self.variables = path, {name: array.variable(path, name, [path]) for name, array in arrays.items()}

    def attributes(self, name: str) -> Mapping[str, Any]:
        return {} if name else self._attributes


def load(path: str) -> Container:
    return Vtk(path)
