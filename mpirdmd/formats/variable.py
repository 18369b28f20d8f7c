"""Describe a stored array in terms that all formats share, and read boxes of it in bounded memory."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..model import boxes
from ..model.boxes import Box
from ..model.dtypes import decoded_type
from .packing import Packing
from .store import OpenFiles, Store, read_errors

# Values that need decoding are read in tiles of this size, which bounds the temporary arrays and fits a CPU's cache.
TILE_BYTES = 1 << 20
# A tile or chunk may exist this many times at once: as stored, as decoded, and as the hull of several requests.
_TILE_COPIES = 3
_LARGEST_READ = 1 << 30  # MPI-IO fails from 2 GiB on

Request = tuple[Box, np.ndarray]  # a box, and the array to read it into


@dataclass(frozen=True)
class Variable:
    """An array of numbers in a file, or in memory if `path` is empty.

    Attributes
    ----------
    dtype : numpy.dtype
        The type as it is stored.
    dims : tuple of str
        The names of the axes, with "" where there is none.
    coordinates : dict
        For each coordinate, the name of the array that holds it and the axes that it runs along.
    time, time_axis : str, and int or None
        The array that holds the times and the axis of time, where the format declares them.
    location : str
        "cell" or "point" for values on a mesh, and otherwise "".
    """

    path: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    store: Store
    dims: tuple[str, ...] = ()
    units: str = ""
    packing: Packing | None = None
    coordinates: dict[str, tuple[str, tuple[int, ...]]] = field(default_factory=dict)
    time: str = ""
    time_axis: int | None = None
    location: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "dims", self.dims or ("",) * len(self.shape))

    def __str__(self) -> str:
        return f"'{self.name}' in {self.path}" if self.path else "the array"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def overhead_bytes(self) -> int:
        """The bytes that `read` may take besides the arrays that it fills."""
        chunk = math.prod(self.store.chunks or ()) * decoded_type(self.dtype).itemsize
        return self.store.overhead_bytes + _TILE_COPIES * max(chunk, TILE_BYTES)

    def values(self) -> np.ndarray:
        """Read the whole array, in double precision."""
        out = np.empty(self.shape, np.result_type(decoded_type(self.dtype), float))
        if out.size:
            self.check(boxes.whole(self.shape))
            with OpenFiles() as files:
                self.read([(boxes.whole(self.shape), out)], files)
        return out

    def check(self, box: Box) -> None:
        """Raise an error if some values of the box were never written, or are lost."""
        if self.store.needs_check:
            with read_errors(self.path):
                self.store.check(box)

    def read(self, requests: list[Request], files: OpenFiles) -> None:
        """Read each box into its array. A chunk that neighbouring boxes share is decoded once."""
        with read_errors(self.path), np.errstate(all="ignore"):
            store = self.store.fastest(files)
            if store.reads_in_place and not self.packing:
                for box, out in requests:
                    store.read(box, out, files)
                return
            itemsize = requests[0][1].itemsize
            chunks = self.store.chunks
            if chunks is None or (files.mpio_comm and math.prod(chunks) * itemsize > _LARGEST_READ):
                chunks = (1,) * len(self.shape)
            for group in _group_by_chunk(requests, chunks):
                around = boxes.hull([box for box, _ in group])
                for tile in boxes.tiles(around, chunks, TILE_BYTES // itemsize, self.store.fortran):
                    parts = [(boxes.clip(box, tile), box, out) for box, out in group]
                    wanted = [(part, boxes.view(out, part, box)) for part, box, out in parts if all(part)]
                    if wanted:
                        self._read_tile(wanted, files)

    def _read_tile(self, wanted: list[Request], files: OpenFiles) -> None:
        """Read the parts of the requests that lie in one tile, with a single call of the store."""
        box, values = wanted[0]
        if len(wanted) > 1:
            box = boxes.hull([part for part, _ in wanted])
            values = np.empty(boxes.extents(box), values.dtype, "F" if self.store.fortran else "C")
        self.store.fastest(files).read(box, values, files)
        if self.packing:
            self.packing.unpack(values)
        if len(wanted) > 1:
            for part, out in wanted:
                out[...] = values[boxes.place(part, box)]


def _group_by_chunk(requests: list[Request], chunks: tuple[int, ...]) -> list[list[Request]]:
    """Group neighbouring requests that touch a common chunk."""
    groups = [requests[:1]]
    for request in requests[1:]:
        before = boxes.touched(boxes.hull([box for box, _ in groups[-1]]), chunks)
        if all(boxes.clip(boxes.touched(request[0], chunks), before)):
            groups[-1].append(request)
        else:
            groups.append([request])
    return groups
