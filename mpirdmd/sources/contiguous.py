"""A matrix that lies in a file as plain bytes, read at the speed of the disk.

Large reads of data that are not in the page cache go around it, several at a time. That costs less of the
processor time, which the sweeps need, and the kernel's read-ahead cannot waste the disk on another block's rows.
"""

import mmap
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..errors import file_errors
from ..runtime.shelf import CUT_SHORT, read_at

PAGE = 4096
_HUGE_PAGE = 2 << 20
_BOUNCE_BYTES = 1000 << 10
_BOUNCE_TOTAL = 4 << 20
_DIRECT_TOTAL = 16 << 20
_DIRECT_SEGMENT = 16 << 10
_THREADS = 8

Segment = tuple[int, np.ndarray]  # a byte offset, and the array that the values from there on go to


@dataclass(frozen=True)
class Contiguous:
    """Lines of `length` values of `dtype` (any byte order), the first at byte `offset`, with no gaps between them."""

    path: str
    offset: int
    dtype: np.dtype
    length: int

    def read(self, lines: np.ndarray | range, start: int, out: np.ndarray) -> None:
        """Set out[i] to the values of line lines[i] from `start` on. `out` may have any strides and a wider type."""
        with file_errors(f"read {self.path}"), open(self.path, "rb", buffering=0) as file:
            segments = list(self.segments(lines, start, out))
            large = out.size * self.dtype.itemsize >= max(_DIRECT_TOTAL, _DIRECT_SEGMENT * len(segments))
            if large and not _cached(file.fileno(), segments):
                with suppress(OSError, AttributeError):  # not every system has direct reads; plain ones name a fault
                    return self._read_direct(segments)
            self.fill(file.fileno(), segments)

    def segments(self, lines: np.ndarray | range, start: int, out: np.ndarray) -> Iterator[Segment]:
        """The stretches of the file that fill `out`. Whole lines that follow each other make one stretch."""
        if not out.size:
            return
        size = self.dtype.itemsize
        numbers = np.asarray(lines, np.int64)
        most = _BOUNCE_BYTES // size
        whole = out.shape[1] == self.length <= most
        edges = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1), len(numbers)] if whole else range(len(numbers) + 1)
        step = most // self.length if whole else 1
        for first, last in pairwise(edges):
            for i in range(first, last, step):
                offset = self.offset + (int(numbers[i]) * self.length + start) * size
                for j in range(0, out.shape[1], most):
                    yield offset + j * size, out[i : min(i + step, last), j : j + most]

    def fill(self, descriptor: int, segments: list[Segment] | Iterator[Segment]) -> None:
        """Read through the page cache, straight into the targets where they have the file's layout."""
        for offset, target in segments:
            straight = target.flags.c_contiguous and target.dtype == self.dtype
            values = target if straight else np.empty(target.shape, self.dtype)
            read_at(descriptor, values.reshape(-1).view(np.uint8), offset)
            if not straight:
                target[...] = values

    def _read_direct(self, segments: list[Segment]) -> None:
        descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECT)
        room = (max(target.size for _, target in segments) * self.dtype.itemsize // PAGE + 2) * PAGE
        queue = iter(segments)

        def work(bounce: np.ndarray) -> None:
            for offset, target in queue:
                skip = offset % PAGE
                end = skip + target.size * self.dtype.itemsize
                pages, last = bounce[: -(-end // PAGE) * PAGE], (end - 1) // PAGE * PAGE
                in_step = target.flags.c_contiguous and target.dtype == self.dtype and target.ctypes.data % PAGE == skip
                if in_step and last > PAGE:  # all pages but the first and the last go straight to their place
                    own = target.reshape(-1).view(np.uint8)
                    targets = pages[:PAGE], own[PAGE - skip : last - skip], pages[last:]
                    done = os.preadv(descriptor, [part.data for part in targets], offset - skip)
                    own[: PAGE - skip], own[last - skip :] = pages[skip:PAGE], pages[last:end]
                else:
                    done = os.preadv(descriptor, [pages.data], offset - skip)
                    target[...] = pages[skip:end].view(self.dtype).reshape(target.shape)
                if done < end:
                    raise OSError(CUT_SHORT)

        try:
            memory = _huge_pages(_BOUNCE_TOTAL)
            bounces = [memory[start : start + room] for start in range(0, len(memory) - room + 1, room)][:_THREADS]
            with ThreadPoolExecutor(len(bounces)) as pool:
                list(pool.map(work, bounces))
        finally:
            os.close(descriptor)


def _huge_pages(size: int) -> np.ndarray:
    """Aligned, as direct reads need. In small pages, a read is hundreds of transfers, and up to 3 times as slow."""
    mapped = mmap.mmap(-1, size + _HUGE_PAGE, mmap.MAP_PRIVATE)
    with suppress(OSError):
        mapped.madvise(mmap.MADV_HUGEPAGE)
    memory = np.frombuffer(mapped, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE :][:size]


def _cached(descriptor: int, segments: list[Segment]) -> bool:
    """Whether a few probes all find the data in the page cache. Where the system cannot tell, they count as there."""
    try:
        for offset, _ in segments[len(segments) // 8 :: len(segments) // 4 + 1]:
            os.preadv(descriptor, [bytearray(1)], offset, os.RWF_NOWAIT)
    except (OSError, AttributeError) as error:
        return not isinstance(error, BlockingIOError)
    return True
