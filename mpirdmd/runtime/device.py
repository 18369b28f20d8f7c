"""Where the tall arrays live: the host or a GPU, and the copies between the two."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

Array = Any  # of a device's namespace
_CACHED_BYTES, _LEAST_CACHED_ROWS = 1 << 20, 256
_BAND = 1024  # columns; where each has a page of its own, a row of more overflows the processor's table of pages


class Device:
    """The host, with NumPy. The kernels use only the array API standard, so other devices run the same code."""

    name = "cpu"
    xp: Any = np
    on_host = True

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

    def put(self, array: Any, dtype: Any = None) -> Array:
        """A host array on the device. On the host it may be the same array."""
        return np.asarray(array, dtype)

    def get(self, array: Array) -> np.ndarray:
        return array

    def get_all(self, *arrays: Array) -> list[np.ndarray]:
        """Bring several arrays of doubles to the host in one transfer."""
        return list(arrays)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return np.empty(shape, dtype)

    def cast(self, array: Array, dtype: Any) -> Array:
        """The array in this type, and in a layout that BLAS takes."""
        return np.asarray(array, dtype) if array.itemsize in array.strides else np.array(array, dtype)

    def take(self, array: Array, rows: np.ndarray) -> Array:
        if array.shape[1] <= _BAND or not by_columns(array):
            return array[rows]
        taken = np.empty((len(rows), array.shape[1]), array.dtype)
        for start in range(0, array.shape[1], _BAND):
            taken[:, start : start + _BAND] = array[rows, start : start + _BAND]
        return taken

    def cached_rows(self, most: int, row_bytes: int) -> int:
        """The height, up to `most`, of a tile that several operations use one after the other."""
        return min(most, max(_CACHED_BYTES // row_bytes, _LEAST_CACHED_ROWS)) if self.on_host else most

    def host(self) -> "Device":
        """The host, with this rank's threads."""
        return Device(self.threads)

    def triangular_factor(self, array: Array) -> Array:
        """R of array = Q R."""
        return self.xp.linalg.qr(array)[1]

    def free_memory(self) -> float:
        """Bytes of the device's own memory that this rank may use."""
        return float("inf")

    def host_buffer(self, size: int) -> np.ndarray:
        """Bytes that blocks are read into, before `upload`."""
        return np.empty(size, np.uint8)

    def upload(self, block: np.ndarray) -> Array:
        """A block on the device. Called from the reader's thread; the copy has ended when it returns."""
        return block

    @contextmanager
    def active(self) -> Iterator[None]:
        yield


class Foreign(Device):
    """The device of any array that follows the array API standard."""

    on_host = False

    def __init__(self, xp: Any, handle: Any) -> None:
        super().__init__()
        self.xp, self.handle = xp, handle
        self.name = f"{xp.__name__} on {handle}"

    def _dtype(self, dtype: Any) -> Any:
        return getattr(self.xp, np.dtype(dtype).name)

    def put(self, array: Any, dtype: Any = None) -> Array:
        return self.xp.asarray(np.array(array, dtype), device=self.handle)

    def get(self, array: Array) -> np.ndarray:
        return np.array(self.xp.asarray(array, device=self.xp.__array_namespace_info__().default_device()))

    def get_all(self, *arrays: Array) -> list[np.ndarray]:
        types = [dtype_of(array) for array in arrays]
        flat = [self.xp.reshape(self.cast(array, np.result_type(*types)), (-1,)) for array in arrays]
        parts = np.split(self.get(self.xp.concat(flat)), np.cumsum([array.shape[0] for array in flat])[:-1])
        return [
            (part if dtype.kind == "c" else part.real).reshape(array.shape)
            for part, dtype, array in zip(parts, types, arrays, strict=True)
        ]

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return self.xp.empty(shape, dtype=self._dtype(dtype), device=self.handle)

    def cast(self, array: Array, dtype: Any) -> Array:
        return self.xp.astype(array, self._dtype(dtype), copy=False)

    def take(self, array: Array, rows: np.ndarray) -> Array:
        return self.xp.take(array, self.put(rows), axis=0)

    def upload(self, block: np.ndarray) -> Array:
        return self.put(block)


def by_columns(array: Array) -> bool:
    """Whether a matrix's columns lie together in memory, as far as its library tells."""
    strides = getattr(array, "strides", (1, 0))
    return abs(strides[0]) < abs(strides[1])


def dtype_of(array: Array) -> np.dtype:
    """An array's type as NumPy names it. The standard gives its types no name, only their namespace."""
    if isinstance(array.dtype, np.dtype):
        return array.dtype
    types = array.__array_namespace__().__array_namespace_info__().dtypes()
    return np.dtype(next(name for name, dtype in types.items() if dtype == array.dtype))
