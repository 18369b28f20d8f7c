"""The blocks: even shares of all rows, whatever the ranks; and a rank's parts of them, read one ahead of the work."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..runtime.device import Array, Device
from ..runtime.team import share
from .slab import Slab
from .uncached import PAGE


@dataclass(frozen=True)
class Part:
    """A rank's `rows` of block `number`, which has the rows `block`."""

    number: int
    block: range
    rows: range


@dataclass(frozen=True)
class Schedule:
    """The order in which a rank works on its parts.

    A block that lies on several ranks is worked on by all of them at once. A rank has at most two such blocks, at its
    ends, so two turns serve all ranks; in each it has a part or None. Then come the blocks that it has alone.
    """

    turns: list[Part | None]
    alone: list[Part]

    @property
    def parts(self) -> list[Part]:
        return [*filter(None, self.turns), *self.alone]


def schedule(offsets: list[int], rows: range, blocks: int, done: frozenset[int] = frozenset()) -> Schedule:
    """Blocks whose numbers are in `done` are passed over."""
    total = offsets[-1]

    def number_of(row: int) -> int:
        return ((row + 1) * blocks - 1) // total

    straddling = {number_of(row) for row in offsets if 0 < row < total and number_of(row - 1) == number_of(row)}
    shared = sorted(straddling - done)
    parts = {}
    for number in range(number_of(rows.start), number_of(rows.stop - 1) + 1) if rows else ():
        block = range(*share(total, blocks, number))
        parts[number] = Part(number, block, range(max(block.start, rows.start), min(block.stop, rows.stop)))
    turns = [next((parts[n] for n in shared[turn::2] if n in parts), None) for turn in range(min(2, len(shared)))]
    return Schedule(turns, [part for n, part in parts.items() if n not in straddling and n not in done])


def feed(slab: Slab, parts: list[Part], device: Device, ahead: bool) -> Iterator[Array]:
    """Each part's values on the device, valid until the next are taken. With `ahead`, a thread reads those."""
    if slab.array is not None and (slab.device or device.on_host):
        for part in parts:
            yield slab.array[part.rows.start - slab.rows.start : part.rows.stop - slab.rows.start, :]
        return

    layouts = [_layout(slab, part.rows, device) for part in parts]
    size = max((lines * step + PAGE for _, lines, step in layouts), default=0)
    buffers = [device.host_buffer(size) for _ in parts[:2]]

    def load(index: int) -> Array:
        rows, (offset, _, step), buffer = parts[index].rows, layouts[index], buffers[index % 2]
        strides = (step, slab.dtype.itemsize) if slab.order == "C" else (slab.dtype.itemsize, step)
        values = np.ndarray(
            (len(rows), slab.snapshots), slab.dtype, buffer.data, (offset - buffer.ctypes.data) % PAGE, strides
        )
        slab.read(rows.start, rows.stop, values)
        return device.upload(values)

    if not ahead or len(parts) < 2:
        yield from map(load, range(len(parts)))
        return
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(load, 0)
        for index in range(1, len(parts)):
            values = coming.result()
            coming = reader.submit(load, index)
            yield values
        yield coming.result()


def _layout(slab: Slab, rows: range, device: Device) -> tuple[int, int, int]:
    """A buffer's start within a page, its lines, and their step in bytes.

    Where little padding puts each value at the place in its page that it has in the file, reads need no copy.
    """
    lines, length = (len(rows), slab.snapshots) if slab.order == "C" else (slab.snapshots, len(rows))
    dense = length * slab.dtype.itemsize
    for first, series in slab.series if device.on_host else ():
        if first <= rows.start < first + series.field.size and series.dtype == slab.dtype:
            offset, step = series.address(rows.start - first) or (0, dense)
            if (padding := (step - dense) % PAGE) <= dense // 8:
                return offset, lines, dense + padding
    return 0, lines, dense
