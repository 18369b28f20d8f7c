"""Reads that go around the page cache, hundreds to a system call, through Linux's asynchronous I/O.

They cost a fraction of the processor time, which the sweeps need, and the kernel's read-ahead cannot waste the disk
on another block's rows. Every fault is an OSError, after which plain reads take over and name any real cause.
"""

import ctypes
import errno
import mmap
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

import numpy as np

from ..runtime.shelf import CUT_SHORT

PAGE = 4096
_HUGE_PAGE = 2 << 20
_BOUNCE_BYTES = 4 << 20
_DEPTH = 256

# From linux/aio_abi.h and asm/unistd.h; the C library has no functions for these calls.
_NUMBERS = {
    "x86_64": {"setup": 206, "destroy": 207, "getevents": 208, "submit": 209},
    "aarch64": {"setup": 0, "destroy": 1, "submit": 2, "getevents": 4},
}
_PREADV = 7
_REQUEST = np.dtype(
    {
        "names": ["tag", "operation", "descriptor", "vectors", "count", "offset"],
        "formats": ["u8", "u2", "u4", "u8", "u8", "i8"],
        "offsets": [0, 16, 20, 24, 32, 40],
        "itemsize": 64,
    }
)
_EVENT = np.dtype({"names": ["tag", "size"], "formats": ["u8", "i8"], "offsets": [0, 16], "itemsize": 32})

_idle_queues: list[int] = []  # closing one waits for milliseconds, so they are kept


@cache
def _syscall() -> Any:
    if sys.platform != "linux" or platform.machine() not in _NUMBERS or sys.maxsize < 2**32:
        raise OSError(errno.ENOSYS, "no asynchronous reads on this system")
    return ctypes.CDLL(None, use_errno=True).syscall


def _call(name: str, *arguments: int) -> int:
    while (result := _syscall()(*map(ctypes.c_long, (_NUMBERS[platform.machine()][name], *arguments)))) < 0:
        if (number := ctypes.get_errno()) != errno.EINTR:
            raise OSError(number, os.strerror(number))
    return result


def _run(requests: np.ndarray) -> np.ndarray:
    """The bytes that each request read, or a negative error number. None is left in flight, however this ends."""
    count = len(requests)
    requests["tag"] = np.arange(count)
    pointers, events = requests.ctypes.data + _REQUEST.itemsize * np.arange(count), np.zeros(count, _EVENT)
    try:
        queue = _idle_queues.pop()
    except IndexError:
        handle = ctypes.c_long(0)
        _call("setup", _DEPTH, ctypes.addressof(handle))
        queue = handle.value
    try:
        sent = done = 0
        while sent < count:
            sent += _call("submit", queue, count - sent, pointers[sent:].ctypes.data)
        while done < count:
            done += _call("getevents", queue, count - done, count - done, events[done:].ctypes.data, 0)
    except BaseException:
        _call("destroy", queue)
        raise
    _idle_queues.append(queue)
    return events["size"][np.argsort(events["tag"])]


@contextmanager
def uncached_reader(path: str) -> Iterator[Any]:
    """A function like `read_pieces`, bound to this file."""
    _syscall()
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECT)
    try:
        yield partial(_read, descriptor, _huge_pages(_BOUNCE_BYTES))
    finally:
        os.close(descriptor)


def _read(descriptor: int, bounce: np.ndarray, memory: np.ndarray, pieces: np.ndarray) -> None:
    """Only whole pages can be read. A piece's inner ones go straight to their place, if that has the same offset
    within a page; its head and its tail, or else all of it, go by way of `bounce`.
    """
    offsets, places, sizes = pieces.T
    skips = offsets % PAGE
    spans = -(-(skips + sizes) // PAGE) * PAGE
    in_step = ((memory.ctypes.data + places) % PAGE == skips) & (spans > 2 * PAGE)
    heads, tails = np.where(in_step, PAGE, spans), np.where(in_step, PAGE, 0)
    inner, ends = spans - heads - tails, np.concatenate([[0], np.cumsum(heads + tails)])
    target, source, a = memory.data, bounce.data, 0
    while a < len(pieces):
        b = min(a + _DEPTH, int(np.searchsorted(ends, ends[a] + len(bounce), "right")) - 1)
        slots, head, skip = ends[a:b] - ends[a], heads[a:b], skips[a:b]
        middle = np.where(in_step[a:b], memory.ctypes.data + places[a:b] - skip + PAGE, bounce.ctypes.data)
        first = bounce.ctypes.data + slots
        vectors = np.stack([first, head, middle, inner[a:b], first + head, tails[a:b]], axis=1)
        requests = np.zeros(b - a, _REQUEST)
        requests["operation"], requests["descriptor"], requests["offset"] = _PREADV, descriptor, offsets[a:b] - skip
        requests["vectors"], requests["count"] = vectors.ctypes.data + vectors.strides[0] * np.arange(b - a), 3
        if (_run(requests) < skip + sizes[a:b]).any():
            raise OSError(CUT_SHORT)
        before = np.minimum(head - skip, sizes[a:b])
        after = sizes[a:b] - before - inner[a:b]
        copies = [(places[a:b], slots + skip, before), (places[a:b] + sizes[a:b] - after, slots + head, after)]
        for place, slot, size in np.hstack(copies).T.tolist():
            target[place : place + size] = source[slot : slot + size]
        a = b


def _huge_pages(size: int) -> np.ndarray:
    """Aligned, as these reads need. In small pages, a read is hundreds of transfers, and up to 3 times as slow."""
    mapped = mmap.mmap(-1, size + _HUGE_PAGE, mmap.MAP_PRIVATE)
    with suppress(OSError):
        mapped.madvise(mmap.MADV_HUGEPAGE)
    memory = np.frombuffer(mapped, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE :][:size]
