"""A matrix that lies in a file as plain bytes, read straight into the caller's array."""

import os
from dataclasses import dataclass

import numpy as np

from ..errors import FileError, file_errors

_BOUNCE_BYTES = 1 << 20


@dataclass(frozen=True)
class Contiguous:
    """Lines of `length` values of `dtype` (any byte order), the first at byte `offset`, with no gaps between them."""

    path: str
    offset: int
    dtype: np.dtype
    length: int

    def read(self, lines: np.ndarray | range, start: int, out: np.ndarray) -> None:
        """Set out[i] to the values of line lines[i] from `start` on. `out` may have any strides and a wider type."""
        with file_errors(f"read {self.path}"), open(self.path, "rb", buffering=0) as file:
            for line, target in zip(lines, out, strict=True):
                data = np.empty(len(target), self.dtype)
                if os.preadv(file.fileno(), [data.view(np.uint8)], self.offset + (int(line) * self.length + start) * data.itemsize) < data.nbytes:
                    raise FileError(f"{self.path} is truncated.")
                target[:] = data
