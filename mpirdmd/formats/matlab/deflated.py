"""An array in Fortran order within one zlib stream, read in bounded memory."""

import bisect
import os
import zlib
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.boxes import Box
from ..binary.plain import PlainStore
from ..store import OpenFiles
from ..variable import TILE_BYTES

_INPUT_BYTES = 32 << 10  # the compressed bytes that are read at a time
# The decompressor's state is kept at this many places. Each takes some 40 kB, and shortens the way back.
_MARKS = 32


class Inflater:
    """Reads a zlib stream's bytes at any position. To go back, it resumes from a state that it has kept."""

    def __init__(self, path: str, start: int, size: int) -> None:
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        self._end, self._spacing = start + size, max(size // _MARKS, _INPUT_BYTES)
        self._position, self._taken, self._state = 0, start, zlib.decompressobj()
        self._marks: list[tuple[int, int, Any]] = [(0, start, self._state.copy())]

    def close(self) -> None:
        self._file.close()

    def fetch(self, position: int, count: int) -> bytes:
        """Return `count` bytes from a position of the decompressed stream."""
        mark = self._marks[bisect.bisect(self._marks, position, key=lambda mark: mark[0]) - 1]
        if not mark[0] <= self._position <= position:
            self._position, self._taken, self._state = mark[0], mark[1], mark[2].copy()
        pieces = []
        while self._position < position + count:
            if self._state.eof:
                raise ValueError("a compressed array ends early")
            skipping = self._position < position
            piece = self._inflate(min((position if skipping else position + count) - self._position, TILE_BYTES))
            if not skipping:
                pieces.append(piece)
        return b"".join(pieces)

    def verify(self) -> None:
        """Go to the end, where zlib compares the checksum."""
        while not self._state.eof:
            self._inflate(TILE_BYTES)

    def _inflate(self, most: int) -> bytes:
        if self._taken >= self._marks[-1][1] + self._spacing:
            self._marks.append((self._position, self._taken, self._state.copy()))
        data = os.pread(self._file.fileno(), min(_INPUT_BYTES, self._end - self._taken), self._taken)
        piece = self._state.decompress(data, most)
        if not (data or piece or self._state.eof):
            raise ValueError("a compressed array ends early")
        self._taken += len(data) - len(self._state.unconsumed_tail)
        self._position += len(piece)
        return piece


@dataclass
class DeflatedStore(PlainStore):
    """`stream` is the start and the size of the compressed bytes; `offset` counts within what they inflate to."""

    stream: tuple[int, int] = (0, 0)

    needs_check = True
    description = "compressed as a whole"

    def __post_init__(self) -> None:
        slowest = max((axis for axis, size in enumerate(self.shape) if size > 1), default=0)
        self.chunks = tuple(size if axis < slowest else 1 for axis, size in enumerate(self.shape))

    def check(self, box: Box) -> None:
        with closing(Inflater(self.path, *self.stream)) as inflater:
            inflater.verify()

    def read_rows(self, length: int, rows: np.ndarray, start: int, out: np.ndarray, files: OpenFiles) -> None:
        inflater = files.get((self.path, self.stream, self.offset), lambda: Inflater(self.path, *self.stream))
        size = self.dtype.itemsize
        for number, row in zip(rows.tolist(), out, strict=True):
            for first in range(0, len(row), TILE_BYTES // size):
                part = row[first : first + TILE_BYTES // size]
                position = self.offset + (number * length + start + first) * size
                part[...] = np.frombuffer(inflater.fetch(position, len(part) * size), self.dtype)
