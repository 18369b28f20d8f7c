"""A CUDA device, through CuPy. Small matrices cross MPI through the host, so MPI need not know of CUDA."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from ..errors import require
from .device import Array, Foreign

_USABLE = 0.8  # of the free memory; the rest is for cuBLAS and the pool's fragments


class Gpu(Foreign):
    def __init__(self, number: int, sharers: int) -> None:
        super().__init__(require("array_api_compat.cupy", "cuda12", "The GPU"), cupy.cuda.Device(number))
        self.name = f"gpu {number}"
        self._sharers = sharers
        with self.handle:
            # A non-blocking stream does not wait for the default one, on which the previous block is worked on.
            self._copies = cupy.cuda.Stream(non_blocking=True)

    def put(self, array: Any, dtype: Any = None) -> Array:
        # The transfer may end after this returns, so it reads a copy that nobody changes. CuPy keeps that until then.
        return cupy.asarray(np.array(array, dtype))

    def get(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return cupy.empty(shape, dtype)

    def cast(self, array: Array, dtype: Any) -> Array:
        return array.astype(dtype, copy=False)

    def take(self, array: Array, rows: np.ndarray) -> Array:
        return array[self.put(rows)]

    def triangular_factor(self, array: Array) -> Array:
        return cupy.linalg.qr(array, mode="r")

    def free_memory(self) -> float:
        with self.handle:
            return _USABLE * (self.handle.mem_info[0] / self._sharers + cupy.get_default_memory_pool().free_bytes())

    def host_buffer(self, size: int) -> np.ndarray:
        # CuPy's pinned pool rounds up to a power of two, which could double the buffer past the budget.
        with self.handle:
            pinned = cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(max(size, 1)), 0)
        return np.frombuffer(pinned, np.uint8, size)

    def upload(self, block: np.ndarray) -> Array:
        # The current device and stream belong to a thread, and this is the reader's; so must the Device that it enters.
        with cupy.cuda.Device(self.handle.id), self._copies:
            copy = cupy.empty(block.shape, block.dtype, order="C" if block.flags.c_contiguous else "F")
            copy.set(block, stream=self._copies)
            # CuPy's batched products would copy a block in Fortran order each time that they use it.
            copy = cupy.ascontiguousarray(copy)
            self._copies.synchronize()
        return copy

    @contextmanager
    def active(self) -> Iterator[None]:
        with self.handle:
            yield


def open_gpu(number: int, sharers: int) -> Gpu:
    """The device, once a product and a compiled kernel have run on it: a driver alone does not make it usable."""
    gpu = Gpu(number, sharers)
    with gpu.active():
        probe = gpu.put(np.eye(2))
        gpu.get(probe @ probe + probe)
    return gpu
