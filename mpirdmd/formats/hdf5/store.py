"""Read an HDF5 dataset's values: as plain bytes where it is contiguous, and otherwise through the library."""

import math
import os
from typing import Any

import h5py
import numpy as np

from ...errors import FileError, require
from ...model import boxes
from ...model.boxes import Box
from ...model.dtypes import is_numeric
from ..binary.plain import PlainStore
from ..growing import GrowingStore
from ..store import OpenFiles, Store
from . import gaps

_CACHE_BYTES = 1 << 20  # each chunk is read once, so a larger chunk cache would only take memory
_OPEN_PARTS = 32  # the parts of a virtual dataset that one read may open, well below the limit on open files
# The names that programs give to the two members of a complex number.
_PAIRS = (("real", "imag"), ("r", "i"), ("re", "im"))


def open_hdf5(path: str, mpio_comm: Any = None) -> h5py.File:
    options = {"driver": "mpio", "comm": mpio_comm} if mpio_comm else {}
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES, **options)
    except OSError as error:
        if "already open for write" in str(error):
            return _open_beside_writer(path)
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r", **options)  # this process has it open already, and the settings have to agree


def _open_beside_writer(path: str) -> h5py.File:
    """Open a file that is marked as being written. Only a writer in SWMR mode keeps it fit to be read."""
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES, swmr=True)
    except OSError:
        raise FileError(
            f"Cannot read {path}: a solver is still writing it, or was killed before it closed the file. Wait for the "
            "solver, or let it write in SWMR mode. If it has ended, run h5clear -s on the file."
        ) from None


def number_type(dataset: h5py.Dataset) -> np.dtype | None:
    """Find the type of a dataset's numbers, with pairs as complex ones. Returns None if it holds something else."""
    try:
        dtype = dataset.dtype
    except TypeError:
        return None
    if dtype.names and tuple(map(str.lower, dtype.names)) in _PAIRS and is_numeric(dtype[0]) and is_numeric(dtype[1]):
        return np.dtype(np.result_type(dtype[0], dtype[1], np.complex64))
    return np.dtype(dtype.str) if is_numeric(dtype) else None


class _Handle:
    """An open file, with the dataset that was read last."""

    def __init__(self, path: str, mpio_comm: Any) -> None:
        self.file, self.name, self.dataset = open_hdf5(path, mpio_comm), "", None

    def get(self, name: str, fresh: bool) -> h5py.Dataset:
        if fresh or name != self.name:
            self.name, self.dataset = "", None  # a virtual dataset keeps its parts open until it is closed itself
            self.dataset, self.name = self.file[name], name
        return self.dataset

    def close(self) -> None:
        self.file.close()


