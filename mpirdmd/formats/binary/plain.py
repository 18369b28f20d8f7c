"""An array of any dimension that lies in a file as plain bytes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...model import boxes
from ...model.boxes import Box
from ..store import OpenFiles, Store, check_file_length
from ..variable import TILE_BYTES
from .contiguous import Contiguous

_GAP_BYTES = 16 << 10  # reading through a gap of this size costs no more than another call


@dataclass
class PlainStore(Store):
    """An array that starts at `offset`. It is read as a matrix, whose rows are each contiguous in the file."""

    path: str
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    fortran: bool = False

    reads_in_place = True
    overhead_bytes = 4 << 20  # a tile, its row numbers, and the buffers of the reads themselves

    def checked(self) -> "PlainStore":
        """Check that the file is long enough to hold the array, and return this store."""
        check_file_length(self.path, self.offset + math.prod(self.shape) * self.dtype.itemsize)
        return self

    def merge_axes(self, first: int, last: int) -> Store | None:
        if self.fortran:
            return None
        size = math.prod(self.shape[first : last + 1])
        return replace(self, shape=(*self.shape[:first], size, *self.shape[last + 1 :]))

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        shape = self.shape
        if len(shape) == 1 and box[0].step == 1:  # one snapshot's rows, which is all that a file a step is asked for
            return self.read_rows(shape[0], np.zeros(1, np.int64), box[0].start, out[None], files)
        if self.fortran:
            shape, box, out = shape[::-1], box[::-1], out.T
        # With an axis of length 1 at either end, every box has both rows and columns.
        shape, box, out = (1, *shape, 1), (range(1), *box, range(1)), out[None, ..., None]
        axis = self._first_column_axis(shape, box)
        dense = (*box[:axis], range(box[axis][0], box[axis][-1] + 1), *boxes.whole(shape[axis + 1 :]))
        if dense == box and (matrix := _as_matrix(out, axis)) is not None:
            return self._read_dense(shape, box, axis, matrix, files)
        # The box has gaps, or `out` is no matrix. So read tiles of the dense box, and pick the wanted values from them.
        units = (*(1,) * (axis + 1), *shape[axis + 1 :])
        for tile in boxes.tiles(dense, units, TILE_BYTES // self.dtype.itemsize):
            if all(part := boxes.clip(box, tile)):
                values = np.empty(boxes.extents(tile), self.dtype)
                self._read_dense(shape, tile, axis, values.reshape(math.prod(values.shape[:axis]), -1), files)
                out[boxes.place(part, box)] = values[boxes.place(part, tile)]

    def _first_column_axis(self, shape: tuple[int, ...], box: Box) -> int:
        """Find the axis that splits the box into rows and columns. Small gaps within a row are read through."""
        axis = len(shape) - 1
        while axis > 1:
            row_length, side = math.prod(shape[axis:]), box[axis - 1]
            gap = row_length * (side.step if len(side) > 1 else 1) - math.prod(boxes.extents(box[axis:]))
            # Whole rows that follow each other are joined by Contiguous, and then suit `out` in any layout.
            if gap * self.dtype.itemsize > _GAP_BYTES or (axis == 2 < len(shape) - 1 and not gap):
                break
            axis -= 1
        return axis

    def _read_dense(self, shape: tuple[int, ...], box: Box, axis: int, matrix: np.ndarray, files: OpenFiles) -> None:
        """Read a box that has no gaps from `axis` on, with one row of `matrix` for each index of the axes before."""
        numbers = np.zeros(1, np.int64)
        for side, size in zip(box[:axis], shape, strict=False):
            numbers = np.add.outer(numbers * size, np.arange(side.start, side.stop, side.step)).ravel()
        self.read_rows(math.prod(shape[axis:]), numbers, box[axis][0] * math.prod(shape[axis + 1 :]), matrix, files)

    def read_rows(self, length: int, rows: np.ndarray, start: int, out: np.ndarray, files: OpenFiles) -> None:
        """View the array as a matrix with rows of `length` values, and set out[i] to row rows[i] from `start` on."""
        Contiguous(self.path, self.offset, self.dtype, length).read(rows, start, out, files)


def _as_matrix(array: np.ndarray, axis: int) -> np.ndarray | None:
    """View the axes before `axis` as rows. Returns None if the strides forbid it or the rows are too many to list."""
    rows = math.prod(array.shape[:axis])
    try:
        return array.reshape((rows, -1), copy=False) if 8 * rows <= TILE_BYTES else None
    except ValueError:
        return None
