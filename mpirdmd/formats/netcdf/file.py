"""netCDF 3 and 4 by the CF conventions. The library masks fill values and valid ranges, and unpacks."""

import fcntl
import math
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ...errors import FileError, require
from ...model import boxes
from ...model.boxes import Box
from ...model.dtypes import decoded_type, is_numeric
from ..cf import Labelled, dates_variable, find_coordinates, may_hold_dates
from ..container import Container, text
from ..packing import Packing
from ..store import OpenFiles, Store, copy_masked
from ..variable import TILE_BYTES, Variable
from .classic import check_length

# With a stride, the library reads one value at a time. For rows longer than this, a call for each row is faster.
_SHORT_ROW = 64
_HDF_ERROR = -101  # the library's code for any failure of HDF5

warnings.filterwarnings("ignore", "WARNING: missing_value not used", module=__name__)


def _open(path: str) -> Any:
    try:
        return require("netCDF4", "netcdf", f"The netCDF file {path}").Dataset(path, auto_complex=True)
    except OSError as error:
        if error.errno == _HDF_ERROR and _is_locked(path):
            raise FileError(
                f"Cannot read {path}: a solver is still writing it, and has locked it. Wait for the solver, or set "
                "HDF5_USE_FILE_LOCKING=FALSE to read the snapshots that it has flushed."
            ) from error
        raise


def _is_locked(path: str) -> bool:
    """Ask for the lock that the library has just asked for. It does not tell why it fails."""
    with open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False


class _Store(Store):
    overhead_bytes = 3 * TILE_BYTES  # the chunk cache, and the library's masks and copies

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
        self._dates = cache(self._read_dates)

    def close(self) -> None:
        self.file.close()

    def _get(self, name: str) -> Any:
        found = self.file
        for part in filter(None, name.split("/")):
            found = found.variables.get(part, found.groups.get(part)) if _is_group(found) else None
        return found

    def members(self, group: str) -> list[str]:
        found = self._get(group)
        return [*found.groups, *found.variables] if _is_group(found) else []

    def attributes(self, name: str) -> Mapping[str, Any]:
        found, dates = self._get(name), self._dates(name)
        return {} if found is None else found.__dict__ | (dates[1] if dates else {})

    def variable(self, name: str) -> Variable | None:
        found, labelled = self._get(name), self._labelled(name)
        if labelled is None:
            return None
        dtype, attributes = found.dtype, labelled.attributes
        if not isinstance(dtype, np.dtype) or not is_numeric(dtype) or type(found.datatype).__name__ == "VLType":
            return dates[0] if (dates := self._dates(name)) else None
        packing = [np.asarray(attributes[key]).dtype for key in ("scale_factor", "add_offset") if key in attributes]
        if packing and all(map(is_numeric, packing)):
            dtype = np.result_type(decoded_type(dtype), *packing)
        # The library passes over a mark of another type than the values', such as 1e20 in double beside float32.
        marks = None if packing else Packing.of(attributes, dtype)
        store, units = _Store(self.path, name, found), text(attributes.get("units"))
        axes = find_coordinates(name, labelled, self._labelled)
        return Variable(self.path, name, found.shape, dtype, store, labelled.dims, units, marks, **axes)

    def _labelled(self, name: str) -> Labelled | None:
        found = self._get(name)
        return Labelled(found.dimensions, found.shape, found.__dict__) if _is_variable(found) else None

    def _read_dates(self, name: str) -> tuple[Variable, dict[str, str]] | None:
        """Read times that are stored as text, such as WRF's Times and MPAS's xtime, whose last axis is the letters."""
        found = self._get(name)
        if not _is_variable(found) or found.dtype not in (str, "S1"):
            return None
        shape, dtype = (
            (found.shape, "O") if found.dtype is str else (found.shape[:-1], f"S{math.prod(found.shape[-1:])}")
        )
        if not may_hold_dates(name, np.dtype(dtype), shape):
            return None
        found.set_auto_chartostring(False)
        values = np.array(found[...], "O") if found.dtype is str else np.ma.filled(found[...], b"").view(dtype)
        of_mpas = text(self.file.__dict__.get("config_calendar_type")).removeprefix("gregorian_")
        calendar = text(found.__dict__.get("calendar")) or of_mpas
        return dates_variable(self.path, name, values.reshape(shape), calendar, found.dimensions[: len(shape)])


def _is_variable(found: Any) -> bool:
    return type(found).__name__ == "Variable"


def _is_group(found: Any) -> bool:
    return found is not None and not _is_variable(found)


def load(path: str) -> Container:
    from ..hdf5 import file as hdf5

    return hdf5.open_if_linked(path) or Netcdf(path)
