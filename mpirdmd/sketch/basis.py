"""This rank's rows of Q, kept as the sketch made them, and multiplied out only a chunk at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..runtime.device import Device
from ..runtime.spill import Rows, SpillStore
from .kernels import WIDEST_COMPILED_LIFT, lift


@dataclass(frozen=True)
class BasisRows:
    """Rows start to stop of Q are Y T. Y has the weights divided out, and NaN at the points that were left out."""

    start: int
    stop: int
    Y: Rows
    T: np.ndarray


@dataclass(frozen=True)
class Basis:
    """The panels cover `rows` in order. `dtype` is that of the data; a chunk takes about `chunk_bytes`.

    `weights` is a basis of one column that holds each row's weight, scales included; or None if all are one.
    """

    panels: tuple[BasisRows, ...]
    rows: range
    dtype: np.dtype
    device: Device
    chunk_bytes: int
    weights: "Basis | None" = None

    def lifted_type(self, complex_valued: bool) -> np.dtype:
        return np.result_type(self.dtype, np.complex64) if complex_valued else self.dtype

    def chunks(
        self, coefficients: np.ndarray, rows: range | None = None, out: np.ndarray | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield Q coefficients in chunks of rows, each with the number of its first. They may be parts of `out`."""
        rows, count = self.rows if rows is None else rows, coefficients.shape[1]
        dtype = self.lifted_type(np.iscomplexobj(coefficients))
        factors = _RealFactors(coefficients) if dtype != self.dtype else None
        for panel in self.panels:
            start, stop = max(panel.start, rows.start), min(panel.stop, rows.stop)
            if start >= stop:
                continue
            small = panel.T @ (factors.columns if factors else coefficients)
            height = max(1, self.chunk_bytes // (2 * dtype.itemsize * max(len(small), count)))
            for a in range(start, stop, height):
                b = min(a + height, stop)
                chunk = np.empty((b - a, count), dtype) if out is None else out[a - rows.start : b - rows.start]
                with self.device.active(), np.errstate(over="ignore", invalid="ignore"):
                    multiply = partial(lift, self.device, panel.Y(a - panel.start, b - panel.start), small)
                    if factors:
                        factors.fill(chunk.view(self.dtype), multiply)
                    else:
                        multiply(chunk)
                yield a, chunk

    def lift(self, coefficients: np.ndarray, rows: range | None = None) -> np.ndarray:
        """Compute Q coefficients, for all of this rank's rows or some. It is real only if both factors are."""
        rows = self.rows if rows is None else rows
        out = np.empty((len(rows), coefficients.shape[1]), self.lifted_type(np.iscomplexobj(coefficients)))
        for _ in self.chunks(coefficients, rows, out):
            pass
        return out


def weights_basis(factor: Callable[[range], np.ndarray | None], rows: range, store: SpillStore, size: int) -> Basis:
    """Keep the squares of the rows' factors as a basis of one column, in chunks of about `size` bytes."""
    panels, height = [], max(1, size // 8)
    for start in range(rows.start, rows.stop, height):
        some = range(start, min(start + height, rows.stop))
        factors = factor(some)
        weights = np.ones(len(some)) if factors is None else factors**2
        panels.append(BasisRows(some.start, some.stop, store.keep(weights[:, None]), np.eye(1)))
    return Basis(tuple(panels), rows, np.dtype(float), Device(), size)


class _RealFactors:
    """Complex coefficients of a real basis, as real columns: the real and the imaginary part of each, side by side.

    In a wide product, a column that is the conjugate of the one before is copied from that instead of computed.
    """

    def __init__(self, coefficients: np.ndarray) -> None:
        follows = np.zeros(coefficients.shape[1], bool)
        if len(coefficients) > WIDEST_COMPILED_LIFT:
            follows[1:] = (coefficients[:, 1:] == coefficients[:, :-1].conj()).all(axis=0)
            follows[1:] &= ~follows[:-1]
        self.columns = np.ascontiguousarray(coefficients[:, ~follows], complex).view(float)
        self._sources = (2 * (np.cumsum(~follows) - 1)[:, None] + np.arange(2)).ravel()
        self._signs = np.where(np.outer(follows, [False, True]), -1, 1).ravel()

    def fill(self, out: np.ndarray, multiply: Callable[[np.ndarray], None]) -> None:
        """Set `out`, the real view of a chunk, given a function that sets an array to the basis times `columns`."""
        if self.columns.shape[1] == out.shape[1]:
            return multiply(out)
        distinct = np.empty((len(out), self.columns.shape[1]), out.dtype)
        multiply(distinct)
        np.take(distinct, self._sources, axis=1, out=out, mode="clip")
        out *= self._signs.astype(out.dtype)
