"""Read a field's snapshots from several segments, one after the other."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..formats.binary.descriptors import KeptFiles
from ..formats.binary.plain import PlainStore
from ..formats.store import OpenFiles, read_errors
from ..model import boxes
from ..model.dtypes import decoded_type
from ..model.fields import Field, SeriesReader
from .segments import FileSegment
from .stamps import InputStamps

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
    steps, edges = numbers - starts[owners], [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(numbers)]
    return [
        SegmentSlice(segments[owners[first]], even)
        for first, end in itertools.pairwise(edges)
        for even in _even_stretches(steps[first:end])
    ]


def _even_stretches(steps: np.ndarray) -> Iterator[range]:
    """Cut a sequence of different numbers into ranges, each as long as it can be."""
    bends = (np.flatnonzero(np.diff(steps, 2)) + 1).tolist() if len(steps) > 2 else []  # where the stride changes
    first = 0
    for last in [*bends, len(steps) - 1]:
        if last > first or last == first == len(steps) - 1:
            stride = int(steps[first + 1] - steps[first]) if last > first else 1
            yield range(steps[first], steps[last] + (1 if stride > 0 else -1), stride)
            first = last + 1


class JoinedSeries(SeriesReader):
    """The SeriesReader whose snapshots are those of the slices, in their order.

    With `stamps`, each read makes sure that its files are still the ones that were opened.
    """

    def __init__(self, field: Field, slices: list[SegmentSlice], stamps: InputStamps | None = None) -> None:
        self.field, self.slices, self._stamps = field, slices, stamps or InputStamps()
        self._starts = [0, *itertools.accumulate(len(steps) for _, steps in slices)]
        self._files: OpenFiles | None = None
        variables = [segment.variable for segment, _ in slices]
        self.dtype = np.result_type(*{decoded_type(variable.dtype) for variable in variables})
        self.order = "C" if slices[0].segment.time_fastest else "F"
        self.overhead_bytes = max(variable.overhead_bytes for variable in variables)
        self._one_file = len({variable.path for variable in variables}) == 1

        grains = [grain for segment, _ in slices if (grain := segment.grain)]
        slice_bytes = field.size * self._starts[-1] * self.dtype.itemsize / len(slices)
        many_arrays = len({(variable.path, variable.name) for variable in variables}) > _FEW_ARRAYS
        if grains or (many_arrays and slice_bytes < _LARGE_SLICE_BYTES):
            rows = max((rows for _, rows in grains), default=field.size)
            self.grain = int(np.diff(self._cuts).max(initial=1)), rows
            self.grain_is_decoded = bool(grains)

    def take(self, positions: np.ndarray) -> "JoinedSeries":
        """Make the reader of only the snapshots at these positions."""
        segments = [segment for segment, _ in self.slices]
        starts = itertools.accumulate((segment.count for segment in segments), initial=0)
        numbers = [
            start + np.arange(s.start, s.stop, s.step) for start, (_, s) in zip(starts, self.slices, strict=False)
        ]
        return JoinedSeries(self.field, slice_segments(segments, np.concatenate(numbers)[positions]), self._stamps)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_files": None}

    @cached_property
    def _cuts(self) -> list[int]:
        """The snapshots at which another array or another chunk begins, and the end."""
        cuts, previous = [], None
        for start, (segment, steps) in zip(self._starts, self.slices, strict=False):
            chunk_length = (segment.grain or (segment.count,))[0]
            if (id(segment), steps[0] // chunk_length) != previous:
                cuts.append(start)
            if len(steps) > 1:
                chunks = np.arange(steps.start, steps.stop, steps.step) // chunk_length
                cuts += (start + 1 + np.flatnonzero(np.diff(chunks))).tolist()
            previous = id(segment), steps[-1] // chunk_length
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
                    with self._stamps.checking(segment.files, segment.can_grow):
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
        with KeptFiles(mpio_comm if self.suits_mpio else None) as files:
            with read_errors(first.path):
                first.store.prepare(files)
            self._files = files
            try:
                yield
            finally:
                self._files = outer
