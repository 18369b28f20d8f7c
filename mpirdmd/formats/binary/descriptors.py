"""Keep files open from one block of rows to the next. On a parallel file system, every open is a call to a server."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..store import OpenFiles

# The rest of a process's descriptors are for HDF5, MPI and the caller. Libraries that use select() need theirs to be
# numbered below 1024.
_SHARE_OF_LIMIT = 4
_MOST_KEPT = 768

_all_kept: set[int] = set()  # by all the readers of this process


class KeptFiles(OpenFiles):
    """Open files that also hold on to plain descriptors, which have no buffers and so take no memory."""

    def __init__(self, mpio_comm: Any = None) -> None:
        super().__init__(mpio_comm)
        self.descriptors: dict[tuple[str, int], int] = {}

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        while self.descriptors:
            _, number = self.descriptors.popitem()
            _all_kept.discard(number)
            with suppress(OSError):
                os.close(number)


@contextmanager
def descriptor(path: str, flags: int = 0, files: OpenFiles | None = None) -> Iterator[int]:
    """Open a file for reading. It stays open afterwards if `files` keeps descriptors and has room for one more."""
    kept = files.descriptors if isinstance(files, KeptFiles) else None
    if kept and (path, flags) in kept:
        yield kept[path, flags]
        return
    number = os.open(path, os.O_RDONLY | flags)
    if kept is not None and len(_all_kept) < _room():
        kept[path, flags] = number
        _all_kept.add(number)
        yield number
        return
    try:
        yield number
    finally:
        os.close(number)


def _room() -> int:
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return _MOST_KEPT if limit == resource.RLIM_INFINITY else min(limit // _SHARE_OF_LIMIT, _MOST_KEPT)
