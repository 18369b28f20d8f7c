"""Which device an array lives on, and which one a rank should take."""

from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.options import named
from .device import Array, Device, Foreign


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
    except Exception as error:  # CUDARuntimeError, or a folder named cupy that is no CuPy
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
        except Exception as error:  # CuPy's CompileException, for one, derives from nothing narrower
            reason = f"the GPU does not work: {error}"
    if wanted == "gpu":
        raise InputError(
            f"{named('device')} is 'gpu', but {reason}. Run on a node with a GPU and with mpirdmd's extra 'cuda12' or "
            "'cuda13' installed, or set it to 'auto' or 'cpu'."
        )
    return Device(), reason


def as_numbers(given: Any, option: str) -> np.ndarray:
    """A user's array of real numbers, on the host; masked entries become NaN."""
    device = device_of(given)
    values = np.asanyarray(device.get(given) if device else given)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{option} must hold real numbers, not {values.dtype}.")
    return np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else np.asarray(values)


def bring(array: Array, device: Device, dtype: Any) -> Array:
    """Return an array from anywhere on this device, and in this type."""
    home = device_of(array)
    if home and home.name == device.name:
        return device.cast(array, dtype)
    return device.put(home.get(array) if home else array, dtype)
