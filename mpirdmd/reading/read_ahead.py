"""Reading on a thread of its own, ahead of the work."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from ..formats.binary.uncached import PAGE
from ..model import progress
from ..runtime.communicator import share
from ..runtime.device import Array, Device
from .blocks import batches, overlap
from .slab import Slab

T = TypeVar("T")

# A read that nothing overlaps goes in so many pieces, for its progress. Plain bytes need long reads to be quick.
_PIECES, _LEAST_PLAIN_PIECE, _LEAST_DECODED_PIECE = 32, 32 << 20, 1 << 20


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
        if len(parts) == 1:
            _read_with_reports(slab, rows, steps, values)
        else:
            slab.read(rows.start, rows.stop, values, steps)
        return device.upload(values)

    yield from ahead((partial(load, index) for index in range(len(parts))), depth if len(parts) > 1 else 0)


def _read_with_reports(slab: Slab, rows: range, steps: range, out: np.ndarray) -> None:
    """Read in pieces that follow the order of storage and cut through no chunk, and report each."""
    decoded = any(series.grain_is_decoded for _, series in slab.series)
    count = min(_PIECES, max(1, out.nbytes // (_LEAST_DECODED_PIECE if decoded else _LEAST_PLAIN_PIECE)))
    if slab.order == "C" and not decoded:
        for a, b in (share(len(rows), count, piece) for piece in range(count)):
            slab.read(rows.start + a, rows.start + b, out[a:b], steps)
            progress.report(b, len(rows))
        return
    for batch in batches(slab.cuts(), steps.start, -(-len(steps) // count)):
        if some := overlap(batch, steps):
            slab.read(rows.start, rows.stop, out[:, some.start - steps.start : some.stop - steps.start], some)
            progress.report(some.stop - steps.start, len(steps))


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
