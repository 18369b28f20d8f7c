"""From stored arrays to a snapshot matrix: one array as a stretch of snapshots, and stretches joined in time."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..formats.binary.plain import Plain
from ..formats.variable import Files, Variable, guarded
from ..model import boxes
from ..model.boxes import Box
from ..model.dtypes import decoded
from ..model.fields import Field, Series

_FEW_STRETCHES = 8
_LARGE_STRETCH = 32 << 20


@dataclass(frozen=True)
class FileSegment:
    """An array whose axes are time (none if it is one snapshot), fixed at an index, or the grid's."""

    variable: Variable
    time_axis: int | None
    fixed: dict[int, int] = field(default_factory=dict)

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """The axes of the grid."""
        return tuple(a for a in range(len(self.variable.shape)) if a != self.time_axis and a not in self.fixed)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.variable.shape[axis] for axis in self.axes)

    @property
    def count(self) -> int:
        return 1 if self.time_axis is None else self.variable.shape[self.time_axis]

    @property
    def time_fastest(self) -> bool:
        """Whether a point's times lie together."""
        long = [axis for axis in self.axes if self.variable.shape[axis] > 1]
        if self.time_axis is None or self.count == 1:
            return False
        return all((axis > self.time_axis) == self.variable.store.fortran for axis in long)

    @property
    def grain(self) -> tuple[int, int] | None:
        """See Series. In Fortran order, neighbouring rows of a grid lie all over a snapshot."""
        store = self.variable.store
        chunks = store.chunks
        steps = 1 if chunks is None or self.time_axis is None else min(chunks[self.time_axis], self.count)
        if chunks is None:
            scattered = store.fortran and sum(size > 1 for size in self.shape) > 1
            return (1, math.prod(self.shape)) if scattered and self.variable.path and not self.time_fastest else None
        for i, axis in enumerate(self.axes):
            if (extent := min(chunks[axis], self.shape[i])) > 1:
                return steps, extent * math.prod(self.shape[i + 1 :])
        return steps, 1

    def box(self, steps: range, grid: Box) -> Box:
        sides: dict[int | None, range] = {axis: range(i, i + 1) for axis, i in self.fixed.items()}
        sides.update([(self.time_axis, steps), *zip(self.axes, grid, strict=True)])
        return tuple(sides[axis] for axis in range(len(self.variable.shape)))

    def read(self, steps: range, start: int, stop: int, out: np.ndarray, files: Files) -> None:
        """As Series.read, for steps that rise or fall."""
        if steps.step < 0:
            steps, out = steps[::-1], out[:, ::-1]
        own = self._merged(files) or self
        order = np.argsort([*own.axes, *own.fixed, *([] if own.time_axis is None else [own.time_axis])])
        requests, row = [], 0
        for grid in boxes.row_boxes(own.shape, start, stop):
            extents = boxes.extents(grid)
            rows = out[row : row + math.prod(extents)]
            target = rows.reshape((*extents, *(1,) * len(own.fixed), len(steps)), copy=False)
            target = target[..., 0] if own.time_axis is None else target
            requests.append((own.box(steps, grid), target.transpose(order)))
            row += len(rows)
        if requests:
            own.variable.fill(requests, files)

    def _merged(self, files: Files) -> "FileSegment | None":
        """This stretch with its grid as one axis, so that any range of rows is a single box."""
        if len(self.axes) < 2 or self.axes[-1] - self.axes[0] >= len(self.axes):
            return None
        first, last, old = self.axes[0], self.axes[-1], self.variable
        store = old.store.direct(files).merged(first, last)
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


Run = tuple[FileSegment, range]


def runs(segments: Sequence[FileSegment], chosen: np.ndarray) -> list[Run]:
    """Snapshots, numbered through all the stretches, as evenly spaced runs within one stretch each."""
    starts = np.cumsum([0, *(segment.count for segment in segments)])
    owners = np.searchsorted(starts, chosen, "right") - 1
    found: list[tuple[int, range]] = []
    for owner, step in zip(owners.tolist(), (chosen - starts[owners]).tolist(), strict=True):
        if found and found[-1][0] == owner:
            steps = found[-1][1]
            stride = step - steps[-1]
            if len(steps) == 1 or stride == steps.step:
                found[-1] = owner, range(steps[0], step + (1 if stride > 0 else -1), stride)
                continue
        found.append((owner, range(step, step + 1)))
    return [(segments[owner], steps) for owner, steps in found]


