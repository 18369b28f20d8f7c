"""A matrix that lies in a file as plain bytes, read at the speed of the disk."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ...errors import file_errors
from ...runtime.spill import read_at
from ..store import OpenFiles
from .descriptors import descriptor
from .uncached import PAGE, Reader, uncached_reader

_TILE_BYTES = 2 << 20
# The page cache is bypassed for reads of at least so many bytes in all, in stretches of at least so many.
_UNCACHED_TOTAL = 1 << 20
_UNCACHED_STRETCH = 32 << 10
_PROBES = 3

Piece = tuple[int, int, int]  # an offset in the file, a place in memory, and a size


@dataclass(frozen=True)
class Contiguous:
    """Lines of `length` values of `dtype` (any byte order), the first at byte `offset`, with no gaps between them."""

    path: str
    offset: int
    dtype: np.dtype
    length: int

    def read(self, lines: np.ndarray | range, start: int, out: np.ndarray, files: OpenFiles | None = None) -> None:
        """Set out[i] to the values of line lines[i] from `start` on. `out` may have any strides and a wider type."""
        with file_errors(f"read {self.path}"), descriptor(self.path, 0, files) as file:
            size = out.shape[1] * self.dtype.itemsize
            if len(out) * size >= _UNCACHED_TOTAL:
                pieces = self.pieces(lines, start, size, size)
                if len(out) * size >= _UNCACHED_STRETCH * len(pieces) and not _cached(file, pieces):
                    with suppress(OSError), uncached_reader(self.path, files) as reader:
                        return self.fill(reader, lines, start, out)
            self.fill(partial(read_at, file), lines, start, out)

    def fill(self, reader: Reader, lines: np.ndarray | range, start: int, out: np.ndarray) -> None:
        """Read straight into `out` where its lines are as in the file, and else a tile at a time."""
        if not out.size:
            return
        size = out.shape[1] * self.dtype.itemsize
        if out.dtype == self.dtype and out.flags.c_contiguous:
            memory = out.reshape(-1).view(np.uint8)
            for offset, place, count in self.pieces(lines, start, size, size):
                reader(memory[place : place + count], offset)
        elif out.dtype == self.dtype and out.strides[1] == out.itemsize and size >= PAGE:
            for line, (offset, _, _) in zip(out.view(np.uint8), self.pieces(lines, start, size, 0), strict=True):
                reader(line, offset)
        else:
            width = min(out.shape[1], _TILE_BYTES // self.dtype.itemsize)
            height = _TILE_BYTES // (width * self.dtype.itemsize)
            for i in range(0, len(out), height):
                for j in range(0, out.shape[1], width):
                    target = out[i : i + height, j : j + width]
                    values = np.empty(target.shape, self.dtype)
                    self.fill(reader, lines[i : i + height], start + j, values)
                    target[...] = values

    def pieces(self, lines: np.ndarray | range, start: int, size: int, stride: int) -> list[Piece]:
        """List the stretches of the file for lines of `size` bytes that go `stride` bytes apart in memory.

        Lines that follow each other both there and here are joined.
        """
        line_bytes, first = self.length * self.dtype.itemsize, self.offset + start * self.dtype.itemsize
        edges: Sequence[int] = range(len(lines) + 1)
        if stride == size == line_bytes and len(lines) > 1:
            edges = [0, *(np.flatnonzero(np.diff(lines) != 1) + 1).tolist(), len(lines)]
        return [(first + int(lines[a]) * line_bytes, a * stride, (b - a) * size) for a, b in pairwise(edges)]


def _cached(file: int, pieces: list[Piece]) -> bool:
    """Whether a few probes all find the data in the page cache. Where the system cannot tell, they count as there."""
    try:
        for probe in range(1, _PROBES + 1):
            offset, _, size = pieces[len(pieces) * probe // (_PROBES + 1)]
            os.preadv(file, [bytearray(1)], offset + size * probe // (_PROBES + 1), os.RWF_NOWAIT)
    except (OSError, AttributeError) as error:
        return not isinstance(error, BlockingIOError)
    return True
