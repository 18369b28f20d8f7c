"""Where the tall arrays live: an array namespace, and the only two ways across its border."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..options import named

Array = Any  # of a device's namespace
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

    def row_energy(self, array: Array) -> Array:
        """The squared norm of each row."""
        if by_columns(array) or array.shape[1] < 64:  # vecdot pays for each row, and would stride through memory
            return np.einsum("ij,ij->i", array.conj(), array).real
        return np.vecdot(array, array).real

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

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return self.xp.empty(shape, dtype=self._dtype(dtype), device=self.handle)

    def cast(self, array: Array, dtype: Any) -> Array:
        return self.xp.astype(array, self._dtype(dtype), copy=False)

    def take(self, array: Array, rows: np.ndarray) -> Array:
        return self.xp.take(array, self.put(rows), axis=0)

    def row_energy(self, array: Array) -> Array:
        return self.xp.sum(self.xp.abs(array) ** 2, axis=1)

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


def device_of(data: Any) -> Device | None:
    """The device of an array that does not live on the host."""
    if type(data).__module__.partition(".")[0] == "cupy":
        from .gpu import Gpu

        return Gpu(data.device.id, sharers=1)
    if hasattr(data, "__array_namespace__") and hasattr(data, "device") and not isinstance(data, np.ndarray):
        return Foreign(data.__array_namespace__(), data.device)
    return None


def count_gpus() -> tuple[int, str]:
    """How many devices CuPy can use, and why none if so."""
    try:
        cupy = import_module("cupy")
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        return 0, "CuPy is not installed" if missing else f"CuPy does not load: {str(error).strip().splitlines()[0]}"
    try:
        return cupy.cuda.runtime.getDeviceCount(), "CuPy finds no device"
    except RuntimeError as error:  # CUDARuntimeError; is_available() can raise it too
        return 0, f"CuPy finds no usable device: {error}"


def choose_device(wanted: str, rank_on_node: int, neighbours: int) -> tuple[Device, str]:
    """The device for data on the host, and why 'auto' took the CPU if it did."""
    if wanted == "cpu":
        return Device(), ""
    count, reason = count_gpus()
    if count:
        from .gpu import open_gpu

        try:
            require("array_api_compat", "cuda12", "The GPU")
            return open_gpu(rank_on_node % count, sharers=-(-neighbours // count)), ""
        except (RuntimeError, ImportError, OSError, MemoryError, InputError) as error:
            reason = f"the GPU does not work: {error}"
    if wanted == "gpu":
        raise InputError(
            f"{named('device')} is 'gpu', but {reason}. Run on a node with a GPU and with mpirdmd's extra 'cuda12' or "
            "'cuda13' installed, or set it to 'auto' or 'cpu'."
        )
    return Device(), reason
