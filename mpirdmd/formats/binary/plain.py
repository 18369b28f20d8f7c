"""An array of any dimension that lies in a file as plain bytes."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from ...errors import FileError
from ...model import boxes
from ...model.boxes import Box
from ..variable import TILE_BYTES, Files, Store
from .contiguous import Contiguous

_GAP_BYTES = 16 << 10  # reading through a gap of this size costs no more than another call


@dataclass
class Plain(Store):
    path: str
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    fortran: bool = False

    frugal = True
    overhead = 4 << 20

    def complete(self) -> "Plain":
        """This store, if the file is long enough to hold it."""
        size, end = os.path.getsize(self.path), self.offset + math.prod(self.shape) * self.dtype.itemsize
        if size < end:
            raise FileError(f"{self.path} is truncated: it has {size:,} bytes, and its data end at byte {end:,}.")
        return self

    def merged(self, first: int, last: int) -> Store | None:
        if self.fortran:
            return None
        size = math.prod(self.shape[first : last + 1])
        return replace(self, shape=(*self.shape[:first], size, *self.shape[last + 1 :]))

    def read(self, box: Box, out: np.ndarray, files: Files) -> None:
        shape = self.shape
        if self.fortran:
            shape, box, out = shape[::-1], box[::-1], out.T
        shape, box, out = (1, *shape, 1), (range(1), *box, range(1)), out[None, ..., None]
        axis = self._line_axis(shape, box)
        dense = (*box[:axis], range(box[axis][0], box[axis][-1] + 1), *boxes.whole(shape[axis + 1 :]))
        if dense == box and (matrix := _as_matrix(out, axis)) is not None:
            return self._read_dense(shape, box, axis, matrix, files)
        units = (*(1,) * (axis + 1), *shape[axis + 1 :])
        for tile in boxes.tiles(dense, units, TILE_BYTES // self.dtype.itemsize):
            if all(part := boxes.clip(box, tile)):
                values = np.empty(boxes.extents(tile), self.dtype)
                self._read_dense(shape, tile, axis, values.reshape(math.prod(values.shape[:axis]), -1), files)
                out[boxes.place(part, box)] = values[boxes.place(part, tile)]

    def _line_axis(self, shape: tuple[int, ...], box: Box) -> int:
        """The axis from which on the box is read in one stretch for each index of the axes before."""
        axis = len(shape) - 1
        while axis > 1:
            line, side = math.prod(shape[axis:]), box[axis - 1]
            gap = line * (side.step if len(side) > 1 else 1) - math.prod(boxes.extents(box[axis:]))
            # Whole lines that follow each other are joined by Contiguous, and then suit `out` in any layout.
            if gap * self.dtype.itemsize > _GAP_BYTES or (axis == 2 < len(shape) - 1 and not gap):
                break
            axis -= 1
        return axis

    def _read_dense(self, shape: tuple[int, ...], box: Box, axis: int, matrix: np.ndarray, files: Files) -> None:
        numbers = np.zeros(1, np.int64)
        for side, size in zip(box[:axis], shape, strict=False):
            numbers = np.add.outer(numbers * size, np.arange(side.start, side.stop, side.step)).ravel()
        self.read_lines(math.prod(shape[axis:]), numbers, box[axis][0] * math.prod(shape[axis + 1 :]), matrix, files)

    def read_lines(self, length: int, lines: np.ndarray, start: int, out: np.ndarray, files: Files) -> None:
        """Set out[i] to the values from `start` on of line lines[i], where a line has `length` values."""
        Contiguous(self.path, self.offset, self.dtype, length).read(lines, start, out)


def _as_matrix(array: np.ndarray, axis: int) -> np.ndarray | None:
    """A view with the axes before `axis` as rows, unless the strides forbid it or its row numbers would be large."""
    rows = math.prod(array.shape[:axis])
    try:
        return array.reshape((rows, -1), copy=False) if 8 * rows <= TILE_BYTES else None
    except ValueError:
        return None
