"""View one stored array as some columns of the snapshot matrix."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..formats.container import Container
from ..formats.growing import GrowingStore
from ..formats.store import OpenFiles
from ..formats.variable import Variable
from ..model import boxes
from ..model.boxes import Box
from ..model.fields import Coordinate, Geometry


@dataclass(frozen=True)
class FileSegment:
    """A stored array that holds one or more snapshots of a field.

    One axis is time, unless the array is a single snapshot. `fixed` holds other axes at an index each. The remaining
    axes are the grid, whose points in C order are the rows.
    """

    variable: Variable
    time_axis: int | None
    fixed: dict[int, int] = field(default_factory=dict)

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """The axes of the grid."""
        return tuple(a for a in range(len(self.variable.shape)) if a != self.time_axis and a not in self.fixed)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the grid."""
        return tuple(self.variable.shape[axis] for axis in self.axes)

    @property
    def count(self) -> int:
        """The number of snapshots."""
        return 1 if self.time_axis is None else self.variable.shape[self.time_axis]

    @property
    def can_grow(self) -> bool:
        """Whether a solver can append snapshots to the array."""
        store = self.variable.store
        return isinstance(store, GrowingStore) and self.time_axis in store.growing_axes

    @property
    def files(self) -> tuple[str, ...]:
        """The files that the values are read from."""
        return self.variable.store.paths or (self.variable.path,)

    @property
    def time_fastest(self) -> bool:
        """Whether a point's times lie next to each other in the file."""
        long = [axis for axis in self.axes if self.variable.shape[axis] > 1]
        if self.time_axis is None or self.count == 1:
            return False
        return all((axis > self.time_axis) == self.variable.store.fortran for axis in long)

    @property
    def grain(self) -> tuple[int, int] | None:
        """The snapshots and rows that are decoded as one, or None if a range of rows costs only its own bytes."""
        store = self.variable.store
        chunks = store.chunks
        steps = 1 if chunks is None or self.time_axis is None else min(chunks[self.time_axis], self.count)
        if chunks is None:
            # In Fortran order, rows that are neighbours in the matrix lie all over a snapshot.
            scattered = store.fortran and sum(size > 1 for size in self.shape) > 1
            return (1, math.prod(self.shape)) if scattered and self.variable.path and not self.time_fastest else None
        for i, axis in enumerate(self.axes):
            if (extent := min(chunks[axis], self.shape[i])) > 1:
                return steps, extent * math.prod(self.shape[i + 1 :])
        return steps, 1

    def box(self, steps: range, grid: Box) -> Box:
        """Make the box of the array that holds these snapshots on this part of the grid."""
        sides: dict[int | None, range] = {axis: range(i, i + 1) for axis, i in self.fixed.items()}
        sides.update([(self.time_axis, steps), *zip(self.axes, grid, strict=True)])
        return tuple(sides[axis] for axis in range(len(self.variable.shape)))

    def geometry(self, container: Container) -> Geometry:
        """Load the grid's geometry: that of the array, without its time axis and at its fixed indices."""
        stored, dims = container.geometry(self.variable), self.variable.dims
        indices = {dims[axis]: i for axis, i in self.fixed.items()}
        if self.time_axis is not None:
            indices[dims[self.time_axis]] = 0
        coordinates = {}
        for name, coordinate in stored.coordinates.items():
            if remaining := tuple(dim for dim in coordinate.dims if dim not in indices):
                values = coordinate.values[tuple(indices.get(dim, slice(None)) for dim in coordinate.dims)]
                coordinates[name] = Coordinate(remaining, values, coordinate.units)
        return Geometry(coordinates, stored.mesh if 0 in self.axes else None)

    def read(self, steps: range, start: int, stop: int, out: np.ndarray, files: OpenFiles) -> None:
        """Read rows start:stop of these snapshots, which may rise or fall, into `out` (stop - start, len(steps))."""
        if steps.step < 0:
            steps, out = steps[::-1], out[:, ::-1]
        segment = self._flattened(files) or self
        time_axes = [] if segment.time_axis is None else [segment.time_axis]
        stored_order = np.array([*segment.axes, *segment.fixed, *time_axes]).argsort()
        # The rows are a few boxes of the grid. Each is read into a view of `out` whose axes are those of the array.
        requests, row = [], 0
        for grid in boxes.row_boxes(segment.shape, start, stop):
            extents = boxes.extents(grid)
            rows = out[row : row + math.prod(extents)]
            target = rows.reshape((*extents, *(1,) * len(segment.fixed), len(steps)), copy=False)
            target = target if time_axes else target[..., 0]
            requests.append((segment.box(steps, grid), target.transpose(stored_order)))
            row += len(rows)
        if requests:
            segment.variable.read(requests, files)

    def _flattened(self, files: OpenFiles) -> "FileSegment | None":
        """Merge the grid's axes into one where the store allows it, so that any range of rows is a single box."""
        if len(self.axes) < 2 or self.axes[-1] - self.axes[0] >= len(self.axes):
            return None
        first, last, old = self.axes[0], self.axes[-1], self.variable
        store = old.store.fastest(files).merge_axes(first, last)
        if store is None:
            return None

        def moved(axis: int) -> int:
            return axis if axis < first else axis - last + first

        shape = (*old.shape[:first], math.prod(self.shape), *old.shape[last + 1 :])
        return FileSegment(
            replace(old, shape=shape, store=store, dims=()),
            None if self.time_axis is None else moved(self.time_axis),
            {moved(axis): i for axis, i in self.fixed.items()},
        )
