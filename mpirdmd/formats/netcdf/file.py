"""netCDF 3 and 4 by the CF conventions. The library masks fill values and valid ranges, and unpacks."""

import math
import posixpath
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import require
from ...model import boxes
from ...model.boxes import Box
from ...model.dtypes import decoded_type, is_numeric
from ..container import Container, is_time, marks_time, text
from ..packing import Packing
from ..store import OpenFiles, Store, copy_masked
from ..variable import TILE_BYTES, Variable
from .classic import check_length

# With a stride, the library reads one value at a time. For rows longer than this, a call for each row is faster.
_SHORT_ROW = 64

warnings.filterwarnings("ignore", "WARNING: missing_value not used", module=__name__)


def _open(path: str) -> Any:
    return require("netCDF4", "netcdf", f"The netCDF file {path}").Dataset(path, auto_complex=True)


class _Store(Store):
    overhead = 3 * TILE_BYTES  # the chunk cache, and the library's masks and copies

    def __init__(self, path: str, name: str, variable: Any) -> None:
        self.path, self.name = path, name
        if isinstance(chunks := variable.chunking(), list):
            used = [key for key, value in variable.filters().items() if value and key != "complevel"]
            self.chunks = tuple(chunks[: variable.ndim])
            self.description = ", ".join([f"chunks of {self.chunks}", *used])

    def _variable(self, files: OpenFiles) -> Any:
        variable = files.get(self.path, lambda: _open(self.path))[self.name]
        if self.chunks and variable.get_var_chunk_cache()[0] > TILE_BYTES:
            variable.set_var_chunk_cache(TILE_BYTES)
        return variable

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        if not self.chunks and box and box[0].step > 1 and len(box[0]) > 1 and out[0].size > _SHORT_ROW:
            for i, position in enumerate(box[0]):
                self.read((range(position, position + 1), *box[1:]), out[i : i + 1], files)
            return
        copy_masked(self._variable(files)[boxes.slices(box)], out)


class Netcdf(Container):
    def __init__(self, path: str) -> None:
        check_length(path)
        self.path, self.file = path, _open(path)
        self.format = "netCDF-3" if self.file.data_model.startswith("NETCDF3") else "netCDF-4"

    def close(self) -> None:
        self.file.close()

    def _get(self, name: str) -> Any:
        found = self.file
        for part in filter(None, name.split("/")):
            found = _inside(found).get(part)
        return found

    def members(self, group: str) -> list[str]:
        return list(_inside(self._get(group)))

    def attributes(self, name: str) -> Mapping[str, Any]:
        found = self._get(name)
        return {} if found is None else found.__dict__

    def variable(self, name: str) -> Variable | None:
        found = self._get(name)
        dtype = getattr(found, "dtype", None) if _is_variable(found) else None
        if not isinstance(dtype, np.dtype) or not is_numeric(dtype) or type(found.datatype).__name__ == "VLType":
            return None
        attributes, dims = found.__dict__, found.dimensions
        packing = [np.asarray(attributes[key]).dtype for key in ("scale_factor", "add_offset") if key in attributes]
        if packing and all(map(is_numeric, packing)):
            dtype = np.result_type(decoded_type(dtype), *packing)
        # The library passes over a mark of another type than the values', such as 1e20 in double beside float32.
        marks = None if packing else Packing.of(attributes, dtype)
        store, units = _Store(self.path, name, found), text(attributes.get("units"))
        coordinates, time, time_axis = self._coordinates(name, dims, text(attributes.get("coordinates")).split())
        return Variable(self.path, name, found.shape, dtype, store, dims, units, marks, coordinates, time, time_axis)

    def _coordinates(
        self, name: str, dims: tuple[str, ...], listed: list[str]
    ) -> tuple[dict[str, tuple[str, tuple[int, ...]]], str, int | None]:
        """Find a variable's coordinates, the one among them that is time, and the axis of time."""
        coordinates, times = {}, []
        for label in dict.fromkeys([*dims, *listed]):
            path, coordinate = self._nearest(posixpath.dirname(name), label)
            if coordinate is not None and path != name and set(coordinate.dimensions) <= set(dims):
                axes = tuple(dims.index(dim) for dim in coordinate.dimensions)
                coordinates[posixpath.basename(label)] = path, axes
                if len(axes) <= 1 and marks_time(label, coordinate.__dict__):
                    # A forecast also has the time at which it began, as a single value.
                    merit = math.prod(coordinate.shape) > 1, label in dims, is_time(label)
                    times.append((merit, path, axes[0] if axes else None))
        best = [(path, axis) for merit, path, axis in times if merit == max(entry[0] for entry in times)]
        best = best or [("", axis) for axis, dim in enumerate(dims) if is_time(dim)]
        time, time_axis = best[0] if len(best) == 1 else ("", None)
        return coordinates, time, time_axis

    def _nearest(self, group: str, label: str) -> tuple[str, Any]:
        """Find a variable by the CF rule: in a group, or else in the groups around it."""
        path = posixpath.normpath(posixpath.join(group, label)).lstrip("/")
        if _is_variable(found := self._get(path)):
            return path, found
        return self._nearest(posixpath.dirname(group), label) if group else ("", None)


def _is_variable(found: Any) -> bool:
    return type(found).__name__ == "Variable"


def _inside(group: Any) -> dict[str, Any]:
    return {} if group is None or _is_variable(group) else {**group.groups, **group.variables}


def load(path: str) -> Container:
    return Netcdf(path)
