"""A basis that stays in its file. Only the columns and the rows that a product needs are read."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate

import h5py
import numpy as np

from ..model.boxes import row_boxes, slices
from ..model.fields import Field, split_rows_by_field
from ..runtime.device import Device
from ..sketch.basis import Basis, BasisRows

_CHUNK_BYTES = 2 << 20  # the stored modes are read in chunks of about the size of a core's cache


@dataclass(frozen=True)
class StoredColumns:
    """The datasets /<group>/<field> of some groups, side by side, as the columns of a tall matrix.

    If `dtype` is real, a complex grid is two columns: its real and its imaginary part. `errors` names a damaged file.
    """

    file: h5py.File
    groups: list[str]
    fields: tuple[Field, ...]
    dtype: np.dtype
    errors: Callable[[], AbstractContextManager]

    def on_box(self, field: Field, box: tuple[slice, ...], columns: np.ndarray) -> np.ndarray:
        """Read the columns of these increasing numbers on a box of one field's grid, as (points, columns)."""
        parts, first = [], 0
        with self.errors():
            for group in self.groups:
                dataset = self.file[group][field.name]
                leading = dataset.shape[: dataset.ndim - len(field.shape)]
                is_split = dataset.dtype.kind == "c" and self.dtype.kind != "c"
                per_grid, width = 1 + is_split, (1 + is_split) * math.prod(leading)
                own, first = columns[(first <= columns) & (columns < first + width)] - first, first + width
                if len(own):
                    grids, place = np.unique(own // per_grid, return_inverse=True)
                    which = slice(grids[0], grids[-1] + 1) if np.ptp(grids) < len(grids) else grids.tolist()
                    values = dataset[(which, *box) if leading else box].reshape(len(grids), -1).T
                    stored_type = np.result_type(self.dtype, np.complex64) if is_split else self.dtype
                    values = np.ascontiguousarray(values, stored_type).view(self.dtype)
                    parts.append(
                        values if len(own) == values.shape[1] else values[:, per_grid * place + own % per_grid]
                    )
        return np.hstack(parts)

    @cached_property
    def _first_rows(self) -> list[int]:
        return list(accumulate((field.size for field in self.fields), initial=0))

    def rows(self, columns: np.ndarray, first: int, start: int, stop: int) -> np.ndarray:
        """Read rows of these columns. `start` and `stop` count from this rank's `first` row."""
        parts = [np.empty((0, len(columns)), self.dtype)]
        start, stop, firsts = first + start, first + stop, self._first_rows
        a, b = bisect_right(firsts, start) - 1, bisect_left(firsts, stop)  # there may be thousands of fields
        for common, begin, field in split_rows_by_field(self.fields[a:b], range(start - firsts[a], stop - firsts[a])):
            boxes = row_boxes(field.shape, common.start - begin, common.stop - begin)
            parts += [self.on_box(field, slices(box), columns) for box in boxes]
        return np.vstack(parts)

    def panel(self, rows: range, columns: np.ndarray) -> BasisRows:
        return BasisRows(rows.start, rows.stop, partial(self.rows, columns, rows.start), np.eye(len(columns)))


@dataclass(frozen=True)
class StoredBasis(Basis):
    """A basis whose columns are those of `stored`."""

    stored: StoredColumns | None = None

    @staticmethod
    def of(stored: StoredColumns, rows: range, width: int) -> "StoredBasis":
        panel = stored.panel(rows, np.arange(width))
        return StoredBasis((panel,), rows, stored.dtype, Device(), _CHUNK_BYTES, stored=stored)

    def chunks(
        self, coefficients: np.ndarray, rows: range | None = None, out: np.ndarray | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        if self.stored is None:
            return super().chunks(coefficients, rows, out)
        used = _used_columns(coefficients)
        narrow = Basis((self.stored.panel(self.rows, used),), self.rows, self.dtype, self.device, self.chunk_bytes)
        return narrow.chunks(coefficients[used], rows, out)

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds the panels' values, and no file."""
        return {**vars(self), "stored": None}


def lift_on_box(basis: Basis, field: Field, rows: range, box: tuple[slice, ...], vector: np.ndarray) -> np.ndarray:
    """Return Q @ vector on a box of the grid of a field that has these rows, flat. From a file, no more is read."""
    if isinstance(basis, StoredBasis) and basis.stored:
        used = _used_columns(vector[:, None])
        return basis.stored.on_box(field, box, used) @ vector[used].astype(basis.lifted_type(np.iscomplexobj(vector)))
    return basis.lift(vector[:, None], rows).reshape(field.shape)[box].ravel()


def _used_columns(coefficients: np.ndarray) -> np.ndarray:
    """List the columns of Q that a product needs. One always is, for the NaN at the points that were left out."""
    used = np.flatnonzero(coefficients.any(axis=1))
    return used if len(used) else np.zeros(1, int)
