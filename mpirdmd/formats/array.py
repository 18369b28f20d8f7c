"""Arrays that slice like NumPy's: in memory, memory maps, Zarr, xarray."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model import boxes
from ..model.boxes import Box
from ..model.dates import dates_as_numbers
from ..model.dtypes import is_numeric
from .container import Container, FlatContainer, is_time, marks_time, text
from .packing import Packing
from .store import OpenFiles, Store, copy_masked
from .variable import Variable


class ArrayStore(Store):
    description = "an array"

    def __init__(self, array: Any) -> None:
        self.array = array
        if isinstance(array, np.ndarray):
            strides = [abs(stride) for stride, size in zip(array.strides, array.shape, strict=True) if size > 1]
            self.fortran = len(strides) > 1 and strides[0] < strides[-1]
            self.reads_in_place = not np.ma.isMaskedArray(array)
            self.paths = (str(array.filename),) if isinstance(array, np.memmap) and array.filename else ()
            return
        encoding = getattr(array, "encoding", {})
        self.paths = (encoding["source"],) if isinstance(encoding.get("source"), str) else ()
        chunks = getattr(array, "chunks", None) or encoding.get("chunksizes") or encoding.get("chunks")
        if chunks and len(chunks) == len(array.shape):
            # Dask lists the length of every chunk.
            self.chunks = tuple(max(int(np.max(size)), 1) for size in chunks)
            self.description = f"an array in chunks of {self.chunks}"

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        copy_masked(self.array[boxes.slices(box)], out)


class ArrayContainer(FlatContainer):
    """An array with the names, attributes and coordinates that it carries."""

    format = "array"
    path = ""

    def __init__(self, array: Any) -> None:
        coordinates = getattr(array, "coords", {})
        name = getattr(array, "name", None) if hasattr(array, "coords") else None
        usable = isinstance(name, str) and name and name not in coordinates
        self.sole_array = str(name).replace("/", "_") if usable else "data"
        self.variables = {}
        self._attributes: dict[str, dict[str, Any]] = {}
        main = self._add(self.sole_array, array)
        along = {
            str(label): (str(label), tuple(main.dims.index(str(dim)) for dim in coordinate.dims))
            for label, coordinate in coordinates.items()
            if coordinate.size and (is_numeric(coordinate.dtype) or _holds_dates(coordinate))
        }
        for label, coordinate in coordinates.items():
            if str(label) in along:
                self._add(str(label), coordinate)
        # Time is a dimension's coordinate that is marked as time, else any such vector, else a dimension of that name.
        times = [
            (label, axes[0])
            for label, (_, axes) in along.items()
            if len(axes) == 1 and marks_time(label, self._attributes[label])
        ]
        times = [(label, axis) for label, axis in times if label == main.dims[axis]] or times
        times = times or [("", axis) for axis, dim in enumerate(main.dims) if is_time(dim)]
        time, time_axis = times[0] if len(times) == 1 else ("", None)
        self.variables[self.sole_array] = replace(main, coordinates=along, time=time, time_axis=time_axis)

    def _add(self, name: str, array: Any) -> Variable:
        """Describe the main array or one of its coordinates, and add it to the variables."""
        attributes = dict(getattr(array, "attrs", {}))
        dims = getattr(array, "dims", None) if hasattr(array, "coords") else attributes.get("_ARRAY_DIMENSIONS")
        dims = dims or getattr(getattr(array, "metadata", None), "dimension_names", None) or ()
        if name != self.sole_array and _holds_dates(array):
            array, attributes["units"], attributes["calendar"] = dates_as_numbers(np.asarray(array))
        array = array.variable if hasattr(array, "coords") else array  # slices faster without its coordinates
        if getattr(array, "_in_memory", False) and isinstance(array.data, np.ndarray):
            array = array.data
        dtype = _dtype(array)
        self._attributes[name] = attributes
        self.variables[name] = Variable(
            "",
            name,
            tuple(map(int, array.shape)),
            dtype,
            ArrayStore(np.asarray(array) if isinstance(array, np.matrix) else array),
            tuple(str(dim or "") for dim in dims),
            text(attributes.get("units")),
            Packing.of(attributes, dtype),
        )
        return self.variables[name]

    def attributes(self, name: str) -> Mapping[str, Any]:
        return self._attributes.get(name, {})


def _holds_dates(coordinate: Any) -> bool:
    kind = coordinate.dtype.kind
    return kind in "Mm" or (kind == "O" and hasattr(np.asarray(coordinate).flat[0], "calendar"))


def _dtype(array: Any) -> np.dtype:
    try:
        if is_numeric(dtype := np.dtype(array.dtype)):
            return dtype
    except TypeError:
        pass
    raise InputError(f"The array must hold numbers of a NumPy type, not {array.dtype}.")


def wrap(array: Any) -> Container:
    if not all(hasattr(array, name) for name in ("shape", "dtype", "__getitem__")) or hasattr(array, "toarray"):
        raise InputError(f"The data must be a dense array that slices like NumPy's, not a {type(array).__name__}.")
    return ArrayContainer(array)
