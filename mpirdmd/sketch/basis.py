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
        """Yield Q coefficients in chunks of rows, each with the number of its first."""
        for chunk_rows, panel, small in self._chunk_rows(coefficients, self.rows if rows is None else rows):
            chunk = np.empty((len(chunk_rows), small.shape[1]), self.lifted_type(np.iscomplexobj(coefficients)))
            self._multiply(panel, chunk_rows, small, chunk)
            yield chunk_rows.start, chunk

    def lift(self, coefficients: np.ndarray, rows: range | None = None) -> np.ndarray:
        """Compute Q coefficients, for all of this rank's rows or some. It is real only if both factors are."""
        rows = self.rows if rows is None else rows
        out = np.empty((len(rows), coefficients.shape[1]), self.lifted_type(np.iscomplexobj(coefficients)))
        for chunk_rows, panel, small in self._chunk_rows(coefficients, rows):
            self._multiply(panel, chunk_rows, small, out[chunk_rows.start - rows.start : chunk_rows.stop - rows.start])
        return out

    def _chunk_rows(self, coefficients: np.ndarray, rows: range) -> Iterator[tuple[range, Panel, np.ndarray]]:
        """Yield the rows of each chunk, with their panel and its T times the coefficients."""
        itemsize = self.lifted_type(np.iscomplexobj(coefficients)).itemsize
        for panel in self.panels:
            start, stop = max(panel.start, rows.start), min(panel.stop, rows.stop)
            if start < stop:
                small = panel.T @ coefficients
                height = max(1, self.chunk_bytes // (2 * itemsize * max(small.shape)))
                for first in range(start, stop, height):
                    yield range(first, min(first + height, stop)), panel, small

    def _multiply(self, panel: Panel, rows: range, small: np.ndarray, out: np.ndarray) -> None:
        with self.device.active(), np.errstate(over="ignore", invalid="ignore"):
            lift(self.device, panel.Y(rows.start - panel.start, rows.stop - panel.start), small, out)
