"""Reads that go around the page cache.

They cost a fraction of the processor time, which the sweeps need, and the kernel's read-ahead cannot waste the disk
on another rank's rows. Every fault is an OSError, after which plain reads take over and name any real cause.
"""

import errno
import mmap
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from ...runtime.spill import CUT_SHORT
from ..store import OpenFiles
from .descriptors import descriptor

PAGE = 4096
_HUGE_PAGE = 2 << 20
_BOUNCE_BYTES = 2 << 20
_LONGEST_READ = 1 << 28

Reader = Callable[[np.ndarray, int], None]  # fills an array of bytes from an offset in the file

_per_thread = threading.local()  # a new bounce buffer would take as long to clear as a small file takes to read


@contextmanager
def uncached_reader(path: str, files: OpenFiles | None = None) -> Iterator[Reader]:
    if not hasattr(os, "O_DIRECT"):
        raise OSError(errno.ENOSYS, "this system has no uncached reads")
    if not hasattr(_per_thread, "bounce"):
        _per_thread.bounce = _huge_pages(_BOUNCE_BYTES)
    with descriptor(path, os.O_DIRECT, files) as number:
        yield partial(_read, number, _per_thread.bounce.data)


def _read(file: int, bounce: memoryview, target: np.ndarray, offset: int) -> None:
    """Only whole pages can be read, to whole pages of memory.

    If the target lies within its page as the offset does, the inner pages go straight to their place, and only the
    first and the last go by way of `bounce`. Otherwise all do.
    """
    in_step = (target.ctypes.data - offset) % PAGE == 0
    rest = target.data
    while len(rest):
        skip = offset % PAGE
        if in_step and len(rest) > 2 * PAGE:
            size, head = min(len(rest), _LONGEST_READ), PAGE - skip
            inner = (size - head) // PAGE * PAGE
            buffers = [bounce[:PAGE], rest[head : head + inner], bounce[PAGE : 2 * PAGE]]
        else:
            size = head = min(len(rest), len(bounce) - skip)
            inner, buffers = 0, [bounce[: -(-(skip + size) // PAGE) * PAGE]]
        if os.preadv(file, buffers, offset - skip) < skip + size:
            raise OSError(CUT_SHORT)
        rest[:head] = bounce[skip : skip + head]
        rest[head + inner : size] = bounce[PAGE : PAGE + size - head - inner]
        rest, offset = rest[size:], offset + size


def _huge_pages(size: int) -> np.ndarray:
    """Allocate aligned bytes. In small pages, a read is hundreds of transfers, and up to 3 times as slow."""
    mapped = mmap.mmap(-1, size + _HUGE_PAGE, mmap.MAP_PRIVATE)
    with suppress(OSError):
        mapped.madvise(mmap.MADV_HUGEPAGE)
    memory = np.frombuffer(mapped, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE :][:size]
