"""This rank's rows of Q, kept as the sketch made them, and multiplied out only a chunk at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..runtime.device import Device
from ..runtime.shelf import Rows
from .kernels import lift


@dataclass(frozen=True)
class Panel:
    """Rows start to stop of Q are Y T. Y has the weights divided out, and NaN at the points that were left out."""

    start: int
    stop: int
    Y: Rows
    T: np.ndarray


@dataclass(frozen=True)
class Basis:
    """The panels cover `rows` in order. `dtype` is that of the data; a chunk takes about `chunk_bytes`."""

    panels: tuple[Panel, ...]
    rows: range
    dtype: np.dtype
    device: Device
    chunk_bytes: int

    def lifted_type(self, complex_valued: bool) -> np.dtype:
        return np.result_type(self.dtype, np.complex64) if complex_valued else self.dtype

    def chunks(self, coefficients: np.ndarray, rows: range | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """(first row, rows of Q coefficients), real only if the data and the coefficients are."""
        rows = self.rows if rows is None else rows
        dtype = self.lifted_type(coefficients.dtype.kind == "c")
        for panel in self.panels:
            start, stop = max(panel.start, rows.start), min(panel.stop, rows.stop)
            if start >= stop:
                continue
            small = panel.T @ coefficients
            height = max(1, self.chunk_bytes // (2 * dtype.itemsize * max(small.shape)))
            for a in range(start, stop, height):
                with self.device.active(), np.errstate(over="ignore", invalid="ignore"):
                    Y = panel.Y(a - panel.start, min(a + height, stop) - panel.start)
                    chunk = lift(self.device, Y, small).astype(dtype, copy=False)
                yield a, chunk

    def lift(self, coefficients: np.ndarray, rows: range | None = None) -> np.ndarray:
        """Q coefficients, for all of this rank's rows or some of them."""
        rows = self.rows if rows is None else rows
        out = np.empty((len(rows), coefficients.shape[1]), self.lifted_type(coefficients.dtype.kind == "c"))
        for first, chunk in self.chunks(coefficients, rows):
            out[first - rows.start : first - rows.start + len(chunk)] = chunk
        return out
