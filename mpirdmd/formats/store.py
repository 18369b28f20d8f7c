"""What every format's reader is built on: the Store that it implements, open files, and errors that name the file."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..errors import Error, FileError
from ..model.boxes import Box

# Two are enough for the real and the imaginary parts of one array, and each open file has buffers of its own.
_MOST_OPEN_FILES = 2


class Store(ABC):
    """Reads boxes of one stored array.

    Attributes
    ----------
    chunks : tuple of int or None
        The extents that are decoded as one, or None if a box costs only its own bytes.
    fortran : bool
        Whether the first axis varies fastest.
    reads_in_place : bool
        Whether `read` takes a box of any size without temporary arrays of that size.
    decodes_all_fields : bool
        Whether decoding a chunk gives the file's other fields too, which cost nothing if they are read next.
    needs_check : bool
        Whether some values may be absent or damaged in a way that only `check` finds.
    suits_mpio : bool
        Whether parallel HDF5 can open the file.
    paths : tuple of str
        Further files that the values depend on.
    overhead_bytes : int
        The bytes that `read` takes besides a few copies of the box.
    description : str
        The layout in a few words, for the summary of an input.
    """

    chunks: tuple[int, ...] | None = None
    fortran: bool = False
    reads_in_place: bool = False
    decodes_all_fields: bool = False
    needs_check: bool = False
    suits_mpio: bool = False
    paths: tuple[str, ...] = ()
    overhead_bytes: int = 0
    description: str = "contiguous"

    @abstractmethod
    def read(self, box: Box, out: np.ndarray, files: "OpenFiles") -> None:
        """Fill `out`, which has the extents of the box, any strides and a floating-point type."""

    def check(self, box: Box) -> None:  # noqa: B027
        """Raise an error if some values of the box were never written, or are lost."""

    def notices(self) -> Iterable[str]:
        """Tell what this rank has learned by reading that the user should know."""
        return ()

    def prepare(self, files: "OpenFiles") -> None:  # noqa: B027
        """Open what has to be opened by all ranks together."""

    def fastest(self, files: "OpenFiles") -> "Store":
        """Choose the store that does the reading: this one, or a quicker way to the same values."""
        return self

    def merge_axes(self, first: int, last: int) -> "Store | None":
        """View the axes from `first` to `last` as one, in C order. Returns None unless that reads faster."""
        return None


class OpenFiles:
    """Keeps the most recently used files open until the `with` ends. With a communicator, HDF5 opens through mpio."""

    def __init__(self, mpio_comm: Any = None) -> None:
        self.mpio_comm = mpio_comm
        self._handles: dict[Any, Any] = {}  # from the least to the most recently used

    def get(self, key: Any, opener: Callable[[], Any]) -> Any:
        """Return the handle that is kept under `key`, and open it first if there is none."""
        if key in self._handles:
            self._handles[key] = self._handles.pop(key)
        else:
            self._close(keep=_MOST_OPEN_FILES - 1)
            self._handles[key] = opener()
        return self._handles[key]

    def _close(self, keep: int) -> None:
        while len(self._handles) > keep:
            handle = self._handles.pop(next(iter(self._handles)))
            with suppress(AttributeError, OSError, RuntimeError):  # nothing was written, so nothing can be lost
                handle.close()

    def __enter__(self) -> "OpenFiles":
        return self

    def __exit__(self, *_: object) -> None:
        self._close(keep=0)


@contextmanager
def read_errors(path: str) -> Iterator[None]:
    """Turn whatever goes wrong into a FileError that names the file. On damaged files, libraries raise every kind."""
    try:
        yield
    except Error:
        raise
    except Exception as error:
        cause = str(getattr(error, "strerror", None) or error).strip().rstrip(".") or type(error).__name__
        from_system = isinstance(error, OSError) and (error.errno or 0) > 0
        hint = "" if from_system or "truncated" in cause else " It may be truncated or damaged."
        raise FileError(f"Cannot read {path or 'the array'}: {cause}.{hint}") from error


def check_file_length(path: str, end: int) -> None:
    """Raise an error if a file is too short for data that end at this byte."""
    if (size := os.path.getsize(path)) < end:
        raise FileError(f"{path} is truncated: it has {size:,} bytes, and its data end at byte {end:,}.")


def copy_masked(values: Any, out: np.ndarray) -> None:
    """Copy an array that may be a masked one, with NaN for its masked values."""
    out[...] = np.asarray(values)
    if np.ma.is_masked(values):
        out[np.ma.getmaskarray(values)] = np.nan
