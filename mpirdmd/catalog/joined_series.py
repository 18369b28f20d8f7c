"""Read a field's snapshots from several segments, one after the other."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..formats.binary.plain import PlainStore
from ..formats.store import OpenFiles, read_errors
from ..model import boxes
from ..model.dtypes import decoded_type
from ..model.fields import Field, Series
from .segments import FileSegment

# Opening an array has a fixed cost. It matters if there are more than a few arrays and each gives few bytes. An array
# then counts as a grain, so that it is read in one go and not opened again for every block of rows.
_FEW_ARRAYS = 8
_LARGE_SLICE_BYTES = 32 << 20


class SegmentSlice(NamedTuple):
    """Evenly spaced snapshots of one segment, in rising or falling order."""

    segment: FileSegment
    steps: range

    def check(self) -> None:
        """Raise an error if some of these values were never written, or are lost."""
        segment, steps = self
        if steps and all(segment.shape):
            segment.variable.check(segment.box(steps if steps.step > 0 else steps[::-1], boxes.whole(segment.shape)))


def slice_segments(segments: Sequence[FileSegment], numbers: np.ndarray) -> list[SegmentSlice]:
    """Express snapshots, which are numbered through all the segments, as few slices of those."""
    starts = np.cumsum([0, *(segment.count for segment in segments)])
    owners = np.searchsorted(starts, numbers, "right") - 1
    slices: list[tuple[int, range]] = []
    for owner, step in zip(owners.tolist(), (numbers - starts[owners]).tolist(), strict=True):
        if slices and slices[-1][0] == owner:
            steps = slices[-1][1]
            stride = step - steps[-1]
            if len(steps) == 1 or stride == steps.step:
                slices[-1] = owner, range(steps[0], step + (1 if stride > 0 else -1), stride)
                continue
        slices.append((owner, range(step, step + 1)))
    return [SegmentSlice(segments[owner], steps) for owner, steps in slices]


class JoinedSeries(Series):
    """The Series whose snapshots are those of the slices, in their order."""

    def __init__(self, field: Field, slices: list[SegmentSlice]) -> None:
        self.field, self.slices = field, slices
        self._starts = [0, *itertools.accumulate(len(steps) for _, steps in slices)]
        self._files: OpenFiles | None = None
        variables = [segment.variable for segment, _ in slices]
        self.dtype = np.result_type(*{decoded_type(variable.dtype) for variable in variables})
        self.order = "C" if slices[0].segment.time_fastest else "F"
        self.overhead = max(variable.overhead for variable in variables)
        self._one_file = len({variable.path for variable in variables}) == 1

        grains = [grain for segment, _ in slices if (grain := segment.grain)]
        slice_bytes = field.size * self._starts[-1] * self.dtype.itemsize / len(slices)
        many_arrays = len({(variable.path, variable.name) for variable in variables}) > _FEW_ARRAYS
        if grains or (many_arrays and slice_bytes < _LARGE_SLICE_BYTES):
            rows = max((rows for _, rows in grains), default=field.size)
            self.grain = int(np.diff(self._cuts).max(initial=1)), rows
            self.grain_is_decoded = bool(grains)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_files": None}

    @cached_property
    def _cuts(self) -> list[int]:
        """The snapshots at which another array or another chunk begins, and the end."""
        cuts, previous = [], None
        for start, (segment, steps) in zip(self._starts, self.slices, strict=False):
            chunk_length = (segment.grain or (segment.count,))[0]
            for i, step in enumerate(steps):
                if (chunk := (id(segment), step // chunk_length)) != previous:
                    cuts.append(start + i)
                    previous = chunk
        return [*cuts, self._starts[-1]]

    def cuts(self, count: int) -> list[int]:
        return [*(cut for cut in self._cuts if cut < count), count] if self.grain else [0, count]

    def read(self, steps: range, start: int, stop: int, out: np.ndarray) -> None:
        if not steps:
            return
        with nullcontext(self._files) if self._files else OpenFiles() as files:
            for i in range(bisect.bisect(self._starts, steps[0]) - 1, bisect.bisect(self._starts, steps[-1])):
                (segment, stored_steps), first = self.slices[i], self._starts[i]
                if part := boxes.between(steps, first, first + len(stored_steps)):
                    wanted = stored_steps[part[0] - first : part[-1] - first + 1 : part.step]
                    segment.read(wanted, start, stop, out[:, *boxes.place((part,), (steps,))], files)

    def address(self, row: int, step: int) -> tuple[int, int] | None:
        i = bisect.bisect(self._starts, step) - 1
        (segment, steps), itemsize = self.slices[i], self.dtype.itemsize
        store, step = segment.variable.store.fastest(self._files or OpenFiles()), step - self._starts[i]
        if self.grain_is_decoded or segment.fixed or not isinstance(store, PlainStore) or store.offset % itemsize:
            return None
        if self.order == "C":
            return store.offset + (row * segment.count + steps[step]) * itemsize, segment.count * itemsize
        # Files of one snapshot each mostly have it at the same offset.
        stride = steps.step * self.field.size * itemsize if segment.count > 1 else 0
        return store.offset + (steps[step] * self.field.size + row) * itemsize, stride

    @property
    def suits_mpio(self) -> bool:
        return self._one_file and all(segment.variable.store.suits_mpio for segment, _ in self.slices)

    @contextmanager
    def reading(self, mpio_comm: Any = None) -> Iterator[None]:
        outer, first = self._files, self.slices[0].segment.variable
        with OpenFiles(mpio_comm if self.suits_mpio else None) as files:
            with read_errors(first.path):
                first.store.prepare(files)
            self._files = files
            try:
                yield
            finally:
                self._files = outer
