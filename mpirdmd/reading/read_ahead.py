"""Reading on a thread of its own, ahead of the work."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from ..formats.binary.uncached import PAGE
from ..runtime.device import Array, Device
from .slab import Slab

T = TypeVar("T")


def ahead(loaders: Iterable[Callable[[], T]], depth: int) -> Generator[T]:
    """Yield each loader's value, while a thread runs up to `depth` of the following ones, in order."""
    if not depth:
        yield from (load() for load in loaders)
        return
    reader = ThreadPoolExecutor(1)
    coming: deque[Future[T]] = deque()
    try:
        for load in loaders:
            coming.append(reader.submit(load))
            if len(coming) > depth:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
    finally:
        reader.shutdown(cancel_futures=True)


def read_ahead(slab: Slab, parts: Sequence[tuple[range, range]], device: Device, depth: int) -> Generator[Array]:
    """Yield the values of each part, given as (rows, snapshots), on the device. They last until the next are taken."""
    if slab.array is not None and (slab.device or device.on_host):
        first = slab.rows.start
        for rows, steps in parts:
            yield slab.array[rows.start - first : rows.stop - first, steps.start : steps.stop]
        return

    layouts = [_layout(slab, rows, steps, device) for rows, steps in parts]
    size = max((lines * stride + PAGE for _, lines, stride in layouts), default=0)
    buffers = [device.host_buffer(size) for _ in parts[: depth + 1]]

    def load(index: int) -> Array:
        (rows, steps), (offset, _, stride), buffer = parts[index], layouts[index], buffers[index % len(buffers)]
        strides = (stride, slab.dtype.itemsize) if slab.order == "C" else (slab.dtype.itemsize, stride)
        start = (offset - buffer.ctypes.data) % PAGE
        values = np.ndarray((len(rows), len(steps)), slab.dtype, buffer.data, start, strides)
        slab.read(rows.start, rows.stop, values, steps)
        return device.upload(values)

    yield from ahead((partial(load, index) for index in range(len(parts))), depth if len(parts) > 1 else 0)


def _layout(slab: Slab, rows: range, steps: range, device: Device) -> tuple[int, int, int]:
    """Return a buffer's start within a page, its number of lines, and their stride in bytes.

    Where little padding puts each value at the place in its page that it has in the file, reads need no copy.
    """
    lines, length = (len(rows), len(steps)) if slab.order == "C" else (len(steps), len(rows))
    dense = length * slab.dtype.itemsize
    for first, series in slab.series if device.on_host else ():
        if first <= rows.start < first + series.field.size and series.dtype == slab.dtype:
            offset, stride = series.address(rows.start - first, steps.start) or (0, dense)
            if (padding := (stride - dense) % PAGE) <= dense // 8:
                return offset, lines, dense + padding
    return 0, lines, dense
