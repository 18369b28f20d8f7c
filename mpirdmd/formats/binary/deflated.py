"""An array within one compressed stream, as MAT-files and .npz archives have, read in bounded memory."""

import bisect
import os
import zlib
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...model.boxes import Box
from ..store import OpenFiles
from ..variable import TILE_BYTES
from .plain import PlainStore

_INPUT_BYTES = 32 << 10  # the compressed bytes that are read at a time
# The decompressor's state is kept at this many places. Each takes some 40 kB, and shortens the way back.
_MARKS = 32


class Stream(NamedTuple):
    """The place of compressed bytes in a file. Those of a zip archive lack zlib's frame, and come with a CRC."""

    start: int
    size: int
    crc: int | None = None


class Inflater:
    """Reads a zlib stream's bytes at any position. To go back, it resumes from a state that it has kept."""

    def __init__(self, path: str, stream: Stream) -> None:
        start, size, self._crc = stream
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        self._end, self._spacing = start + size, max(size // _MARKS, _INPUT_BYTES)
        window = zlib.MAX_WBITS if self._crc is None else -zlib.MAX_WBITS
        self._position, self._taken, self._state = 0, start, zlib.decompressobj(window)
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
        """Go from the start to the end, and compare the checksum. zlib does that for a stream in its own frame."""
        crc = 0
        while not self._state.eof:
            crc = zlib.crc32(self._inflate(TILE_BYTES), crc)
        if self._crc not in (None, crc):
            raise ValueError("a compressed array has a wrong checksum")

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
    """An array whose `offset` counts within what `stream` inflates to."""

    stream: Stream = Stream(0, 0)

    needs_check = True
    description = "compressed as a whole"

    def __post_init__(self) -> None:
        long = [axis for axis, size in enumerate(self.shape) if size > 1] or [0]
        slowest = long[-1 if self.fortran else 0]
        # A matrix is best read in the order of its lines. To reach a part of a vector, all before it is inflated.
        self.chunks = tuple(1 if axis == slowest and len(long) > 1 else size for axis, size in enumerate(self.shape))

    def check(self, box: Box) -> None:
        with closing(Inflater(self.path, self.stream)) as inflater:
            inflater.verify()

    def read_rows(self, length: int, rows: np.ndarray, start: int, out: np.ndarray, files: OpenFiles) -> None:
        inflater = files.get((self.path, self.stream, self.offset), lambda: Inflater(self.path, self.stream))
        size = self.dtype.itemsize
        for number, row in zip(rows.tolist(), out, strict=True):
            for first in range(0, len(row), TILE_BYTES // size):
                part = row[first : first + TILE_BYTES // size]
                position = self.offset + (number * length + start + first) * size
                part[...] = np.frombuffer(inflater.fetch(position, len(part) * size), self.dtype)
