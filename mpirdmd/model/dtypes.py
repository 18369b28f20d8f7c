"""The types of numbers that snapshots are stored and read in."""

import numpy as np


def decoded_type(stored: np.dtype) -> np.dtype:
    """Choose the floating-point type that values of a stored type are read as."""
    if stored.kind == "c":
        return np.dtype(np.complex64 if stored.itemsize <= 8 else np.complex128)
    return np.dtype(np.float32 if stored.itemsize <= (4 if stored.kind == "f" else 2) else np.float64)


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc"
