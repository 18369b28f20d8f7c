"""Room for the tall factors: on the device and in memory up to their quotas, and beyond them in a scratch file."""

import os
import platform
import shutil
import tempfile
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import FileError, file_errors
from ..model.options import named
from . import filesystems
from .communicator import Communicator
from .device import Array, Device, dtype_of
from .nodes import check_on_nodes
from .resources import place, readable

Rows = Callable[[int, int], Array]  # rows start to stop of a kept array, on the device
_WRITTEN_BYTES = 1 << 20  # at a time, since an array in Fortran order is copied to be written
CUT_SHORT = "the file ends before its data do, so it is truncated. Copy or write it again"


def scratch_folder(folder: str | None) -> str:
    """The folder for scratch files, given the setting `scratch`."""
    return folder or tempfile.gettempdir()


def scratch_is_memory(folder: str | None) -> bool:
    """Whether this rank's scratch files take up its node's memory, as on tmpfs, and so count against its budget."""
    return filesystems.is_memory(scratch_folder(folder))


def check_scratch(communicator: Communicator, folder: str | None, size: int) -> None:
    """Refuse a folder that some node lacks, or that cannot hold `size` bytes for each rank of a node. Collective."""
    sharers = place(communicator).ranks_on_node
    check_on_nodes(communicator, lambda: Scratch(folder, size * sharers).close())


class Scratch:
    """A file with no name, which the system removes however the process ends."""

    def __init__(self, folder: str | None, size: int = 0) -> None:
        self.folder = scratch_folder(folder)
        with self.errors():
            free = shutil.disk_usage(self.folder).free
            if free < size:
                raise FileError(
                    f"Node {platform.node()} needs {readable(size)} of scratch space, and {self.folder} has "
                    f"{readable(free)}. Name a larger folder with {named('scratch')}, or use more nodes or memory."
                )
            file = tempfile.TemporaryFile(dir=self.folder, buffering=0)  # noqa: SIM115
        self.descriptor = file.fileno()
        self.close = weakref.finalize(self, file.close)

    def errors(self) -> Any:
        action = f"use a scratch file in {self.folder} on {platform.node()}"
        return file_errors(action, f"Name another folder with {named('scratch')}.")

    def write(self, array: np.ndarray, offset: int) -> None:
        with self.errors():
            write_at(self.descriptor, array, offset)


def write_at(descriptor: int, array: np.ndarray, offset: int) -> None:
    """Write all of an array, in C order; one system call may write only a part."""
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, data[done:].data, offset + done)


def read_at(descriptor: int, data: np.ndarray, offset: int) -> None:
    """Fill an array of bytes, or raise OSError."""
    done = 0
    while done < len(data):
        count = os.preadv(descriptor, [data[done:].data], offset + done)
        if not count:
            raise OSError(CUT_SHORT)
        done += count


class SpillStore:
    """Keeps arrays on the device up to `device_quota` bytes, then in memory up to `quota`, then in a scratch file."""

    def __init__(self, device: Device, quota: float, folder: str | None, device_quota: float = 0) -> None:
        self._device, self._folder = device, folder
        self._room, self._device_room = quota, device_quota
        self._scratch: Scratch | None = None
        self._end = 0

    def keep(self, array: Array) -> Rows:
        """Keep a two-dimensional array of the device, which the caller no longer changes."""
        device, width, dtype = self._device, array.shape[1], dtype_of(array)
        size = array.shape[0] * width * dtype.itemsize
        if not device.on_host and size <= self._device_room:
            self._device_room -= size
            return _sliced(array, lambda rows: rows)
        if size <= self._room:
            self._room -= size
            return _sliced(device.get(array), device.put)
        scratch = self._scratch = self._scratch or Scratch(self._folder)
        offset, self._end = self._end, self._end + size
        height = max(1, _WRITTEN_BYTES // max(width * dtype.itemsize, 1))
        for start in range(0, array.shape[0], height):
            rows = array[start : min(start + height, array.shape[0]), :]
            scratch.write(device.get(rows), offset + start * width * dtype.itemsize)

        def load(start: int, stop: int) -> Array:
            rows = np.empty((stop - start, width), dtype)
            with scratch.errors():
                read_at(scratch.descriptor, rows.reshape(-1).view(np.uint8), offset + start * width * dtype.itemsize)
            return device.put(rows)

        return load


def _sliced(array: Array, move: Callable[[Array], Array]) -> Rows:
    return lambda start, stop: move(array[start:stop, :])
