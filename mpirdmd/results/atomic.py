"""Make outputs appear whole or not at all: each is written in a hidden folder beside its place, then renamed."""

import fcntl
import glob
import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import h5py
import numpy as np

from ..errors import FileError, InputError, file_errors
from ..model.settings import PATH, PathLike
from ..runtime.resources import readable
from ..runtime.spill import write_at

_SUFFIX = ".partial"
_LONGEST_PREFIX = 48  # characters of up to 4 bytes, so that a folder's name stays within the limit of 255 bytes
_RANDOM_PART = "?" * 8  # matches the characters that mkdtemp puts between the prefix and the suffix


def write_errors(path: PathLike) -> AbstractContextManager[None]:
    """Turn a failure to write this path into a FileError."""
    return file_errors(
        f"write {os.fsdecode(path)}", "Any earlier file of that name is whole. Make room, or write elsewhere."
    )


def check_output(path: PathLike, inputs: Iterable[str] = (), size: int = 0) -> None:
    """Refuse a path that is an input, cannot be written, or has fewer than `size` bytes free."""
    name = PATH.check("output", path)
    target = os.path.realpath(name)
    if os.path.exists(target):
        if not os.path.isfile(target):
            raise FileError(f"The output {name} is a folder or a device. Give the name of a file.")
        if any(os.path.exists(other) and os.path.samefile(other, target) for other in inputs):
            raise InputError(f"The output {name} is one of the inputs, and would replace it. Give another name.")
    folder = os.path.dirname(target)
    with file_errors(f"write {name} in {folder}", "Make that folder, or give another path."):
        os.rmdir(tempfile.mkdtemp(_SUFFIX, _prefix(target), folder))
        free = shutil.disk_usage(folder).free
    if free < size:
        raise FileError(
            f"{name} needs {readable(size)}, and its disk has {readable(free)}. Make room, or write elsewhere."
        )


def _prefix(target: str) -> str:
    return f".{os.path.basename(target)[:_LONGEST_PREFIX]}."


@contextmanager
def replacing(path: PathLike) -> Iterator[str]:
    """Yield a temporary path with the same base name. If the body succeeds, that file takes the place of `path`."""
    target = os.path.realpath(os.fsdecode(path))
    parent, name = os.path.split(target)
    with write_errors(path):
        _remove_abandoned(parent, _prefix(target))
        folder = tempfile.mkdtemp(_SUFFIX, _prefix(target), parent)
        lock = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some parallel file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with write_errors(path):
            yield os.path.join(folder, name)
            with open(os.path.join(folder, name), "rb") as file:
                os.fsync(file.fileno())
            os.replace(os.path.join(folder, name), target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(lock)


class _FileWithDeferredError(io.FileIO):
    """A file that records its first failed write in `fault`, and skips the later ones.

    HDF5 must not see the failure: it could no longer close the file, and would print tracebacks.
    """

    fault: OSError | None = None

    def write(self, data: Any) -> int:
        values = np.frombuffer(data, np.uint8)
        self._attempt(lambda: write_at(self.fileno(), values, self.tell()))
        self.seek(len(values), os.SEEK_CUR)
        return len(values)

    def truncate(self, size: int | None = None) -> int:
        size = self.tell() if size is None else size
        self._attempt(lambda: os.ftruncate(self.fileno(), size))
        return size

    def _attempt(self, change: Callable[[], None]) -> None:
        try:
            if not self.fault:
                change()
        except OSError as error:
            self.fault = error


@contextmanager
def new_hdf5(path: str) -> Iterator[h5py.File]:
    """Create an HDF5 file through a Python file, so that it takes no lock, and a full disk is a plain OSError."""
    with _FileWithDeferredError(path, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                yield file
        finally:
            if raw.fault:
                raise raw.fault


def _remove_abandoned(parent: str, prefix: str) -> None:
    """Remove what killed runs left of this output. A living run holds a lock on its folder."""
    for folder in glob.glob(os.path.join(glob.escape(parent), glob.escape(prefix) + _RANDOM_PART + _SUFFIX)):
        with suppress(OSError):
            lock = os.open(folder, os.O_RDONLY)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)
            finally:
                os.close(lock)
