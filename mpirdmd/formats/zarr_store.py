"""Zarr stores of version 2 and 3 in a folder or a zip archive, with xarray's names, coordinates and fill values."""

import base64
import math
import os
import posixpath
import re
import struct
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ..errors import FileError, require
from ..model import boxes, limits
from ..model.boxes import Box
from ..model.dtypes import is_numeric
from .cf import Labelled, dates_variable, find_coordinates, may_hold_dates
from .container import Container, text
from .growing import GrowingStore
from .packing import Packing
from .store import OpenFiles
from .variable import Variable
from .zarr_files import entries, files_under, metadata_file, split_archive, zipped_store

_MOST_GAPS_TRIED = 16  # each takes two chunks to be read
_CHUNK_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)|c")


def _open(folder: str) -> Any:
    """Open the array or group in a folder by its own metadata. A consolidated copy of those may be out of date."""
    zarr = require("zarr", "zarr", f"The Zarr store {folder}")
    archive, inner = split_archive(folder)
    with _quietly():
        if archive:
            return zarr.open(zarr.storage.ZipStore(archive, mode="r"), path=inner, mode="r")
        return zarr.open(zarr.storage.LocalStore(folder, read_only=True), mode="r")


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the warnings about types and codecs that are not standard yet, which are meant for a store's author."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(specification|Zarr format 3).*")
        yield


