"""A matrix that lies in a file as plain bytes, read at the speed of the disk."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import file_errors
from ..runtime.shelf import read_at
from .uncached import PAGE, uncached_reader

_PIECE_BYTES = 1000 << 10
_TILE_BYTES = 2 << 20
_UNCACHED_TOTAL = 16 << 20
_UNCACHED_STRETCH = 16 << 10

Reader = Callable[[np.ndarray, np.ndarray], None]


@dataclass(frozen=True)
class Contiguous:
    """Lines of `length` values of `dtype` (any byte order), the first at byte `offset`, with no gaps between them."""

    path: str
    offset: int
    dtype: np.dtype
    length: int

    def read(self, lines: np.ndarray | range, start: int, out: np.ndarray) -> None:
        """Set out[i] to the values of line lines[i] from `start` on. `out` may have any strides and a wider type."""
        with file_errors(f"read {self.path}"), open(self.path, "rb", buffering=0) as file:
            size = out.shape[1] * self.dtype.itemsize
            if len(out) * size >= _UNCACHED_TOTAL:
                pieces = self.pieces(lines, start, size, size)
                if pieces[:, 2].mean() >= _UNCACHED_STRETCH and not _cached(file.fileno(), pieces[:, 0]):
                    with suppress(OSError), uncached_reader(self.path) as reader:
                        return self.fill(reader, lines, start, out)
            self.fill(partial(read_pieces, file.fileno()), lines, start, out)

    def fill(self, reader: Reader, lines: np.ndarray | range, start: int, out: np.ndarray) -> None:
        """Straight into `out` where its lines are as in the file, and else a tile at a time."""
        if not out.size:
            return
        size = out.shape[1] * self.dtype.itemsize
        step = size if out.flags.c_contiguous else out.strides[0]
        long_lines = out.strides[1] == out.itemsize and step >= size >= PAGE
        if out.dtype == self.dtype and (out.flags.c_contiguous or long_lines):
            memory = np.lib.stride_tricks.as_strided(out.view(np.uint8), (step * (len(out) - 1) + size,), (1,))
            return reader(memory, self.pieces(lines, start, size, step))
        width = min(out.shape[1], _TILE_BYTES // self.dtype.itemsize)
        height = _TILE_BYTES // (width * self.dtype.itemsize)
        for i in range(0, len(out), height):
            for j in range(0, out.shape[1], width):
                target = out[i : i + height, j : j + width]
                values = np.empty(target.shape, self.dtype)
                self.fill(reader, lines[i : i + height], start + j, values)
                target[...] = values

    def pieces(self, lines: np.ndarray | range, start: int, size: int, step: int) -> np.ndarray:
        """Rows of (offset in the file, place in memory, size), for lines of `size` bytes that go `step` bytes apart.

        Lines that follow each other both there and here are joined, and long stretches are cut.
        """
        numbers = np.arange(lines.start, lines.stop, lines.step) if isinstance(lines, range) else lines
        joins = step == size == self.length * self.dtype.itemsize
        firsts = np.flatnonzero(np.concatenate([[True], (np.diff(numbers) != 1) | (not joins)]))
        sizes = np.diff(firsts, append=len(numbers)) * size
        counts = -(-sizes // _PIECE_BYTES)
        owners = np.repeat(np.arange(len(firsts)), counts)
        within = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]) * _PIECE_BYTES
        offsets = self.offset + (numbers[firsts[owners]] * self.length + start) * self.dtype.itemsize + within
        return np.stack([offsets, firsts[owners] * step + within, np.minimum(sizes[owners] - within, _PIECE_BYTES)], 1)


def read_pieces(descriptor: int, memory: np.ndarray, pieces: np.ndarray) -> None:
    """Fill the pieces of an array of bytes, through the page cache."""
    for offset, place, size in pieces:
        read_at(descriptor, memory[place : place + size], offset)


def _cached(descriptor: int, offsets: np.ndarray) -> bool:
    """Whether a few probes all find the data in the page cache. Where the system cannot tell, they count as there."""
    try:
        for offset in offsets[len(offsets) // 8 :: len(offsets) // 4 + 1]:
            os.preadv(descriptor, [bytearray(1)], offset, os.RWF_NOWAIT)
    except (OSError, AttributeError) as error:
        return not isinstance(error, BlockingIOError)
    return True
