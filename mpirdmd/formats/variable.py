"""An array as any format stores it: its description, and boxes of its values in bounded memory."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import Error, FileError
from ..model import boxes
from ..model.boxes import Box
from ..model.dtypes import decoded, numeric

TILE_BYTES = 1 << 20
_LARGEST_READ = 1 << 30  # MPI-IO fails from 2 GiB on
_OPEN_FILES = 2


@contextmanager
def guarded(path: str) -> Iterator[None]:
    """Name the file in whatever goes wrong: on damaged files the libraries raise errors of every kind."""
    try:
        yield
    except Error:
        raise
    except Exception as error:
        cause = str(getattr(error, "strerror", None) or error).strip().rstrip(".") or type(error).__name__
        refused = isinstance(error, OSError) and (error.errno or 0) > 0
        doubt = "" if refused or "truncated" in cause else " It may be truncated or damaged."
        raise FileError(f"Cannot read {path or 'the array'}: {cause}.{doubt}") from error


class Files:
    """The few most recently used handles, closed on leaving. With a communicator, HDF5 files open through mpio."""

    def __init__(self, mpio_comm: Any = None) -> None:
        self.mpio_comm = mpio_comm
        self._handles: dict[Any, Any] = {}

    def get(self, key: Any, opener: Callable[[], Any]) -> Any:
        if key not in self._handles:
            self._close(keep=_OPEN_FILES - 1)
        self._handles[key] = self._handles.pop(key) if key in self._handles else opener()
        return self._handles[key]

    def _close(self, keep: int) -> None:
        while len(self._handles) > keep:
            handle = self._handles.pop(next(iter(self._handles)))
            with suppress(AttributeError, OSError, RuntimeError):  # nothing was written, so nothing can be lost
                handle.close()

    def __enter__(self) -> "Files":
        return self

    def __exit__(self, *_: object) -> None:
        self._close(keep=0)


class Store(ABC):
    """The way to an array's values.

    chunks: the extents that are decoded as one; None where a box costs only its own bytes.
    fortran: whether the first axis varies fastest.
    frugal: whether `read` takes boxes of any size without temporaries of that size.
    doubtful: whether some values may be absent or damaged in a way that only `check` finds.
    paths: further files that the values depend on.
    overhead: bytes that `read` takes besides a few copies of the box.
    """

    chunks: tuple[int, ...] | None = None
    fortran: bool = False
    frugal: bool = False
    doubtful: bool = False
    suits_mpio: bool = False
    paths: tuple[str, ...] = ()
    overhead: int = 0
    description: str = "contiguous"

    @abstractmethod
    def read(self, box: Box, out: np.ndarray, files: Files) -> None:
        """Fill `out`, which has the extents of the box, any strides and a floating-point type."""

    def check(self, box: Box) -> None:  # noqa: B027
        """Raise if some values of the box were never written, or are lost."""

    def prepare(self, files: Files) -> None:  # noqa: B027
        """Open what has to be opened by all ranks together."""

    def direct(self, files: Files) -> "Store":
        """The store that does the reading: this one, or a quicker way to the same values."""
        return self

    def merged(self, first: int, last: int) -> "Store | None":
        """The same values with the axes first..last as one, in C order, if that reads faster."""
        return None


@dataclass(frozen=True)
class Packing:
    """The stored values that mean "missing", and the map from the others to physical values."""

    missing: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0

    @staticmethod
    def of(attributes: Mapping[str, Any], stored: np.dtype, fill: Any = None) -> "Packing | None":
        def numbers(value: Any) -> np.ndarray:
            values = np.ravel(value)
            if values.dtype.kind in "SU":
                with suppress(ValueError):
                    values = values.astype(float)
            return values if numeric(values.dtype) else np.empty(0)

        marks = [numbers(value) for value in (attributes.get("_FillValue"), attributes.get("missing_value"), fill)]
        with np.errstate(all="ignore"):
            # A mark is often given in another precision than the values that it has to equal.
            rounded = [mark.real.astype(stored) if stored.kind == "f" else mark for mark in marks]
        scale, offset = numbers(attributes.get("scale_factor")), numbers(attributes.get("add_offset"))
        packing = Packing(
            tuple(value for mark in rounded for value in mark if value == value),
            float(scale[0]) if scale.size == 1 else 1.0,
            float(offset[0]) if offset.size == 1 else 0.0,
        )
        return None if packing == Packing() else packing

    def apply(self, values: np.ndarray) -> None:
        for mark in self.missing:
            values[values == mark] = np.nan
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset


@dataclass(frozen=True)
class Variable:
    """An array of numbers in a file, or in memory if `path` is empty.

    dtype: as stored; see `decoded`.
    dims: the names of the axes, "" where there is none.
    coordinates: for each coordinate, the name of the array that holds it and the axes that it runs along.
    time: the name of the array that the format declares to hold the times; `time_axis` likewise.
    location: "cell" or "point" for values on a mesh.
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
    def overhead(self) -> int:
        chunk = math.prod(self.store.chunks or ()) * decoded(self.dtype).itemsize
        return self.store.overhead + 3 * max(chunk, TILE_BYTES)

    def values(self) -> np.ndarray:
        """The whole array, in double precision."""
        out = np.empty(self.shape, np.result_type(decoded(self.dtype), float))
        if out.size:
            self.check(boxes.whole(self.shape))
            with Files() as files:
                self.fill([(boxes.whole(self.shape), out)], files)
        return out

    def check(self, box: Box) -> None:
        if self.store.doubtful:
            with guarded(self.path):
                self.store.check(box)

    def fill(self, requests: list[tuple[Box, np.ndarray]], files: Files) -> None:
        """Read each box into its array. A chunk that neighbouring boxes share is decoded once."""
        with guarded(self.path), np.errstate(all="ignore"):
            store = self.store.direct(files)
            if store.frugal and not self.packing:
                for box, out in requests:
                    store.read(box, out, files)
                return
            itemsize = requests[0][1].itemsize
            chunks = self.store.chunks
            if chunks is None or (files.mpio_comm and math.prod(chunks) * itemsize > _LARGEST_READ):
                chunks = (1,) * len(self.shape)
            for group in _sharing(requests, chunks):
                around = boxes.hull([box for box, _ in group])
                for tile in boxes.tiles(around, chunks, TILE_BYTES // itemsize, self.store.fortran):
                    parts = [(boxes.clip(box, tile), box, out) for box, out in group]
                    wanted = [(part, boxes.view(out, part, box)) for part, box, out in parts if all(part)]
                    if wanted:
                        self._fill_tile(wanted, files)

    def _fill_tile(self, wanted: list[tuple[Box, np.ndarray]], files: Files) -> None:
        box, values = wanted[0]
        if len(wanted) > 1:
            box = boxes.hull([part for part, _ in wanted])
            values = np.empty(boxes.extents(box), values.dtype, "F" if self.store.fortran else "C")
        self.store.direct(files).read(box, values, files)
        if self.packing:
            self.packing.apply(values)
        if len(wanted) > 1:
            for part, out in wanted:
                out[...] = values[boxes.place(part, box)]


def _sharing(requests: list[tuple[Box, np.ndarray]], chunks: tuple[int, ...]) -> list[list[tuple[Box, np.ndarray]]]:
    """The requests in groups, each one with those before it if they touch a common chunk."""
    groups = [requests[:1]]
    for request in requests[1:]:
        before = boxes.touched(boxes.hull([box for box, _ in groups[-1]]), chunks)
        if all(boxes.clip(boxes.touched(request[0], chunks), before)):
            groups[-1].append(request)
        else:
            groups.append([request])
    return groups