class Hdf5Store(GrowingStore):
    """Reads one dataset.

    `fortran` reverses the axes. `gaps_marked` tells that values which were never written read as missing, not as zero.
    """

    def __init__(
        self, path: str, name: str, dataset: h5py.Dataset, fortran: bool, live: bool, gaps_marked: bool
    ) -> None:
        self.path, self.name, self.fortran, self.gaps_marked = path, name, fortran, gaps_marked
        self.live = dataset if live else None
        self.plain: PlainStore | None = None
        self.parts = np.empty((0, 2, dataset.ndim), np.int64)
        home = os.path.abspath(gaps.file_name(dataset))  # another file, behind an external link
        chunks = dataset.chunks
        self.paths = (home, *gaps.dependencies(dataset)) if os.path.exists(home) else ()
        self.needs_check = gaps.may_have_gaps(dataset)
        self.suits_mpio = h5py.get_config().mpi and not live and self.paths == (path,) and not dataset.is_virtual
        self.suits_mpio = self.suits_mpio and not dataset.file.swmr_mode
        growing = [axis for axis, most in enumerate(dataset.maxshape if chunks else ()) if most != dataset.shape[axis]]
        self.shape = dataset.shape
        self.growing_axes = tuple(dataset.ndim - 1 - axis if fortran else axis for axis in growing)
        self.overhead_bytes = _CACHE_BYTES
        if dataset.is_virtual:
            self.parts, chunks, self.filters = gaps.survey(dataset, open_hdf5)
            self.description = f"virtual, in {len(self.parts)} parts"
            self.overhead_bytes *= min(max(len(self.parts), 1), _OPEN_PARTS) if chunks else 1
        else:
            self.filters = gaps.filters(dataset)
            if chunks:
                self.description = ", ".join([f"chunks of {chunks}", *self.filters.values()])
            elif not live and not dataset.external:
                self.plain = self._as_plain(dataset, home)
        # HDF5 reads just the wanted part of a chunk that has no filter and exceeds its cache.
        if chunks and (self.filters or math.prod(chunks) * dataset.dtype.itemsize <= _CACHE_BYTES):
            self.chunks = chunks[::-1] if fortran else chunks
        if self.plain:
            self.overhead_bytes = self.plain.overhead_bytes

    def _as_plain(self, dataset: h5py.Dataset, home: str) -> PlainStore | None:
        """Make a store that bypasses the library, if the dataset's bytes are those of a NumPy array."""
        stored, dtype = dataset.dtype, number_type(dataset)
        if self.needs_check or dtype is None or dataset.id.get_offset() is None:
            return None
        if stored.names and stored != np.dtype([(name, dtype.type(0).real.dtype) for name in stored.names]):
            return None
        if not dataset.id.get_type().equal(h5py.h5t.py_create(stored, logical=True)):  # such as 12 bits in 2 bytes
            return None
        shape = dataset.shape[::-1] if self.fortran else dataset.shape
        return PlainStore(home, dataset.id.get_offset(), dtype, shape, self.fortran).checked()

    def fastest(self, files: OpenFiles) -> Store:
        return self.plain if self.plain and not files.mpio_comm else self

    def prepare(self, files: OpenFiles) -> None:
        if files.mpio_comm:
            self._handle(files)

    def _handle(self, files: OpenFiles) -> _Handle:
        return files.get(self.path, lambda: _Handle(self.path, files.mpio_comm))

    def check(self, box: Box) -> None:
        with OpenFiles() as files:
            dataset = self._handle(files).get(self.name, False) if self.live is None else self.live
            gaps.check(dataset, box[::-1] if self.fortran else box, self.gaps_marked, open_hdf5)

    def finished(self, axis: int) -> int:
        axis = len(self.shape) - 1 - axis if self.fortran else axis
        if not self.needs_check:
            return self.shape[axis]
        with OpenFiles() as files:
            dataset = self._handle(files).get(self.name, False) if self.live is None else self.live
            return min(gaps.finished(dataset, axis, self.gaps_marked), self.shape[axis])

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        self._load_filters()
        if self.fortran:
            box, out = box[::-1], out.T
        for part in _few_parts(box, self.parts):
            fresh = len(self.parts) > _OPEN_PARTS
            dataset = self._handle(files).get(self.name, fresh) if self.live is None else self.live
            _read(dataset, part, boxes.view(out, part, box))
            del dataset

    def _load_filters(self) -> None:
        for code, label in self.filters.items():
            if not h5py.h5z.filter_avail(code):
                purpose = f"The filter {label} of '{self.name}' in {self.path}"
                require("hdf5plugin", "filters", purpose)
                if not h5py.h5z.filter_avail(code):
                    raise FileError(f"{purpose} is not installed. Put its plugin in HDF5_PLUGIN_PATH.")


def _read(dataset: h5py.Dataset, box: Box, out: np.ndarray) -> None:
    stored = dataset.dtype
    straight = out.flags.c_contiguous and out.dtype == stored
    values = out if straight else np.empty(out.shape, stored)
    if box:
        space = dataset.id.get_space()
        space.select_hyperslab(tuple(side[0] for side in box), out.shape, tuple(side.step for side in box))
        dataset.id.read(h5py.h5s.create_simple(out.shape), space, values)
    else:
        values[...] = dataset[()]
    if stored.names:
        out.real, out.imag = values[stored.names[0]], values[stored.names[1]]
    elif not straight:
        out[...] = values


def _few_parts(box: Box, parts: np.ndarray) -> list[Box]:
    """Cut a box into pieces that each touch few parts of a virtual dataset.

    If HDF5 runs out of file handles, it takes the parts that it cannot open for absent, and silently reads zeros.
    """
    if len(parts) > _OPEN_PARTS:
        low, high = np.array([[side[0] for side in box], [side[-1] for side in box]])
        parts = parts[((parts[:, 0] <= high) & (parts[:, 1] >= low)).all(axis=1)]
    if len(parts) > _OPEN_PARTS:
        starts = [np.unique(column[column > side[0]]) for column, side in zip(parts[:, 0].T, box, strict=True)]
        axis = int(np.argmax(list(map(len, starts))))
        if len(starts[axis]):
            side, middle = box[axis], int(starts[axis][len(starts[axis]) // 2])
            halves = boxes.between(side, 0, middle), boxes.between(side, middle, side[-1] + 1)
            return [piece for half in halves for piece in _few_parts((*box[:axis], half, *box[axis + 1 :]), parts)]
    return [box]