def check(run: Run) -> None:
    """Raise if some of a run's values were never written, or are lost."""
    segment, steps = run
    if steps and all(segment.shape):
        segment.variable.check(segment.box(steps if steps.step > 0 else steps[::-1], boxes.whole(segment.shape)))


class JoinedSeries(Series):
    """Runs of snapshots, one after the other."""

    def __init__(self, field: Field, runs: list[Run]) -> None:
        self.field, self.runs = field, runs
        self._starts = [0, *itertools.accumulate(len(steps) for _, steps in runs)]
        self._files: Files | None = None
        variables = [segment.variable for segment, _ in runs]
        self.dtype = np.result_type(*{decoded(variable.dtype) for variable in variables})
        self.order = "C" if runs[0][0].time_fastest else "F"
        self.overhead = max(variable.overhead for variable in variables)
        self._one_file = len({variable.path for variable in variables}) == 1

        grains = [grain for segment, _ in runs if (grain := segment.grain)]
        run_bytes = field.size * self._starts[-1] * self.dtype.itemsize / len(runs)
        many = len({(variable.path, variable.name) for variable in variables}) > _FEW_STRETCHES
        if grains or (many and run_bytes < _LARGE_STRETCH):
            rows = max((rows for _, rows in grains), default=field.size)
            self.grain = int(np.diff(self._cuts).max(initial=1)), rows
            self.grain_is_decoded = bool(grains)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_files": None}

    @cached_property
    def _cuts(self) -> list[int]:
        cuts, last = [], None
        for start, (segment, steps) in zip(self._starts, self.runs, strict=False):
            length = (segment.grain or (segment.count,))[0]
            for i, step in enumerate(steps):
                if (id(segment), step // length) != last:
                    cuts.append(start + i)
                    last = id(segment), step // length
        return [*cuts, self._starts[-1]]

    def cuts(self, count: int) -> list[int]:
        return [*(cut for cut in self._cuts if cut < count), count] if self.grain else [0, count]

    def read(self, steps: range, start: int, stop: int, out: np.ndarray) -> None:
        if not steps:
            return
        with nullcontext(self._files) if self._files else Files() as files:
            for i in range(bisect.bisect(self._starts, steps[0]) - 1, bisect.bisect(self._starts, steps[-1])):
                segment, own = self.runs[i]
                first = self._starts[i]
                if part := boxes.between(steps, first, first + len(own)):
                    columns = out[:, *boxes.place((part,), (steps,))]
                    segment.read(own[part[0] - first : part[-1] - first + 1 : part.step], start, stop, columns, files)

    def address(self, row: int, step: int) -> tuple[int, int] | None:
        run = bisect.bisect(self._starts, step) - 1
        (segment, steps), size = self.runs[run], self.dtype.itemsize
        store, step = segment.variable.store.direct(self._files or Files()), step - self._starts[run]
        if self.grain_is_decoded or segment.fixed or not isinstance(store, Plain) or store.offset % size:
            return None
        if self.order == "C":
            return store.offset + (row * segment.count + steps[step]) * size, segment.count * size
        # Files of one snapshot each mostly have it at the same offset.
        stride = steps.step * self.field.size * size if segment.count > 1 else 0
        return store.offset + (steps[step] * self.field.size + row) * size, stride

    @property
    def suits_mpio(self) -> bool:
        return self._one_file and all(segment.variable.store.suits_mpio for segment, _ in self.runs)

    @contextmanager
    def reading(self, mpio_comm: Any = None) -> Iterator[None]:
        outer, first = self._files, self.runs[0][0].variable
        with Files(mpio_comm if self.suits_mpio else None) as files:
            with guarded(first.path):
                first.store.prepare(files)
            self._files = files
            try:
                yield
            finally:
                self._files = outer
