"""Fill the arrays of a file that rank 0 has laid out. Each rank lifts its own rows, a chunk at a time.

Where the file has the rows in their order, they go straight to their places. Where it transposes them, one rank's rows
would be scattered in runs of a few bytes. They then go to a scratch file first, which the ranks copy tile by tile.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from ..model import progress
from ..model.boxes import Box, extents, row_boxes
from ..model.fields import Field, split_rows_by_field
from ..results.atomic import write_errors
from ..results.writing import may_write_side_by_side
from ..runtime.communicator import share
from ..runtime.spill import read_at, write_at
from .content import PARTS, Content, Stack
from .placement import Layout, Placement, runs

COLUMNS_AT_ONCE = 64  # with more, a chunk would have few rows, and each contiguous write would be short
_SCRATCH = "rows in stored order"  # in the output's hidden folder, which is removed whether the export succeeds or not

Runs = tuple[np.ndarray, np.ndarray]  # bytes of a file, and for each the values that begin there


def fill(path: str, layout: Layout, content: Content) -> None:
    """Write every array of the content. `path` is the name that the user gave, for messages. Collective."""
    filler = _Filler(path, layout, content)
    for stack in content.stacks:
        transposed = [field for field in content.fields if layout.of(stack, field).placement.transposes]
        for field in transposed:
            for columns in _batches(stack):
                filler.write(filler.scratch, filler.in_stored_order(stack, field, columns))
                filler.write(layout.path, filler.from_scratch(stack, field, columns))
    filler.write(layout.path, filler.straight(), is_last=True)


def _batches(stack: Stack) -> Iterator[slice]:
    return (slice(at, min(at + COLUMNS_AT_ONCE, stack.count)) for at in range(0, stack.count, COLUMNS_AT_ONCE))


class _Filler:
    def __init__(self, path: str, layout: Layout, content: Content) -> None:
        self._path, self._layout, self._content = path, layout, content
        self._communicator, self._basis = content.context.communicator, content.context.basis
        self._side_by_side = may_write_side_by_side(path, self._communicator)
        parts = split_rows_by_field(content.context.fields, self._basis.rows)
        self._own_rows = {field.name: (rows, first) for rows, first, field in parts}
        own = sum(len(self._own_rows[field.name][0]) for field in content.fields if field.name in self._own_rows)
        self._values_lifted, self._values_to_lift = 0, own * sum(stack.count for stack in content.stacks)
        self.scratch = os.path.join(os.path.dirname(layout.path), _SCRATCH)

    def write(self, file: str, own: Iterator[Runs], is_last: bool = False) -> None:
        """Write each rank's runs, through rank 0 if the nodes must not share a file. Collective.

        All ranks have closed the file when this returns, so whoever opens it next sees every row.
        """
        writes = self._side_by_side or self._communicator.rank == 0
        with self._communicator.sharing_errors(), write_errors(self._path):
            flags = os.O_WRONLY | os.O_CREAT if writes else os.O_RDONLY
            with _opened(file if writes else os.devnull, flags) as descriptor:
                if self._side_by_side:
                    for some in own:
                        _write_runs(descriptor, some)
                else:
                    self._communicator.funnel(own, partial(_write_runs, descriptor))
                if is_last and writes:
                    os.fsync(descriptor)

    def straight(self) -> Iterator[Runs]:
        """Form this rank's rows of every array that keeps their order."""
        fields = [field for field in self._content.fields if field.name in self._own_rows]
        for stack in self._content.stacks:
            kept = [field for field in fields if not self._layout.of(stack, field).placement.transposes]
            for columns in _batches(stack) if kept else ():
                coefficients = stack.coefficients(columns)
                for field in kept:
                    for box, values in self._lifted(field, coefficients, self._layout.of(stack, field).placement):
                        yield from self._placed(stack, field, columns, box, values)

    def in_stored_order(self, stack: Stack, field: Field, columns: slice) -> Iterator[Runs]:
        """Form this rank's rows of some columns of a field, for a scratch file that has one column after another."""
        placement = self._layout.of(stack, field).placement
        for box, values in self._lifted(field, stack.coefficients(columns), placement):
            yield _box_runs(field.size * values.itemsize * np.arange(len(values)), placement.stored, box, values)

    def from_scratch(self, stack: Stack, field: Field, columns: slice) -> Iterator[Runs]:
        """Read this rank's share of the scratch file's tiles, and put them in the order of the output."""
        placement, first = self._layout.of(stack, field).placement, columns.start
        dtype = self._basis.lifted_type(np.iscomplexobj(stack.coefficients(columns)))
        boxes = placement.tiles(self._basis.chunk_bytes // dtype.itemsize)
        tasks = share((columns.stop - first) * len(boxes), self._communicator.size, self._communicator.rank)
        with _opened(self.scratch, os.O_RDONLY) as scratch:
            for task in range(*tasks):
                column, box = task // len(boxes), boxes[task % len(boxes)]
                values = np.empty((1, *extents(box)), dtype)
                starts = dtype.itemsize * (column * field.size + runs(placement.stored, box))
                for start, run in zip(starts.tolist(), values.reshape(len(starts), -1), strict=True):
                    read_at(scratch, run.view(np.uint8), start)
                yield from self._placed(stack, field, slice(first + column, first + column + 1), box, values)

    def _lifted(self, field: Field, coefficients: np.ndarray, placement: Placement) -> Iterator[tuple[Box, np.ndarray]]:
        """Lift this rank's rows of a field. Yields boxes of the stored shape, with their values (columns, *box)."""
        rows, field_start = self._own_rows.get(field.name, (range(0), 0))
        growth = placement.cut.most_in_a_cell if placement.cut else 1
        for row, chunk in self._basis.chunks(coefficients, rows):
            most = max(1, self._basis.chunk_bytes // (growth * chunk[0].nbytes))
            for first in range(0, len(chunk), most):
                start, rest = row - field_start + first, chunk[first : first + most]
                for box in row_boxes(placement.stored, start, start + len(rest)):
                    values, rest = np.split(rest, [math.prod(extents(box))])
                    yield box, values.T.reshape(-1, *extents(box))
            self._values_lifted += chunk.size
            progress.report(self._values_lifted, self._values_to_lift)

    def _placed(self, stack: Stack, field: Field, columns: slice, box: Box, values: np.ndarray) -> Iterator[Runs]:
        destination = self._layout.of(stack, field)
        for part, offsets in zip(stack.parts, destination.offsets[:, columns], strict=True):
            for target, moved in destination.placement.move(box, PARTS[part](values), self._layout.path):
                if moved.size:
                    yield _box_runs(offsets, destination.placement.shape, target, moved)


@contextmanager
def _opened(path: str, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o600)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _box_runs(offsets: np.ndarray, shape: tuple[int, ...], box: Box, values: np.ndarray) -> Runs:
    """Split the same box of several arrays of one shape, which begin at these bytes, into contiguous runs."""
    starts = np.add.outer(offsets, values.itemsize * runs(shape, box)).ravel()
    return starts, np.ascontiguousarray(values).reshape(len(starts), -1)


def _write_runs(descriptor: int, some: Runs) -> None:
    for start, values in zip(some[0].tolist(), some[1], strict=True):
        write_at(descriptor, values, start)