class _ZarrStore(GrowingStore):
    """Reads one array. `gaps_marked` tells that absent chunks read as missing values."""

    def __init__(self, folder: str, array: Any, gaps_marked: bool) -> None:
        self.folder, self.shape, self.fill, self.gaps_marked = folder, array.shape, array.fill_value, gaps_marked
        self.chunks, self._file_extents = tuple(array.chunks), tuple(array.shards or array.chunks)
        self.growing_axes = tuple(range(array.ndim))
        self.fortran = array.metadata.zarr_format == 2 and array.order == "F"
        self.paths = (split_archive(folder)[0] or folder, metadata_file(folder) or folder)
        codecs = [str(getattr(codec, "codec_id", type(codec).__name__)) for codec in array.compressors]
        names = [codec.lower().removesuffix("codec") for codec in codecs]
        self.description = ", ".join([f"chunks of {self.chunks}", *names])
        self._notices: list[str] = []

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        out[...] = files.get(self.folder, lambda: _open(self.folder))[boxes.slices(box)]

    def finished(self, axis: int) -> int:
        """Count up to the last chunk along the axis that has a file, and note the chunks before it that have none.

        Zarr stores no chunk that holds only the fill value, so a lost one cannot be told from that.
        """
        grid = [-(-size // extent) for size, extent in zip(self.shape, self._file_extents, strict=True)]
        stored = set(map(tuple, self._stored(grid)))
        layers = Counter(index[axis] for index in stored)
        if not layers:
            raise FileError(f"The array {self.folder} was created, but its values were never written.")
        count, per_layer = max(layers) + 1, math.prod(grid) // grid[axis]
        if (
            count > 1
            and layers[count - 1] < per_layer
            and layers.total() - layers[count - 1] == (count - 1) * per_layer
        ):
            count -= 1  # the writer is in the middle of the last ones
        absent = count * per_layer - sum(layers[layer] for layer in layers if layer < count)
        if absent and not self.gaps_marked:
            self._refuse_lost_chunk(stored, axis)
            self._notices = [
                f"{absent:,} chunk(s) of {self.folder} have no file, and are read as {self.fill or 0}. That is right "
                "if they held only this value. If the store was copied only in part, the result is wrong."
            ]
        return min(count * self._file_extents[axis], self.shape[axis])

    def _refuse_lost_chunk(self, stored: set[tuple[int, ...]], axis: int) -> None:
        """Refuse a gap between two chunks whose snapshots next to it have the fill value nowhere."""
        layers = defaultdict(list)
        for index in sorted(stored):
            layers[index[:axis] + index[axis + 1 :]].append(index[axis])
        gaps = ((place, *pair) for place, found in layers.items() for pair in pairwise(found) if pair[1] > pair[0] + 1)
        array, length = _open(self.folder), self._file_extents[axis]
        for place, before, after in islice(gaps, _MOST_GAPS_TRIED):
            index = (*place[:axis], before + 1, *place[axis:])
            # Of a shard, the first chunk is enough.
            box = [slice(i * n, i * n + m) for i, n, m in zip(index, self._file_extents, array.chunks, strict=True)]
            steps = index[axis] * length - 1, after * length
            sides = (array[(*box[:axis], step, *box[axis + 1 :])] for step in steps)
            if all(np.all(side != (self.fill or 0)) for side in sides):
                raise FileError(
                    f"The chunk {index} of {self.folder} has no file, and would be read as {self.fill or 0}, which no "
                    "value before or after it is. The store was probably copied only in part. If the values are right, "
                    "save the store with write_empty_chunks."
                )

    def notices(self) -> Iterable[str]:
        return self._notices

    def _stored(self, grid: list[int]) -> Iterator[list[int]]:
        """List the positions in the grid of the chunks, or shards, that have a file."""
        for name in files_under(self.folder):
            found = _CHUNK_KEY.fullmatch(name)
            index = [int(part) for part in re.split("[./]", found[1])] if found and found[1] else []
            if len(index) == len(grid) and all(i < size for i, size in zip(index, grid, strict=True)):
                yield index


class Zarr(Container):
    format = "Zarr"

    def __init__(self, path: str) -> None:
        self.path = path
        self._root = self._store = path if os.path.isdir(path) else zipped_store(path)
        self._node, self._dates = cache(self._open_node), cache(self._read_dates)
        if self._array("") is not None:
            # The coordinates of an array in a group are its neighbours, so the group stands in for the store.
            self._root, name = os.path.split(self._store)
            self.sole_array = name if metadata_file(self._root) else "data"

    def _folder(self, name: str) -> str:
        return self._store if name == self.sole_array else os.path.normpath(os.path.join(self._root, name))

    def _open_node(self, folder: str) -> Any:
        return _open(folder) if metadata_file(folder) else None

    def _is_inside(self, name: str) -> bool:
        """Tell whether a name lies in the store. What lies beside a lone array does only if they share a group."""
        return ".." not in name.split("/") and (name == self.sole_array or metadata_file(self._root) is not None)

    def _array(self, name: str) -> Any:
        node = self._node(self._folder(name)) if self._is_inside(name) else None
        return node if hasattr(node, "dtype") else None

    def members(self, group: str) -> list[str]:
        folder = self._folder(group)
        if not self._is_inside(group) or not metadata_file(folder) or self._array(group) is not None:
            return []
        inner = [name for name in entries(folder) if metadata_file(os.path.join(folder, name))]
        limits.ARRAYS.check(len(inner), self.path)
        # A link to a group could lead round in a circle, and so only links to arrays are followed.
        links = [name for name in inner if os.path.islink(os.path.join(folder, name))]
        return sorted(
            name for name in inner if name not in links or self._array(posixpath.join(group, name)) is not None
        )

    def attributes(self, name: str) -> Mapping[str, Any]:
        node = self._node(self._folder(name)) if self._is_inside(name) else None
        dates = self._dates(name)
        return {} if node is None else {**node.attrs, **(dates[1] if dates else {})}

    def _labelled(self, name: str) -> Labelled | None:
        if (array := self._array(name)) is None:
            return None
        dims = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None) or ()
        dims = dims if len(dims) == array.ndim else ("",) * array.ndim
        return Labelled(tuple(str(dim or "") for dim in dims), array.shape, self.attributes(name))

    def _read_dates(self, name: str) -> tuple[Variable, dict[str, str]] | None:
        array = self._array(name)
        if array is None or not may_hold_dates(name, array.dtype, array.shape):
            return None
        return dates_variable(self.path, name, np.asarray(array[...]), text(array.attrs.get("calendar")))

    def variable(self, name: str) -> Variable | None:
        array, labelled = self._array(name), self._labelled(name)
        if labelled is None:
            return None
        if not is_numeric(array.dtype):
            return replace(dates[0], dims=labelled.dims) if (dates := self._dates(name)) else None
        fill = _fill_value(array)
        packing = Packing.of({**labelled.attributes, "_FillValue": fill}, array.dtype)
        absent_value = array.fill_value or 0
        gaps_marked = bool(np.isnan(absent_value)) or (packing is not None and absent_value in packing.missing)
        return Variable(
            self.path,
            name,
            array.shape,
            array.dtype,
            _ZarrStore(self._folder(name), array, gaps_marked),
            labelled.dims,
            text(labelled.attributes.get("units")),
            packing,
            **find_coordinates(name, labelled, self._labelled),
        )


def _fill_value(array: Any) -> Any:
    """Find the value that means "missing", where xarray keeps it.

    In version 2 that is the array's fill value, unless it is zero, which is Zarr's default and marks nothing. In
    version 3 it is an attribute, which holds a floating-point number as base64.
    """
    stated = array.attrs.get("_FillValue")
    if isinstance(stated, str):
        with suppress(ValueError, struct.error):
            return struct.unpack("<d", base64.b64decode(stated, validate=True))[0]
    if stated is None and array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs:
        return array.fill_value or None
    return stated


def load(path: str) -> Container:
    return Zarr(path)
