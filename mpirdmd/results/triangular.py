"""The triangular factor of a tall matrix whose rows are spread over the ranks, and formed a chunk at a time."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..runtime.communicator import Communicator

T = TypeVar("T")
_ROWS_AT_ONCE = 8192  # enough for an efficient QR, and only megabytes at usual widths


def with_triangular_factor(
    communicator: Communicator, rows: range, values: Callable[[range], np.ndarray], finish: Callable[[np.ndarray], T]
) -> T:
    """Give every rank finish(R), where the matrix is Q R. Rows with a NaN are left out. Collective.

    `values` forms some of this rank's `rows`. R preserves the norm of any combination of the columns, whereas a Gram
    matrix would lose half of the digits of a small one.
    """

    def merge(R: np.ndarray, more: np.ndarray) -> np.ndarray:
        return np.asarray(np.linalg.qr(np.vstack([R, more]), mode="r"))

    def local() -> np.ndarray:
        R = values(rows[:0])
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = values(rows[start : start + _ROWS_AT_ONCE])
            R = merge(R, chunk[~np.isnan(chunk).any(axis=1)].astype(np.result_type(chunk, float)))
        return R

    return communicator.reduce(local, merge, finish)
